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
    address,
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
from pdes_mpi.lattice.zones import GROUP, flag_outside, is_outside, values_of
from pdes_mpi.rules.tasks import HOLE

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
        corner += (free.low[axis] - more) * grid.strides[axis]
        is_empty |= width < 1
        sites = (width + 2 * more) * grid.strides[axis]
        if axis == 0:
            zone.length = sites
        elif region.depths[axis]:
            zone.bounds[axis - 1] = sites * zone.reciprocals[axis - 1]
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
def _flag_outside(region: Any, box: Any, sites: Any, count: int) -> Any:
    """A bit for each site outside a FREE box."""
    zone = values_of(box.zone)
    zone = (zone[0] + region.start, *zone[1:])
    if region.axes == 1:
        return flag_outside(sites, count, zone, 1)
    if region.axes == 2:
        return flag_outside(sites, count, zone, 2)
    return flag_outside(sites, count, zone, 3)


@kernel
def _tested_in(region: Any) -> tuple[Any, Any]:
    """The rows and the sites of the events that `_list_tested` has found."""
    rows, sites = address(region.tested_rows), address(region.tested_sites)
    return pointer(rows, numba.int64), pointer(sites, numba.int64)


@kernel
def _list_tested(region: Any, sites: Any, first: int, count: int) -> tuple[int, int]:
    """List the next events outside the free box. Returns their number, and the row to go on at.

    Each mark decides a branch that cannot be predicted, and has mostly left the cache. Fetched
    together, they all arrive in the time of one.
    """
    (rows, tested), listed, marks_at = _tested_in(region), 0, region.marks_at - region.start
    for group in range(first, count, GROUP):
        flags = _flag_outside(region, region.free, moved(sites, group), min(GROUP, count - group))
        while flags:
            row = group + trailing_zeros(flags)
            if rarely(listed == GROUP):
                return listed, row
            site = sites[row]
            flags &= flags - numba.uint64(1)
            prefetch(marks_at + site)
            rows[listed], tested[listed], listed = row, site, listed + 1
    return listed, count


@kernel
def _fetch_for_borders(region: Any, sites: Any, flags: Any) -> None:
    """An event on a border also needs that border's code, and the marks around its own."""
    words = pointer(region.words_at, numba.int64)
    while flags:
        index = sites[trailing_zeros(flags)] - region.start
        flags &= flags - numba.uint64(1)
        prefetch(region.borders_at + index)
        for number in range(region.words):
            prefetch(region.marks_at + index + words[2 * number])


@outlined_kernel
def defer_conflicts(
    region: Any, events: EventBuffer, count: int, deferred: EventBuffer, kept: int
) -> int:
    """Move the events that must wait to `deferred`, after the `kept` there. Returns their sum.

    The note of each is its mark.
    """
    never_inline()
    (rows, sites), first = _tested_in(region), 0
    while first < count:
        # A long list hides more latency, but more of it is lost when the free box shrinks.
        stop = count if region.outgrows_cache else min(first + GROUP, count)
        listed, first = _list_tested(region, events.site, first, stop)
        if not listed:
            continue
        if kept + listed > region.capacity:
            raise RuntimeError("too many events wait for another PE. Lower --delta.")
        are_outer = _flag_outside(region, region.at_first, sites, listed)
        if region.outgrows_cache:
            _fetch_for_borders(region, sites, are_outer)
        for n in range(listed):
            i, site = rows[n], sites[n]
            # An event off the border reads its mark twice, which takes no branch and no new line.
            is_outer = are_outer >> numba.uint64(n) & numba.uint64(1)
            borders = pointer(region.borders_at if is_outer else region.marks_at, numba.uint8)
            code = mark_at(region, site) | borders[_cell_of(region, site)]
            if code:
                deferred.tau[kept], deferred.draw[kept] = events.tau[i], events.draw[i]
                deferred.site[kept], deferred.note[kept], events.site[i] = site, code, HOLE
                kept += 1
                mark(region, site, code)
                if rarely(not is_outside(site - region.start, values_of(region.free.rim), 3)):
                    _give_way(region, site)
                    first = i + 1  # the list is out of date
                    break
    return kept
