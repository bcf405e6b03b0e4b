"""What an engine hands to a compiled model, and gets back."""

from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler import heartbeat
from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import address, call, pointer

PREFETCH_DISTANCE = 14  # so many sites are read beyond the last event of a task
HOLE = -(2**62)  # as an event's site: skip it. As its partner: it has none
# An outcome is a `change`, and then the other sites that the event has written, filled up by HOLEs.
OUTCOME_WORDS = 8

# Fields that hold addresses end in `_at`.
TASK = np.dtype(
    [
        ("constants_at", np.int64),
        ("heartbeat_at", np.int64),
        ("layout_at", np.int64),
        ("seed", np.uint64),
        ("trial", np.int64),
        ("cells_at", np.int64),  # the state at index 0 of the rank's subgrid
        ("sites", np.int64),  # in each run, for a loop over runs; else those that the rank owns
        ("totals_at", np.int64),  # where the observables' changes are added
        ("count", np.int64),  # of the events, whose times, sites and draws lie at the next three
        ("tau_at", np.int64),
        ("site_at", np.int64),
        ("draw_at", np.int64),
        ("sweeps_per_tau", np.float64),
        # `apply_each` alone uses the next four. Its events are on different PEs, and at times that
        # may belong to different samples.
        ("pe_sites", np.int64),
        ("pes_at", np.int64),  # the PE of each event
        ("bins_at", np.int64),  # for each event, an address that stands for `totals_at`
        ("outcomes_at", np.int64),  # where each event leaves OUTCOME_WORDS
        ("last_changes_at", np.int64),  # for each trial, the τ of its latest change, by tables
        # The model writes the rest.
        ("partner", np.int64),  # of the last pair event
        ("change", np.int64),  # the number in the tables of the last event's change, or −1
        ("changes", np.int64),  # the events that changed something
        ("invalid_states", np.int64),  # results that are not in `states`, or do not fit `dtype`
        ("first_invalid", np.float64),
        ("first_invalid_time", np.float64),
        # The engine writes these, if the model raises an exception.
        ("has_failed", np.int64),
        ("failure_time", np.float64),
    ]
)


@kernel
def perform(function: int, tasks: Any) -> None:
    """Call one of the model's C functions with the one TASK in `tasks`.

    After an exception the model is left alone. Events do not depend on the states, so the ranks
    still come to the end of the segment together, and learn of the failure there.
    """
    task = tasks[0]
    if not task.has_failed and not call(function, (address(tasks),)):
        beat = pointer(task.heartbeat_at, numba.float64)
        task.has_failed, task.failure_time, beat[0] = True, beat[0], heartbeat.AT_REST
