"""A visit to one PE: generate its events ahead of time, and carry out as many as are safe."""

from typing import NamedTuple

import numba
import numpy as np

from pdes_mpi import streams
from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import trailing_zeros
from pdes_mpi.engines.asynchronous.faces import (
    Faces,
    announce,
    face_of,
    first_unsafe,
    free_slots,
    mark_done,
)
from pdes_mpi.engines.execution import Events, Execution, execute, keep_frames, next_frame_tau
from pdes_mpi.engines.samples import first_sample_from, tau_at
from pdes_mpi.parallel.wire import LEFT, RIGHT

FIRST = -1  # the number of the event that is pending at the start of a leg


class Queues(NamedTuple):
    """Each PE's coming events."""

    seed: streams.Word
    border: int
    last_tau: float
    chunk: int  # events generated at a time; it divides the number of slots
    quantum: int  # events in one visit
    clock: np.ndarray  # (PE): the time of the pending event
    taken: np.ndarray  # (PE): the place of event 0 in the PE's stream
    pending: np.ndarray  # (PE)
    generated: np.ndarray  # (PE)
    slots: int
    events: Events  # a circular queue of `slots` for each PE


@kernel
def _announce_borders(
    faces: Faces, pe: int, first: int, tau: np.ndarray, site: np.ndarray, border: int, slab: int
) -> None:
    for start in range(0, len(site), 64):
        group = site[start : start + 64]
        # A vector loop marks the border events as bits, so that the others cost no branch.
        marks = _marks_outside(group, numba.uint32(border), numba.uint32(max(slab - 2 * border, 0)))
        while marks:
            i = start + numba.int64(trailing_zeros(marks))
            marks &= marks - numba.uint64(1)
            if site[i] < border:
                announce(faces, face_of(pe, LEFT), tau[i], site[i], first + i)
            if site[i] >= slab - border:
                announce(faces, face_of(pe, RIGHT), tau[i], site[i] - (slab - border), first + i)


@kernel
def _marks_outside(site: np.ndarray, first: int, count: int) -> int:
    marks = numba.uint64(0)
    for i in range(len(site)):
        marks |= numba.uint64(numba.uint32(site[i] - first) >= count) << numba.uint64(i)
    return marks


@kernel
def look_ahead(queues: Queues, faces: Faces, run: Execution, pe: int) -> None:
    """Fill the PE's queue, and announce its border events."""
    slots, chunk, border = queues.slots, queues.chunk, queues.border
    left, right = face_of(pe, LEFT), face_of(pe, RIGHT)
    number, now = queues.generated[pe], faces.face[left].horizon
    whose = streams.owner(run.first_trial, run.first_pe + pe)
    while (
        number + chunk <= queues.pending[pe] + slots
        and min(free_slots(faces, left), free_slots(faces, right)) >= chunk
        and now <= queues.last_tau
    ):
        at, count = pe * slots + (number & (slots - 1)), 1 if number == FIRST else chunk
        part, events = slice(at, at + count), queues.events
        tau, site, draw = events.tau[part], events.site[part], events.draw[part]
        place = queues.taken[pe] + number
        now = streams.fill_times(queues.seed, whose, place, run.slab, now, tau, site, draw)
        if number == FIRST:
            now = tau[0] = queues.clock[pe]
        if border:
            _announce_borders(faces, pe, number, tau, site, border, run.slab)
        number += count
    queues.generated[pe] = number
    faces.face[left].horizon = faces.face[right].horizon = now


@kernel
def _count_until(tau: np.ndarray, until: float) -> int:
    """How many of the ascending times are at most `until`. The first is."""
    if tau[len(tau) - 1] <= until:
        return len(tau)
    low, high = 1, len(tau) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if tau[middle] <= until else (low, middle)
    return low


@kernel
def visit(queues: Queues, faces: Faces, run: Execution, pe: int, window_end: float) -> int:
    """Let the PE run until causality, the window or its quantum stops it. Count its events."""
    slots, left, right = queues.slots, face_of(pe, LEFT), face_of(pe, RIGHT)
    start = number = queues.pending[pe]
    # The last event generated stays pending, as its time is the PE's clock.
    stop = min(start + queues.quantum, queues.generated[pe] - 1)
    if len(run.trace):
        stop = min(stop, start + len(run.trace) - run.traced[0])
    now = queues.clock[pe]
    if now <= window_end:
        stop = first_unsafe(faces, right, first_unsafe(faces, left, stop))

    while number < stop and now <= window_end:
        slot = number & (slots - 1)
        count = 1 if len(run.trace) else min(stop - number, slots - slot)
        sample, until = 0, window_end
        if run.apply:
            sample = first_sample_from(run.grid, now)
            until = min(until, tau_at(run.grid, sample), next_frame_tau(run, now))
        at = pe * slots + slot
        count = _count_until(queues.events.tau[at : at + count], until)
        execute(run, pe, sample, queues.events, at, count)
        number += count
        before, now = now, queues.events.tau[pe * slots + (number & (slots - 1))]
        if len(run.frames):
            keep_frames(run, pe, before, now)

    if number > start:
        queues.pending[pe], queues.clock[pe] = number, now
        mark_done(faces, left, number)
        mark_done(faces, right, number)
    if queues.generated[pe] + queues.chunk <= number + slots:
        look_ahead(queues, faces, run, pe)
    return number - start
