"""What ranks hand to the root."""

import numpy as np
import pytest
from on_any_ranks import RANKS, WORLD

from pdes_mpi.parallel.world import joined

pytestmark = pytest.mark.mpi


def test_values_reach_the_root_in_rank_order():
    rank, odd = WORLD.rank, list(range(1, RANKS, 2))
    with joined(WORLD) as world:
        gathered = world.gather(rank if rank % 2 else None)
        collected, nothing = world.collect(rank if rank % 2 else None), world.collect(None)
        zeros = world.collect(0)
        columns = world.concatenate(None if rank == 1 else np.full((2, rank + 1), rank), axis=1)
    if rank:
        assert (gathered, collected, nothing, zeros, columns) == ([], [], [], [], None)
    else:
        assert gathered == [n if n in odd else None for n in range(RANKS)]
        assert (collected, nothing, zeros) == (odd, [], [0] * RANKS)
        assert columns.tolist() == 2 * [[n for n in range(RANKS) if n != 1 for _ in range(n + 1)]]
