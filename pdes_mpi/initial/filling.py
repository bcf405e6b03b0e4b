"""The initial state of a rank's block: drawn by the model, uniform, or saved."""

import functools
import math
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
from pdes_mpi.parallel.pieces import Piece
from pdes_mpi.rules.runnable import RunnableModel

WORDS = ("random", "up", "down")
_CHUNK = 1 << 16

_warn_once = functools.cache(warn)  # every point of a sweep reads the file


def is_word(spins: Any) -> bool:
    return isinstance(spins, str) and spins in WORDS


def fill(block: Piece, model: RunnableModel, spins: Any, lattice: Lattice, seed: int) -> None:
    """Fill the block, which has a row for each trial and a column for each site."""
    if not is_word(spins):
        given = _Given(spins, model.model, lattice, block.whole_shape[0])
        if block.top == block.left == 0:
            given.give_warnings(seed, block.whole_shape[0])
        for trial, cells in enumerate(block.values, block.top):
            for start, states in given.chunks(trial, block.left, len(cells)):
                cells[start : start + len(states)] = states
    elif spins == "random":
        for trial, cells in enumerate(block.values, block.top):
            for start in range(0, len(cells), _CHUNK):
                part, first = cells[start : start + _CHUNK], block.left + start
                draws = streams.draws(seed, streams.INITIAL_STATE, trial, first, len(part))
                part[...] = model.start(draws, first + np.arange(len(part)), trial)
    else:
        block.values[...] = _uniform_state(model.model, spins)


def check(model: Model, spins: Any, lattice: Lattice, trials: int) -> None:
    """Refuse what `fill` would refuse, without room for the lattice."""
    if not is_word(spins):
        given = _Given(spins, model, lattice, trials)
        for trial in range(len(given.array)):
            for _ in given.chunks(trial, 0, lattice.sites):
                pass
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
        self.name, self.model, self.shape = name, model, shape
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

    def chunks(self, trial: int, first: int, count: int) -> Iterator[tuple[int, np.ndarray]]:
        """The checked states of `count` sites, each chunk with its distance from site `first`."""
        model, row = self.model, math.prod(self.shape[1:])
        step = max(_CHUNK // row, 1) * row
        for start in range(0, count, step):
            rows = slice((first + start) // row, (first + min(start + step, count)) // row)
            given = self.array[trial % len(self.array), rows].ravel()
            values = np.where(given == 0, np.int8(-1), given) if self.zero_is_down else given
            values = self.renumbering(values) if self.renumbering else values
            with np.errstate(invalid="ignore", over="ignore"):
                states = values.real.astype(model.dtype)
            wrong = (states != values) if states.dtype.kind != "f" else ~np.isfinite(states)
            if model.states:
                wrong |= ~np.isin(values, model.states)
            if wrong.any():
                at = int(wrong.argmax())
                site = tuple(map(int, np.unravel_index(first + start + at, self.shape)))
                remedy = _remedy(model, given)
                raise InputError(f"{self.name} holds {given[at]} at site {site}. {remedy}")
            yield start, states


def _remedy(model: Model, given: np.ndarray) -> str:
    also = ", or else only 0 and 1" * (set(model.states or ()) == {-1, 1})
    counts_from_1 = given.dtype.kind != "b" and np.isin(given - 1, model.states or ()).all()
    return f"Use {allowed_states(model)}{also}." + " If it counts from 1, subtract 1." * bool(
        counts_from_1
    )
