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

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdes_mpi.lattice.cells import Offset
from pdes_mpi.lattice.dealing import dealt, divisors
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
        return sorted(
            {
                direction
                for offset in self.footprint.conflicts
                for direction in itertools.product(
                    *(
                        {0, int(np.sign(step * (n > 1)))}
                        for step, n in zip(offset, self.grid, strict=True)
                    )
                )
                if any(direction)
            }
        )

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
    def border_rows(self) -> int:
        """No slab may be thinner, or PEs that are not adjacent could conflict."""
        return max(offset[0] for offset in self.footprint.conflicts)

    @property
    def border(self) -> int:
        """The border sites at each end of a PE. A lone PE has none."""
        return self.depths[0] * self.row

    @property
    def halo_rows(self) -> int:
        """How many rows beyond its PE an event can read."""
        return self.footprint.reach(0)

    @property
    def rows_written_across(self) -> int:
        """How many rows beyond its PE an event can write."""
        return max(offset[0] for offset in self.footprint.writes)

    def possible_pe_counts(self) -> list[int]:
        """Those that cut this lattice into equal slabs, each thick enough for the footprint."""
        rows = self.footprint.lattice[0]
        return [n for n in divisors(rows) if n == 1 or rows // n >= self.border_rows]


@dataclass(frozen=True)
class Domain:
    """One rank's part of the lattice. How the PEs are dealt to ranks changes no result."""

    decomposition: Decomposition
    rank: int
    ranks: int

    @property
    def pes(self) -> range:
        return dealt(self.decomposition.pe_count, self.ranks, self.rank)

    @property
    def most_pes(self) -> int:
        """The PEs of the largest domain. Sizes that all ranks must agree on derive from it."""
        return -(-self.decomposition.pe_count // self.ranks)

    @property
    def sites(self) -> range:
        each = self.decomposition.pe_sites
        return range(self.pes.start * each, self.pes.stop * each)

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

    def halo(self, rows: int) -> int:
        """The sites in a halo of so many rows, at each end. A lone rank needs none."""
        return rows * self.decomposition.row * (self.ranks > 1)
