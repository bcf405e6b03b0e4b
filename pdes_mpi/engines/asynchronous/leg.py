"""One leg of one trial: rounds of visits, with messages and the GVT in between.

docs/algorithm.md shows why this is exact, why it cannot deadlock, and why it ends cleanly.
"""

from typing import NamedTuple

import numba
import numpy as np

from pdes_mpi.compiler.jit import Entry, kernel, outlined_kernel
from pdes_mpi.compiler.primitives import nanoseconds
from pdes_mpi.engines.asynchronous.faces import (
    GOODBYE,
    Faces,
    has_news,
    read_message,
    write_message,
)
from pdes_mpi.engines.asynchronous.visits import Queues, visit
from pdes_mpi.engines.execution import Execution
from pdes_mpi.engines.samples import first_sample_from, tau_at
from pdes_mpi.parallel.wire import (
    LEFT,
    RECEIVE,
    REDUCE,
    RIGHT,
    SEND,
    Wire,
    is_done,
    rest,
    start_receive,
    start_reduce,
    start_send,
    wait_for_all,
)

# What a rank has spent: nanoseconds, then counts.
SPENT = np.dtype(
    [
        (name, np.int64)
        for name in (
            "computing", "messaging", "waiting_neighbour", "waiting_window",
            "messages_sent", "messages_received", "reductions",
        )
    ]
)  # fmt: skip

PROGRESS = np.dtype(
    [
        ("gvt", np.float64),  # the latest known; being stale, it only narrows the window
        ("latest", np.float64),  # the largest τ, as of the same reduction
        ("peak", np.int64),
        ("snapshots", np.int64),
        ("next_mark", np.int64),  # the GVT at which the next snapshot is due
        ("is_over", np.int64),
        ("offered_tau", np.float64),  # this rank's least τ when it last joined a reduction
        ("offered_at", np.int64),
    ]
)

_REDUCE_AT_LEAST_EVERY_NS = 1_000_000
_REDUCTIONS_PER_WINDOW = 8
_LEAST_ROUNDS = 16  # a leg's first rounds only refill the queues, which is slow with 10⁶ PEs


class Leg(NamedTuple):
    delta: float
    nanoseconds: int
    progress: np.ndarray  # one PROGRESS
    spent: np.ndarray  # one SPENT
    snapshots: np.ndarray  # (snapshot, PE); empty unless this is trial 0
    snapshot_marks: np.ndarray
    snapshot_every: int
    offer: np.ndarray  # the least τ, minus the largest, and −1 to ask for a pause
    agreed: np.ndarray  # their minima over the ring
    outbox: np.ndarray  # (side, word)
    inbox: np.ndarray


@kernel
def _learn(leg: Leg, queues: Queues, run: Execution, gvt: float, latest: float) -> None:
    """Take a new GVT. Every rank of the ring sees the same sequence of them."""
    progress = leg.progress[0]
    progress.gvt, progress.latest = gvt, latest
    reached = first_sample_from(run.grid, min(latest, queues.last_tau))
    progress.peak = max(progress.peak, reached - first_sample_from(run.grid, gvt))
    if len(leg.snapshots) and progress.next_mark <= min(gvt, queues.last_tau):
        mark = numba.int64(min(gvt, queues.last_tau)) // leg.snapshot_every * leg.snapshot_every
        for pe in range(len(queues.clock)):
            leg.snapshots[progress.snapshots, pe] = queues.clock[pe]
        leg.snapshot_marks[progress.snapshots] = mark
        progress.snapshots += 1
        progress.next_mark = mark + leg.snapshot_every
        progress.is_over |= progress.snapshots == len(leg.snapshots)
    progress.is_over |= gvt > queues.last_tau


@kernel
def _listen(leg: Leg, faces: Faces, run: Execution, wire: Wire) -> None:
    for side in (LEFT, RIGHT):
        while wire.is_open[RECEIVE + side] and is_done(wire, RECEIVE + side):
            read_message(faces, run, side, leg.inbox[side])
            leg.spent[0].messages_received += 1
            if not leg.inbox[side, GOODBYE]:
                start_receive(wire, side, leg.inbox[side])


@kernel
def _send(leg: Leg, faces: Faces, run: Execution, wire: Wire, side: int, goodbye: bool) -> None:
    words = leg.outbox[side]
    length = write_message(faces, run, side, words)
    words[GOODBYE] = goodbye
    start_send(wire, side, words[:length])
    leg.spent[0].messages_sent += 1


@kernel
def _tell(leg: Leg, faces: Faces, run: Execution, wire: Wire) -> None:
    for side in (LEFT, RIGHT):
        if has_news(faces, side) and is_done(wire, SEND + side):
            _send(leg, faces, run, wire, side, False)


@outlined_kernel
def _say_goodbye(leg: Leg, faces: Faces, run: Execution, wire: Wire) -> None:
    """Send each neighbour a last message, and listen until theirs have come."""
    polls = 0
    for side in (LEFT, RIGHT):
        while not is_done(wire, SEND + side):
            _listen(leg, faces, run, wire)
            rest(wire, polls)
            polls += 1
        _send(leg, faces, run, wire, side, True)
    while wire.is_open[RECEIVE + LEFT] or wire.is_open[RECEIVE + RIGHT]:
        _listen(leg, faces, run, wire)
        rest(wire, polls)
        polls += 1
    wait_for_all(wire)


@kernel
def _is_reduction_due(leg: Leg, least: float, now: int) -> bool:
    """A busy rank joins in only when that will tell the others something."""
    progress = leg.progress[0]
    return (
        least - progress.offered_tau >= leg.delta / _REDUCTIONS_PER_WINDOW
        or now - progress.offered_at >= _REDUCE_AT_LEAST_EVERY_NS
        or (len(leg.snapshots) > 0 and progress.offered_tau < progress.next_mark <= least)
    )


def _run_leg(leg: Leg, queues: Queues, faces: Faces, run: Execution, wire: Wire) -> None:
    """Run until the trial ends or the ring agrees to pause."""
    progress, spent = leg.progress[0], leg.spent[0]
    last_binned = queues.last_tau
    if run.apply:
        last_binned = min(last_binned, tau_at(run.grid, run.released[0] + run.bins.shape[1] - 1))
    if wire.ranks > 1:
        start_receive(wire, LEFT, leg.inbox[LEFT])
        start_receive(wire, RIGHT, leg.inbox[RIGHT])
    now = nanoseconds()
    deadline, first_gvt, rounds, idle_rounds = now + leg.nanoseconds, progress.gvt, 0, 0

    while not progress.is_over:
        window_end = min(progress.gvt + leg.delta, last_binned)
        events, least, largest = 0, np.inf, 0.0
        for pe in range(len(queues.clock)):
            events += visit(queues, faces, run, pe, window_end)
            least, largest = min(least, queues.clock[pe]), max(largest, queues.clock[pe])
        began, now = now, nanoseconds()
        is_full = last_binned < min(largest, queues.last_tau) or 0 < len(run.trace) == run.traced[0]
        rounds += 1
        has_paid_off = rounds >= _LEAST_ROUNDS and progress.gvt > first_gvt
        wants_pause = is_full or (now > deadline and has_paid_off)
        if wire.ranks == 1:
            spent.computing += now - began
            _learn(leg, queues, run, least, largest)
            progress.is_over |= wants_pause
            continue

        _tell(leg, faces, run, wire)
        if wire.is_open[REDUCE] and is_done(wire, REDUCE):
            _learn(leg, queues, run, leg.agreed[0], -leg.agreed[1])
            progress.is_over |= leg.agreed[2] < 0
        may_offer = not (wire.is_open[REDUCE] or progress.is_over)
        if may_offer and (events == 0 or wants_pause or _is_reduction_due(leg, least, now)):
            leg.offer[0], leg.offer[1], leg.offer[2] = least, -largest, -1.0 * wants_pause
            progress.offered_tau, progress.offered_at = least, now
            start_reduce(wire, wire.minimum, leg.offer, leg.agreed)
            spent.reductions += 1
        idle_rounds = 0 if events else idle_rounds + 1
        if not events:
            rest(wire, idle_rounds)
        _listen(leg, faces, run, wire)

        computed, now = now, nanoseconds()
        if events:
            spent.computing += computed - began
            spent.messaging += now - computed
        elif least > window_end:
            spent.waiting_window += now - began
        else:
            spent.waiting_neighbour += now - began

    if wire.ranks > 1:
        _say_goodbye(leg, faces, run, wire)
        spent.messaging += nanoseconds() - now


run_leg = Entry(_run_leg)
