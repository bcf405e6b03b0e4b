"""The sites that an event may read and write, and so which events must keep their order."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pdes_mpi.lattice.cells import Offset, Site
from pdes_mpi.lattice.geometry import Lattice


class Access(NamedTuple):
    """What the events on one site of the unit cell may touch."""

    writes: frozenset[Site]
    reads: frozenset[Site]  # the written sites too


@dataclass(frozen=True)
class Footprint:
    """An `Access` for each site of the unit cell, and what follows from them all.

    The sets that follow are offsets between cells. Each holds the opposite of every member, so that
    it serves for both of two events.
    """

    lattice: Lattice
    accesses: tuple[Access, ...]
    most_changed: int  # the sites that one event can change

    @classmethod
    def of_sites(cls, lattice: Lattice) -> "Footprint":
        """An event reads its site's neighbours, and may change the site."""
        return cls(lattice, tuple(_reading_around(lattice, [site]) for site in _cell(lattice)), 1)

    @classmethod
    def of_pairs(cls, lattice: Lattice) -> "Footprint":
        """An event may change its site and any one neighbour, and reads the neighbours of both."""
        written = ([site, *lattice.neighbours(site)] for site in _cell(lattice))
        return cls(lattice, tuple(_reading_around(lattice, sites) for sites in written), 2)

    @classmethod
    def of_lone_sites(cls, lattice: Lattice) -> "Footprint":
        """An event touches nothing but its own site, as in random deposition."""
        own = frozenset([Site((0,) * len(lattice))])
        return cls(lattice, (Access(own, own),), 1)

    @cached_property
    def writes(self) -> set[Offset]:
        return _both_ways(site.cell for access in self.accesses for site in access.writes)

    @cached_property
    def reads(self) -> set[Offset]:
        return _both_ways(site.cell for access in self.accesses for site in access.reads)

    def readers_of(self, written: Iterable[Site]) -> set[Site]:
        """The sites whose events may read any of these."""
        return {
            Site(one.moved(other.cell, -1).cell, sublattice)
            for one in written
            for sublattice, access in enumerate(self.accesses)
            for other in access.reads
            if one.sublattice == other.sublattice
        }

    @cached_property
    def conflicts(self) -> set[Offset]:
        """How far apart two events can be if one writes a site that the other reads."""
        written = {site for access in self.accesses for site in access.writes}
        return _both_ways(site.cell for site in self.readers_of(written))

    @cached_property
    def conflict_reach(self) -> tuple[int, ...]:
        """How many cells apart two events can conflict, along each axis."""
        return tuple(map(max, zip(*self.conflicts, strict=True)))

    @property
    def span(self) -> tuple[int, ...]:
        """How many cells away an event can read or conflict, along each axis."""
        return tuple(max(far, self.reach(axis)) for axis, far in enumerate(self.conflict_reach))

    def reach(self, axis: int) -> int:
        """How many cells away an event can read, along one axis."""
        return max(offset[axis] for offset in self.reads)


def _cell(lattice: Lattice) -> list[Site]:
    return [Site((0,) * len(lattice), sublattice) for sublattice in range(lattice.cell_sites)]


def _reading_around(lattice: Lattice, written: list[Site]) -> Access:
    around = (other for site in written for other in lattice.neighbours(site))
    return Access(frozenset(written), frozenset([*written, *around]))


def _both_ways(offsets: Iterable[Offset]) -> set[Offset]:
    return {way for offset in offsets for way in (offset, tuple(map(operator.neg, offset)))}
