"""The box of the lattice that a rank keeps in memory: its domain, and a halo around that.

Kernels name a site by its *index* in that array. Index 0 is the corner of the domain, so the halo
before it has negative ones. An axis that the box spans whole has no halo, and wraps on itself.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdes_mpi.lattice.dealing import Box
from pdes_mpi.lattice.decomposition import Domain
from pdes_mpi.lattice.geometry import Lattice

_CACHE_LINE = 64
_LEAST_SPANS, _MOST_SPANS = 4, 16  # in a deep halo
_FEWEST_SPANS = 3  # if the lattice has no room for more
_SMALL_HALO_SITES = 1 << 18


@dataclass(frozen=True)
class Subgrid:
    """Positions count cells. In a halo across an edge they run on, below 0 or beyond the end."""

    lattice: Lattice
    box: Box
    corner: tuple[int, ...]  # the position of index 0
    is_whole: tuple[bool, ...]  # for each axis
    shape: tuple[int, ...]  # of the array, which may have some padding after the box

    @classmethod
    def of_lattice(cls, lattice: Lattice) -> "Subgrid":
        axes = len(lattice)
        return cls(lattice, tuple(map(range, lattice)), (0,) * axes, (True,) * axes, tuple(lattice))

    @classmethod
    def around(cls, domain: Domain, halos: Sequence[int | None], cell_bytes: int) -> "Subgrid":
        """With a halo of so many cells along each axis. None takes the axis whole."""
        lattice, bounds = domain.decomposition.footprint.lattice, domain.bounds
        box, is_whole = [], []
        for own, halo, length in zip(bounds, halos, lattice, strict=True):
            is_whole.append(halo is None or len(own) == length)
            depth = halo or 0
            box.append(
                range(length) if is_whole[-1] else range(own.start - depth, own.stop + depth)
            )
        shape = tuple(map(len, box))
        if not domain.decomposition.is_slabs:
            shape = _padded(shape, cell_bytes * lattice.cell_sites)
        return cls(lattice, tuple(box), tuple(own.start for own in bounds), tuple(is_whole), shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.lattice.cell_sites

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """The sites from one cell to the next, along each axis."""
        cell_sites = self.lattice.cell_sites
        return tuple(math.prod(self.shape[n + 1 :]) * cell_sites for n in range(len(self.shape)))

    @property
    def first(self) -> int:
        """The sites that the array has before index 0."""
        return -self.index_of([axis.start for axis in self.box])

    @property
    def present(self) -> Box:
        """The part of the box that does not lie beyond an open edge."""
        axes = zip(self.box, self.lattice, self.lattice.is_open, strict=True)
        return tuple(overlap(axis, range(n)) if is_open else axis for axis, n, is_open in axes)

    def index_of(self, position: Sequence[int]) -> int:
        axes = zip(position, self.corner, self.strides, strict=True)
        return sum((place - corner) * stride for place, corner, stride in axes)

    def numbers_of(self, indices: np.ndarray) -> np.ndarray:
        """The numbers of these sites in the whole lattice."""
        cell_sites = self.lattice.cell_sites
        *places, sublattice = np.unravel_index(indices + self.first, (*self.shape, cell_sites))
        position = tuple(place + axis.start for place, axis in zip(places, self.box, strict=True))
        return np.ravel_multi_index(position, self.lattice, "wrap") * cell_sites + sublattice

    def view(self, array: np.ndarray, box: Box) -> np.ndarray:
        """A box of an array whose last axis is the subgrid, shaped as the lattice's states."""
        shaped = array.reshape(*array.shape[:-1], *self.shape, *self.lattice.shape[len(box) :])
        axes = zip(box, self.box, strict=True)
        within = (slice(part.start - axis.start, part.stop - axis.start) for part, axis in axes)
        return shaped[(slice(None),) * (array.ndim - 1) + tuple(within)]

    def runs(self, box: Box) -> tuple[np.ndarray, int]:
        """A box as runs of consecutive indices: where each starts, and their length."""
        last = max((n for n, axis in enumerate(box) if len(axis) < self.shape[n]), default=0)
        starts = np.array([self.index_of([axis.start for axis in box])])
        for axis, stride in zip(box[:last], self.strides, strict=False):
            starts = (starts[:, np.newaxis] + stride * np.arange(len(axis))).ravel()
        return starts, len(box[last]) * self.strides[last]

    def copies_of(self, box: Box) -> Iterator[tuple[Box, Box]]:
        """Each part of a box that the subgrid holds: its positions as given, and then here."""
        along_axes = []
        for given, held, length in zip(box, self.present, self.lattice, strict=True):
            turns = range(
                (held.start - given.stop) // length + 1, (held.stop - 1 - given.start) // length + 1
            )
            here = [(overlap(shifted(given, n * length), held), n * length) for n in turns]
            along_axes.append([(shifted(part, -shift), part) for part, shift in here if part])
        for pairs in itertools.product(*along_axes):
            yield tuple(given for given, _ in pairs), tuple(here for _, here in pairs)


def deep_halos(domain: Domain, trials: int) -> list[int | None]:
    """Room for a rank to repeat its neighbours' events near it, in a small part of the memory.

    An axis is taken whole if the halos would come within reach of each other around it.
    """
    footprint, bounds = domain.decomposition.footprint, domain.bounds
    sites = math.prod(map(len, bounds)) * footprint.lattice.cell_sites * trials
    axes = sum(len(own) < length for own, length in zip(bounds, footprint.lattice, strict=True))
    depths: list[int | None] = []
    for own, length, span in zip(bounds, footprint.lattice, footprint.span, strict=True):
        affordable = max(len(own) // 16, _SMALL_HALO_SITES * len(own) // sites) // max(axes, 1)
        depth = min(max(affordable, _LEAST_SPANS * span), _MOST_SPANS * span)
        depth = min(depth, (length - len(own) - span) // 2)
        depths.append(depth if depth >= _FEWEST_SPANS * span else None)
    return depths


def overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def shifted(axis: range, by: int) -> range:
    return range(axis.start + by, axis.stop + by)


def _padded(shape: tuple[int, ...], cell_bytes: int) -> tuple[int, ...]:
    """With strides that are large powers of two, a block would use few of the cache's sets."""
    *outer, line = shape
    if line * cell_bytes % (4 * _CACHE_LINE) == 0:
        line += -(-_CACHE_LINE // cell_bytes)
    return (outer[0], *(length | 1 for length in outer[1:]), line)
