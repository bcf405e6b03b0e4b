"""The cut of --pes auto. It follows from the lattice and the model, never from the machine.

The cut is part of a trajectory, so a change to any number here changes what a command gives.
"""

import itertools

from pdes_mpi.lattice.decomposition import Decomposition, possible_cuts
from pdes_mpi.lattice.footprint import Footprint

_CACHE_BYTES = 2 << 20
# More PEs let more ranks work. Each entry allows that many, for that share of border sites.
_AFFORDABLE = (float("inf"), 0.01), (8, 0.065)
MOST_BORDER = 0.4  # beyond this share, a block had better outgrow the cache
_LEAST_SITES = 1 << 14  # a visit to a smaller block is too short to pay for its set-up


def automatic_cut(footprint: Footprint, cell_bytes: int) -> Decomposition:
    """Blocks that fit the cache and have the least border, or more of them if that costs little."""
    cuts = [Decomposition(footprint, grid) for grid in itertools.product(*possible_cuts(footprint))]
    cuts = [cut for cut in cuts if cut.border_share <= MOST_BORDER]
    largest = max(_CACHE_BYTES // cell_bytes, min(cut.pe_sites for cut in cuts))
    cuts = sorted((cut for cut in cuts if cut.pe_sites <= largest), key=_border_cost)
    cheap = [
        cut
        for cut in cuts
        if cut.pe_sites >= _LEAST_SITES
        and any(cut.pe_count <= most and cut.border_share <= share for most, share in _AFFORDABLE)
    ]
    return max([cuts[0], *cheap], key=lambda cut: cut.pe_count)


def _border_cost(cut: Decomposition) -> tuple[float, tuple[int, ...]]:
    """A cut across the last axis costs double, as each of its sites has its own cache line."""
    shares = [2 * depth / cells for depth, cells in zip(cut.depths, cut.block, strict=True)]
    return round(sum(shares) + shares[-1], 12), cut.block
