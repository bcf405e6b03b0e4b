"""A subgrid as this engine's kernels see it: from an index to a place along each axis, and back."""

from collections.abc import Iterable
from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import bits_of, float_of, never_inline
from pdes_mpi.lattice.addressing import in_three_axes, lengths_of, strides_of
from pdes_mpi.lattice.cells import Offset
from pdes_mpi.lattice.dealing import Box
from pdes_mpi.lattice.decomposition import Decomposition
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.lattice.zones import ZONE, zone_of
from pdes_mpi.rules.tasks import HOLE

# A place counts cells from the start of the subgrid's box.
GRID = np.dtype(
    [
        ("first", np.int64),
        ("strides", np.int64, 3),
        ("inverses", np.float64, 3),  # of the strides
        ("extents", np.int64, 3),
        ("wraps_at", np.int64, 3),  # the length of an axis that wraps on itself
        ("plain", ZONE),  # all that an event here reads or conflicts with is at fixed distances
        ("origin", np.int64, 3),  # these four only tell a site's PE
        ("lengths", np.int64, 3),
        ("block", np.int64, 3),
        ("pes", np.int64, 3),
    ]
)
_NEVER = 2**62

# From the number of a site in its block to its index, less that of the block's corner.
SPREAD = np.dtype([("inverses", np.float64, 2), ("gaps", np.float64, 2)])
_ROUNDER = 1.5 * 2.0**52  # a sum with this is whole, and its bits count in ones


def narrowed(box: Box, by: Iterable[int]) -> Box:
    return tuple(range(axis.start + n, axis.stop - n) for axis, n in zip(box, by, strict=True))


def _wraps_at(subgrid: Subgrid) -> list[int]:
    axes = zip(subgrid.lattice, subgrid.is_whole, subgrid.lattice.is_open, strict=True)
    return [*(n if is_whole and not is_open else _NEVER for n, is_whole, is_open in axes), 1, 1][:3]


def grid_of(subgrid: Subgrid, cut: Decomposition) -> np.ndarray:
    """One GRID."""
    grid = np.zeros(1, GRID)
    grid["first"], grid["strides"] = subgrid.first, strides_of(subgrid)
    grid["inverses"], grid["wraps_at"] = 1 / grid["strides"], _wraps_at(subgrid)
    grid["extents"] = lengths_of(tuple(map(len, subgrid.box)))
    grid["plain"] = zone_of(subgrid, narrowed(subgrid.box, cut.footprint.span))
    grid["origin"] = in_three_axes([tuple(axis.start for axis in subgrid.box)])
    grid["lengths"], grid["block"] = lengths_of(subgrid.lattice), lengths_of(cut.block)
    grid["pes"] = lengths_of(cut.grid)
    return grid


def steps_on(subgrid: Subgrid, offsets: Iterable[Offset]) -> np.ndarray:
    """A row for each offset: the three parts that `stepped` takes, and its plain distance."""
    steps, wraps_at = in_three_axes(offsets), np.array(_wraps_at(subgrid))
    parts = np.where(wraps_at < _NEVER, steps % wraps_at, steps)
    return np.column_stack([parts, steps @ strides_of(subgrid)])


def spread_of(subgrid: Subgrid, cut: Decomposition) -> np.ndarray:
    """One SPREAD. Its gaps are 0 if a block is one range of indices."""
    (_, lines, cells), (plane, line, cell) = lengths_of(cut.block), strides_of(subgrid)
    inverses = 1 / (lines * cells * cell), 1 / (cells * cell)
    return np.array([(inverses, (plane - lines * line, line - cells * cell))], SPREAD)


@outlined_kernel
def spread_out(spread: Any, sites: Any, count: int, corner: int) -> None:
    """Turn numbers within a block into indices. In floating point, this vectorises on any CPU."""
    never_inline()
    per_plane, per_line = spread.inverses[0], spread.inverses[1]
    after_plane, after_line, rounder = spread.gaps[0], spread.gaps[1], bits_of(_ROUNDER)
    for i in range(count):
        middle = float_of(sites[i] + rounder) - _ROUNDER + 0.5
        planes = (middle * per_plane - 0.5 + _ROUNDER) - _ROUNDER
        lines = (middle * per_line - 0.5 + _ROUNDER) - _ROUNDER
        gaps = planes * after_plane + lines * after_line
        sites[i] += bits_of(gaps + _ROUNDER) + (corner - rounder)


@kernel
def _divided(grid: Any, axis: int, index: int) -> tuple[int, int]:
    place = numba.int64((index + 0.5) * grid.inverses[axis])
    return place, index - place * grid.strides[axis]


@kernel
def place_of(grid: Any, site: int) -> tuple[int, int, int, int]:
    """The last of the four is the sublattice."""
    row, rest = _divided(grid, 0, site + grid.first)
    middle, rest = _divided(grid, 1, rest)
    last, rest = _divided(grid, 2, rest)
    return row, middle, last, rest


@kernel
def stepped(grid: Any, place: Any, step: Any) -> int:
    """The index of the first site of the cell that a step leads to. HOLE if the box lacks it."""
    index, is_held = -grid.first, True
    for axis in range(3):
        there = place[axis] + step[axis]
        there -= grid.wraps_at[axis] * (there >= grid.wraps_at[axis])
        is_held &= numba.uint64(there) < numba.uint64(grid.extents[axis])
        index += there * grid.strides[axis]
    return index if is_held else HOLE


@outlined_kernel
def pe_of(grid: Any, site: int) -> int:
    never_inline()
    place, pe = place_of(grid, site), 0
    for axis in range(3):
        position = (place[axis] + grid.origin[axis]) % grid.lengths[axis]
        pe = pe * grid.pes[axis] + position // grid.block[axis]
    return pe
