"""A model that runs from tables, as an engine sees it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdes_mpi.config.options import Config
from pdes_mpi.lattice.addressing import TARGET
from pdes_mpi.lattice.dealing import Box
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.models import members
from pdes_mpi.models.protocol import Model
from pdes_mpi.processes import attempts
from pdes_mpi.processes.methods import Methods
from pdes_mpi.rules.runnable import RunnableModel


class TabledModel(RunnableModel):
    """`at_home` gives the surroundings for the model's plain Python."""

    def __init__(self, methods: Methods, config: Config, at_home: Callable[[], Any]) -> None:
        self.methods, self.tables = methods, methods.tables
        self._config, self._at_home = config, at_home
        model: Model = methods.model
        super().__init__(model, self.tables.tallies, config.seed)
        self.footprint = self.tables.footprint
        if not config.traits.skips_attempts:
            self.apply, self.apply_each = attempts.c_functions()
            attempts.can_change.compile_for(self.task)
        if self.tables.catalogue.counts_bonds:
            attempts.count_all_bonds.compile_for(self.task)

    def place_on(self, subgrid: Subgrid) -> None:
        super().place_on(subgrid)
        self.tables = self.tables.on(subgrid)
        self.task["constants_at"] = self.tables.record.ctypes.data

    def start(self, draws: np.ndarray, sites: np.ndarray, trial: int) -> np.ndarray:
        with self._at_home():
            return self.methods.initial_states(draws, sites)

    def count(self, cells: np.ndarray, box: Box, trial: int, totals: np.ndarray) -> None:
        states, cell_sites = self.subgrid.view(cells, box), self._config.lattice.cell_sites
        for sublattice in range(cell_sites):
            own = states[..., sublattice] if cell_sites > 1 else states
            for species, state in enumerate(self.tables.states):
                totals[self.tables.tally_of(sublattice, species)] += np.count_nonzero(own == state)
        if self.tables.catalogue.counts_bonds:
            self._aim_at(cells, box, trial)
            self.task["totals_at"] = totals.ctypes.data
            attempts.count_all_bonds(self.task)

    def can_change(self, cells: np.ndarray, box: Box) -> bool:
        self._aim_at(cells, box, 0)
        return attempts.can_change(self.task)

    def columns(self, totals: np.ndarray, time: np.ndarray) -> dict[str, np.ndarray]:
        return members.columns_from_means(self.model, self.methods.means(totals), time)

    def traced(self, trace: np.ndarray) -> dict[str, np.ndarray]:
        """The process of each event, and the sites that it changed. −1 stands for none."""
        tables, lattice, has_fired = self.tables, self._config.lattice, trace["change"] >= 0
        changes = tables.changes[trace["change"][has_fired]]
        anchors = np.unravel_index(trace["site"][has_fired] // lattice.cell_sites, lattice)

        def column(values: np.ndarray) -> np.ndarray:
            filled = np.full(len(trace), -1)
            filled[has_fired] = values
            return filled

        columns = {"time": trace["tau"] / self._config.tau_per_time}
        columns["process"] = column(changes["counter"] - tables.first_counter)
        lengths = tables.changes["stop_write"] - tables.changes["first_write"]
        for number in range(lengths.max(initial=0)):
            exists = changes["first_write"] + number < changes["stop_write"]
            writes = tables.writes[(changes["first_write"] + number) * exists]
            steps = tables.steps[writes["way"]].T
            cells = np.ravel_multi_index(tuple(anchors + steps[: len(lattice)]), lattice, "wrap")
            sites = cells * lattice.cell_sites + steps[TARGET]
            columns[f"site_{number + 1}"] = column(np.where(exists, sites, -1))
            columns[f"state_{number + 1}"] = column(np.where(exists, writes["state"], -1))
        return columns
