"""Which rank reads or writes which bytes of a large file.

A rank's own sites may lie in a file as thousands of short rows, between those of other ranks. To
write them there would be slow on Lustre and GPFS, which lock whole blocks, and unsafe on NFS,
whose clients write back whole pages. So a file is cut into long, aligned stripes, and each rank
that can reach it takes a run of them.
"""

import contextlib
import os
from pathlib import Path

import numpy as np

from pdes_mpi.parallel.team import Team
from pdes_mpi.record.storage import files

STRIPE_BYTES = 4 << 20


def _stamp_if_open_to(mode: int, path: Path) -> files.Stamp | None:
    with contextlib.suppress(OSError):
        os.close(os.open(path, mode))  # which also makes NFS ask the server
        return files.stamp_of(path)
    return None


def _ranks_that_reach(world: Team, path: Path, mode: int) -> list[int]:
    """The root comes first. Another host may have no such file, or one of its own by that name."""
    mine = _stamp_if_open_to(mode, path)
    is_same = world.broadcast(mine) == mine and mine is not None
    ranks = world.concatenate(np.array([world.rank]) if is_same or world.is_root else None)
    return np.asarray(world.broadcast(ranks)).tolist()


class Stripes:
    """Some bytes of the root's file, dealt among the ranks. To make one is collective.

    They go through their stripes in rounds, so that each holds only one at a time.
    """

    def __init__(self, world: Team, path: Path, span: range, mode: int) -> None:
        self.span, self._first = span, span.start // STRIPE_BYTES
        count = self._holding(span.stop - 1) + 1 if span else 1
        able = _ranks_that_reach(world, path, mode) if count > 1 else [0]
        self.rounds = -(-count // len(able))
        needed = -(-count // self.rounds)
        self.ranks = [able[n * len(able) // needed] for n in range(needed)]  # on many hosts
        self._place = self.ranks.index(world.rank) if world.rank in self.ranks else needed

    def _holding(self, byte: int) -> int:
        return byte // STRIPE_BYTES - self._first

    def _bytes(self, stripe: int, count: int = 1) -> range:
        start = (self._first + stripe) * STRIPE_BYTES
        return range(max(start, self.span.start), min(start + count * STRIPE_BYTES, self.span.stop))

    @property
    def mine(self) -> range:
        """This rank's bytes. They follow those of the lower ranks."""
        return self._bytes(self._place * self.rounds, self.rounds)

    def mine_in(self, round_: int) -> range:
        return self._bytes(self._place * self.rounds + round_)

    def across(self, first: int, last: int, round_: int) -> list[tuple[int, range]]:
        """The stripes of this round that hold any byte from first to last, with their ranks."""
        low = self._holding(first)
        stripes = range(low + (round_ - low) % self.rounds, self._holding(last) + 1, self.rounds)
        return [(self.ranks[stripe // self.rounds], self._bytes(stripe)) for stripe in stripes]
