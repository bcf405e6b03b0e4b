"""What a step's messages cost on these ranks."""

import numpy as np

from pdes_mpi.compiler.jit import Entry
from pdes_mpi.compiler.primitives import nanoseconds
from pdes_mpi.parallel.team import Team
from pdes_mpi.parallel.wire import (
    Wire,
    start_exchange,
    start_reduce,
    wait_for_neighbours,
    wait_for_reduction,
)

_KINDS = {"exchange": (True, False), "allreduce": (False, True), "both": (True, True)}


@Entry
def _repeat(
    wire: Wire, exchange: bool, reduce: bool, boxes: np.ndarray, times: np.ndarray, count: int
) -> float:
    started = nanoseconds()
    for _ in range(count):
        if exchange:
            start_exchange(wire, boxes[0], boxes[1])
        if reduce:
            start_reduce(wire, 0, wire.minimum, times[0], times[1])
        wait_for_neighbours(wire)
        wait_for_reduction(wire)
    return (nanoseconds() - started) / (1e9 * count)


def message_seconds(team: Team) -> dict[str, float]:
    """The time of a neighbour exchange, a GVT allreduce, and both overlapped as in a step."""
    wire, buffers = team.wire(), (np.zeros((2, 2, 3), np.int64), np.zeros((2, 2)))
    team.root_first(lambda: _repeat.compile_for(wire, True, True, *buffers, 1))
    # The kinds take turns, so that all meet the same noise, and the slow start spoils none.
    bursts = [
        team.largest(*(_repeat(wire, *kind, *buffers, 200) for kind in _KINDS.values()))
        for _ in range(31)
    ]
    return dict(zip(_KINDS, np.median(bursts, axis=0).tolist(), strict=True))
