"""The initial state of a rank's block: drawn by the model, uniform, or from an array."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pdes_mpi import streams
from pdes_mpi.errors import InputError, suggestion
from pdes_mpi.models.compiled import CompiledModel
from pdes_mpi.models.protocol import Model
from pdes_mpi.parallel.pieces import Piece

WORDS = ("random", "up", "down")
_CHUNK = 1 << 16


def is_word(spins: Any) -> bool:
    return isinstance(spins, str) and spins in WORDS


def fill(
    block: Piece, model: CompiledModel, spins: Any, lattice: tuple[int, ...], seed: int
) -> None:
    """Fill the block, which has a row for each trial and a column for each site."""
    if not is_word(spins):
        _copy(block, model.model, spins, lattice)
    elif spins == "random":
        for trial, cells in enumerate(block.values, block.top):
            for start in range(0, len(cells), _CHUNK):
                part, first = cells[start : start + _CHUNK], block.left + start
                model.start(
                    streams.draws(seed, streams.INITIAL_STATE, trial, first, len(part)), part
                )
    elif states := model.model.states:
        block.values[...] = max(states) if spins == "up" else min(states)
    else:
        raise InputError(f"--spins {spins} needs a model that lists its `states`. Leave it out.")


def _opened(spins: Any) -> np.ndarray:
    if not isinstance(spins, str):
        return np.asarray(spins)
    path = Path(spins).expanduser()
    if not path.suffix and not path.exists():
        raise InputError(f"--spins {spins} is unknown. {suggestion(spins, (*WORDS, 'FILE.npy'))}")
    try:
        return np.lib.format.open_memmap(path, "r")  # so that a rank reads only its own part
    except OSError as problem:
        raise InputError(f"cannot read {spins}: {problem.strerror}. Check --spins.") from None
    except (ValueError, EOFError) as problem:
        raise InputError(
            f"{spins} is not a whole .npy file of numbers ({problem}). Save it with numpy.save."
        ) from None


def _copy(block: Piece, model: Model, spins: Any, lattice: tuple[int, ...]) -> None:
    source, name = _opened(spins), spins if isinstance(spins, str) else "spins"
    trials = block.whole_shape[0]
    if source.shape not in (lattice, (1, *lattice), (trials, *lattice)):
        raise InputError(
            f"{name} has shape {source.shape}, but the lattice is {lattice}. Give an array of that"
            f" shape, or of {(trials, *lattice)} with one state for each trial, or set --lattice."
        )
    if source.dtype.kind not in "biufc":
        raise InputError(f"{name} holds {source.dtype}, not numbers. Save it as integers.")
    source = source if source.ndim > len(lattice) else source[np.newaxis]
    # A file of 0 and 1 stands for −1 and +1, but one that holds both 0 and −1 is a mistake.
    zero_is_down = model.states is not None and set(model.states) == {-1, 1} and source.min() == 0

    row = math.prod(lattice[1:])
    step = max(_CHUNK // row, 1) * row
    for trial, cells in enumerate(block.values, block.top):
        which = trial % len(source)
        for start in range(0, len(cells), step):
            part, first = cells[start : start + step], block.left + start
            given = source[which, first // row : (first + len(part)) // row].ravel()
            values = np.where(given == 0, np.int8(-1), given) if zero_is_down else given
            with np.errstate(invalid="ignore", over="ignore"):
                part[:] = values.real
            wrong = (part != values) if part.dtype.kind != "f" else ~np.isfinite(part)
            if model.states:
                wrong |= ~np.isin(values, model.states)
            if wrong.any():
                at = int(wrong.argmax())
                place = tuple(map(int, np.unravel_index(first + at, lattice)))
                raise InputError(f"{name} holds {given[at]} at site {place}. {_allowed(model)}")


def _allowed(model: Model) -> str:
    if not model.states:
        return f"Use values that fit {np.dtype(model.dtype)}."
    also = ", or else only 0 and 1" * (set(model.states) == {-1, 1})
    return f"Use only {' and '.join(map(str, model.states))}{also}."
