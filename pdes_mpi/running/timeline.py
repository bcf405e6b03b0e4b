"""--timeline: starting all ranks' stopwatches at one instant, and joining what they have kept."""

import time

import numpy as np

from pdes_mpi.parallel.pieces import Part, Piece
from pdes_mpi.parallel.stopwatch import MOST_ROWS, Stopwatch
from pdes_mpi.parallel.team import Team

_ROWS_IN_ALL, _LEAST_ROWS = 1 << 18, 256
_ROUNDS = 24


def start(stopwatch: Stopwatch, world: Team) -> None:
    rows = min(max(_ROWS_IN_ALL // world.size // 2 * 2, _LEAST_ROWS), MOST_ROWS)
    stopwatch.restart(common_instant(world), rows)


def common_instant(world: Team) -> int:
    """A moment that has just passed, as this rank's monotonic clock read it.

    No rank leaves a reduction before all have entered it. So each round bounds the difference
    between the root's clock and this one from both sides, however the hosts' clocks are set.
    """
    stamps = np.zeros((_ROUNDS, 2), np.int64)
    for stamp in stamps:
        stamp[0] = time.monotonic_ns()
        world.largest(0)
        stamp[1] = time.monotonic_ns()
    of_root = world.broadcast(stamps)
    least, most = (stamps[:, 0] - of_root[:, 1]).max(), (stamps[:, 1] - of_root[:, 0]).min()
    difference = 0 if least <= 0 <= most else (least + most) // 2  # one host has one clock
    return min(int(of_root[-1, 1] + difference), time.monotonic_ns())


def piece_of(stopwatch: Stopwatch, world: Team) -> Piece:
    """This rank's part of an array by (rank, row, column). Collective."""
    rows = stopwatch.timeline(int(world.largest(stopwatch.elapsed())[0]))
    return Piece([Part((world.rank, 0, 0), rows[np.newaxis])], (world.size, *rows.shape))
