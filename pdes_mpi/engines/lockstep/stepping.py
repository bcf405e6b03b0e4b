"""The loop over parallel steps, for a bundle of trials that advance together."""

from typing import NamedTuple

import numba
import numpy as np

from pdes_mpi import streams
from pdes_mpi.compiler.jit import Entry, kernel, outlined_kernel
from pdes_mpi.compiler.primitives import bits_of, float_of
from pdes_mpi.engines.execution import (
    Events,
    Execution,
    execute_each,
    keep_frames,
    read_cell,
    write_cell,
)
from pdes_mpi.engines.lockstep.moments import HEIGHT, History, Ledger, keep_heights, settle
from pdes_mpi.engines.lockstep.rule import FREE, Links, decide, follow_links
from pdes_mpi.engines.samples import first_sample_from
from pdes_mpi.parallel.wire import (
    LEFT,
    RIGHT,
    Wire,
    start_exchange,
    start_reduce,
    wait_for_all,
)

# A message holds, for each trial: the border PE's τ, and the border site that it last updated.
_TAU, _COLUMN, _STATE = range(3)
MESSAGE_WORDS, NO_COLUMN = 3, -1


class Ring(NamedTuple):
    seed: streams.Word
    pes: int
    border: int
    delta: float
    last_tau: float
    resync_at: int  # −1 for never
    counts_samples: bool


class Lanes(NamedTuple):
    """A bundle's arrays again, flat, so that one vector loop serves all its trials."""

    tau: np.ndarray
    taken: np.ndarray
    site: np.ndarray
    draw: np.ndarray
    cause: np.ndarray
    whose: np.ndarray


class Bundle(NamedTuple):
    """Arrays are (trial, PE), with a ghost PE at both ends of each row."""

    tau: np.ndarray
    site: np.ndarray
    cause: np.ndarray
    lanes: Lanes
    gvt: np.ndarray  # (trial), at the step before
    batch: streams.Batch
    reasons: np.ndarray  # scratch for `decide`
    chosen: np.ndarray  # scratch for the numbers of free PEs
    extremes: np.ndarray  # (trial, 2): the least τ and minus the largest, so that one MIN gets both
    ring_extremes: np.ndarray
    outbox: np.ndarray  # (side, trial, word)
    inbox: np.ndarray


class Snapshots(NamedTuple):
    tau: np.ndarray  # (snapshot, PE); empty unless the bundle has trial 0
    first: int
    every: int


@kernel
def _extremes(tau: np.ndarray) -> tuple[float, float]:
    least = largest = bits_of(tau[0])
    for k in range(len(tau)):
        least, largest = min(least, bits_of(tau[k])), max(largest, bits_of(tau[k]))
    return float_of(least), float_of(largest)


@kernel
def _exchange(ring: Ring, bundle: Bundle, run: Execution, wire: Wire) -> None:
    """Learn the GVT, the largest τ, and the neighbours' border times and states."""
    tau, outbox, inbox = bundle.tau, bundle.outbox, bundle.inbox
    trials, pes = tau.shape[0], tau.shape[1] - 2
    found = bundle.ring_extremes if wire.ranks == 1 else bundle.extremes
    for trial in range(trials):
        least, largest = _extremes(tau[trial, 1:-1])
        found[trial, 0], found[trial, 1] = least, -largest
        outbox[LEFT, trial, _TAU] = bits_of(tau[trial, 1])
        outbox[RIGHT, trial, _TAU] = bits_of(tau[trial, pes])

    from_left, from_right = outbox[RIGHT], outbox[LEFT]
    if wire.ranks > 1:
        start_exchange(wire, outbox, inbox)
        start_reduce(wire, wire.minimum, found, bundle.ring_extremes)
        wait_for_all(wire)
        from_left, from_right = inbox[LEFT], inbox[RIGHT]

    for trial in range(trials):
        # Where the ring closes, the PE on the right has the lower index. Moving the ghost's time
        # by one bit turns the rule for ties around.
        tau[trial, 0] = float_of(from_left[trial, _TAU] + (run.first_pe == 0))
        tau[trial, pes + 1] = float_of(from_right[trial, _TAU] - (run.first_pe + pes == ring.pes))
        _update_ghost(run, trial, -run.ghost, inbox[LEFT, trial])
        _update_ghost(run, trial, pes * run.slab, inbox[RIGHT, trial])
        outbox[LEFT, trial, _COLUMN] = outbox[RIGHT, trial, _COLUMN] = NO_COLUMN


@kernel
def _update_ghost(run: Execution, trial: int, row_start: int, message: np.ndarray) -> None:
    if message[_COLUMN] != NO_COLUMN:
        write_cell(run, trial, row_start + message[_COLUMN], message[_STATE])


@kernel
def _share_horizon(bundle: Bundle, links: Links, first_pe: int, wire: Wire) -> None:
    target = links.horizon if wire.ranks == 1 else links.mine
    for trial in range(len(bundle.tau)):
        own, place = bundle.tau[trial, 1:-1], target[trial, first_pe:]
        for k in range(len(own)):
            place[k] = own[k]
    if wire.ranks > 1:
        start_reduce(wire, wire.minimum, links.mine, links.horizon)
        wait_for_all(wire)


@kernel
def _carry_out(ring: Ring, bundle: Bundle, run: Execution) -> None:
    """Apply the pending event of every free PE, and note border updates for the neighbours."""
    trials, width = bundle.tau.shape
    events = Events(bundle.lanes.tau, bundle.lanes.site, bundle.lanes.draw)
    chosen, last = bundle.chosen, width - 3
    for trial in range(trials):
        site, cause = bundle.site[trial, 1:], bundle.cause[trial, 1:]
        for start in range(0, last + 1, len(chosen)):
            count = numba.uint64(0)  # listing the free PEs first saves a branch that cannot predict
            for pe in range(start, min(start + len(chosen), last + 1)):
                chosen[count] = pe
                count += numba.uint64(cause[numba.uint64(pe)] == FREE)
            execute_each(run, trial, chosen[:count], events, trial * width + 1, bundle.batch.number)

        for side, pe, first_site in ((LEFT, 0, 0), (RIGHT, last, run.slab - ring.border)):
            if cause[pe] == FREE and 0 <= site[pe] - first_site < ring.border:
                bundle.outbox[side, trial, _COLUMN] = site[pe] - first_site
                bundle.outbox[side, trial, _STATE] = read_cell(run, trial, pe * run.slab + site[pe])


@outlined_kernel
def take_next_events(seed: streams.Word, slab: int, lanes: Lanes, scratch: np.ndarray) -> None:
    """Give every free PE its next event.

    The generator runs for the waiting PEs too: in vector lanes, that is cheaper than skipping them.
    """
    for start in range(0, len(lanes.tau), len(scratch)):
        part = slice(start, start + len(scratch))
        whose, taken, cause = lanes.whose[part], lanes.taken[part], lanes.cause[part]
        tau, site, draw = lanes.tau[part], lanes.site[part], lanes.draw[part]
        for k in range(len(tau)):
            # A waiting PE draws its pending event again, which leaves its site and draw the same.
            taken[k] += cause[k] == FREE
            scratch[k], site[k], draw[k] = streams.raw_event(seed, whose[k], taken[k] - 1, slab)
        for k in range(len(tau)):
            later = tau[k] + streams.increment_from(scratch[k])
            tau[k] = later if cause[k] == FREE else tau[k]


@kernel
def _keep_frames(bundle: Bundle, run: Execution, before: np.ndarray) -> None:
    for pe in range(len(before)):
        for frame_tau in run.frame_taus:
            if before[pe] <= frame_tau < bundle.tau[0, pe + 1]:
                keep_frames(run, pe, frame_tau, np.nextafter(frame_tau, np.inf))


@kernel
def _survey(ring: Ring, bundle: Bundle, run: Execution) -> tuple[bool, bool, int]:
    """Whether any trial has events left, whether the bins have room, and how many are in use."""
    has_work, has_room, buffered = False, True, 0
    for trial in range(len(bundle.tau)):
        gvt, latest = bundle.ring_extremes[trial, 0], -bundle.ring_extremes[trial, 1]
        has_work |= gvt <= ring.last_tau
        if ring.counts_samples:
            reached = first_sample_from(run.grid, min(latest, ring.last_tau))
            buffered = max(buffered, reached - first_sample_from(run.grid, gvt))
            if run.apply:
                has_room &= reached - run.released[trial] < run.bins.shape[1]
    return has_work, has_room, buffered


@kernel
def _decide_all(
    ring: Ring, bundle: Bundle, links: Links, run: Execution, history: History, slot: int, step: int
) -> None:
    for trial in range(len(bundle.tau)):
        tau, cause = bundle.tau[trial], bundle.cause[trial, 1:-1]
        gvt, latest = bundle.ring_extremes[trial, 0], -bundle.ring_extremes[trial, 1]
        extremes, sums = history.extremes[slot, trial], history.sums[slot, trial]
        extremes[0], extremes[1], extremes[2] = gvt, latest, gvt - bundle.gvt[trial]
        bundle.gvt[trial] = gvt
        sums[HEIGHT] = keep_heights(tau[1:], gvt, history.heights[slot, trial])

        if step in (0, ring.resync_at):  # every PE takes an event, and none is carried out
            cause[:] = FREE
            sums[:HEIGHT] = 0
            continue
        if links.are_used:
            number = run.first_trial + trial
            follow_links(links, trial, ring.seed, number, run.first_pe, step, bundle.batch)
        window_end = min(gvt + ring.delta, ring.last_tau)
        site = bundle.site[trial, 1:-1]
        sums[0], sums[1], sums[2], sums[3] = decide(
            tau, site, links.holds, cause, bundle.reasons, run.slab, ring.border, window_end
        )


def _run_steps(
    ring: Ring,
    bundle: Bundle,
    links: Links,
    run: Execution,
    history: History,
    ledger: Ledger,
    snapshots: Snapshots,
    wire: Wire,
    before: np.ndarray,
    step: int,
    stop: int,
) -> tuple[int, int, int]:
    """Do the steps up to `stop`, or fewer if the sample bins fill up.

    Returns the step reached, the step after the last that had work, and the peak of the buffer.
    """
    slot = peak = worked_until = 0
    while True:
        _exchange(ring, bundle, run, wire)
        has_work, has_room, buffered = _survey(ring, bundle, run)
        is_over = step == stop or not has_room
        if slot == len(history.sums) or (slot and is_over):
            settle(history, slot, step - slot, ring.pes, ring.last_tau, ledger, wire)
            slot = 0
        if is_over:
            return step, worked_until, peak
        if has_work:
            worked_until, peak = step + 1, max(peak, buffered)

        if step == ring.resync_at:
            for trial in range(len(bundle.tau)):
                bundle.tau[trial] = bundle.ring_extremes[trial, 0] = -bundle.ring_extremes[trial, 1]
        if len(snapshots.tau) and step % snapshots.every == 0:
            _copy(bundle.tau[0, 1:], snapshots.tau[step // snapshots.every - snapshots.first])
        if links.are_used:
            _share_horizon(bundle, links, run.first_pe, wire)

        _decide_all(ring, bundle, links, run, history, slot, step)
        if (run.apply or len(run.trace)) and step not in (0, ring.resync_at):
            _carry_out(ring, bundle, run)
        _copy(bundle.tau[0, 1:], before)
        take_next_events(ring.seed, run.slab, bundle.lanes, bundle.batch.increment)
        _keep_frames(bundle, run, before)
        step, slot = step + 1, slot + 1


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(target)):
        target[k] = source[k]


run_steps = Entry(_run_steps)
