"""The compiled loop of the n-fold way for a list of processes. Times are in the rates' own unit."""

from typing import Any

import numba
import numpy as np

from pdes_mpi import streams
from pdes_mpi.compiler.jit import Entry, kernel, outlined_kernel
from pdes_mpi.compiler.primitives import nanoseconds, never_inline, pointer, rarely, record_at
from pdes_mpi.engines.execution import TRACE
from pdes_mpi.engines.rejection_free.clocks import AHEAD, ENTRIES, generate, rounded_and_rest
from pdes_mpi.engines.rejection_free.output import SAMPLE_BUFFER, TRACE_BUFFER, take_samples
from pdes_mpi.engines.rejection_free.processes.classes import UPDATE
from pdes_mpi.engines.rejection_free.processes.lists import (
    LISTS,
    NO_PLACE,
    Lists,
    add_up_rates,
    choose_place,
    class_of,
    lists_in,
    move,
    rebuild,
)
from pdes_mpi.engines.rejection_free.processes.prefetching import PREFETCHING, prefetch_coming_steps
from pdes_mpi.engines.rejection_free.records import FLOAT, INT, int64s_at, record
from pdes_mpi.engines.samples import Grid, sweeps_at
from pdes_mpi.lattice.addressing import Spot, spot_at
from pdes_mpi.lattice.zones import is_outside
from pdes_mpi.processes.kernels import (
    NO_CHANGE,
    Lookup,
    chosen_change,
    element_of,
    key_of,
    lookup_for,
    make_change,
    site_along,
)
from pdes_mpi.rules.loops import inner_zone
from pdes_mpi.rules.tasks import HOLE, TASK

# How far one trial has come. Checkpoints store this record as 64-bit words.
TRIAL = record(
    has_begun=INT,
    steps=INT,  # so far: the events, and the choices that were rejected
    high=FLOAT,  # the time of the last step is high + low
    low=FLOAT,
    events=INT,
    last_event=FLOAT,  # its time
    samples_taken=INT,
    reached=FLOAT,  # the time of the next step; infinite if nothing can happen any more
)

MODEL = record(
    task_at=INT,  # which leads to the tables, and to the current trial's lattice
    families=INT,  # item = site · families + family
    updates_at=INT,
    update_ranges_at=INT,
)

# Where the arrays lie that have a row for each of this rank's trials.
ALL_TRIALS = record(first=INT, trials_at=INT, cells_at=INT, places_at=INT, totals_at=INT)

WORKSPACE = record(
    model=MODEL,
    all_trials=ALL_TRIALS,
    current=record(row=INT),  # −1 if no trial is loaded
    lists=LISTS,
    prefetching=PREFETCHING,
    entries=ENTRIES,  # the coming steps' random numbers
    samples=SAMPLE_BUFFER,
    trace=TRACE_BUFFER,
)

_TASK = numba.from_dtype(TASK)
_trial_at, _update_at, _trace_at = map(element_of, (TRIAL, UPDATE, TRACE))
_STEPS_BETWEEN_PAUSES = 4096


@kernel
def _fire(work: Any, lookup: Lookup, lists: Lists, anchor: Spot, change: int) -> bool:
    """Make a change, and update the keys that read it. Return whether a list is nearly full."""
    make_change(lookup, anchor, change, int64s_at(work.samples.totals_at))
    ranges, is_full = pointer(work.model.update_ranges_at, numba.int32), False
    updates_at, families = work.model.updates_at, work.model.families
    for at in range(numba.int64(ranges[2 * change]), numba.int64(ranges[2 * change + 1])):
        update = _update_at(updates_at, at)
        item = anchor.site * families + update.shift
        if not anchor.is_inner:
            site = site_along(lookup, anchor, update.way)
            if site == HOLE:
                continue
            item = site * families + update.family
        key = numba.int64(lists.keys[item])
        lists.keys[item] = key + update.addend
        old, new = class_of(lists, lookup, key), class_of(lists, lookup, key + update.addend)
        if old != new:
            is_full |= move(lists, item, old, new)
    return is_full


@outlined_kernel
def _fire_near_edge(work: Any, site: int, change: int) -> bool:
    never_inline()
    lookup = lookup_for(record_at(work.model.task_at, _TASK))
    return _fire(work, lookup, lists_in(work.lists), spot_at(lookup.block, site, False), change)


@outlined_kernel
def _trace(work: Any, time: float, site: int, draw: float, change: int) -> None:
    never_inline()
    row = _trace_at(work.trace.rows_at, work.trace.count)
    task = record_at(work.model.task_at, _TASK)
    work.trace.count += 1
    row.trial, row.pe, row.tau, row.site, row.draw = task.trial, 0, time, site, draw
    row.state, row.change = pointer(task.cells_at, numba.uint8)[site], change


@outlined_kernel
def _run_steps(work: Any, trial: Any, before: float, steps: int) -> None:
    """Take up to so many steps, none later than `before`. Nearly all the time is spent here."""
    never_inline()
    task, entries = record_at(work.model.task_at, _TASK), work.entries
    lookup, lists, inner = lookup_for(task), lists_in(work.lists), inner_zone(task)
    number, high, low, families = trial.steps, trial.high, trial.low, np.uint32(work.model.families)
    last = number + steps
    while True:
        total, at = add_up_rates(lists), number & (AHEAD - 1)
        later = low + entries.wait[at] / total
        if rarely(not high + later <= before or number == last):
            break
        high, low = rounded_and_rest(high, later)
        if rarely(work.prefetching.lines != 0):
            prefetch_coming_steps(work.prefetching, lists, entries, number, total)
        rate_class, place = choose_place(
            lists, entries.for_class[at] * total, entries.for_place[at]
        )
        change = NO_CHANGE
        if not rarely(place == NO_PLACE):
            item = lists.members[place]
            point = entries.draw[at] * lists.bounds[rate_class]
            change = chosen_change(lookup, lists.keys[item], point)
        if change != NO_CHANGE:
            site = numba.int64(item if families == 1 else item // families)
            if rarely(is_outside(site, inner, 3)):
                is_full = _fire_near_edge(work, site, change)
            else:
                is_full = _fire(work, lookup, lists, spot_at(lookup.block, site, True), change)
            trial.events += 1
            trial.last_event = high
            if rarely(work.trace.room != 0):
                _trace(work, high, site, entries.draw[at], change)
            if rarely(is_full):
                rebuild(work.lists, lookup_for(task), True)
        number += 1
        if rarely(number & (AHEAD // 2 - 1) == 0):
            generate(task.seed, entries, number + AHEAD // 2)
    trial.steps, trial.high, trial.low, trial.reached = number, high, low, high + later


@outlined_kernel
def _load_trial(work: Any, row: int) -> None:
    """Make one of this rank's trials the current one, and work out its keys and lists."""
    never_inline()
    task, items = record_at(work.model.task_at, _TASK), work.lists.items
    trial = _trial_at(work.all_trials.trials_at, row)
    work.current.row, task.trial = row, work.all_trials.first + row
    task.cells_at = work.all_trials.cells_at + row * task.sites
    work.lists.places_at = work.all_trials.places_at + 4 * row * items
    work.entries.whose = streams.owner(task.trial, 0)
    for half in (0, AHEAD // 2):
        generate(task.seed, work.entries, (trial.steps & -(AHEAD // 2)) + half)
    lookup, keys, inner = lookup_for(task), lists_in(work.lists).keys, inner_zone(task)
    for site in range(task.sites):
        for family in range(work.model.families):
            if is_outside(site, inner, 3):
                key = key_of(lookup, spot_at(lookup.block, site, False), family)
            else:
                key = key_of(lookup, spot_at(lookup.block, site, True), family)
            keys[site * work.model.families + family] = key
    rebuild(work.lists, lookup, trial.has_begun != 0)
    trial.has_begun = True


def _run_trials(workspace: np.ndarray, grid: Grid, targets: np.ndarray, nanos: int) -> int:
    """Advance trials to their targets, in order, for about so many nanoseconds at most.

    Return how many trials were advanced. The last of them may not have reached its target.
    """
    work, deadline = workspace[0], nanoseconds() + nanos
    samples, trace = work.samples, work.trace
    samples.count = trace.count = 0
    for number in range(len(targets)):
        target, trial = targets[number], _trial_at(work.all_trials.trials_at, targets[number].row)
        if target.row != work.current.row:
            _load_trial(work, target.row)
        samples.totals_at = work.all_trials.totals_at + 8 * target.row * samples.tallies
        samples.next_time = sweeps_at(grid, trial.samples_taken)
        until = min(target.until, sweeps_at(grid, trial.samples_taken + target.most_samples - 1))
        last_event, look_at_clock = trial.events + target.most_events, trial.steps
        while True:
            _run_steps(work, trial, min(until, samples.next_time), _STEPS_BETWEEN_PAUSES)
            take_samples(samples, trial, grid, min(trial.reached, np.nextafter(until, np.inf)))
            is_done = trial.reached > until or trial.events >= last_event
            if is_done or trial.steps >= look_at_clock:
                look_at_clock = trial.steps + _STEPS_BETWEEN_PAUSES
                if nanoseconds() > deadline or 0 < trace.room < 2 * trace.count:
                    return number + 1
            if is_done:
                break
    return len(targets)


run_trials = Entry(_run_trials)
