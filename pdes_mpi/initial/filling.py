"""The initial state of a rank's domain: drawn by the model, uniform, or saved."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pdes_mpi import streams
from pdes_mpi.errors import InputError, suggestion, warn
from pdes_mpi.initial import renumbering, saved
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.models.members import has_disorder, has_labels
from pdes_mpi.models.process_model import ProcessModel
from pdes_mpi.models.protocol import Model
from pdes_mpi.models.states import allowed_states
from pdes_mpi.parallel.pieces import Part, Piece
from pdes_mpi.rules.runnable import RunnableModel

WORDS = ("random", "up", "down")
_CHUNK = 1 << 16

_warn_once = functools.cache(warn)  # every point of a sweep reads the file


def is_word(spins: Any) -> bool:
    return isinstance(spins, str) and spins in WORDS


def chunks_of(piece: Piece, row: int) -> Iterator[Part]:
    """One trial's sites on this rank, a few at a time."""
    return (chunk for part in piece.in_row(row) for chunk in part.chunks(_CHUNK))


def fill(piece: Piece, model: RunnableModel, spins: Any, lattice: Lattice, seed: int) -> None:
    """Fill a rank's piece of the lattices of all trials."""
    trials = piece.whole_shape[0]
    if not is_word(spins):
        given = _Given(spins, model.model, lattice, trials)
        if piece.rows and not any(piece.parts[0].corner):
            given.give_warnings(seed, trials)
        for row, trial in enumerate(piece.rows):
            for chunk in chunks_of(piece, row):
                chunk.values[...] = given.states(trial, chunk)
    elif spins == "random":
        for row, trial in enumerate(piece.rows):
            for chunk in chunks_of(piece, row):
                sites = chunk.numbers(lattice.shape)
                draws = streams.draws_at(seed, streams.INITIAL_STATE, trial, sites)
                chunk.values[...] = model.start(draws, sites, trial).reshape(chunk.values.shape)
    else:
        for part in piece.parts:
            part.values[...] = _uniform_state(model.model, spins)


def check(model: Model, spins: Any, lattice: Lattice, trials: int) -> None:
    """Refuse what `fill` would refuse, without room for the lattice."""
    if not is_word(spins):
        given = _Given(spins, model, lattice, trials)
        for trial, states in enumerate(given.array):
            for chunk in Part((0,) * states.ndim, states).chunks(_CHUNK):
                given.states(trial, chunk)
    elif spins != "random":
        _uniform_state(model, spins)


def _uniform_state(model: Model, word: str) -> int:
    if not model.states:
        raise InputError(f"--spins {word} needs a model that lists its `states`. Leave it out.")
    return max(model.states) if word == "up" else min(model.states)


class _Given:
    """An array or a file of states, for one trial or for each."""

    def __init__(self, spins: Any, model: Model, lattice: Lattice, trials: int) -> None:
        if isinstance(spins, str) and not Path(spins).suffix and not os.path.lexists(spins):
            word, known = Path(spins).name, (*WORDS, "a file", "a run's folder")
            raise InputError(f"--spins {spins} does not exist. {suggestion(word, known)}")
        self.saved = saved.read(spins, lattice, trials)
        array, name = self.saved.array, spins if isinstance(spins, str) else "spins"
        shape = lattice.shape
        if not saved.fits(array, shape, trials):
            cells = ", with a last axis for the sites of a cell" * (lattice.cell_sites > 1)
            raise InputError(
                f"{name} has shape {array.shape}, but the lattice is {shape}{cells}. Give an array"
                f" of that shape, or of {(trials, *shape)} with one state for each trial, or set"
                " --lattice."
            )
        if array.dtype.kind in "USO" and isinstance(model, ProcessModel):
            array = renumbering.species_numbers(array, model, name)
        if array.dtype.kind not in "biufc":
            raise InputError(f"{name} holds {array.dtype}, not numbers. Save it as integers.")
        self.array = array.reshape(-1, *shape)
        self.name, self.model = name, model
        # A file of 0 and 1 stands for −1 and +1, but one that holds both 0 and −1 is a mistake.
        self.zero_is_down = set(model.states or ()) == {-1, 1} and array.min() == 0
        # In an array or a table of amounts, a value that is no state is more likely a mistake.
        may_renumber = self.saved.is_foreign or has_labels(model)
        self.renumbering = None
        if may_renumber and not (self.zero_is_down and array.max() <= 1):
            self.renumbering, self.zero_is_down = renumbering.needed(array, model, name), False

    def give_warnings(self, seed: int, trials: int) -> None:
        for warning in self.saved.warnings:
            _warn_once(warning)
        if self.renumbering:
            _warn_once(
                f"not all labels of {self.name} are states of the model, so they are renumbered in"
                f" rising order: {self.renumbering}."
            )
        if self.saved.has_disorder and has_disorder(self.model):
            _warn_once(self._about_disorder(seed, trials))
        elif seed == self.saved.seed:
            _warn_once(
                f"the run in {self.name} had the same seed, so its random numbers come again."
                " Give another --seed."
            )

    def _about_disorder(self, seed: int, trials: int) -> str:
        if seed != self.saved.seed:
            return (
                f"frozen disorder follows the seed, so this run has other disorder than the one in"
                f" {self.name}. To keep it, give --seed {self.saved.seed}."
            )
        others = " Its further trials have other disorder." * (trials > len(self.array))
        return (
            f"the run in {self.name} had the same seed, so this one keeps its frozen disorder, but"
            f" its random numbers come again.{others} To go on with the same options and fresh"
            " numbers, extend that run with `resume`."
        )

    def states(self, trial: int, chunk: Part) -> np.ndarray:
        """The checked states for a part of the lattice."""
        model, given = self.model, np.asarray(self.array[trial % len(self.array)][chunk.where])
        values = np.where(given == 0, np.int8(-1), given) if self.zero_is_down else given
        values = self.renumbering(values) if self.renumbering else values
        with np.errstate(invalid="ignore", over="ignore"):
            states = values.real.astype(model.dtype)
        wrong = (states != values) if states.dtype.kind != "f" else ~np.isfinite(states)
        if model.states:
            wrong |= ~np.isin(values, model.states)
        if wrong.any():
            at = np.unravel_index(wrong.argmax(), wrong.shape)
            site = tuple(np.add(chunk.corner, at).tolist())
            raise InputError(
                f"{self.name} holds {given[at]} at site {site}. {_remedy(model, given)}"
            )
        return states


def _remedy(model: Model, given: np.ndarray) -> str:
    also = ", or else only 0 and 1" * (set(model.states or ()) == {-1, 1})
    counts_from_1 = given.dtype.kind != "b" and np.isin(given - 1, model.states or ()).all()
    return f"Use {allowed_states(model)}{also}." + " If it counts from 1, subtract 1." * bool(
        counts_from_1
    )
