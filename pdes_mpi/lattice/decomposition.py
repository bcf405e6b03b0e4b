"""The domain decomposition: which sites each PE and rank owns, and who their neighbours are.

The lattice is cut into equal blocks, one for each processing element (PE). The PEs are numbered in
C order, and so are the sites of each. A rank's *domain* is a compact set of blocks.

Blocks that are cut along the first axis alone are *slabs*. Their PEs form a ring, and a PE and a
rank each own one range of the lattice's sites:

    halo │ border      PE 2      border │ border      PE 3      border │ halo
         └────────────────────── one rank's domain ────────────────────┘

A *border* site is one whose event can conflict with an event of another PE. The *halo* is a rank's
copy of other ranks' sites.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdes_mpi.lattice import dealing
from pdes_mpi.lattice.cells import Offset
from pdes_mpi.lattice.dealing import Box, dealt, divisors
from pdes_mpi.lattice.footprint import Footprint

SIDES = LEFT, RIGHT = 0, 1  # towards the lower and the higher numbers


def possible_cuts(footprint: Footprint) -> list[list[int]]:
    """For each axis, the numbers of equal blocks that are each thick enough for the footprint."""
    axes = zip(footprint.lattice, footprint.conflict_reach, strict=True)
    return [[n for n in divisors(cells) if n == 1 or cells // n >= least] for cells, least in axes]


@dataclass(frozen=True)
class Decomposition:
    """The lattice, cut among the PEs. This cut is part of what defines a trajectory."""

    footprint: Footprint
    grid: tuple[int, ...]  # the number of PEs along each axis of the lattice

    @property
    def pe_count(self) -> int:
        return math.prod(self.grid)

    @property
    def is_slabs(self) -> bool:
        return self.grid[0] == self.pe_count

    @property
    def block(self) -> tuple[int, ...]:
        """The cells of one PE along each axis."""
        return tuple(cells // n for cells, n in zip(self.footprint.lattice, self.grid, strict=True))

    @property
    def pe_sites(self) -> int:
        """The sites of one PE: N_V in the paper."""
        return self.footprint.lattice.sites // self.pe_count

    @property
    def depths(self) -> tuple[int, ...]:
        """Of a PE's border along each axis, in cells. An axis that is not cut has none."""
        reaches = zip(self.footprint.conflict_reach, self.grid, strict=True)
        return tuple(reach * (count > 1) for reach, count in reaches)

    @property
    def border_share(self) -> float:
        """The share of a PE's sites that lie on its border."""
        axes = zip(self.depths, self.block, strict=True)
        return 1 - math.prod(max(1 - 2 * depth / cells, 0) for depth, cells in axes)

    @cached_property
    def directions(self) -> list[Offset]:
        """From a PE to each adjacent one whose events can conflict with its own."""
        signs = np.sign(list(self.footprint.conflicts)) * np.greater(self.grid, 1)
        # From a block's corner, a diagonal step may leave by any of the axes that it moves along.
        ways = (itertools.product(*({0, sign} for sign in step)) for step in signs.tolist())
        return sorted(filter(any, set().union(*ways)))

    def numbers_of(self, pe: np.ndarray | int, site: np.ndarray) -> np.ndarray:
        """The numbers in the whole lattice of sites that have these numbers in their PE."""
        lattice = self.footprint.lattice
        *within, sublattice = np.unravel_index(site, (*self.block, lattice.cell_sites))
        corner = zip(np.unravel_index(pe, self.grid), self.block, within, strict=True)
        cell = np.ravel_multi_index(tuple(n * cells + at for n, cells, at in corner), lattice)
        return cell * lattice.cell_sites + sublattice

    def pes_of(self, numbers: np.ndarray) -> np.ndarray:
        """The PEs that own these sites of the lattice."""
        lattice = self.footprint.lattice
        places = zip(
            np.unravel_index(numbers // lattice.cell_sites, lattice), self.block, strict=True
        )
        return np.ravel_multi_index(tuple(place // cells for place, cells in places), self.grid)

    # The rest is for slabs.

    @property
    def row(self) -> int:
        """The sites in one row (or plane) of the lattice. Every cut lies between two rows."""
        return self.footprint.lattice.row

    @property
    def border(self) -> int:
        """The border sites at each end of a PE. A lone PE has none."""
        return self.depths[0] * self.row


@dataclass(frozen=True)
class Domain:
    """One rank's part of the lattice. How the PEs are dealt to ranks changes no result."""

    decomposition: Decomposition
    rank: int
    ranks: int

    @property
    def pes(self) -> range:
        """The places of its PEs in the order of dealing. For slabs these are their numbers."""
        return dealt(self.decomposition.pe_count, self.ranks, self.rank)

    @cached_property
    def numbers(self) -> np.ndarray:
        """Of its PEs, in rising order. The rank's arrays list them in that order."""
        if self.decomposition.is_slabs:
            return np.arange(self.pes.start, self.pes.stop)
        return np.flatnonzero(self._owners == self.rank)

    @property
    def runs(self) -> list[range]:
        """The same, as runs of consecutive numbers."""
        if self.decomposition.is_slabs:
            return [self.pes]
        runs = np.split(self.numbers, np.flatnonzero(np.diff(self.numbers) > 1) + 1)
        return [range(run[0], run[-1] + 1) for run in runs]

    def by_number(self, values: np.ndarray) -> np.ndarray:
        """Columns for the PEs of all ranks, one rank after another, put in the PEs' own order."""
        if self.decomposition.is_slabs:
            return values
        return values[:, np.argsort(np.argsort(self._owners, kind="stable"))]

    @property
    def most_pes(self) -> int:
        """The PEs of the largest domain. Sizes that all ranks must agree on derive from it."""
        return -(-self.decomposition.pe_count // self.ranks)

    @property
    def sites(self) -> range:
        """As many as it owns. For slabs these are their numbers."""
        each = self.decomposition.pe_sites
        return range(self.pes.start * each, self.pes.stop * each)

    @cached_property
    def boxes(self) -> list[Box]:
        """Its cells, as a few boxes."""
        cut = self.decomposition
        if cut.is_slabs:
            of_pes = [(self.pes, *(range(1) for _ in cut.grid[1:]))]
        else:
            of_pes = dealing.boxes_of(self.numbers, cut.grid)
        return [
            tuple(
                range(n.start * cells, n.stop * cells)
                for n, cells in zip(box, cut.block, strict=True)
            )
            for box in of_pes
        ]

    @property
    def bounds(self) -> Box:
        """The smallest box that holds all its cells."""
        axes = zip(*self.boxes, strict=True)
        return tuple(range(min(n.start for n in axis), max(n.stop for n in axis)) for axis in axes)

    @cached_property
    def neighbours(self) -> list["Domain"]:
        """The other ranks whose events can conflict with this one's."""
        ranks = {rank for found in self._adjacent_owners() for rank in found.tolist()}
        return [
            Domain(self.decomposition, rank, self.ranks) for rank in sorted(ranks - {self.rank})
        ]

    def _adjacent_owners(self) -> Iterator[np.ndarray]:
        cut = self.decomposition
        numbers = np.array([self.pes[0], self.pes[-1]]) if cut.is_slabs else self.numbers
        places, grid = np.transpose(np.unravel_index(numbers, cut.grid)), np.array(cut.grid)
        for direction in cut.directions:
            beside = places + direction
            is_missing = ((beside % grid != beside) & cut.footprint.lattice.is_open).any(axis=1)
            others = np.ravel_multi_index(tuple(beside[~is_missing].T), cut.grid, "wrap")
            if cut.is_slabs:
                yield ((others + 1) * self.ranks - 1) // cut.pe_count
            else:
                yield self._owners[others]

    @property
    def _owners(self) -> np.ndarray:
        return _owners(self.decomposition.grid, self.decomposition.block, self.ranks)

    # The rest is for slabs.

    @property
    def closes_ring(self) -> tuple[bool, bool]:
        """For each side, whether the next PE lies at the other end of the numbering."""
        return self.rank == 0, self.rank == self.ranks - 1

    @property
    def has_neighbour(self) -> tuple[bool, bool]:
        """For each side, whether there are sites beyond it. At an open edge there are none."""
        is_open, (left, right) = self.decomposition.footprint.lattice.is_open[0], self.closes_ring
        return not (is_open and left), not (is_open and right)

    @property
    def wins_ties(self) -> tuple[bool, bool]:
        """For each side, whether this rank's PE there is the lower in number, and so goes first."""
        return self.closes_ring[LEFT], not self.closes_ring[RIGHT]


_owners = functools.lru_cache(2)(dealing.owners)
