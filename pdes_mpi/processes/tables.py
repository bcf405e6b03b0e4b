"""A catalogue of processes as flat arrays, which compiled code can read.

    key ──pages──> entry ──first_options──> OPTION, OPTION, ... ──> CHANGE ──> WRITE, WRITE, ...

The keys of all families lie in one range. If that is large, few of them occur. It is then cut
into pages, and all pages at which nothing can happen are one and the same. A *way* is the number of
a step from one site to another. Every site of the unit cell has as many families as the one with
the most; at the spare ones nothing happens.
"""

import copy

import numpy as np

from pdes_mpi.lattice import addressing
from pdes_mpi.lattice.cells import Site
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.processes.catalogue import Catalogue, Write

PAGE_BITS = 6
PAGE = 1 << PAGE_BITS
_MOST_PLAIN_PAGES = 1 << 11

_INT = np.int32
FAMILY = np.dtype(
    [
        ("first_key", _INT),
        ("first_read", _INT),
        ("stop_read", _INT),
        ("rate_from", np.float64),  # the sum of the largest rates of the site's earlier families
    ],
    align=True,
)
OPTION = np.dtype(
    [
        ("rate_up_to", np.float64),  # the rates of this option and its key's earlier ones, summed
        ("change", _INT),
        ("count", _INT),  # of its key's options
    ]
)
CHANGE = np.dtype([("counter", _INT), ("first_write", _INT), ("stop_write", _INT), ("", _INT)])
# `before` and `after` are the tallies that lose and gain the site.
WRITE = np.dtype([("way", _INT), ("before", _INT), ("after", _INT), ("state", _INT)])

# What leads a kernel to the arrays. Fields that hold addresses end in `_at`.
_ARRAYS = (
    "steps", "forward", "distances", "species_of", "families", "reads", "weights", "pages",
    "first_options", "options", "changes", "writes",
)  # fmt: skip
TABLES = np.dtype(
    [
        *((f"{name}_at", np.int64) for name in _ARRAYS),
        ("is_open", np.int64, 3),
        ("is_paged", np.int64),  # if not, an entry's number is its key
        ("halvings", np.int64),  # that a binary search among the options of any key needs
        ("species", np.int64),  # how many there are
        ("cell_sites", np.int64),
        ("families", np.int64),  # of one site
        ("attempt_rate", np.float64),
        ("bond_directions", np.int64),  # the lattice's degree, or 0 if bonds are not counted
        ("first_bond_tally", np.int64),
    ]
)


class Tables:
    """Events keep the totals of each species on each kind of site, each counter, and the bonds."""

    def __init__(self, catalogue: Catalogue, states: tuple[int, ...]) -> None:
        """`states` has the value that stands for each species on the lattice."""
        self.catalogue, self.states = catalogue, states
        self.footprint = catalogue.footprint
        self.species_of = np.zeros(256, np.uint8)
        self.species_of[np.array(states, np.int8).view(np.uint8)] = range(len(states))
        self.kinds = list(dict.fromkeys(catalogue.lattice.kinds))
        self.first_counter = len(self.kinds) * len(states)
        self.first_bond_tally = self.first_counter + len(catalogue.counters)
        self.tallies = self.first_bond_tally + len(states) ** 2 * catalogue.counts_bonds
        self._list_ways()
        self._list_families()
        self._list_changes()
        self._list_options()
        self.record = self._record()

    def tally_of(self, sublattice: int, species: int) -> int:
        kind = self.kinds.index(self.catalogue.lattice.kinds[sublattice])
        return kind * len(self.states) + species

    def _list_ways(self) -> None:
        """The lattice's bonds, and then from each anchor to all that its events read or affect."""
        lattice, accesses = self.catalogue.lattice, self.footprint.accesses
        ends = [
            (start, site)
            for start, access in enumerate(accesses)
            for site in sorted(access.reads | self.footprint.readers_of(access.writes))
        ]
        bonds, further = addressing.steps_of(lattice), addressing.steps_to(end for _, end in ends)
        self.way_to = {end: way for way, end in enumerate(ends, len(bonds))}
        self.steps = np.concatenate([bonds, further])
        self._starts = [*np.arange(len(bonds)) // max(lattice.degrees), *(n for n, _ in ends)]
        self._measure_ways(Subgrid.of_lattice(lattice))

    def _measure_ways(self, subgrid: Subgrid) -> None:
        self.forward = addressing.forward_steps(subgrid, self.steps, np.array(self._starts))
        self.distances = self.forward[:, -1].copy()

    def on(self, subgrid: Subgrid) -> "Tables":
        """The same tables, with the distances that the ways have in this array."""
        tables = copy.copy(self)
        tables._measure_ways(subgrid)
        tables.record = tables._record()
        return tables

    def _list_families(self) -> None:
        of_sites = self.catalogue.families
        self.families = np.zeros((len(of_sites), max(1, *map(len, of_sites))), FAMILY)
        self.families["rate_from"][:, 1:] = np.inf
        self._is_listed = np.zeros(self.families.shape, bool)
        self._listed = [(start, family) for start, own in enumerate(of_sites) for family in own]
        for start, own in enumerate(of_sites):
            self._is_listed[start, : len(own)] = True
            largest = self.catalogue.largest_rates(start)
            self.families["rate_from"][start, : len(own)] = np.cumsum([0, *largest])[:-1]

        pages = np.array([-(-family.size // PAGE) for _, family in self._listed], int)
        self.pages = np.zeros(1 + pages.sum(), _INT)  # nothing happens at the key 0
        reads = _ranges([len(family.weights) for _, family in self._listed])
        columns = PAGE * (1 + pages.cumsum() - pages), *reads
        for name, values in zip(("first_key", "first_read", "stop_read"), columns, strict=True):
            self.families[name][self._is_listed] = values
        self.reads = np.array([self.way_to[n, s] for n, f in self._listed for s in f.weights], _INT)
        self.weights = np.array([w for _, f in self._listed for w in f.weights.values()], _INT)

    def _list_changes(self) -> None:
        """There is one for each placement."""
        catalogue = self.catalogue
        self.placements = [each for _, family in self._listed for each in family.placements]
        counter_of = {name: self.first_counter + n for n, name in enumerate(catalogue.counters)}
        self.changes = np.zeros(len(self.placements), CHANGE)
        self.changes["counter"] = [
            counter_of[catalogue.patterns[each.pattern].name] for each in self.placements
        ]
        writes = [
            [self._stored(each.anchor, write) for write in catalogue.writes(each)]
            for each in self.placements
        ]
        self.changes["first_write"], self.changes["stop_write"] = _ranges(list(map(len, writes)))
        self.writes = np.array([write for own in writes for write in own], WRITE)

    def _stored(self, anchor: Site, write: Write) -> tuple[int, ...]:
        site, before, after = write
        tallies = (self.tally_of(site.sublattice, species) for species in (before, after))
        return self.way_to[anchor.sublattice, site], *tallies, self.states[after]

    def _list_options(self) -> None:
        options = (each for of_site in self.catalogue.options for each in of_site)
        first_changes, _ = _ranges([len(family.placements) for _, family in self._listed])
        parts = zip(
            self.families["first_key"][self._is_listed], first_changes, options, strict=True
        )
        columns = [
            (own.key + key, own.placement + change, own.rate_up_to) for key, change, own in parts
        ]
        # A first option with the rate 0 serves all keys at which nothing can happen.
        key, change, rate = map(np.concatenate, zip(([0], [0], [0.0]), *columns, strict=True))
        keys, first, count = np.unique(key, return_index=True, return_counts=True)
        self.options = np.zeros(len(key), OPTION)
        self.options["rate_up_to"], self.options["change"] = rate, change
        self.options["count"] = np.repeat(count, count)

        self.is_paged = len(self.pages) > _MOST_PLAIN_PAGES
        used = np.unique(keys >> PAGE_BITS) if self.is_paged else np.arange(len(self.pages))
        self.pages[used] = PAGE * np.arange(len(used))
        self.first_options = np.zeros(PAGE * len(used), _INT)
        self.first_options[self.pages[keys >> PAGE_BITS] + keys % PAGE] = first

    def total_rates(self) -> np.ndarray:
        """The sum of the options' rates, for each entry."""
        last = self.first_options + self.options["count"][self.first_options] - 1
        return self.options["rate_up_to"][last]

    def _record(self) -> np.ndarray:
        lattice, record = self.catalogue.lattice, np.zeros(1, TABLES)
        for name in _ARRAYS:
            record[f"{name}_at"] = getattr(self, name).ctypes.data
        record["is_open"] = (*lattice.is_open, False, False)[:3]
        record["species"] = len(self.states)
        record["cell_sites"], record["families"] = self.families.shape
        record["attempt_rate"], record["is_paged"] = self.catalogue.attempt_rate, self.is_paged
        record["bond_directions"] = max(lattice.degrees) * self.catalogue.counts_bonds
        record["halvings"] = int(self.options["count"].max() - 1).bit_length()
        record["first_bond_tally"] = self.first_bond_tally
        return record


def _ranges(lengths: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Where each of some lists starts and stops, if they are laid end to end."""
    stops = np.cumsum(lengths, dtype=int)
    return stops - np.array(lengths, int), stops
