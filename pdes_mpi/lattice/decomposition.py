"""The domain decomposition: which sites each PE and rank owns, and what it needs of its neighbours.

The lattice is cut across its first axis into equal slabs, one for each processing element (PE). The
PEs form a ring, and each rank owns some consecutive ones. Sites are numbered in C order, so a PE
and a rank each own one range of numbers.

    halo │ border      PE 2      border │ border      PE 3      border │ halo
         └────────────────────── one rank's domain ────────────────────┘

A *border* site is one whose event can conflict with an event of the next PE. The *halo* is a rank's
copy of the other ranks' sites that its events read.
"""

from dataclasses import dataclass

from pdes_mpi.lattice.dealing import dealt, divisors
from pdes_mpi.lattice.footprint import Footprint

SIDES = LEFT, RIGHT = 0, 1  # towards the lower and the higher numbers


@dataclass(frozen=True)
class Decomposition:
    """The lattice, cut among the PEs. This cut is part of what defines a trajectory."""

    footprint: Footprint
    pe_count: int

    @property
    def pe_sites(self) -> int:
        """The sites of one PE: N_V in the paper."""
        return self.footprint.lattice.sites // self.pe_count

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
        return self.border_rows * self.row * (self.pe_count > 1)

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
