"""Everything that is particular to numba: flags, the disk cache and low-level primitives."""
