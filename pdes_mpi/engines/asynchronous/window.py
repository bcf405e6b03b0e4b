"""The moving window on ranks that run free: finding the GVT, waiting for it, and ending a segment.

All ranks cut time into the same slices. After some of them, each starts a non-blocking reduction of
how far it has come, and goes on. It waits for a result only if its next slice would otherwise leave
the window.

A reduction also carries a rank's wish to end the segment. The ranks hear of that at different
slices, so one more reduction finds the latest that any has begun, and all run up to that one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import nanoseconds, never_inline, sleep
from pdes_mpi.engines import pacing
from pdes_mpi.parallel.stopwatch import COMPUTING, WAITING_NEIGHBOUR, WAITING_WINDOW, switch
from pdes_mpi.parallel.wire import (
    Wire,
    blame,
    is_done,
    reducing,
    rest,
    start_reduce,
    unfinished_link,
)

SLOTS = 32  # reductions in flight, at most
_TAU, _WISH, _BEGUN = range(3)  # the last two are negated, so that one MIN serves all
FEWEST_EVENTS = 2  # of all PEs in a slice, in the mean; with fewer, a slice leaps
_REDUCTIONS_IN_A_WINDOW = 8
_ROUNDING = 1e-6  # of a slice: a sum of n of them must still fit a window of n
_NAP = 200_000  # nanoseconds between two polls of a delayed rank

PROGRESS = np.dtype(
    [
        ("delta", np.float64),
        ("every", np.int64),  # slices between reductions; 0 for none
        ("leaps", np.int64),  # events are so sparse that a slice starts only at the next one
        ("is_pair", np.int64),  # the halo exchange reaches all ranks, and tells them the GVT
        ("may_bind", np.int64),  # whether a rank may ever wait for the GVT
        ("agreed", np.float64),  # where the next slice starts at the earliest, for all ranks alike
        ("gvt", np.float64),  # the latest that this rank knows
        ("end", np.float64),  # the rank has done all up to here
        ("begun", np.int64),  # slices
        ("last", np.int64),  # the segment has so many, at most
        ("posted", np.int64),  # reductions
        ("heard", np.int64),
        ("wishes_end", np.int64),
        ("is_ending", np.int64),
        ("slept", np.int64),  # nanoseconds
        ("snapshots", np.int64),  # taken
        ("peak", np.int64),  # of the sample buffer
    ]
)


class Window(NamedTuple):
    progress: np.ndarray  # one PROGRESS
    offers: np.ndarray  # a row for each slot
    results: np.ndarray

    @classmethod
    def closed(cls) -> "Window":
        return cls(np.zeros(1, PROGRESS), np.zeros((SLOTS, 3)), np.zeros((SLOTS, 3)))

    def open(
        self, wire: Wire, gvt: float, delta: float, length: float, pes: int, slices: int,
        most_between: int,
    ) -> None:  # fmt: skip
        """Begin a segment of up to so many slices, with at most so many between two reductions."""
        self.progress[...] = 0
        progress, every = self.progress[0], most_between
        progress["is_pair"] = is_pair = wire.ranks == 1 + len(wire.links) <= 2
        progress["may_bind"] = may_bind = not is_pair and delta < math.inf
        # A leap needs the GVT of the slice before, so it must not add a wait to a wide window.
        is_sparse = length * pes < FEWEST_EVENTS
        progress["leaps"] = leaps = is_sparse and (is_pair or delta <= 2 * length)
        if may_bind and leaps:  # as at Δ = 0, where a slice has no length
            every = 1
        elif may_bind:
            every = max(int(min(delta / length / _REDUCTIONS_IN_A_WINDOW, every)), 1)
        progress["every"] = every * (wire.ranks > 1)
        progress["delta"] = delta + _ROUNDING * length
        progress["agreed"] = progress["gvt"] = gvt
        progress["end"], progress["last"] = -1, slices


@kernel
def _post(window: Window, wire: Wire, tau: float) -> None:
    progress = window.progress[0]
    slot, offer = progress.posted % SLOTS, window.offers[progress.posted % SLOTS]
    offer[_TAU], offer[_WISH], offer[_BEGUN] = tau, -progress.wishes_end, -progress.begun
    start_reduce(wire, slot, wire.minimum, offer, window.results[slot])
    progress.posted += 1


@outlined_kernel
def poll(window: Window, wire: Wire) -> None:
    """Take in the reductions that have arrived. Those of other ranks need this call to pass."""
    never_inline()
    progress = window.progress[0]
    while progress.heard < progress.posted:
        slot = progress.heard % SLOTS
        if not is_done(wire, reducing(wire, slot)):
            break
        result = window.results[slot]
        progress.gvt = max(progress.gvt, result[_TAU])
        progress.heard += 1
        if progress.is_ending and progress.heard == progress.posted:
            progress.last = min(progress.last, int(-result[_BEGUN]))
        elif result[_WISH] and not progress.is_ending:
            # No rank can have posted the last of these before it heard of the wish.
            progress.is_ending = True
            while progress.posted < progress.heard + SLOTS:
                _post(window, wire, progress.end)


@kernel
def _wait(window: Window, wire: Wire, activity: int, end: float, most_open: int) -> None:
    """Until `end` lies in the window, and at most so many reductions are still on their way."""
    progress, polls = window.progress[0], 0
    while progress.heard < progress.posted and (
        end > progress.gvt + progress.delta
        or progress.posted - progress.heard > most_open * (not progress.is_ending)
    ):
        if polls:
            rest(wire, polls)
        else:
            switch(wire.watch, activity)
        poll(window, wire)
        polls += 1
    if polls:
        switch(wire.watch, COMPUTING)


@outlined_kernel
def begin_slice(window: Window, wire: Wire, length: float, stop: float) -> tuple[float, float]:
    """Wait until the next slice may run, and give its start and end, or −1 if there is none."""
    progress = window.progress[0]
    if progress.every:
        poll(window, wire)
        if progress.leaps and progress.may_bind:
            _wait(window, wire, WAITING_WINDOW, 0.0, 0)
            progress.agreed = progress.gvt
    start = max(progress.end, progress.agreed)
    end = min(max(start + length, np.nextafter(progress.end, np.inf)), stop)
    if progress.may_bind and not progress.is_ending:
        _wait(window, wire, WAITING_WINDOW, end, SLOTS)
    _wait(window, wire, WAITING_NEIGHBOUR, 0.0, SLOTS - 1)
    if progress.begun == progress.last:
        return -1.0, -1.0
    progress.begun += 1
    return start, end


@kernel
def end_slice(window: Window, wire: Wire, end: float, least: float) -> None:
    """`least` is the earliest clock of this rank and its neighbours."""
    progress = window.progress[0]
    progress.end = end
    reached = least if progress.leaps else end
    if progress.is_pair:
        progress.agreed = progress.gvt = reached
    if progress.every and progress.begun % progress.every == 0 and not progress.is_ending:
        _post(window, wire, reached if progress.may_bind else end)


@kernel
def close(window: Window, wire: Wire) -> None:
    """Afterwards no reduction is in flight."""
    _wait(window, wire, WAITING_NEIGHBOUR, 0.0, 0)


@outlined_kernel
def wait_for_neighbours(window: Window, wire: Wire) -> None:
    """A neighbour may itself be waiting to agree on the segment's end, so this must listen too."""
    switch(wire.watch, WAITING_NEIGHBOUR)
    polls, last, link = 0, 0, unfinished_link(wire)
    while link >= 0:
        rest(wire, polls)
        poll(window, wire)
        polls, last, link = polls + 1, link, unfinished_link(wire)
    blame(wire, last, switch(wire.watch, COMPUTING) * (polls > 0))


@outlined_kernel
def linger(window: Window, wire: Wire, pace: Any) -> None:
    """Sleep for --jitter and --slowdown. Like a rank at work, it passes reductions on."""
    progress, began = window.progress[0], nanoseconds()
    now, until = began, began + pacing.delay(pace, wire)
    while now < until:
        is_needed = progress.may_bind and progress.heard < progress.posted
        sleep(min(until - now, _NAP) if is_needed else until - now)
        poll(window, wire)
        now = nanoseconds()
    if now > began:
        pacing.woke(pace, wire)
    progress.slept += now - began
