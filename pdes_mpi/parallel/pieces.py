"""What each rank simulates, and arrays that are spread over the ranks accordingly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdes_mpi.lattice.dealing import dealt
from pdes_mpi.lattice.decomposition import Domain
from pdes_mpi.parallel.team import Team


class Part(NamedTuple):
    """A box of a larger array."""

    corner: tuple[int, ...]
    values: np.ndarray

    @property
    def where(self) -> tuple[slice, ...]:
        axes = zip(self.corner, self.values.shape, strict=True)
        return tuple(slice(start, start + length) for start, length in axes)

    def numbers(self, whole_shape: tuple[int, ...]) -> np.ndarray:
        """Those of its elements in the larger array, in C order."""
        numbers = np.zeros(1, np.int64)
        for span, length in zip(self.where, whole_shape, strict=True):
            numbers = (numbers[:, np.newaxis] * length + np.arange(span.start, span.stop)).ravel()
        return numbers

    def chunks(self, most: int, axis: int = 0) -> Iterator["Part"]:
        """The same in C order, as parts of at most so many elements."""
        if not (size := self.values.size):
            return
        length = self.values.shape[axis]
        step = max(most // (size // length), 1)
        for start in range(0, length, step):
            corner = (*self.corner[:axis], self.corner[axis] + start, *self.corner[axis + 1 :])
            chunk = Part(corner, self.values[(slice(None),) * axis + (slice(start, start + step),)])
            yield from chunk.chunks(most, axis + 1) if chunk.values.size > most else [chunk]


@dataclass(frozen=True)
class Piece:
    """One rank's parts of an array that no rank holds whole. They are views of its own memory."""

    parts: list[Part]  # at least one, which may be empty
    whole_shape: tuple[int, ...]
    is_duplicate: bool = False  # another rank holds the same, and is the one to save it

    @property
    def dtype(self) -> np.dtype:
        return self.parts[0].values.dtype

    def fill_from(self, whole: np.ndarray) -> None:
        for part in self.parts:
            part.values[...] = whole.reshape(self.whole_shape)[part.where]

    def in_row(self, row: int) -> list[Part]:
        """The parts of one entry along the first axis, which counts from this rank's first."""
        return [Part(corner[1:], values[row]) for corner, values in self.parts]

    @property
    def rows(self) -> range:
        """The entries along the first axis that this rank has parts of: its trials."""
        return range(self.parts[0].corner[0], self.parts[0].where[0].stop)


class Frame(NamedTuple):
    """One rank's parts of one trial's lattice, at a time that is to be kept."""

    trial: int
    time: float
    parts: list[Part]


@dataclass(frozen=True)
class Share:
    """What one rank simulates: its domain of the lattice, in each trial of its ring."""

    world: Team
    ring: Team
    all_trials: int
    domain: Domain

    @property
    def rings(self) -> int:
        return self.world.size // self.domain.ranks

    @property
    def trials(self) -> range:
        """Rings beyond the trials have none, and nor do ranks too few for a whole ring."""
        busy, ring = min(self.rings, self.all_trials), self.world.rank // self.domain.ranks
        return dealt(self.all_trials, busy, ring) if ring < busy else range(0)

    def per_pe(self, values: np.ndarray, all_rows: int | None = None) -> Piece:
        """An array with a row for each trial, or the first few, and equal columns for each PE."""
        each, done, parts = values.shape[1] // len(self.domain.pes), 0, []
        for run in self.domain.runs:
            columns = values[:, done * each : (done := done + len(run)) * each]
            parts.append(Part((self.trials.start, run.start * each), columns))
        return Piece(
            parts, (all_rows or self.all_trials, self.domain.decomposition.pe_count * each)
        )

    def per_trial(self, values: np.ndarray, all_rows: int | None = None) -> Piece:
        """A contiguous array with an entry for each trial, the same on all ranks of a ring."""
        rows = values.reshape(len(values), math.prod(values.shape[1:]))
        shape = all_rows or self.all_trials, rows.shape[1]
        return Piece([Part((self.trials.start, 0), rows)], shape, not self.ring.is_root)
