"""A visit to one PE: generate its events ahead of time, and carry out as many as are safe."""

from typing import NamedTuple

import numpy as np

from pdes_mpi import streams
from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.engines.asynchronous.faces import (
    Faces,
    announce,
    face_of,
    first_unsafe,
    free_slots,
    mark_done,
)
from pdes_mpi.engines.execution import Execution, execute, keep_frames, next_frame_tau
from pdes_mpi.engines.samples import first_sample_from, tau_at
from pdes_mpi.parallel.wire import LEFT, RIGHT


class Queues(NamedTuple):
    """Each PE's coming events, numbered from its pending one at the start of the leg."""

    seed: streams.Word
    border: int
    last_tau: float
    chunk: int  # events generated at a time; it divides the number of slots
    quantum: int  # events in one visit
    clock: np.ndarray  # (PE): the time of the pending event
    first: np.ndarray  # (PE): one more than the place of event 0 in the PE's stream
    pending: np.ndarray  # (PE)
    generated: np.ndarray  # (PE)
    tau: np.ndarray  # (PE, slot), circular
    site: np.ndarray
    draw: np.ndarray


@outlined_kernel
def look_ahead(queues: Queues, faces: Faces, run: Execution, pe: int) -> None:
    """Fill the PE's queue, and announce its border events."""
    slots, chunk, border = queues.tau.shape[1], queues.chunk, queues.border
    left, right = face_of(pe, LEFT), face_of(pe, RIGHT)
    number, now = queues.generated[pe], faces.face[left].horizon
    whose = streams.owner(run.first_trial, run.first_pe + pe)
    interior = np.uint32(max(run.slab - 2 * border, 0))
    while (
        number + chunk <= queues.pending[pe] + slots
        and min(free_slots(faces, left), free_slots(faces, right)) >= chunk
        and now <= queues.last_tau
    ):
        part = slice(number & (slots - 1), (number & (slots - 1)) + chunk)
        tau, site, draw = queues.tau[pe, part], queues.site[pe, part], queues.draw[pe, part]
        streams.fill(queues.seed, whose, queues.first[pe] - 1 + number, run.slab, tau, site, draw)
        if number == 0:
            tau[0] = queues.clock[pe]
        for i in range(len(tau)):
            now += tau[i]
            tau[i] = now
            if np.uint32(site[i] - border) >= interior:
                if site[i] < border:
                    announce(faces, left, now, site[i], number + i)
                if site[i] >= run.slab - border:
                    announce(faces, right, now, site[i] - (run.slab - border), number + i)
        number += chunk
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
    slots, left, right = queues.tau.shape[1], face_of(pe, LEFT), face_of(pe, RIGHT)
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
        count = _count_until(queues.tau[pe, slot : slot + count], until)
        part = slice(slot, slot + count)
        execute(
            run, 0, pe, sample, queues.tau[pe, part], queues.site[pe, part], queues.draw[pe, part]
        )
        number += count
        before, now = now, queues.tau[pe, number & (slots - 1)]
        if len(run.frames):
            keep_frames(run, pe, before, now)

    if number > start:
        queues.pending[pe], queues.clock[pe] = number, now
        mark_done(faces, left, number)
        mark_done(faces, right, number)
    if queues.generated[pe] + queues.chunk <= number + slots:
        look_ahead(queues, faces, run, pe)
    return number - start
