"""Which events of a slice must wait for a neighbour.

An event is deferred if it lies on its region's border, or conflicts with an earlier event that was
deferred. It then *marks* every cell whose events it conflicts with. All other events commute with
the deferred ones, and can run at once.

A mark says whom an event waits for. It is the union of those neighbours' codes, and is handed on
from one deferred event to the next.
"""

from typing import Any

import numba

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
from pdes_mpi.engines.asynchronous.event_buffers import EventBuffer
from pdes_mpi.engines.asynchronous.places import place_of, stepped
from pdes_mpi.lattice.zones import flag_outside, is_outside, values_of
from pdes_mpi.rules.tasks import HOLE

_GROUP = 64  # events whose flags fit one word
_BYTES_PER_WIPE = 256  # so many take as long to zero as the marks of one event


@kernel
def _cell_of(region: Any, site: int) -> int:
    """The index in the region of the first site of its cell."""
    index = site - region.start
    return index - index % region.cell_sites if rarely(region.cell_sites > 1) else index


@kernel
def mark_at(region: Any, site: int) -> int:
    return pointer(region.marks_at, numba.uint8)[_cell_of(region, site)]


@kernel
def border_at(region: Any, site: int) -> int:
    """The union of the codes of the neighbours on whose border a site lies."""
    return pointer(region.borders_at, numba.uint8)[site - region.start]


@outlined_kernel
def _paint_across_edges(region: Any, cell: int, kept: int, code: int) -> None:
    never_inline()
    marks, steps = pointer(region.marks_at, numba.uint8), pointer(region.steps_at, numba.int64)
    place = place_of(region.grid, cell)
    for number in range(region.steps):
        other = stepped(region.grid, place, moved(steps, 4 * number))
        if other != HOLE:
            marks[other] = marks[other] & kept | code


@kernel
def _paint(region: Any, cell: int, kept: int, code: int) -> None:
    """In each mark around a cell, keep the bits of `kept`, which is 0 or −1, and add a code's."""
    if rarely(is_outside(cell, values_of(region.grid.plain), 3)):
        _paint_across_edges(region, cell, kept, code)
        return
    words, here = pointer(region.words_at, numba.int64), region.marks_at + cell
    for number in range(region.words):
        word = pointer(here + words[2 * number], numba.int64)
        word[0] = word[0] & kept | code * words[2 * number + 1]


@kernel
def mark(region: Any, site: int, code: int) -> None:
    """Hold back all later events that conflict with one at this site."""
    _paint(region, _cell_of(region, site), -1, code)


@outlined_kernel
def clear(region: Any, sites: Any, count: int) -> None:
    """Wipe the marks that the events at these sites have made."""
    never_inline()
    for i in range(count):
        _paint(region, _cell_of(region, sites[i]), 0, 0)
    region.free = region.at_first


@outlined_kernel
def clear_deferred(region: Any, sites: Any, count: int) -> None:
    """The same after `defer_conflicts`. In a slab, all rows outside the free box may be quicker."""
    never_inline()
    row, free, at_first = region.grid.strides[0], region.free, region.at_first
    low, high = at_first.low[0] - 2 * region.depths[0], at_first.high[0] + 2 * region.depths[0]
    before, after = (free.low[0] - low) * row, (high - free.high[0]) * row
    if region.is_slab and free.low[0] < free.high[0] and before + after < _BYTES_PER_WIPE * count:
        zero_bytes(region.marks_at - region.grid.first + low * row, before)
        zero_bytes(region.marks_at - region.grid.first + high * row - after, after)
        count = 0
    clear(region, sites, count)


@kernel
def _fit(zone: Any, region: Any, margin: int) -> None:
    """Make a zone that of the free box, with so many times the depths around it."""
    grid, free, corner, is_empty = region.grid, region.free, -region.grid.first, False
    for axis in range(3):
        width, more = free.high[axis] - free.low[axis], margin * region.depths[axis]
        corner, is_empty = (
            corner + (free.low[axis] - more) * grid.strides[axis],
            is_empty | (width < 1),
        )
        if axis == 0:
            zone.length = (width + 2 * more) * grid.strides[0]
        elif region.depths[axis]:
            zone.bounds[axis - 1] = (
                (width + 2 * more) * grid.strides[axis] * zone.reciprocals[axis - 1]
            )
    zone.corner, zone.length = corner, zone.length * (not is_empty)


@outlined_kernel
def _give_way(region: Any, site: int) -> None:
    """Take one side of the free box back, out of reach of this site's marks."""
    never_inline()
    free, place = region.free, place_of(region.grid, site - region.start)
    least, chosen, is_low = 2**62, 0, False
    for axis in range(region.axes):
        from_low = place[axis] + region.depths[axis] + 1 - free.low[axis]
        from_high = free.high[axis] - (place[axis] - region.depths[axis])
        if region.depths[axis] and min(from_low, from_high) < least:
            least, chosen, is_low = min(from_low, from_high), axis, from_low < from_high
    free.low[chosen] += least * is_low
    free.high[chosen] -= least * (not is_low)
    _fit(free.zone, region, 0)
    _fit(free.rim, region, 1)


@kernel
def _flag_tested(region: Any, sites: Any, count: int) -> Any:
    """A bit for each site outside the free box."""
    zone = values_of(region.free.zone)
    zone = (zone[0] + region.start, *zone[1:])
    if region.axes == 1:
        return flag_outside(sites, count, zone, 1)
    if region.axes == 2:
        return flag_outside(sites, count, zone, 2)
    return flag_outside(sites, count, zone, 3)


@kernel
def _fetch_marks(region: Any, sites: Any, flags: Any) -> None:
    """Each mark decides a branch that cannot be predicted, so it had better be in the cache."""
    while flags:
        index = sites[trailing_zeros(flags)] - region.start
        prefetch(region.marks_at + index)
        prefetch(region.borders_at + index)
        flags &= flags - numba.uint64(1)


@outlined_kernel
def defer_conflicts(
    region: Any, events: EventBuffer, count: int, deferred: EventBuffer, kept: int
) -> int:
    """Move the events that must wait to `deferred`, after the `kept` there. Returns their sum.

    The note of each is its mark.
    """
    never_inline()
    first = 0
    while first < count:
        if kept + _GROUP > region.capacity:
            raise RuntimeError("too many events wait for another PE. Lower --delta.")
        stop = min(first + _GROUP, count)
        sites = moved(events.site, first)
        tested = _flag_tested(region, sites, stop - first)
        _fetch_marks(region, sites, tested)
        while tested:
            i = first + trailing_zeros(tested)
            tested &= tested - numba.uint64(1)
            site = events.site[i]
            code = mark_at(region, site) | border_at(region, site)
            if code:
                deferred.tau[kept], deferred.draw[kept] = events.tau[i], events.draw[i]
                deferred.site[kept], deferred.note[kept], events.site[i] = site, code, HOLE
                kept += 1
                mark(region, site, code)
                if rarely(not is_outside(site - region.start, values_of(region.free.rim), 3)):
                    _give_way(region, site)
                    stop = i + 1  # the flags are out of date
                    break
        first = stop
    return kept
