"""The cost model of the async engine: the time of one sweep on the busiest rank.

    T = S·c + D·(a·B + b·B′) + n·m

It owns S sites. B of them lie on a border between its own blocks, and B′ on one with other ranks.
Each of those stands for D deferred events in a sweep. The rank sends n messages.
docs/performance.md has the fit, which `scripts/benchmark costs` repeats.
"""

import math
from typing import NamedTuple

import numpy as np

from pdes_mpi.config.options import Config
from pdes_mpi.engines.asynchronous import slicing
from pdes_mpi.lattice.decomposition import Domain

# An event's cost over that in a small block, by the doublings of its bytes beyond that.
_SMALL_BLOCK_BYTES = 1 << 21
_COST_BY_DOUBLINGS = (0, 1, 3, 6), (1, 1.1, 1.8, 2.8)
_SPREAD = 0.09  # further deferred events for each on a border, per conflict and sweep of a slice


class Prices(NamedTuple):
    """In nanoseconds. The first three are for the Ising model on the cubic lattice."""

    event: float = 8.7  # c
    inner_border: float = 67  # a
    outer_border: float = 103  # b
    message: float = 22_000  # m, over TCP

    def for_core(self, event: float) -> "Prices":
        """On a processor that takes so long over an event of that same model."""
        return Prices(*(price * event / self.event for price in self))

    def for_model(self, event: float) -> "Prices":
        """An event on a border with another rank is carried out there too."""
        return self._replace(event=event, outer_border=self.outer_border + event - self.event)


class Work(NamedTuple):
    """The factor of each price, for one sweep."""

    events: float
    inner_border: float
    outer_border: float
    messages: float

    @classmethod
    def of(cls, config: Config, *, is_one_host: bool = False) -> "Work":
        cut, ranks = config.decomposition, config.ring_ranks
        domain = Domain(cut, ranks - 1, ranks)  # the last rank has the most blocks
        sites = len(domain.sites)
        doublings = math.log2(cut.pe_sites * config.kinetics.cell_bytes / _SMALL_BLOCK_BYTES)
        sweeps = slicing.Slicing.of(config, domain, is_one_host).length / cut.pe_sites
        sweeps = max(sweeps, 1 / config.lattice.sites)  # a slice holds an event or more
        deferred = 1 + _SPREAD * slicing.conflicts_of(config) * sweeps

        axes = zip(cut.depths, domain.bounds, config.lattice, strict=True)
        inside = [
            max(1 - 2 * depth / len(own), 0) for depth, own, whole in axes if len(own) < whole
        ]
        outer = min(1 - math.prod(inside), cut.border_share)
        inner = cut.border_share * (len(domain.pes) > 1)
        return cls(
            events=sites * float(np.interp(doublings, *_COST_BY_DOUBLINGS)),
            inner_border=sites * min(inner * deferred, 1),
            outer_border=sites * min(outer * deferred, 1),
            messages=len(domain.neighbours) * slicing.rounds_for(cut, ranks) / sweeps,
        )

    def nanoseconds(self, prices: Prices) -> float:
        return float(np.dot(self, prices))


def efficiency(config: Config, prices: Prices) -> float:
    """The ranks' speed over that of as many cores that each had a small lattice of its own."""
    ideal = config.lattice.sites * prices.event / config.ring_ranks
    return ideal / Work.of(config).nanoseconds(prices)
