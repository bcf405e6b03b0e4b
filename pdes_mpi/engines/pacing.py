"""Ranks that are made noisy or slow on purpose, by --jitter and --slowdown.

Call `linger` once in each step or slice. A kernel that must do something while it sleeps calls
`delay`, sleeps for that long with the stopwatch at computing, and then calls `woke`.
"""

from typing import NamedTuple

import numpy as np

from pdes_mpi import streams
from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import nanoseconds, sleep
from pdes_mpi.config import values
from pdes_mpi.config.options import Config
from pdes_mpi.parallel.stopwatch import COMPUTING
from pdes_mpi.parallel.wire import Wire

_ACCOUNT = np.dtype(
    [
        ("draws", np.int64),
        ("settled", np.int64),  # the computing time up to which delays have been worked out
        ("owed", np.float64),  # sleep; negative after the system has let the rank oversleep
    ]
)


class Pace(NamedTuple):
    """One rank's delays. All times are in nanoseconds."""

    is_delayed: bool
    jitter: float
    factor: float
    seed: streams.Word
    rank: int
    account: np.ndarray

    @classmethod
    def of(cls, config: Config, world_rank: int) -> "Pace":
        factors = values.numbers_in(config.slowdown)
        jitter, factor = 1e9 * config.jitter, factors[world_rank % len(factors)]
        seed, account = np.uint64(config.seed), np.zeros(1, _ACCOUNT)
        return cls(jitter > 0 or factor > 1, jitter, factor, seed, world_rank, account)


@kernel
def _computing_time(wire: Wire) -> int:
    watch = wire.watch[0]
    return watch.spent[COMPUTING] + (nanoseconds() - watch.since) * (watch.activity == COMPUTING)


@outlined_kernel
def delay(pace: Pace, wire: Wire) -> int:
    """How long the rank should now sleep, for its jitter and its work since the last call."""
    if not pace.is_delayed:
        return 0
    account, computed = pace.account[0], _computing_time(wire)
    word = streams.raw_event(pace.seed, pace.rank, streams.JITTER + account.draws, 1)[0]
    jitter, work = pace.jitter * streams.increment_from(word), max(computed - account.settled, 0)
    account.owed += jitter + (pace.factor - 1) * (work + jitter)
    due = max(int(account.owed), 0)
    account.draws += 1
    account.owed -= due
    account.settled = computed + due
    return due


@kernel
def woke(pace: Pace, wire: Wire) -> None:
    """Take what the rank has overslept off its next delays, so that they are right in the mean."""
    account = pace.account[0]
    overslept = _computing_time(wire) - account.settled
    account.owed -= overslept
    account.settled += overslept


@kernel
def linger(pace: Pace, wire: Wire) -> None:
    """Sleep for as long as is due. The stopwatch must be at computing."""
    due = delay(pace, wire) if pace.is_delayed else 0
    if due:
        sleep(due)
        woke(pace, wire)
