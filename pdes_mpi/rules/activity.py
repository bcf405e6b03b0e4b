"""The two C functions through which the rejection-free engine calls a model.

A site's activity is a number p in [0, 1] such that the model's `update` changes nothing for a draw
of p or more. One function evaluates it, and the other tries a site with a given draw. They are
compiled only when that engine runs.

Both take the addresses of a TASK, which says where the lattice lies, and of a QUERY. After a change
they read the neighbours' neighbours too. So the task's layout may count a site as inner, which
spares it the tests for edges, only if those lie at fixed distances from it.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler import heartbeat
from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import pointer, rarely, record_at
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.addressing import Block, Spot, neighbour, number_of, spot_at
from pdes_mpi.lattice.geometry import MOST_OFFSETS, Lattice
from pdes_mpi.lattice.zones import is_outside
from pdes_mpi.rules import asking
from pdes_mpi.rules.arguments import Context
from pdes_mpi.rules.loops import inner_zone
from pdes_mpi.rules.tasks import HOLE, TASK

NO_EVENT, UNCHANGED, CHANGED = range(3)  # the outcomes of a try
_OUT_OF_RANGE, _CONTRADICTED = 1, 2  # the kinds of fault

# `activity` and `update` may round the same chance differently, even in single precision.
_ROUNDING = 1 + 1e-6
_GOLDEN = 0.6180339887498949  # its multiples, modulo 1, spread evenly over [0, 1)
_SITES = 1 + 2 * MOST_OFFSETS

# The first case in which the model's activity proved wrong.
_FAULT = np.dtype(
    [
        ("kind", np.int64),  # 0 if there has been none
        ("site", np.int64),  # its number in the whole lattice
        ("activity", np.float64),
        ("draw", np.float64),
        ("time", np.float64),
        ("states", np.float64, _SITES),  # of the site and its neighbours
    ]
)

# The engine's question about one site, and the model's answer.
QUERY = np.dtype(
    [
        ("site", np.int64),
        ("draw", np.float64),
        ("time", np.float64),  # in sweeps
        ("is_checked", np.int64),  # whether `evaluate` is to test the activity against `update`
        # `evaluate` answers with this.
        ("activity", np.float64),
        # `try_site` answers with the outcome and, after a change, with the next three.
        ("outcome", np.int64),
        ("is_suspect", np.int64),  # one of `activities` lies outside [0, 1]
        ("sites", np.int64, _SITES),  # the site and its neighbours; HOLE for one not on this rank
        ("activities", np.float64, _SITES),
        # The tests keep these.
        ("checks", np.int64),  # how many there have been
        ("fault", _FAULT),
    ]
)
_TASK, _QUERY = numba.from_dtype(TASK), numba.from_dtype(QUERY)


@kernel
def _is_chance(activity: float) -> bool:
    return (activity >= 0) & (activity <= _ROUNDING)


def c_functions(rules: Any) -> list[Callable[..., int]]:
    """Build `try_site` and `evaluate` for the model whose compiled parts are in `rules`.

    Each returns 1. If the model raises an exception, numba makes it return 0 instead.
    """

    state_beside = asking.reader(rules)

    @kernel
    def activity_at(model: Any, task: Any, block: Block, cells: Any, spot: Spot) -> float:
        context = Context(task, block, spot, numba.int64(0), (rules.outside, rules.outside))
        return numba.float64(rules.ask_activity(model, context, cells, ()))

    @kernel
    def try_at(task: Any, query: Any, is_inner: bool) -> None:
        """Do the work of `try_site`. For an inner site, the tests for edges compile away."""
        model, (block, cells) = rules.model_of(task), rules.block_of(task)
        here, totals = spot_at(block, query.site, is_inner), pointer(task.totals_at, numba.int64)
        query.outcome = NO_EVENT
        if not query.draw < activity_at(model, task, block, cells, here):
            return
        changes = rules.event(model, task, block, cells, totals, here, query.draw, query.time)
        query.outcome = UNCHANGED + changes[-1]
        if not changes[-1]:
            return
        for tally in range(len(changes) - 1):
            totals[tally] += changes[tally]
        activity = activity_at(model, task, block, cells, here)
        query.sites[0], query.activities[0], is_sound = here.site, activity, _is_chance(activity)
        for direction in range(len(rules.directions)):
            there = neighbour(block, here, direction)
            is_own = there.is_present and numba.uint64(there.site) < numba.uint64(task.sites)
            if (is_inner and not rules.has_gaps) or not rarely(not is_own):
                activity = activity_at(model, task, block, cells, there)
                query.sites[1 + direction], query.activities[1 + direction] = there.site, activity
                is_sound &= _is_chance(activity)
            else:
                query.sites[1 + direction] = HOLE
        query.is_suspect = not is_sound

    @kernel
    def check(model: Any, task: Any, block: Block, cells: Any, here: Spot, query: Any) -> None:
        """Test that the activity lies in [0, 1], and that two draws above it change nothing.

        One is the least such draw, and the other differs from test to test.
        """
        state = rules.wide(cells[here.site])
        context = Context(task, block, here, numba.int64(0), (state, state))
        kind, draw = _OUT_OF_RANGE * (not _is_chance(query.activity)), 0.0
        least = max(query.activity * _ROUNDING, 1e-300)
        query.checks += 1
        for part in (0.0, query.checks * _GOLDEN - np.floor(query.checks * _GOLDEN)):
            if not kind and least < 1:
                draw = least + part * (1 - least)
                new = rules.wide(
                    rules.cell(rules.ask_rule(model, context, cells, (draw, query.time)))
                )
                kind = _CONTRADICTED * (new != state and (new == new or state == state))
        fault = query.fault
        if rarely(kind != 0) and not fault.kind:
            fault.kind, fault.site, fault.states[0] = kind, number_of(block, here), state
            fault.activity, fault.draw, fault.time = query.activity, draw, query.time
            for direction in range(rules.degree):
                fault.states[1 + direction] = state_beside(direction, block, cells, here)

    vars(rules).update(activity_at=activity_at, try_at=try_at, check_activity=check)

    def try_site(task_at: int, query_at: int) -> int:
        """Update the query's site if the draw lies below its activity.

        After a change, give the new activities of the site and of its neighbours.
        """
        task, query = record_at(task_at, _TASK), record_at(query_at, _QUERY)
        model = rules.model_of(task)
        rules.announce(model, query.time + query.draw)
        if is_outside(query.site, inner_zone(task), rules.dimensions):
            rules.try_at(task, query, False)
        else:
            rules.try_at(task, query, True)
        rules.announce(model, heartbeat.AT_REST)
        return 1

    def evaluate(task_at: int, query_at: int) -> int:
        """Give the activity of the query's site, and test it if the query asks for that."""
        task, query = record_at(task_at, _TASK), record_at(query_at, _QUERY)
        model, (block, cells) = rules.model_of(task), rules.block_of(task)
        here = spot_at(block, query.site, False)
        rules.announce(model, -1.0 - query.site)
        query.activity = rules.activity_at(model, task, block, cells, here)
        if query.is_checked:
            rules.check_activity(model, task, block, cells, here, query)
        rules.announce(model, heartbeat.AT_REST)
        return 1

    return [try_site, evaluate]


def report_fault(fault: Any, lattice: Lattice, dtype: np.dtype) -> None:
    """Raise an InputError that describes the `fault` of a QUERY, if it holds one."""
    if not fault["kind"]:
        return
    activity, draw, time = fault[["activity", "draw", "time"]].item()
    degree = lattice.degrees[fault["site"] % lattice.cell_sites]
    state, *around = fault["states"][: 1 + degree].astype(dtype).tolist()
    position = tuple(map(int, np.unravel_index(fault["site"], lattice.shape)))
    found = (
        f"the model's activity is {activity:.6g} for the state {state} with the neighbours"
        f" {tuple(around)}, at site {position} and sweep {time:.6g}"
    )
    if fault["kind"] == _OUT_OF_RANGE:
        raise InputError(f"{found}. Return a chance from 0 to 1.")
    raise InputError(
        f"{found}, and yet update changes that state with the draw {draw:.8g}. Return a number"
        " above every draw that changes the site, at any time."
    )
