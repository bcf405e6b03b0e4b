"""What an engine asks of a model, whether that runs as compiled rules or from tables."""

import abc
import contextlib
from typing import Any

import numpy as np

from pdes_mpi.models.protocol import Model
from pdes_mpi.rules.tasks import TASK


class RunnableModel(abc.ABC):
    """A prepared model on one lattice. A `layout` is an addressing.LAYOUT for a rank's `cells`."""

    apply: Any  # two C functions that carry out events: see rules/loops.py
    apply_each: Any
    heartbeat: Any = None  # see compiler/heartbeat.py
    needs_positions = False  # whether an event must know where in the whole lattice it is

    def __init__(self, model: Model, tallies: int, seed: int) -> None:
        self.model, self.dtype, self.tallies = model, np.dtype(model.dtype), tallies
        self.task = np.zeros(1, TASK)
        self.task["seed"] = seed

    @abc.abstractmethod
    def start(self, draws: np.ndarray, sites: np.ndarray, trial: int) -> np.ndarray:
        """The initial states of the sites that have these numbers in the lattice."""

    @abc.abstractmethod
    def count(self, layout: np.ndarray, cells: np.ndarray, trial: int, totals: np.ndarray) -> None:
        """Add up the totals over some sites and the bonds that lead from them."""

    @abc.abstractmethod
    def columns(self, totals: np.ndarray, time: np.ndarray) -> dict[str, np.ndarray]:
        """The recorded columns, for rows of totals."""

    @abc.abstractmethod
    def traced(self, trace: np.ndarray) -> dict[str, np.ndarray]:
        """The model's own columns of events.csv, for rows of engines.execution.TRACE."""

    def can_change(self, layout: np.ndarray, cells: np.ndarray) -> bool:
        """False only if no event on these sites can change anything, as the lattice now is."""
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

    def _aim_at(self, layout: np.ndarray, cells: np.ndarray, trial: int) -> None:
        self.task["layout_at"], self.task["cells_at"] = layout.ctypes.data, cells.ctypes.data
        self.task["trial"], self.task["sites"] = trial, len(cells)
