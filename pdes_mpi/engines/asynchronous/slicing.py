"""How long a slice of time is, and how much room its events need. All ranks work out the same."""

import math
from typing import NamedTuple

from pdes_mpi.config.options import Config
from pdes_mpi.lattice.decomposition import Domain
from pdes_mpi.parallel.pieces import Share

# Rough costs in ns. They only set the length of a slice, which changes no result.
_EXCHANGE, _VISIT, _REFILL_PER_SITE, _PER_CONFLICT = 40_000, 500, 1 / 16, 7.8
_EXCHANGE_ON_ONE_HOST = 8000
_CACHED_SITES = 1 << 20
_MOST_CONFLICTS = 5  # for each event in a slice; with more, the marks run deep
_THICKEST_TO_DEFER_ALL = 6  # borders in a slab
_SHORTEST_TESTED = 24  # events in a visit
_BORDER_EVENTS = 1 << 16  # in a rank's slice, so that the event buffers stay in the cache
_EVENTS_IF_ALL_DEFERRED = 1 << 12
_MOST_EVENTS = 1 << 26
_SLACK = 8192
_SHARED_BORDERS = 16
_LEAST_HALO_SITES = 1 << 18


class Slicing(NamedTuple):
    length: float  # in τ
    defers_all: bool
    capacity: int  # the events that a rank can deferred

    @classmethod
    def of(cls, config: Config, share: Share) -> "Slicing":
        pe_sites, border, pes = (
            config.decomposition.pe_sites,
            config.decomposition.border,
            share.domain.most_pes,
        )
        longest = _MOST_EVENTS / pes
        if config.pe_count > 1:
            # Beyond two ranks the GVT is one slice old, so the window must hold two.
            longest = min(longest, config.delta / (2 if share.ring.size > 2 else 1))
        if not border:
            return cls(longest, False, _SLACK)

        length = min(longest, _cheapest_sweeps(config, share) * pe_sites)
        defers_all = pe_sites <= _THICKEST_TO_DEFER_ALL * border or length < _SHORTEST_TESTED
        if defers_all and share.ring.size == 1:  # nothing is marked
            length = min(longest, max(_EVENTS_IF_ALL_DEFERRED / pes, _SHORTEST_TESTED))
        border_share = 1.0 if defers_all else 2 * border / pe_sites
        length = min(length, max(_BORDER_EVENTS, pes * pe_sites / 512) / (pes * border_share))
        # The mean is below three events for each on a border, and the tail falls exponentially.
        capacity = int(min(10 * border_share, 1.25) * pes * length) + _SLACK
        return cls(length, defers_all and len(share.domain.pes) > 1, capacity)


def _cheapest_sweeps(config: Config, share: Share) -> float:
    """A slice has a fixed cost, while the events deferred in a sweep grow with its length."""
    pes, conflicts = (
        share.domain.most_pes,
        len(config.footprint.conflicts) * config.lattice.cell_sites,
    )
    is_evicted = pes > 1 and pes * config.decomposition.pe_sites > _CACHED_SITES
    is_one_host = share.world.ranks_on_host == share.world.size
    fixed: float = (_EXCHANGE_ON_ONE_HOST if is_one_host else _EXCHANGE) * (share.ring.size > 1)
    fixed += pes * (_VISIT + _REFILL_PER_SITE * config.decomposition.pe_sites * is_evicted)
    best = math.sqrt(fixed / (_PER_CONFLICT * conflicts * config.decomposition.border * pes))
    return min(best, _MOST_CONFLICTS / conflicts, 1)


def halo_rows(config: Config, domain: Domain) -> int:
    """Room for the rows that a neighbour's events touch, within a small part of the memory."""
    cut = domain.decomposition
    rows = cut.pe_count // domain.ranks * cut.pe_sites // cut.row
    affordable = max(rows // 16, _LEAST_HALO_SITES // (cut.row * config.trials))
    return max(min(_SHARED_BORDERS * cut.border_rows, affordable, rows), cut.halo_rows)


def halos(config: Config, domain: Domain) -> list[int | None]:
    return [halo_rows(config, domain), *[None] * (len(config.lattice) - 1)]
