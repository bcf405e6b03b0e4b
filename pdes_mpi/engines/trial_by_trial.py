"""What the engines share that take a ring's trials one after another."""

import abc
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdes_mpi.engines import engine
from pdes_mpi.engines.engine import Engine, NewRows, OutputBuffer
from pdes_mpi.engines.state import State


class Undo:
    """Copies of arrays from before a call of a kernel.

    A kernel cannot evaluate --stop-when. So a trial may run past the sample that ends it, and is
    then put back and run again up to that time.
    """

    def __init__(
        self, rows: np.ndarray, by_trial: Sequence[np.ndarray], shared: Sequence[np.ndarray]
    ) -> None:
        """Keep these `rows` of the arrays that have one for each trial, and the others whole."""
        self.rows, self.shared = rows, [array.copy() for array in shared]
        self._by_trial = [(array, array[rows]) for array in by_trial]
        self._originals = shared

    def restore_trials(self, which: np.ndarray | slice = slice(None)) -> None:
        """Put back the trials that `which` indexes among the kept ones."""
        for array, copy in self._by_trial:
            array[self.rows[which]] = copy[which]

    def restore_shared(self) -> None:
        for array, copy in zip(self._originals, self.shared, strict=True):
            array[...] = copy


class TrialByTrial(Engine):
    """A trial is named by its row in this rank's arrays."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.unfinished = np.arange(len(self.share.trials))

    @abc.abstractmethod
    def _advance_trials(self, output: OutputBuffer, seconds: float) -> int:
        """Take the first unfinished trials further, within about that time. Return how many."""

    @abc.abstractmethod
    def _have_work(self, rows: np.ndarray) -> np.ndarray:
        """For each of these trials, whether it has events, samples or frames still to come."""

    @abc.abstractmethod
    def _reached(self, rows: np.ndarray) -> np.ndarray:
        """For each of these trials, the τ up to which it is done."""

    @property
    def segment_seconds(self) -> float:
        return engine.SEGMENT_SECONDS

    def _has_fault(self) -> bool:
        """Whether the model has gone wrong on this rank, so that the segment should end."""
        return False

    def advance(self) -> NewRows:
        output, began = OutputBuffer(), time.perf_counter()
        while len(self.unfinished):
            due = began + self.segment_seconds
            self._drop_finished(self._advance_trials(output, due - time.perf_counter()))
            done = 1 - len(self.unfinished) / len(self.share.trials)
            is_late = time.perf_counter() > due or self.at_pause(max(done, self.progress))
            if self.share.ring.largest(is_late or self._is_full(output) or self._has_fault())[0]:
                break
        self._note_progress()
        return self._new_rows(self._gathered(output))

    def restore(self, counters: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        super().restore(counters, arrays)
        self._drop_finished(len(self.unfinished))
        self._note_progress()

    def _drop_finished(self, count: int) -> None:
        """Take the finished trials off the list. Only its first `count` can be such."""
        rows = self.unfinished[:count]
        going_on = rows[self._have_work(rows)]
        self.unfinished = self.unfinished[count - len(going_on) :]
        self.unfinished[: len(going_on)] = going_on

    def _is_full(self, output: OutputBuffer) -> bool:
        frame_sites = len(self.state.frames.ready) * len(self.domain.sites)
        snapshot_times = 0 if output.snapshots is None else output.snapshots.size
        return (
            output.rows() > engine.TRACE_ROWS_PER_SEGMENT // 2
            or frame_sites > engine.FRAME_SITES_PER_SEGMENT
            or snapshot_times > engine.SNAPSHOT_TIMES_PER_SEGMENT
        )

    def _note_progress(self) -> None:
        """Work out, with all ranks, how much of the run is done and whether it has ended."""
        left = 1 - np.minimum(self._reached(self.unfinished) / (self.config.last_tau or 1), 1)
        share, any_left = self.share.world.largest(
            left.sum() / max(len(self.share.trials), 1), len(left)
        )
        self.is_finished, self.progress = not any_left, 1 - share
