"""What an engine asks of a model, whether that runs as compiled rules or from tables."""

import abc
import contextlib
from typing import Any

import numpy as np

from pdes_mpi.lattice import addressing
from pdes_mpi.lattice.dealing import Box
from pdes_mpi.lattice.footprint import Footprint
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.models.protocol import Model
from pdes_mpi.rules.tasks import TASK


class RunnableModel(abc.ABC):
    """A prepared model on one lattice. `cells` are one trial's states on the rank's subgrid."""

    apply: Any  # two C functions that carry out events: see rules/loops.py
    apply_each: Any
    footprint: Footprint
    heartbeat: Any = None  # see compiler/heartbeat.py
    needs_positions = False  # whether an event must know where in the whole lattice it is

    def __init__(self, model: Model, tallies: int, seed: int) -> None:
        self.model, self.dtype, self.tallies = model, np.dtype(model.dtype), tallies
        self.task = np.zeros(1, TASK)
        self.task["seed"] = seed

    def place_on(self, subgrid: Subgrid) -> None:
        """Get ready for events on this array."""
        inner = addressing.inner_box(self.footprint, subgrid, needs_positions=self.needs_positions)
        self.subgrid, self.layout = subgrid, addressing.layout_of(subgrid, inner)

    @abc.abstractmethod
    def start(self, draws: np.ndarray, sites: np.ndarray, trial: int) -> np.ndarray:
        """The initial states of the sites that have these numbers in the lattice."""

    @abc.abstractmethod
    def count(self, cells: np.ndarray, box: Box, trial: int, totals: np.ndarray) -> None:
        """Add up the totals over the sites of a box and the bonds that lead from them."""

    @abc.abstractmethod
    def columns(self, totals: np.ndarray, time: np.ndarray) -> dict[str, np.ndarray]:
        """The recorded columns, for rows of totals."""

    @abc.abstractmethod
    def traced(self, trace: np.ndarray) -> dict[str, np.ndarray]:
        """The model's own columns of events.csv, for rows of engines.execution.TRACE."""

    def can_change(self, cells: np.ndarray, box: Box) -> bool:
        """False only if no event in this box can change anything, as the lattice now is."""
        return True

    def noting_exceptions(self) -> contextlib.AbstractContextManager[None]:
        """Events are to be carried out within this."""
        return contextlib.nullcontext()

    def check(self) -> None:  # noqa: B027 (a model need not be able to fail)
        """Pass on an exception that the model raised in an event."""

    def first_invalid_state(self) -> tuple[float, float] | None:
        """The time and the value of the first result that was no proper state."""
        task = self.task[0]
        return (
            (task["first_invalid_time"], task["first_invalid"]) if task["invalid_states"] else None
        )

    def states_in(self, words: np.ndarray) -> np.ndarray:
        """Engines handle a state as the bytes of an integer."""
        return words.astype(f"u{self.dtype.itemsize}").view(self.dtype)

    def _aim_at(self, cells: np.ndarray, box: Box, trial: int) -> None:
        task = self.task
        self._starts, task["sites"] = self.subgrid.runs(box)
        task["site_at"], task["count"] = self._starts.ctypes.data, len(self._starts)
        task["cells_at"] = cells[self.subgrid.first :].ctypes.data
        task["layout_at"], task["trial"] = self.layout.ctypes.data, trial
