"""What an attempt means for a list of processes, in plain Python and with no keys or tables.

It takes from the catalogue only the order of the placements, their rates, and where each family's
stretch of the line of rates begins.
"""

import itertools
from typing import Any

import numpy as np

from pdes_mpi import streams
from pdes_mpi.lattice.cells import Site
from pdes_mpi.models import members
from pdes_mpi.processes.methods import Methods
from pdes_mpi.processes.placements import Placement


class InterpretedProcesses:
    def __init__(self, methods: Methods, seed: int, trial: int, spins: np.ndarray | None) -> None:
        self.methods, self.catalogue, self.lattice = methods, methods.catalogue, methods.lattice
        if spins is None:
            draws = streams.draws(seed, streams.INITIAL_STATE, trial, 0, self.lattice.sites)
            spins = methods.initial_states(draws, np.arange(len(draws))).reshape(self.lattice.shape)
        self.spins = spins.astype(np.int8)
        self.fired = dict.fromkeys(self.catalogue.counters, 0)

    def species_at(self, site: Site) -> int | None:
        """None beyond an open edge."""
        place = self.lattice.located(site)
        return place and self.methods.states.index(self.spins[self.lattice.index_of(place)])

    def rate_of(self, placement: Placement, anchor: Site) -> float:
        rates = self.catalogue.rates[placement.pattern]
        sites = [site.moved(anchor.cell) for site in placement.sites]
        for site, word in zip(sites, rates.pattern.words, strict=True):
            if self.species_at(site) not in word.before:
                return 0.0
        counts = [
            list(map(self.species_at, self.lattice.neighbours(sites[word]))).count(species)
            for word, species in rates.counted
        ]
        return float(rates.at(list(map(np.array, counts))))

    def carry_out(self, site: int, draw: float, time: float) -> tuple[Any, ...]:
        """One attempt. Returns its draw, and the site's state after it."""
        anchor = self.lattice.site_at(np.unravel_index(site, self.lattice.shape))
        point = draw * self.catalogue.attempt_rate
        starts = [0.0, *itertools.accumulate(self.catalogue.largest_rates(anchor.sublattice))]
        stretches = zip(starts, self.catalogue.families[anchor.sublattice], strict=False)
        for start, family in [(start, family) for start, family in stretches if start <= point][
            -1:
        ]:
            passed = 0.0
            for placement in family.placements:
                passed += self.rate_of(placement, anchor)
                if point - start < passed:
                    self._fire(placement, anchor)
                    break
        return draw, self.spins.flat[site].item()

    def _fire(self, placement: Placement, anchor: Site) -> None:
        self.fired[self.catalogue.patterns[placement.pattern].name] += 1
        for site, _, after in self.catalogue.writes(placement):
            place = Site(self.lattice.wrapped(site.moved(anchor.cell).cell), site.sublattice)
            self.spins[self.lattice.index_of(place)] = self.methods.states[after]

    def totals(self) -> list[int]:
        """Those of the species on each kind, the counters and any bonds, all counted afresh."""
        states, lattice = self.methods.states, self.lattice
        kinds = np.resize(lattice.kinds, lattice.shape)
        totals = [
            int((self.spins[kinds == kind] == state).sum())
            for kind in dict.fromkeys(lattice.kinds)
            for state in states
        ]
        totals += self.fired.values()
        if not self.catalogue.counts_bonds:
            return totals
        bonds: list[Any] = [
            (self.species_at(site), self.species_at(bond.to.moved(site.cell)))
            for site in map(lattice.site_at, np.ndindex(*lattice.shape))
            for bond in lattice.bonds_of[site.sublattice]
            if bond.leads
        ]
        return totals + list(map(bonds.count, itertools.product(range(len(states)), repeat=2)))

    def columns(self, totals: np.ndarray, time: np.ndarray) -> dict[str, np.ndarray]:
        return members.columns_from_means(self.methods.model, self.methods.means(totals), time)
