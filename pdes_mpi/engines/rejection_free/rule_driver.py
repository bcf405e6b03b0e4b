"""The rejection-free engine's Python side, for a model with an `update` and an `activity`."""

import math
from typing import Any

import numpy as np

from pdes_mpi.engines.engine import NewRows, OutputBuffer
from pdes_mpi.engines.rejection_free.driver import RejectionFree
from pdes_mpi.engines.rejection_free.halo_exchange import Mailboxes
from pdes_mpi.engines.rejection_free.memory import TARGET
from pdes_mpi.engines.rejection_free.rounds import run_trials
from pdes_mpi.engines.rejection_free.workspace import Workspace
from pdes_mpi.engines.state import State
from pdes_mpi.engines.trial_by_trial import Undo
from pdes_mpi.parallel.pieces import Piece
from pdes_mpi.rules.activity import report_fault


class RejectionFreeRules(RejectionFree):
    space: Workspace

    def __init__(self, state: State) -> None:
        super().__init__(state, Workspace(state))
        self.mail = Mailboxes.on(self.wire)

    def compile(self) -> None:
        try_site, evaluate = self.space.model.activity_functions()
        self.space.fill("model", try_site=try_site.address, evaluate=evaluate.address)
        run_trials.compile_for(self.space.record, self.grid, self.mail, np.zeros(0, TARGET), 0)

    def _has_fault(self) -> bool:
        return bool(self.space.query[0]["fault"]["kind"] or self.space.model.task[0]["has_failed"])

    def _joined(self, outputs: list[OutputBuffer]) -> NewRows:
        report_fault(self.space.query[0]["fault"], self.config.lattice, self.state.cells.dtype)
        return super()._joined(outputs)

    def _run(self, targets: np.ndarray, nanoseconds: int) -> int:
        self.space.refresh_addresses()
        with self.stopwatch.computing():
            return run_trials(self.space.record, self.grid, self.mail, targets, nanoseconds)

    def _has_new_fault(self, saved: Undo) -> bool:
        def faults(task: np.ndarray, query: np.ndarray) -> tuple[bool, ...]:
            return (
                task[0]["has_failed"] > 0,
                task[0]["invalid_states"] > 0,
                query[0]["fault"]["kind"] > 0,
            )

        is_new = faults(self.space.model.task, self.space.query) != faults(*saved.shared)
        return bool(self.share.ring.largest(is_new)[0])

    def changes(self) -> int:
        return self._total("changes")

    def results(self) -> dict[str, Any]:
        """Give the events per site and sweep, and their share in serial phases."""
        events = self.events()
        return {
            "mean_activity": self._mean_activity(),
            "serial_share": self._total("serial_events") / events if events else None,
        }

    def pieces(self) -> dict[str, Piece]:
        """Name this rank's parts of a checkpoint. They leave out its copies of others' clocks."""
        share, space, pieces = self.share, self.space, super().pieces()
        words = space.clocks.view(np.int64)
        each = math.prod(words.shape[1:]) // space.clocks.shape[1]
        clocks = words.reshape(len(self.trials), each * space.clocks.shape[1])
        return pieces | {
            "slots": share.per_pe(space.slots),
            "clocks": share.per_pe(clocks[:, each:-each]),
        }

    def restore(self, counters: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Continue from a checkpoint, and fetch the copies of the neighbouring ranks' clocks."""
        super().restore(counters, arrays)
        clocks = self.space.clocks.view(np.int64)
        clocks[:, 0], clocks[:, -1] = self.share.ring.swap_with_neighbours(
            clocks[:, 1].copy(), clocks[:, -2].copy()
        )
