"""Where a site's neighbours lie in a rank's subgrid, for compiled code.

Most sites are *inner* ones, far from every edge, and their neighbours lie at fixed distances.
Kernels take a slower, general path for the rest. Every lattice has three axes here: the missing
ones have length 1. Positions and lengths count unit cells.

A *way* is a row in a table of steps. It is sublattice · the largest degree + direction.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import address, moved, pointer
from pdes_mpi.lattice.cells import MOST_CELL_SITES, MOST_NEIGHBOURS, Offset, Site
from pdes_mpi.lattice.dealing import Box
from pdes_mpi.lattice.footprint import Footprint
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.lattice.zones import ZONE, zone_of

LAYOUT = np.dtype(
    [
        ("lengths", np.int64, 3),  # of the lattice
        ("first", np.int64),  # these four are the subgrid's
        ("origin", np.int64, 3),  # where its box starts
        ("strides", np.int64, 3),
        ("is_whole", np.int64, 3),
        ("inner", ZONE),
        ("forward", np.int64, (MOST_CELL_SITES * MOST_NEIGHBOURS, 4)),  # see `forward_steps`
    ]
)

# The columns of a table of steps. The first three are the step in cells, and the last three are
# those of a geometry.Bond.
TARGET, EXISTS, LEADS, OWNERS_DIRECTION, PART = range(3, 8)
STEP_COLUMNS = 8
# To read such a table at an address, in a kernel that serves every lattice. No index is checked.
STEPS = numba.from_dtype(np.dtype([("of_way", np.int64, (1 << 20, STEP_COLUMNS))]))


def in_three_axes(offsets: Iterable[Offset]) -> np.ndarray:
    return np.array([(*offset, 0, 0, 0)[:3] for offset in offsets], np.int64).reshape(-1, 3)


def lengths_of(lattice: tuple[int, ...]) -> tuple[int, ...]:
    return (*lattice, 1, 1)[:3]


def steps_of(lattice: Lattice) -> np.ndarray:
    """A row for each way. Sites with fewer bonds than others have ways that do not exist."""
    steps = np.zeros((lattice.cell_sites, max(lattice.degrees), STEP_COLUMNS), np.int64)
    for own, bonds in enumerate(lattice.bonds_of):
        steps[own, :, TARGET] = own
        for row, bond in zip(steps[own], bonds, strict=False):
            row[:] = *in_three_axes([bond.to.cell])[0], bond.to.sublattice, True, *bond[1:]
    return steps.reshape(-1, STEP_COLUMNS)


def steps_to(sites: Iterable[Site]) -> np.ndarray:
    """Rows for ways that are no bonds."""
    rows = [(*(*site.cell, 0, 0)[:3], site.sublattice, True, 0, 0, 0) for site in sites]
    return np.array(rows, np.int64).reshape(-1, STEP_COLUMNS)


def strides_of(subgrid: Subgrid) -> tuple[int, ...]:
    return (*subgrid.strides, *[subgrid.lattice.cell_sites] * 2)[:3]


def forward_steps(subgrid: Subgrid, steps: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each step modulo the lengths, and then its distance in sites from the sublattice `starts`."""
    distances = steps[:, :3] @ strides_of(subgrid) + steps[:, TARGET] - starts
    return np.column_stack([steps[:, :3] % lengths_of(subgrid.lattice), distances])


def inner_box(footprint: Footprint, subgrid: Subgrid, *, needs_positions: bool = True) -> Box:
    """The cells whose events cross no edge. A halo hides a periodic edge, but for the positions."""
    lattice, inner = subgrid.lattice, []
    for n, (held, is_whole) in enumerate(zip(subgrid.box, subgrid.is_whole, strict=True)):
        shows_edge, reach = is_whole or needs_positions or lattice.is_open[n], footprint.reach(n)
        inner.append(range(reach, lattice[n] - reach) if shows_edge else held)
    return tuple(inner)


def layout_of(subgrid: Subgrid, inner: Box) -> np.ndarray:
    """One LAYOUT."""
    lattice, layout = subgrid.lattice, np.zeros(1, LAYOUT)
    layout["lengths"], layout["first"] = lengths_of(lattice), subgrid.first
    layout["origin"] = in_three_axes([tuple(axis.start for axis in subgrid.box)])
    layout["strides"], layout["is_whole"] = strides_of(subgrid), (*subgrid.is_whole, 1, 1)[:3]
    layout["inner"], steps = zone_of(subgrid, inner), steps_of(lattice)
    starts = np.arange(len(steps)) // max(lattice.degrees)
    layout["forward"][0, : len(steps)] = forward_steps(subgrid, steps, starts)
    return layout


class Block(NamedTuple):
    """A LAYOUT and its lattice. What is known when a model is compiled folds into its code."""

    first: int
    origin: tuple[int, int, int]
    strides: tuple[int, int, int]
    is_whole: tuple[bool, bool, bool]
    lengths: tuple[int, int, int]
    forward: Any
    is_open: tuple[bool, bool, bool]
    steps: np.ndarray  # (way, column)
    cell_sites: int
    degree: int  # the largest; or 0, and then a direction is a way
    has_gaps: bool  # whether some ways do not exist


@kernel
def _used(values: Any, dimensions: int, missing: int) -> tuple[int, int, int]:
    """The compiler then knows the values of the missing axes."""
    return (
        values[0],
        values[1] if dimensions > 1 else missing,
        values[2] if dimensions > 2 else missing,
    )


@kernel
def block_from(
    layout: Any, dimensions: int, forward_at: int, is_open: Any, steps: Any, cell_sites: int,
    degree: int, has_gaps: bool,
) -> Block:  # fmt: skip
    """With `forward_at` 0, the ways are the lattice's bonds."""
    is_whole = _used(layout.is_whole, dimensions, 1)
    plane = layout.strides[0] if dimensions > 1 else cell_sites
    line = layout.strides[1] if dimensions > 2 else cell_sites
    return Block(
        layout.first, _used(layout.origin, dimensions, 0), (plane, line, cell_sites),
        (is_whole[0] != 0, is_whole[1] != 0, is_whole[2] != 0),
        _used(layout.lengths, dimensions, 1),
        pointer(forward_at or address(layout.forward), numba.int64),
        is_open, steps, cell_sites, degree, has_gaps,
    )  # fmt: skip


class Spot(NamedTuple):
    """A site. The compiler drops the work for any field that is never read."""

    site: int
    position: tuple[Any, Any, Any]
    is_present: Any  # false beyond an open edge
    is_inner: bool  # the event's whole footprint lies at fixed distances
    sublattice: Any


@kernel
def _position(block: Block, axis: int, place: Any, is_inner: bool) -> int:
    position, length = place + block.origin[axis], block.lengths[axis]
    if is_inner or block.is_whole[axis]:
        return position
    return position + length * ((position < 0) - (position >= length))  # in a halo across the edge


@kernel
def spot_at(block: Block, site: int, is_inner: bool) -> Spot:
    (plane, line, cell), rest = block.strides, np.uint64(site + block.first)
    row, rest = rest // np.uint64(plane), rest % np.uint64(plane)
    middle, rest = rest // np.uint64(line), rest % np.uint64(line)
    last, sublattice = (
        (rest // np.uint64(cell), rest % np.uint64(cell)) if cell > 1 else (rest, np.uint64(0))
    )
    position = (
        _position(block, 0, np.int64(row), is_inner),
        _position(block, 1, np.int64(middle), is_inner),
        _position(block, 2, np.int64(last), is_inner),
    )
    return Spot(site, position, np.bool_(True), is_inner, np.int64(sublattice))


@kernel
def number_of(block: Block, spot: Spot) -> int:
    """Its number in the whole lattice."""
    row, middle, last = spot.position
    cell = (row * block.lengths[1] + middle) * block.lengths[2] + last
    return cell * block.cell_sites + spot.sublattice


@kernel
def _along(
    place: int, step: int, forward: int, length: int, is_open: bool, is_inner: bool
) -> tuple[int, Any]:
    """How far a step moves along one axis, and whether it stays in the lattice."""
    if is_inner or step == 0:
        return step, True
    if is_open:
        return step, np.uint64(place + step) < np.uint64(length)
    return forward - length * (place + forward >= length), True


@kernel
def step_of(block: Block, spot: Spot, direction: int, column: int) -> int:
    """An entry in the table of steps, for one of a site's directions."""
    return block.steps[np.uint64(spot.sublattice * block.degree + direction), column]


@kernel
def neighbour(block: Block, spot: Spot, direction: int) -> Spot:
    way, is_inner = np.uint64(spot.sublattice * block.degree + direction), spot.is_inner
    (row, middle, last), (rows, lines, line) = spot.position, block.lengths
    steps, forward, is_open = block.steps, moved(block.forward, 4 * np.int64(way)), block.is_open
    down, has_row = _along(row, steps[way, 0], forward[0], rows, is_open[0], is_inner)
    across, has_line = _along(middle, steps[way, 1], forward[1], lines, is_open[1], is_inner)
    along, has_site = _along(last, steps[way, 2], forward[2], line, is_open[2], is_inner)
    (plane, row_of_cells, cell), is_whole = block.strides, block.is_whole
    distance = (down if is_whole[0] else steps[way, 0]) * plane
    distance += (across if is_whole[1] else steps[way, 1]) * row_of_cells
    distance += (along if is_whole[2] else steps[way, 2]) * cell
    target = np.int64(0)
    if block.cell_sites > 1:
        target = steps[way, TARGET]
        distance = forward[3] if is_inner else distance + target - spot.sublattice
    is_present = has_row & has_line & has_site & (not block.has_gaps or steps[way, EXISTS] != 0)
    position = row + down, middle + across, last + along
    return Spot(spot.site + distance, position, is_present, is_inner, target)
