"""The compiled main loop, which advances one trial after another, each in a series of rounds.

A round begins with a meeting, at which the ranks that share the lattice learn the time of each
other's next try. The earliest of these is the global virtual time (GVT). In a parallel phase, all
ranks then run up to GVT + Δ. In a serial phase, only the earliest runs, until another rank is due.
"""

from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler.jit import Entry, kernel, outlined_kernel
from pdes_mpi.compiler.primitives import address, nanoseconds, never_inline, record_at
from pdes_mpi.engines.rejection_free.clocks import clock_of, earliest_stream, is_before
from pdes_mpi.engines.rejection_free.domains import is_own
from pdes_mpi.engines.rejection_free.events import disturb, reschedule, run_tries
from pdes_mpi.engines.rejection_free.halo_exchange import STATUS, Mailboxes, run_slice
from pdes_mpi.engines.rejection_free.model_calls import activity_of, query_of, task_of
from pdes_mpi.engines.rejection_free.output import take_samples
from pdes_mpi.engines.rejection_free.phases import (
    PARALLEL_SWEEPS,
    begin_next_phase,
    load_trial,
    serial_phase_events,
)
from pdes_mpi.engines.rejection_free.sites import find_neighbours, set_state
from pdes_mpi.engines.rejection_free.trials import trial_of
from pdes_mpi.engines.samples import Grid, sweeps_at
from pdes_mpi.lattice.decomposition import LEFT, RIGHT, SIDES
from pdes_mpi.parallel.stopwatch import MESSAGING, switch
from pdes_mpi.parallel.wire import start_reduce, wait_for_reduction
from pdes_mpi.rules.tasks import HOLE

_STATUS, _STATUS_BYTES = numba.from_dtype(STATUS), STATUS.itemsize
_TRIES_PER_ROUND = 256  # in a serial phase


@kernel
def _status(statuses: np.ndarray, rank: int) -> Any:
    return record_at(address(statuses) + rank * _STATUS_BYTES, _STATUS)


@kernel
def _share_statuses(work: Any, mail: Mailboxes) -> None:
    """Tell all ranks what this one has done since they last met, and learn the same of them."""
    now, domains, recent, halo = nanoseconds(), work.domains, work.recent, work.halo
    status = _status(mail.my_status if domains.ranks > 1 else mail.statuses, domains.rank)
    clock = clock_of(work.clocks, earliest_stream(work.clocks))
    status.high, status.low, status.changed = clock.high, clock.low, -1
    status.events, status.changes = recent.events, recent.changes
    status.last_high, status.last_low = recent.last_high, recent.last_low
    recent.events = recent.changes = 0
    for side in SIDES:
        if halo.unsent[side]:  # A serial phase stops at the first such change, so there is one.
            site, state = halo.changes[side, 0, 0], halo.changes[side, 0, 1]
            status.changed = domains.first_pe * domains.pe_sites + site
            status.state_upper, status.state_lower = state >> 32, state & 0xFFFFFFFF
            halo.unsent[side] = 0
    is_full = 0 < work.trace.room < 2 * work.trace.count
    has_failed = task_of(work.model).has_failed != 0 or query_of(work.model).fault.kind != 0
    status.wants_pause = now > work.limits.deadline or is_full or has_failed
    if domains.ranks > 1:
        switch(mail.wire.watch, MESSAGING)
        start_reduce(mail.wire, 0, mail.wire.total, mail.my_status, mail.statuses)
        wait_for_reduction(mail.wire)


@outlined_kernel
def _take_change(work: Any, status: Any) -> None:
    """Apply another rank's change in a serial phase to the halo, and relist the sites beside it.

    On a short ring the changed site can lie in the halo on both sides of this rank.
    """
    never_inline()
    domains, lattice, current = work.domains, work.lattice, work.current
    state = numba.int64(status.state_upper) << 32 | numba.int64(status.state_lower)
    site = numba.int64(status.changed) - domains.first_pe * domains.pe_sites
    all_sites, found = domains.ring_pes * domains.pe_sites, lattice.found
    for side in SIDES:
        copy = site % all_sites - all_sites * (side == LEFT)
        is_in_halo = -domains.depth <= copy < domains.rank_sites + domains.depth
        if is_in_halo and (copy == site or not lattice.is_open[0]):
            set_state(lattice, copy, state)
            find_neighbours(lattice, copy, side)
        else:
            found[side, : lattice.directions] = HOLE
    query_of(work.model).time = status.last_high
    # The neighbours of both copies are merged, so that they move in the same order as on one rank.
    for direction in range(lattice.directions):
        if not is_own(domains, found[LEFT, direction]):
            found[LEFT, direction] = found[RIGHT, direction]
        other = found[LEFT, direction]
        if is_own(domains, other):
            disturb(domains, current, other, activity_of(work.model, other, True))
    for direction in range(lattice.directions):
        other = found[LEFT, direction]
        reschedule(domains, work.clocks, current, other, status.last_high, status.last_low)


@kernel
def _act_on_statuses(work: Any, statuses: np.ndarray) -> bool:
    """Count all ranks' recent events, apply a change to the halo, and end a full serial phase.

    Return whether that may have moved any rank's clocks, so that the ranks must meet again.
    """
    domains, trial, have_moved = work.domains, trial_of(work.current), False
    for rank in range(domains.ranks):
        status = _status(statuses, rank)
        trial.events += numba.int64(status.events)
        trial.phase_events += numba.int64(status.events)
        trial.serial_events += numba.int64(status.events) * (not trial.is_parallel)
        trial.changes += numba.int64(status.changes)
        if status.events:
            trial.last_event = max(trial.last_event, status.last_high + status.last_low)
        if status.changed >= 0:
            have_moved = True
            if rank != domains.rank:
                _take_change(work, status)
        is_full = trial.phase_events == serial_phase_events(domains)
        if status.events and not trial.is_parallel and is_full:
            have_moved = True
            begin_next_phase(work, status.last_high, status.last_low)
    return have_moved


@kernel
def _earliest_rank(statuses: np.ndarray, ranks: int, but: int) -> tuple[int, float, float]:
    """Give the rank whose next try comes first, leaving out the rank `but`, and that try's time."""
    first, high, low = ranks, np.inf, 0.0
    for rank in range(ranks):
        status = _status(statuses, rank)
        if rank != but and is_before(status.high, status.low, high, low, False):
            first, high, low = rank, status.high, status.low
    return first, high, low


@kernel
def _advance_trial(work: Any, grid: Grid, mail: Mailboxes, most_events: int) -> bool:
    """Run rounds of the current trial, up to the time `limits.until` or for about so many events.

    Stop sooner if any rank needs to return to Python, and return whether that is so.
    """
    domains, limits, samples = work.domains, work.limits, work.samples
    trial, statuses, has_run = trial_of(work.current), mail.statuses, False
    last_event = trial.events + most_events
    while True:
        _share_statuses(work, mail)
        if _act_on_statuses(work, statuses):
            continue
        must_pause = False
        for rank in range(domains.ranks):
            must_pause |= _status(statuses, rank).wants_pause != 0
        first, high, low = _earliest_rank(statuses, domains.ranks, -1)
        phase_end = trial.phase_start_low + PARALLEL_SWEEPS
        is_phase_over = trial.is_parallel != 0 and low > phase_end
        if is_phase_over:
            low = phase_end
        trial.reached = high + low
        if trial.reached > limits.until or (has_run and (must_pause or trial.events >= last_event)):
            break

        has_run = True
        if is_phase_over:
            begin_next_phase(work, high, low)
        elif trial.is_parallel:
            limits.high, limits.low = high, min(low + limits.window, phase_end)
            limits.is_inclusive = True
            take_samples(samples, trial, grid, trial.reached)
            taken = trial.samples_taken
            run_slice(work, grid, mail)
            samples.peak = max(samples.peak, trial.samples_taken - taken)
        elif first == domains.rank:
            second, limits.high, limits.low = _earliest_rank(statuses, domains.ranks, first)
            limits.is_inclusive = first < second
            events_left = serial_phase_events(domains) - trial.phase_events
            run_tries(work, grid, min(_TRIES_PER_ROUND, events_left))
    take_samples(samples, trial, grid, min(trial.reached, np.nextafter(limits.until, np.inf)))
    return must_pause


def _run_trials(
    workspace: np.ndarray, grid: Grid, mail: Mailboxes, targets: np.ndarray, nanos: int
) -> int:
    """Advance trials to their targets, in order, for about so many nanoseconds at most.

    Return how many trials were advanced. The last of them may not have reached its target.
    """
    work = workspace[0]
    work.limits.deadline, work.samples.count, work.trace.count = nanoseconds() + nanos, 0, 0
    for number in range(len(targets)):
        target = targets[number]
        if target.row != work.current.row:
            load_trial(work, target.row)
        taken = trial_of(work.current).samples_taken
        work.samples.next_time = sweeps_at(grid, taken)
        work.limits.until = min(target.until, sweeps_at(grid, taken + target.most_samples - 1))
        if _advance_trial(work, grid, mail, target.most_events):
            return number + 1
    return len(targets)


run_trials = Entry(_run_trials)
