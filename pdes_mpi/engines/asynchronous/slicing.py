"""How long a slice of time is, and how much room its events need. All ranks work out the same."""

import math
from typing import NamedTuple

from pdes_mpi.config.options import Config
from pdes_mpi.engines import engine
from pdes_mpi.engines.asynchronous.window import FEWEST_EVENTS
from pdes_mpi.lattice.decomposition import Decomposition, Domain
from pdes_mpi.lattice.subgrid import deep_halos

# Rough costs in ns. They only set the length of a slice, which changes no result.
_EXCHANGE, _VISIT, _REFILL_PER_SITE, _PER_CONFLICT = 40_000, 500, 1 / 16, 3.9
_EXCHANGE_ON_ONE_HOST = 8000
_ROUNDS_AT_EDGES = 3.5
_CACHED_SITES = 1 << 20
_MOST_CONFLICTS = 5  # for each event in a slice; with more, the marks run deep
_SHARE_TO_DEFER_ALL = 0.333  # of a block's sites on its border
_SHORTEST_TESTED = 24  # events in a visit
_BORDER_EVENTS = 1 << 16  # in a rank's slice, so that the event buffers stay in the cache
_SITES_PER_BORDER_EVENT = 128  # a large domain may have more, so that a visit repays its misses
_EVENTS_IF_ALL_DEFERRED = 1 << 12
_MOST_BORDER_EVENTS = 1 << 22  # even with --slice
_FIRST_EVENTS, _LEAST_EVENTS, _MOST_EVENTS = 1 << 16, 64, 1 << 26

_SLACK = 8192


class Slicing(NamedTuple):
    length: float  # in τ
    defers_all: bool
    capacity: int  # the events that a rank can defer

    @classmethod
    def of(cls, config: Config, domain: Domain, is_one_host: bool) -> "Slicing":
        cut, pes = config.decomposition, domain.most_pes
        longest = _MOST_EVENTS / pes
        if config.pe_count > 1:
            # Beyond two ranks the GVT takes time to find, so the window had better hold two slices.
            can_halve = config.delta * config.pe_count >= 2 * FEWEST_EVENTS and not config.slice
            longest = min(longest, config.delta / (2 if domain.ranks > 2 and can_halve else 1))
        if config.slice:
            longest = min(longest, config.slice * cut.pe_sites)
        if not cut.border_share:
            return cls(longest, False, _SLACK)

        length = longest
        if not config.slice:
            length = min(length, _cheapest_sweeps(config, domain, is_one_host) * cut.pe_sites)
        defers_all = cut.border_share >= _SHARE_TO_DEFER_ALL or length < _SHORTEST_TESTED
        if defers_all and domain.ranks == 1 and not config.slice:  # nothing is marked
            length = min(longest, max(_EVENTS_IF_ALL_DEFERRED / pes, _SHORTEST_TESTED))
        border_share = 1.0 if defers_all else cut.border_share
        most = max(_BORDER_EVENTS, pes * cut.pe_sites / _SITES_PER_BORDER_EVENT)
        most = max(most, _MOST_BORDER_EVENTS) if config.slice else most
        length = min(length, most / (pes * border_share))
        # Marks spread inwards in time. This is twice the mean or more, and the tail is exponential.
        spread = 4 + 2 * conflicts_of(config) * length / cut.pe_sites
        capacity = int(min(spread * border_share, 1.25) * pes * length) + _SLACK
        return cls(length, defers_all and len(domain.pes) > 1, capacity)


class Tempo:
    """Shortens the slices of a model that is so slow that signals would have to wait for them."""

    def __init__(self, config: Config, longest: float, pes: int) -> None:
        self._longest = longest
        self._shortest = longest if config.slice else min(longest, _LEAST_EVENTS / pes)
        self.length = float(max(min(longest, _FIRST_EVENTS / pes), self._shortest))
        self.is_on_trial = True  # the length has yet to be timed, by a segment of one slice
        self._seconds = math.inf

    def slices_in(self, seconds: float) -> int:
        return max(int(seconds / self._seconds), 1)

    def adapt(self, wall: float, worked: float, *, is_whole: bool) -> None:
        """Take note of a slice's seconds in all and at work. It may have been cut short."""
        growth = engine.SEGMENT_SECONDS / max(worked, 1e-12)
        if is_whole or growth < 1:
            before = self.length
            self.length = float(min(max(before * min(growth, 16), self._shortest), self._longest))
            self.is_on_trial, self._seconds = self.length > 2 * before, wall


def rounds_for(cut: Decomposition, ranks: int) -> float:
    """Of a halo exchange, roughly."""
    has_edges = ranks > 2 and (
        not cut.is_slabs or cut.border_share * ranks >= _SHARE_TO_DEFER_ALL * cut.pe_count
    )
    return _ROUNDS_AT_EDGES if has_edges else 1


def conflicts_of(config: Config) -> int:
    return len(config.footprint.conflicts) * config.lattice.cell_sites


def _cheapest_sweeps(config: Config, domain: Domain, is_one_host: bool) -> float:
    """A slice has a fixed cost, while the events deferred in a sweep grow with its length."""
    cut, pes = config.decomposition, domain.most_pes
    conflicts = conflicts_of(config)
    is_evicted = pes > 1 and pes * cut.pe_sites > _CACHED_SITES
    fixed: float = (_EXCHANGE_ON_ONE_HOST if is_one_host else _EXCHANGE) * (domain.ranks > 1)
    fixed *= rounds_for(cut, domain.ranks) * max(min(len(cut.directions), domain.ranks - 1) / 2, 1)
    fixed += pes * (_VISIT + _REFILL_PER_SITE * cut.pe_sites * is_evicted)
    best = math.sqrt(fixed / (_PER_CONFLICT * conflicts * cut.border_share * cut.pe_sites * pes))
    return min(best, _MOST_CONFLICTS / conflicts, 1)


def halos(config: Config, domain: Domain) -> list[int | None]:
    return deep_halos(domain, config.trials)
