"""Which events of a slice must wait for a neighbour.

A *region* is the sites of one PE, or of a whole rank. An event is deferred if it lies on one of the
region's two borders, or conflicts with an earlier event that was deferred. It then *marks* every
site whose events it conflicts with. All other events commute with the deferred ones, and can run at
once.

A mark has a bit for each side, which says that the event waits for the neighbour on that side.
"""

import mmap
from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import (
    moved,
    never_inline,
    pointer,
    prefetch,
    rarely,
    trailing_zeros,
    zero_bytes,
)
from pdes_mpi.engines.asynchronous.event_buffers import EventBuffer, copy_event
from pdes_mpi.lattice import addressing
from pdes_mpi.lattice.addressing import is_near_edge
from pdes_mpi.lattice.decomposition import LEFT, RIGHT, Domain
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.rules.tasks import HOLE

# An event that waits for one side has the mark 1 << side. With both bits, it is private.
DONE, PRIVATE = 0, 3
_GROUP = 64  # events whose flags fit one word

REGION = np.dtype(
    [
        ("start", np.int64),  # the region's first site. Places count from there.
        ("size", np.int64),
        ("borders", np.int64, 2),  # their thickness in sites, by side
        ("shared", np.int64),  # an event deeper than this is private
        ("low", np.int64),  # no border and no mark lies from `low` up to `high`
        ("high", np.int64),
        ("least", np.int64),  # the extremes of the places that have made marks
        ("most", np.int64),
        ("marks_at", np.int64),  # a byte for each place
        ("capacity", np.int64),  # of the event buffer for events deferred
        ("conflict_reach", np.int64),  # in sites, along the first axis
        ("lines", np.int64),
        ("line", np.int64),
        ("cell_sites", np.int64),
        ("shift", np.int64),
        ("edge_tests", np.int64, (2, 2)),
        ("conflicts", np.int64),
        ("conflicts_at", np.int64),  # four rows: the distance, and its parts along each axis
    ]
)


class Regions:
    """Two REGION records: one for any of the rank's PEs, and one for all its sites together."""

    def __init__(self, domain: Domain, halo: int, capacity: int) -> None:
        cut, block = domain.decomposition, len(domain.sites)
        footprint, pe_sites, border = cut.footprint, cut.pe_sites, cut.border
        lattice = footprint.lattice
        _, lines, line = addressing.lengths_of(lattice)
        steps = addressing.in_three_axes(sorted(footprint.conflicts))
        # A cell has one mark, at its first site.
        strides, line = (
            addressing.strides_of(Subgrid.of_lattice(lattice)),
            line * lattice.cell_sites,
        )
        parts = steps[:, 0] * lattice.row, steps[:, 1] % lines, steps[:, 2] * strides[2] % line
        self._conflicts = np.stack([steps @ strides, *parts])
        margin = halo + 2 * cut.border_rows * cut.row
        # Only the pages near a border are ever touched, unless they are huge pages.
        self._marks = _small_pages((block if halo else pe_sites) + 2 * margin if border else 1)

        self.records = records = np.zeros(2, REGION)
        records["size"], records["borders"], records["conflict_reach"] = (
            (pe_sites, block),
            border,
            border,
        )
        records["marks_at"], records["capacity"] = self._marks.ctypes.data + margin, capacity
        records["shared"] = max(halo - cut.halo_rows * cut.row, 0)
        records["lines"], records["line"], records["cell_sites"] = lines, line, lattice.cell_sites
        shift, records["edge_tests"] = addressing.edge_tests(lattice, footprint.conflicts, block)
        records["shift"] = margin + shift
        records["conflicts"], records["conflicts_at"] = len(steps), self._conflicts.ctypes.data


def _small_pages(size: int) -> np.ndarray:
    return np.frombuffer(mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE), np.uint8)


@kernel
def begin(region: Any, start: int) -> None:
    region.start, region.low, region.high = (
        start,
        region.borders[LEFT],
        region.size - region.borders[RIGHT],
    )
    region.least, region.most = region.size, -1


@kernel
def clear(region: Any) -> None:
    """Wipe the marks, for the next `begin`."""
    if region.least <= region.most:
        first = _row_start(region, region.least) - region.conflict_reach
        stop = _row_start(region, region.most) + region.conflict_reach + region.lines * region.line
        low, high = min(region.low, stop), max(region.high, first)
        zero_bytes(region.marks_at + first, max(low - first, 0))
        zero_bytes(region.marks_at + high, max(stop - high, 0))


@kernel
def _row_start(region: Any, place: int) -> int:
    return place - place % (region.lines * region.line)


@kernel
def _place_of(region: Any, site: int) -> int:
    """That of the first site of its cell."""
    place = site - region.start
    return place - place % region.cell_sites if rarely(region.cell_sites > 1) else place


@kernel
def awaited_at(region: Any, site: int) -> int:
    return pointer(region.marks_at, numba.uint8)[_place_of(region, site)]


@outlined_kernel
def _mark_across_edges(region: Any, place: int, awaited: int) -> None:
    """An open edge counts as periodic here, which only defers a few more events."""
    never_inline()
    marks, count = pointer(region.marks_at, numba.uint8), region.conflicts
    parts, lines, line = pointer(region.conflicts_at, numba.int64), region.lines, region.line
    start = _row_start(region, place)
    middle, last = divmod(place - start, line)
    for k in range(count):
        across, along = middle + parts[2 * count + k], last + parts[3 * count + k]
        across, along = across - lines * (across >= lines), along - line * (along >= line)
        marks[start + parts[count + k] + across * line + along] |= awaited


@kernel
def mark(region: Any, site: int) -> int:
    """Hold back all later events that conflict with one at this site. Returns its own mark."""
    place, size, tests = _place_of(region, site), region.size, region.edge_tests
    is_left = (place < region.borders[LEFT]) | (place < size - region.shared)
    is_right = (place >= size - region.borders[RIGHT]) | (place >= region.shared)
    awaited = awaited_at(region, site) | is_left << LEFT | is_right << RIGHT

    is_near = is_near_edge(place + region.shift, tests[0, 0], tests[0, 1])
    if rarely(is_near | is_near_edge(place + region.shift, tests[1, 0], tests[1, 1])):
        _mark_across_edges(region, place, awaited)
    else:
        marks = moved(pointer(region.marks_at, numba.uint8), place)
        distances = pointer(region.conflicts_at, numba.int64)
        for k in range(region.conflicts):
            marks[distances[k]] |= awaited

    region.least, region.most = min(region.least, place), max(region.most, place)
    if rarely(
        (place + region.conflict_reach >= region.low)
        & (place - region.conflict_reach < region.high)
    ):
        start = _row_start(region, place)
        if place - region.low < region.high - place:
            region.low = start + region.conflict_reach + region.lines * region.line
        else:
            region.high = start - region.conflict_reach
    return awaited


@kernel
def _outside(sites: Any, count: int, first: int, length: int) -> Any:
    """A bit for each site outside a range. This vector loop spares the others any branch."""
    flags = numba.uint64(0)
    for i in range(count):
        is_outside = numba.uint64(sites[i] - first) >= numba.uint64(length)
        flags |= numba.uint64(is_outside) << numba.uint64(i)
    return flags


@kernel
def _fetch_marks(region: Any, sites: Any, flags: Any) -> None:
    """Each mark decides a branch that cannot be predicted, so it had better be in the cache."""
    while flags:
        prefetch(region.marks_at + sites[trailing_zeros(flags)] - region.start)
        flags &= flags - numba.uint64(1)


@outlined_kernel
def defer_conflicts(
    region: Any, events: EventBuffer, count: int, deferred: EventBuffer, kept: int
) -> int:
    """Move the events that must wait to `deferred`, after the `kept` there. Returns their sum."""
    never_inline()
    first = 0
    while first < count:
        low, high, stop = region.low, region.high, min(first + _GROUP, count)
        sites = moved(events.site, first)
        near = _outside(sites, stop - first, region.start + low, max(high - low, 0))
        _fetch_marks(region, sites, near)
        while near:
            i = first + trailing_zeros(near)
            near &= near - numba.uint64(1)
            site = events.site[i]
            place = site - region.start
            is_on_border = (place < region.borders[LEFT]) | (
                place >= region.size - region.borders[RIGHT]
            )
            if awaited_at(region, site) | is_on_border:
                if kept == region.capacity:
                    raise RuntimeError("too many events wait for another PE. Lower --delta.")
                copy_event(events, i, deferred, kept)
                deferred.note[kept], events.site[i] = mark(region, site), HOLE
                kept += 1
                if region.low != low or region.high != high:  # the flags are out of date
                    stop = i + 1
                    break
        first = stop
    return kept
