"""Reading and writing the states of sites, and finding their neighbours.

The engine is compiled once for all models, so it handles a state only as so many bytes.
"""

from typing import Any

import numba

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import load_bytes, never_inline, record_at, store_bytes
from pdes_mpi.engines.rejection_free.records import INT, record
from pdes_mpi.lattice.addressing import LAYOUT, STEPS, block_from, neighbour, spot_at
from pdes_mpi.lattice.geometry import MOST_OFFSETS
from pdes_mpi.rules.tasks import HOLE

# This rank's part of the lattice, for the trial in progress.
LATTICE = record(
    cells_at=INT,  # the state of the rank's first site
    cell_bytes=INT,
    layout_at=INT,  # the lattice's shape, and where in it this rank's sites lie
    is_open=(INT, 3),  # for each axis, whether its edges are open
    cell_sites=INT,
    directions=INT,  # the most neighbours that a site has
    steps_at=INT,  # the table of steps to them
    found=(INT, (2, 2 * MOST_OFFSETS)),  # room for two results of `find_neighbours`
)
_LAYOUT = numba.from_dtype(LAYOUT)


@kernel
def state_of(lattice: Any, site: int) -> int:
    return load_bytes(lattice.cells_at + site * lattice.cell_bytes, lattice.cell_bytes)


@kernel
def set_state(lattice: Any, site: int, state: int) -> None:
    store_bytes(lattice.cells_at + site * lattice.cell_bytes, lattice.cell_bytes, state)


@outlined_kernel
def find_neighbours(lattice: Any, site: int, into: int) -> None:
    """Write the neighbours of a site, which may lie in the halo, to `lattice.found[into]`.

    A neighbour beyond an open edge is written as HOLE.
    """
    never_inline()
    layout = record_at(lattice.layout_at, _LAYOUT)
    is_open = lattice.is_open[0] != 0, lattice.is_open[1] != 0, lattice.is_open[2] != 0
    steps = record_at(lattice.steps_at, STEPS).of_way
    block = block_from(layout, 3, 0, is_open, steps, lattice.cell_sites, lattice.directions, True)
    spot = spot_at(block, site, False)
    for direction in range(lattice.directions):
        other = neighbour(block, spot, direction)
        lattice.found[into, direction] = other.site if other.is_present else HOLE
