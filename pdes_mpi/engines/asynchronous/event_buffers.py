"""Lists of events in time order, and what is done to a whole list."""

from typing import Any, NamedTuple

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import address, moved, never_inline, pointer, prefetch, rarely
from pdes_mpi.engines.asynchronous.places import pe_of
from pdes_mpi.engines.execution import Execution, bin_address, task_for, trace_event
from pdes_mpi.engines.samples import first_sample_from, tau_at
from pdes_mpi.rules.tasks import HOLE, PREFETCH_DISTANCE, perform

FIELDS = 4


class EventBuffer(NamedTuple):
    """Pointers to the columns of some events. Their number travels beside it."""

    tau: Any
    site: Any
    draw: Any
    note: Any  # whatever the buffer's keeper needs to know of each


def room_for(events: int) -> np.ndarray:
    """Only pages that are used take memory. An odd length spreads the columns over the cache."""
    return np.empty((FIELDS, (events + PREFETCH_DISTANCE + 63) // 64 * 64 + 8), np.int64)


@kernel
def buffer_in(room: np.ndarray) -> EventBuffer:
    location, step = address(room), 8 * room.shape[1]
    return EventBuffer(
        pointer(location, numba.float64), pointer(location + step, numba.int64),
        pointer(location + 2 * step, numba.float64), pointer(location + 3 * step, numba.int64),
    )  # fmt: skip


@kernel
def after(events: EventBuffer, count: int) -> EventBuffer:
    tau, site, draw, note = events
    return EventBuffer(
        moved(tau, count), moved(site, count), moved(draw, count), moved(note, count)
    )


@kernel
def copy_event(source: EventBuffer, at: int, target: EventBuffer, to: int) -> None:
    target.tau[to], target.site[to] = source.tau[at], source.site[at]
    target.draw[to], target.note[to] = source.draw[at], source.note[at]


@kernel
def count_until(events: EventBuffer, count: int, until: float) -> int:
    """How many of the events are no later than `until`."""
    if not count or events.tau[count - 1] <= until:
        return count
    low = 0
    while count > 1:
        half = count >> 1
        low += half * (events.tau[low + half - 1] <= until)
        count -= half
    return low


@outlined_kernel
def close_holes(events: EventBuffer, count: int) -> int:
    """Move the other events up, with no branch. Returns their number."""
    never_inline()
    left = 0
    for i in range(count):
        site = events.site[i]
        events.tau[left], events.site[left], events.draw[left] = events.tau[i], site, events.draw[i]
        left += site != HOLE
    return left


@kernel
def _as_words(events: EventBuffer) -> EventBuffer:
    tau, draw = (
        pointer(address(events.tau), numba.int64),
        pointer(address(events.draw), numba.int64),
    )
    return EventBuffer(tau, events.site, draw, events.note)


@kernel
def _either(first: int, second: int, mask: int) -> int:
    return first + ((second - first) & mask)


@outlined_kernel
def merge(
    grid: Any, first: EventBuffer, firsts: int, second: EventBuffer, seconds: int, note: int,
    target: EventBuffer,
) -> None:  # fmt: skip
    """Join two buffers in order of time and PE. The events of the second all get this note."""
    never_inline()
    # As integers, times keep their order, and a choice between two needs no branch.
    left, right, out = _as_words(first), _as_words(second), _as_words(target)
    i = j = 0
    while i < firsts and j < seconds:
        to, is_second = i + j, right.tau[j] < left.tau[i]
        if rarely(right.tau[j] == left.tau[i]):
            is_second = pe_of(grid, right.site[j]) < pe_of(grid, left.site[i])
        out.tau[to], mask = min(left.tau[i], right.tau[j]), -numba.int64(is_second)
        out.site[to] = _either(left.site[i], right.site[j], mask)
        out.draw[to] = _either(left.draw[i], right.draw[j], mask)
        out.note[to] = _either(left.note[i], note, mask)
        i, j = i + 1 + mask, j - mask
    for rest in range(i, firsts):
        copy_event(first, rest, target, rest + j)
    for rest in range(j, seconds):
        copy_event(second, rest, target, firsts + rest)
        target.note[firsts + rest] = note


@outlined_kernel
def sort(source: EventBuffer, count: int, start: float, end: float, target: EventBuffer) -> None:
    """Order events between two times. Equal times keep their order.

    The times are uniform, so two buckets for each event leave little for insertion to do.
    """
    never_inline()
    places = pointer(address(source.note), numba.int32)  # the notes are not needed
    buckets = 2 * count
    scale = buckets / (end - start) if end > start else 0.0
    for bucket in range(buckets + 2):
        places[bucket] = 0
    for i in range(count):
        places[int((source.tau[i] - start) * scale) + 1] += 1
    total = 0
    for bucket in range(buckets + 1):
        total += places[bucket]
        places[bucket] = total
    order = pointer(address(target.note), numba.int32)
    for i in range(count):
        bucket = int((source.tau[i] - start) * scale)
        order[places[bucket]] = i
        places[bucket] += 1
    for i in range(count):
        soon = order[i + PREFETCH_DISTANCE]  # the processor cannot follow many PEs' lists by itself
        for column in (address(source.tau), address(source.site), address(source.draw)):
            prefetch(column + 8 * soon)
        at, to = order[i], i
        tau = source.tau[at]
        while to and target.tau[to - 1] > tau:
            target.tau[to], target.site[to] = target.tau[to - 1], target.site[to - 1]
            target.draw[to] = target.draw[to - 1]
            to -= 1
        target.tau[to], target.site[to], target.draw[to] = tau, source.site[at], source.draw[at]


@outlined_kernel
def execute(run: Execution, events: EventBuffer, count: int, unseen_at: int) -> None:
    """Carry out the events, but for the holes.

    If another rank records them, `unseen_at` is a bin that nobody reads; otherwise it is 0.
    """
    never_inline()
    task, is_traced = task_for(run, 0), len(run.trace) > 0 and not unseen_at
    changes = task.changes
    while count and (run.apply or is_traced):
        task.count, task.totals_at = 1 if is_traced else count, unseen_at
        if run.apply:
            if not unseen_at:
                sample = first_sample_from(run.grid, events.tau[0])
                task.count = count_until(events, task.count, tau_at(run.grid, sample))
                task.totals_at = bin_address(run, 0, sample)
            task.tau_at, task.site_at = address(events.tau), address(events.site)
            task.draw_at = address(events.draw)
            perform(run.apply, run.task)
        if is_traced and events.site[0] != HOLE:
            trace_event(
                run, 0, events.tau[0], events.site[0], events.draw[0], task.partner, task.change
            )
        events, count = after(events, task.count), count - task.count
    if unseen_at:
        task.changes = changes
