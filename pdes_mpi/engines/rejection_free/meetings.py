"""The meeting that begins a round: one MIN reduction, of a size that the ranks do not change.

The ranks must learn which of them has the earliest try, and that rank must learn when the next one
is due. Each bit of a rank's number divides the ranks into two halves, and the reduction finds the
earliest time in every such half. The earliest rank is the one that wins in all its halves. Any
other rank differs from it in some bit, so the next is the earliest of the opposite halves.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import address, nanoseconds, record_at
from pdes_mpi.engines.rejection_free.clocks import clock_of, earliest_stream
from pdes_mpi.engines.rejection_free.model_calls import query_of, task_of
from pdes_mpi.engines.rejection_free.records import FLOAT, record
from pdes_mpi.engines.rejection_free.trials import trial_of
from pdes_mpi.lattice.decomposition import SIDES
from pdes_mpi.parallel.stopwatch import MESSAGING, switch
from pdes_mpi.parallel.wire import Wire, start_reduce, wait_for_reduction

# What has happened since the last meeting. A rank leaves infinity where it has nothing to tell.
NEWS = record(
    minus_counts=(FLOAT, (2, 2)),  # events and changes, of an even rank and of an odd one
    minus_last_event=FLOAT,
    minus_wants_pause=FLOAT,  # −1 if the rank needs to return to Python
    # The rest is for a serial phase, in which only one rank has news.
    last_high=FLOAT,  # the time of its last event
    last_low=FLOAT,
    changed=FLOAT,  # a site that has changed and lies in a halo
    state_upper=FLOAT,  # the two halves of that site's new state, 32 bits each
    state_lower=FLOAT,
)
_NEWS, _NEWS_WORDS = numba.from_dtype(NEWS), NEWS.itemsize // 8
_RANK_BITS = 20


class Meeting(NamedTuple):
    """Both buffers hold the NEWS, and then a time for each of the two halves of each bit."""

    wire: Wire
    mine: np.ndarray
    least: np.ndarray
    counts: np.ndarray  # events and changes: this rank's, and those of all

    @classmethod
    def on(cls, wire: Wire) -> "Meeting":
        bits = 1 if wire.ranks <= 2 else max(_RANK_BITS, wire.ranks.bit_length())
        mine, least = np.zeros((2, _NEWS_WORDS + 2 * bits))
        return cls(wire, mine, least if wire.ranks > 1 else mine, np.zeros((2, 2)))


@kernel
def news_in(buffer: np.ndarray) -> Any:
    return record_at(address(buffer), _NEWS)


@kernel
def _reduce(wire: Wire, operation: int, mine: np.ndarray, result: np.ndarray) -> None:
    if wire.ranks > 1:
        switch(wire.watch, MESSAGING)
        start_reduce(wire, 0, operation, mine, result)
        wait_for_reduction(wire)


@kernel
def enter(halves: np.ndarray, rank: int, time: float) -> None:
    for bit in range(len(halves) // 2):
        own = 2 * bit + (rank >> bit & 1)
        halves[own], halves[own ^ 1] = time, np.inf


@kernel
def earliest_but(halves: np.ndarray, rank: int) -> float:
    """The earliest time that any other rank has entered."""
    earliest = np.inf
    for bit in range(len(halves) // 2):
        earliest = min(earliest, halves[2 * bit + (~rank >> bit & 1)])
    return earliest


@kernel
def is_tied(halves: np.ndarray) -> bool:
    """Whether several ranks have entered the earliest time."""
    earliest, found = min(halves[0], halves[1]), False
    for bit in range(len(halves) // 2):
        found |= max(halves[2 * bit], halves[2 * bit + 1]) == earliest
    return found


@kernel
def _write_news(work: Any, meeting: Meeting) -> None:
    domains, recent, halo, news = work.domains, work.recent, work.halo, news_in(meeting.mine)
    meeting.mine[:_NEWS_WORDS] = np.inf
    for parity in range(2):
        is_mine = parity == domains.rank & 1
        news.minus_counts[parity, 0] = -recent.events * is_mine
        news.minus_counts[parity, 1] = -recent.changes * is_mine
    if recent.events:
        news.last_high, news.last_low = recent.last_high, recent.last_low
        news.minus_last_event = -(recent.last_high + recent.last_low)
    for side in SIDES:
        if halo.unsent[side]:  # A serial phase stops at the first such change, so there is one.
            site, state = halo.changes[side, 0, 0], halo.changes[side, 0, 1]
            news.changed = domains.first_pe * domains.pe_sites + site
            news.state_upper, news.state_lower = state >> 32, state & 0xFFFFFFFF
            halo.unsent[side] = 0
    is_full = 0 < work.trace.room < 2 * work.trace.count
    has_failed = task_of(work.model).has_failed != 0 or query_of(work.model).fault.kind != 0
    if nanoseconds() > work.limits.deadline or is_full or has_failed:
        news.minus_wants_pause = -1


@kernel
def meet(work: Any, meeting: Meeting) -> tuple[int, int]:
    """Share the news and the times of the next tries. Return all ranks' events and changes."""
    wire, recent, counts = meeting.wire, work.recent, meeting.counts
    is_parallel, clock = trial_of(work.current).is_parallel, _next_try(work)
    _write_news(work, meeting)
    enter(meeting.mine[_NEWS_WORDS:], work.domains.rank, clock.low if is_parallel else clock.high)
    _reduce(wire, wire.minimum, meeting.mine, meeting.least)
    told = news_in(meeting.least).minus_counts
    for kind, count in enumerate((recent.events, recent.changes)):
        counts[0, kind], counts[1, kind] = count, -(told[0, kind] + told[1, kind])
    if is_parallel and wire.ranks > 2:  # only then can two ranks of one parity both have events
        _reduce(wire, wire.total, counts[0], counts[1])
    recent.events = recent.changes = 0
    return numba.int64(counts[1, 0]), numba.int64(counts[1, 1])


@kernel
def _next_try(work: Any) -> Any:
    return clock_of(work.clocks, earliest_stream(work.clocks))


@kernel
def earliest_try(work: Any, meeting: Meeting) -> tuple[float, float]:
    """The GVT, as high + low.

    In a parallel phase all clocks have the same high part. In a serial one it is the rounded sum.
    """
    trial, halves = trial_of(work.current), meeting.least[_NEWS_WORDS:]
    earliest = min(halves[0], halves[1])
    return (trial.phase_start_high, earliest) if trial.is_parallel else (earliest, 0.0)


@kernel
def take_turn(work: Any, meeting: Meeting) -> bool:
    """Whether this rank has a serial phase's earliest try. If so, limit it by the next rank's.

    All ranks must call this. A tie takes a further reduction, of the low parts, and then another
    of the ranks' numbers.
    """
    wire, rank, limits, clock = meeting.wire, work.domains.rank, work.limits, _next_try(work)
    mine, halves = meeting.mine[_NEWS_WORDS:], meeting.least[_NEWS_WORDS:]
    entered, ties = clock.high, 0
    while ties < 2 and is_tied(halves):
        tie_break = float(rank) if ties else clock.low
        entered, ties = tie_break if entered == min(halves[0], halves[1]) else np.inf, ties + 1
        enter(mine, rank, entered)
        _reduce(wire, wire.minimum, mine, halves)
    others = earliest_but(halves, rank)
    limits.high = clock.high if ties else others
    limits.low = (-np.inf, others, clock.low)[ties]
    limits.is_inclusive = ties == 2
    return entered < others
