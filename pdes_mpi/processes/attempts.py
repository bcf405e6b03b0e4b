"""Attempts at a fixed rate: the events of a list of processes in the async and lockstep engines.

Every site is tried at the largest total rate that any site can have. The attempt's draw is a point
on a line of that length, along which the rates of the site's placements are laid. If it falls on
one that matches, that one fires. This is the null-event method, and is exact.

The C functions here have the same duties as those in rules/loops.py, but serve every model.
"""

import functools
from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler.jit import Entry, callback, kernel, outlined_kernel
from pdes_mpi.compiler.primitives import never_inline, pointer, prefetch, rarely, record_at
from pdes_mpi.lattice.addressing import Spot, spot_at
from pdes_mpi.lattice.zones import is_outside
from pdes_mpi.processes.kernels import (
    NO_CHANGE,
    Lookup,
    change_at,
    chosen_change,
    count_bonds,
    family_of,
    key_of,
    lookup_for,
    make_change,
    site_along,
    tables_in,
    total_rate,
    write_at,
)
from pdes_mpi.rules.loops import inner_zone
from pdes_mpi.rules.tasks import HOLE, OUTCOME_WORDS, PREFETCH_DISTANCE, TASK

_TASK = numba.from_dtype(TASK)


@kernel
def _choice(lookup: Lookup, spot: Spot, point: float) -> int:
    """The change at a point on a site's line of rates. Each family has a fixed stretch of it."""
    family = 0
    for later in range(1, lookup.families):
        family += family_of(lookup, spot, later).rate_from <= point
    point -= family_of(lookup, spot, family).rate_from
    key = key_of(lookup, spot, family)
    fires = rarely(point < total_rate(lookup, key))
    return chosen_change(lookup, key, point) if fires else NO_CHANGE


@kernel
def _fire(task: Any, lookup: Lookup, spot: Spot, change: int, totals_at: int, tau: float) -> None:
    make_change(lookup, spot, change, pointer(totals_at, numba.int64))
    task.changes += 1
    last_changes = pointer(task.last_changes_at, numba.float64)
    last_changes[task.trial] = max(last_changes[task.trial], tau)


@outlined_kernel
def _attempt_anywhere(task: Any, totals_at: int, site: int, draw: float, tau: float) -> int:
    never_inline()
    lookup, tables = lookup_for(task), tables_in(task)
    spot = spot_at(lookup.block, site, False)
    change = _choice(lookup, spot, draw * tables.attempt_rate)
    if change != NO_CHANGE:
        _fire(task, lookup, spot, change, totals_at, tau)
    return change


def apply(task_at: int) -> int:
    """Carry out consecutive events."""
    task = record_at(task_at, _TASK)
    taus, draws = pointer(task.tau_at, numba.float64), pointer(task.draw_at, numba.float64)
    sites, inner, lookup = pointer(task.site_at, numba.int64), inner_zone(task), lookup_for(task)
    change, attempt_rate = NO_CHANGE, tables_in(task).attempt_rate
    row = lookup.block.strides[0]
    for i in range(task.count):
        prefetch(task.cells_at + sites[i + PREFETCH_DISTANCE])
        prefetch(task.cells_at + sites[i + PREFETCH_DISTANCE] + row)
        if rarely(is_outside(sites[i], inner, 3)):
            if sites[i] != HOLE:
                change = _attempt_anywhere(task, task.totals_at, sites[i], draws[i], taus[i])
            continue
        spot = spot_at(lookup.block, sites[i], True)
        change = _choice(lookup, spot, draws[i] * attempt_rate)
        if rarely(change != NO_CHANGE):
            _fire(task, lookup, spot, change, task.totals_at, taus[i])
    task.change = change
    return 1


def apply_each(task_at: int) -> int:
    """Carry out one event on each of the listed PEs, and note what each has written."""
    task = record_at(task_at, _TASK)
    taus, draws = pointer(task.tau_at, numba.float64), pointer(task.draw_at, numba.float64)
    pes, sites = pointer(task.pes_at, numba.uint32), pointer(task.site_at, numba.uint32)
    bins, lookup = pointer(task.bins_at, numba.int64), lookup_for(task)
    inner, attempt_rate = inner_zone(task), tables_in(task).attempt_rate
    for i in range(task.count):
        pe = numba.int64(pes[i])
        outcome = pointer(task.outcomes_at + 8 * OUTCOME_WORDS * i, numba.int64)
        site, word = pe * task.pe_sites + sites[pe], 1
        if rarely(is_outside(site, inner, 3)):
            outcome[0] = _attempt_anywhere(task, bins[i], site, draws[pe], taus[pe])
        else:
            spot = spot_at(lookup.block, site, True)
            outcome[0] = _choice(lookup, spot, draws[pe] * attempt_rate)
            if outcome[0] != NO_CHANGE:
                _fire(task, lookup, spot, outcome[0], bins[i], taus[pe])
        if outcome[0] != NO_CHANGE:
            spot = spot_at(lookup.block, site, False)
            change = change_at(lookup.changes_at, outcome[0])
            for at in range(change.first_write, change.stop_write):
                outcome[word] = site_along(lookup, spot, write_at(lookup.writes_at, at).way)
                word += outcome[word] != site
        for unused in range(word, OUTCOME_WORDS):
            outcome[unused] = HOLE
    return 1


@functools.cache
def c_functions() -> list[Any]:
    return [callback(function, numba.int32(numba.int64)) for function in (apply, apply_each)]


def _can_change(tasks: np.ndarray) -> bool:
    """Whether any placement that is anchored in the task's runs of sites can fire."""
    lookup, starts = lookup_for(tasks[0]), pointer(tasks[0].site_at, numba.int64)
    for run in range(tasks[0].count):
        for site in range(starts[run], starts[run] + tasks[0].sites):
            spot = spot_at(lookup.block, site, False)
            for family in range(lookup.families):
                if total_rate(lookup, key_of(lookup, spot, family)) > 0:
                    return True
    return False


def _count_all_bonds(tasks: np.ndarray) -> None:
    """Add the bonds that lead from the task's runs of sites to its totals."""
    lookup, totals = lookup_for(tasks[0]), pointer(tasks[0].totals_at, numba.int64)
    starts = pointer(tasks[0].site_at, numba.int64)
    for run in range(tasks[0].count):
        for site in range(starts[run], starts[run] + tasks[0].sites):
            count_bonds(lookup, spot_at(lookup.block, site, False), totals, 1, False)


can_change, count_all_bonds = Entry(_can_change), Entry(_count_all_bonds)
