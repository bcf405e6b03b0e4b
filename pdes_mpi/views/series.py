"""The kept lattices of one trial, as movies and exports need them."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pdes_mpi.errors import InputError, warn
from pdes_mpi.record.reading import wording
from pdes_mpi.record.reading.result import Result
from pdes_mpi.version import __version__

SOURCE = f"pdes-mpi {__version__}"
_CHUNK = 1 << 20  # sites that are searched at once


@dataclass(frozen=True)
class Series:
    result: Result
    trial: int

    @property
    def frames(self) -> Mapping[float, np.ndarray]:
        return self.result.frames(self.trial)

    @property
    def species(self) -> list[str]:
        return wording.species(self.result.summary)

    @property
    def suffix(self) -> str:
        """What tells this trial's files from those of the first."""
        return f"_trial{self.trial}" if self.trial else ""

    @property
    def options(self) -> str:
        """The run's options as one line of JSON, in ASCII."""
        return json.dumps(self.result.summary["config"])

    @property
    def shape_3d(self) -> tuple[int, ...]:
        return (*self.result.lattice, 1, 1)[:3]

    @property
    def basis_3d(self) -> np.ndarray:
        basis, dimensions = np.eye(3), len(self.result.lattice)
        basis[:dimensions, :dimensions] = self.result.lattice.basis
        return basis


def kept(result: Result, trial: int | None) -> list[Series]:
    """That trial, or else all that have frames. Says what to do if there are none."""
    config, status = result.summary["config"], result.summary["status"]
    trials = result.frame_trials
    if config["model"] == "none":
        raise InputError(
            f"{result.path} has no lattice, as it ran with no model. Run it with a --model, and"
            " keep frames with --spins-every T."
        )
    if not trials and not (config["spins_at"] or config.get("spins_every")):
        raise InputError(
            f"{result.path} has no frames. Run it again with --spins-every T or --spins-at T1,T2,"
            " which keep the lattice at those times."
        )
    if not trials:
        raise InputError(
            f"{result.path} is {status}, and has not reached a time of its --spins-at or"
            " --spins-every. Let it go on, or keep earlier frames."
        )
    if trial is not None and not result.frames(trial):
        raise InputError(
            f"trial {trial} of {result.path} has no frames. Choose one up to {trials[-1]}, or run"
            f" it again with --spins-trials {trial + 1}."
        )
    if status != "complete":
        warn(f"the status of {result.path} is {status}, so these are only the frames so far.")
    return [Series(result, each) for each in (trials if trial is None else [trial])]


def few_states(lattices: Iterable[np.ndarray], most: int) -> np.ndarray | None:
    """The states that occur, in order, if they are whole numbers and no more than `most`."""
    states = np.zeros(0, bool)  # which takes on the lattices' type
    for lattice in lattices:
        if lattice.dtype.kind == "f":
            return None
        for chunk in np.array_split(lattice.reshape(-1), -(-lattice.size // _CHUNK)):
            states = np.union1d(states, chunk[np.isin(chunk, states, invert=True)])
            if len(states) > most:
                return None
    return states
