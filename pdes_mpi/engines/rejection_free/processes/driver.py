"""The rejection-free engine's Python side, for a list of processes."""

import dataclasses
from typing import Any

import numpy as np

from pdes_mpi.engines.rejection_free.clocks import FOR_LISTED
from pdes_mpi.engines.rejection_free.driver import RejectionFree
from pdes_mpi.engines.rejection_free.memory import TARGET, Memory
from pdes_mpi.engines.rejection_free.processes import prefetching
from pdes_mpi.engines.rejection_free.processes.classes import BLOCK, Classes, updates_of
from pdes_mpi.engines.rejection_free.processes.lists import spare_for
from pdes_mpi.engines.rejection_free.processes.steps import TRIAL, WORKSPACE, run_trials
from pdes_mpi.engines.samples import Grid, renumbered
from pdes_mpi.engines.state import State, zeros_in_huge_pages
from pdes_mpi.engines.trial_by_trial import Undo
from pdes_mpi.lattice import addressing
from pdes_mpi.lattice.footprint import Access
from pdes_mpi.parallel.pieces import Piece
from pdes_mpi.processes.tabled import TabledModel


class Workspace(Memory):
    """The arrays for a list of processes, and their addresses in a WORKSPACE record."""

    def __init__(self, state: State) -> None:
        assert isinstance(state.model, TabledModel)
        super().__init__(state, WORKSPACE, TRIAL)
        self.task, tables, trials = state.model.task, state.model.tables, state.share.trials
        families = tables.families.shape[1]
        items = len(state.domain.sites) * families
        self.places = zeros_in_huge_pages((len(trials), items), np.dtype(np.uint32))
        self.fill("all_trials", first=trials.start, trials_at=self.trials)
        self.fill("all_trials", cells_at=state.cells, places_at=self.places)
        self.fill("entries", first=FOR_LISTED)
        self.unload_trial()

        # An event also touches the keys of the sites that read what it writes.
        touched = frozenset(site for _, site in tables.way_to)
        reach = dataclasses.replace(tables.footprint, accesses=(Access(touched, touched),))
        self.layout = addressing.layout_of(
            state.subgrid, addressing.inner_box(reach, state.subgrid)
        )
        updates, ranges = updates_of(tables)
        self.fill("model", task_at=self.task, families=families)
        self.fill("model", updates_at=updates, update_ranges_at=ranges)
        prefetching.plan(self["prefetching"], updates["shift"], items)
        self._make_lists(items, Classes.of(tables), slack=int(np.diff(ranges).max(initial=0)))

    def _make_lists(self, items: int, classes: Classes, slack: int) -> None:
        count = len(classes.bounds) - 1
        spare = spare_for(items, count, slack)
        self.fill(
            "lists",
            items=items,
            keys_at=zeros_in_huge_pages((1, items), np.dtype(np.int32)),
            members_at=zeros_in_huge_pages((1, items + spare), np.dtype(np.uint32)),
            spare=spare,
            slack=slack,
            classes=count,
            class_of_entry_at=classes.of_entry,
            bounds_at=classes.bounds,
            starts_at=np.zeros(count + 1, np.int64),
            counts_at=np.zeros(count + 1, np.int64),
            limits_at=np.zeros(count + 1, np.int64),
            rates_up_to_at=np.zeros(count // BLOCK + 1),
        )

    def refresh_addresses(self) -> None:
        """A checkpoint replaces the array of totals, and other code uses the task too."""
        state, row = self.state, max(self["current"]["row"], 0)
        self.fill("all_trials", totals_at=state.samples.held)
        self.task["layout_at"] = self.layout.ctypes.data
        self.task["sites"] = len(state.domain.sites)
        self.task["cells_at"] = state.cells[row].ctypes.data

    def saved(self, rows: np.ndarray) -> Undo:
        return Undo(rows, (self.state.cells, self.state.samples.held, self.trials, self.places), ())


class RejectionFreeProcesses(RejectionFree):
    space: Workspace

    def __init__(self, state: State) -> None:
        super().__init__(state, Workspace(state))

    def compile(self) -> None:
        run_trials.compile_for(self.space.record, self.grid, np.zeros(0, TARGET), 0)

    def _run(self, targets: np.ndarray, nanoseconds: int) -> int:
        self.space.refresh_addresses()
        with self.stopwatch.computing():
            return run_trials(self.space.record, self.grid, targets, nanoseconds)

    def changes(self) -> int:
        return self.events()

    def frozen_times(self) -> np.ndarray:
        return np.where(np.isinf(self.trials["reached"]), self.trials["last_event"], np.inf)

    def results(self) -> dict[str, Any]:
        return {"mean_activity": self._mean_activity()}

    def pieces(self) -> dict[str, Piece]:
        pieces = super().pieces() | {"places": self.share.per_pe(self.space.places)}
        del pieces["last_change"]  # `trials` has it
        return pieces

    def _renumber_samples(self, earlier: Grid) -> None:
        self.trials["samples_taken"] = renumbered(self.trials["samples_taken"], earlier, self.grid)
