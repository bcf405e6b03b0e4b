"""The compiled main loop, which advances one trial after another, each in a series of rounds.

A round begins with a meeting, at which the ranks that share the lattice learn the time of each
other's next try. The earliest of these is the global virtual time (GVT). In a parallel phase, all
ranks then run up to GVT + Δ. In a serial phase, only the earliest runs, until another rank is due.
"""

from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler.jit import Entry, kernel, outlined_kernel
from pdes_mpi.compiler.primitives import nanoseconds, never_inline
from pdes_mpi.engines.rejection_free.domains import is_own
from pdes_mpi.engines.rejection_free.events import disturb, reschedule, run_tries
from pdes_mpi.engines.rejection_free.halo_exchange import Mailboxes, run_slice
from pdes_mpi.engines.rejection_free.meetings import Meeting, earliest_try, meet, news_in, take_turn
from pdes_mpi.engines.rejection_free.model_calls import activity_of, query_of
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
from pdes_mpi.rules.tasks import HOLE

_TRIES_PER_ROUND = 256  # in a serial phase


@outlined_kernel
def _take_change(work: Any, news: Any) -> None:
    """Apply another rank's change in a serial phase to the halo, and relist the sites beside it.

    On a short ring the changed site can lie in the halo on both sides of this rank.
    """
    never_inline()
    domains, lattice, current = work.domains, work.lattice, work.current
    state = numba.int64(news.state_upper) << 32 | numba.int64(news.state_lower)
    site = numba.int64(news.changed) - domains.first_pe * domains.pe_sites
    all_sites, found = domains.ring_pes * domains.pe_sites, lattice.found
    for side in SIDES:
        copy = site % all_sites - all_sites * (side == LEFT)
        is_in_halo = -domains.depth <= copy < domains.rank_sites + domains.depth
        if is_in_halo and (copy == site or not lattice.is_open[0]):
            set_state(lattice, copy, state)
            find_neighbours(lattice, copy, side)
        else:
            found[side, : lattice.directions] = HOLE
    query_of(work.model).time = news.last_high
    # The neighbours of both copies are merged, so that they move in the same order as on one rank.
    for direction in range(lattice.directions):
        if not is_own(domains, found[LEFT, direction]):
            found[LEFT, direction] = found[RIGHT, direction]
        other = found[LEFT, direction]
        if is_own(domains, other):
            disturb(domains, current, other, activity_of(work.model, other, True))
    for direction in range(lattice.directions):
        other = found[LEFT, direction]
        reschedule(domains, work.clocks, current, other, news.last_high, news.last_low)


@kernel
def _act_on_news(work: Any, meeting: Meeting, events: int, changes: int) -> bool:
    """Count all ranks' recent events, apply a change to the halo, and end a full serial phase.

    Return whether that may have moved any rank's clocks, so that the ranks must meet again.
    """
    trial, news = trial_of(work.current), news_in(meeting.least)
    trial.events += events
    trial.phase_events += events
    trial.serial_events += events * (not trial.is_parallel)
    trial.changes += changes
    trial.last_event = max(trial.last_event, -news.minus_last_event)
    have_moved = news.changed < np.inf
    if news.changed < news_in(meeting.mine).changed:  # it is another rank's
        _take_change(work, news)
    is_full = trial.phase_events == serial_phase_events(work.domains)
    if events and not trial.is_parallel and is_full:
        have_moved = True
        begin_next_phase(work, news.last_high, news.last_low)
    return have_moved


@kernel
def _advance_trial(work: Any, grid: Grid, mail: Mailboxes, most_events: int) -> bool:
    """Run rounds of the current trial, up to the time `limits.until` or for about so many events.

    Stop sooner if any rank needs to return to Python, and return whether that is so.
    """
    domains, limits, samples = work.domains, work.limits, work.samples
    trial, meeting, has_run = trial_of(work.current), mail.meeting, False
    last_event = trial.events + most_events
    while True:
        events, changes = meet(work, meeting)
        if _act_on_news(work, meeting, events, changes):
            continue
        must_pause = news_in(meeting.least).minus_wants_pause < 0
        high, low = earliest_try(work, meeting)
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
        elif take_turn(work, meeting):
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
