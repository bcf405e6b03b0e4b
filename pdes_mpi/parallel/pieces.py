"""What each rank simulates, and arrays that are spread over the ranks accordingly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdes_mpi.lattice.dealing import dealt
from pdes_mpi.lattice.decomposition import Domain
from pdes_mpi.parallel.team import Team

_CHUNK_BYTES = 4 << 20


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
    """One rank's rectangle of a two-dimensional array that no rank holds whole."""

    values: np.ndarray  # a view of the rank's own memory
    whole_shape: tuple[int, int]
    top: int
    left: int
    is_duplicate: bool = False  # another rank holds the same, and is the one to save it

    def chunks(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Rectangles small enough to send, each with its place in the whole."""
        if self.is_duplicate or not self.values.size:
            return
        rows, columns = self.values.shape
        width = min(columns, _CHUNK_BYTES // self.values.itemsize)
        height = _CHUNK_BYTES // (width * self.values.itemsize)
        for top in range(0, rows, height):
            for left in range(0, columns, width):
                chunk = self.values[top : top + height, left : left + width]
                yield self.top + top, self.left + left, np.ascontiguousarray(chunk)

    def fill_from(self, whole: np.ndarray) -> None:
        rows, columns = self.values.shape
        mine = np.s_[self.top : self.top + rows, self.left : self.left + columns]
        self.values[...] = whole.reshape(self.whole_shape)[mine]


class Frame(NamedTuple):
    """One rank's part of one trial's lattice, at a time that is to be kept."""

    trial: int
    time: float
    left: int  # the number of its first site
    values: np.ndarray


@dataclass(frozen=True)
class Share:
    """What one rank simulates: its domain of the lattice, in each trial of its ring."""

    world: Team
    ring: Team
    all_trials: int
    domain: Domain

    @property
    def rings(self) -> int:
        return self.world.size // self.ring.size

    @property
    def trials(self) -> range:
        """If there are more rings than trials, the last ones have none."""
        busy, ring = min(self.rings, self.all_trials), self.world.rank // self.ring.size
        return dealt(self.all_trials, busy, ring) if ring < busy else range(0)

    def per_pe(self, values: np.ndarray) -> Piece:
        """An array with a row for each trial and equally many columns for each PE."""
        each = values.shape[1] // len(self.domain.pes)
        shape = self.all_trials, self.domain.decomposition.pe_count * each
        return Piece(values, shape, self.trials.start, self.domain.pes.start * each)

    def per_trial(self, values: np.ndarray) -> Piece:
        """A contiguous array with an entry for each trial, the same on all ranks of a ring."""
        rows = values.reshape(len(self.trials), math.prod(values.shape[1:]))
        shape = self.all_trials, rows.shape[1]
        return Piece(rows, shape, self.trials.start, 0, is_duplicate=not self.ring.is_root)
