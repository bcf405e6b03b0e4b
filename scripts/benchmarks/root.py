"""What rank 0 does between two segments, on made-up data of many ranks.

The real loop runs in this process as rank 0. Its kernel is replaced by one that only moves the
clocks, and every other rank is taken to send what rank 0 has itself.
"""

import pickle
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.measuring import in_turns, ratio
from pdes_mpi.engines.asynchronous.driver import Asynchronous
from pdes_mpi.parallel.team import Team
from pdes_mpi.running import loop, simulation

_SIDE = 128  # of a rank's block
_SECONDS_PER_SWEEP = 10e-9 * _SIDE**3
_SEGMENTS = 8


class _Root(Team):
    def __init__(self, size: int) -> None:
        self.size = size

    def fold(self, value: Any, join: Callable[[Any, Any], Any]) -> Any:
        for _ in range((self.size - 1).bit_length()):
            value = join(value, pickle.loads(pickle.dumps(value)))
        return value


def _per_cent_of_segments(side: int) -> float:
    """Of `side`³ ranks."""
    lengths, moments = [], []

    def advance(engine: Asynchronous, run: Callable[[Asynchronous], Any]) -> Any:
        moments.append(time.perf_counter())
        with mock.patch.object(Asynchronous, "_is_full", return_value=True):
            return run(engine)

    def move_clocks(engine: Asynchronous, segment: Any, *_: object) -> None:
        lengths.append(engine.segment_seconds)
        span = engine.segment_seconds / _SECONDS_PER_SWEEP * _SIDE**3
        progress, end = engine.work.window.progress[0], min(segment.clock[0] + span, segment.stop)
        progress["end"], progress["begun"] = end, 1
        progress["snapshots"] = np.sum(segment.snapshot_taus <= end)
        segment.clock[...], segment.snapshots[...] = end + 1, end

    lattice, pes = [_SIDE * side] * 3, [side] * 3
    options = {
        "lattice": lattice,
        "pes": pes,
        "time": 250 * _SEGMENTS,
        "spins": "up",
        "quiet": True,
    }
    real = Asynchronous.advance
    with (
        tempfile.TemporaryDirectory() as out,
        mock.patch.object(Asynchronous, "_run_slices", move_clocks),
        mock.patch.object(Asynchronous, "advance", lambda engine: advance(engine, real)),
        mock.patch.object(loop, "_PUBLISH_EVERY_SECONDS", 0),
        mock.patch.object(loop.Loop, "_finish"),
    ):
        simulation.start(_Root(side**3), options, Path(out, "run"))
    return 100 * np.mean(np.diff(moments)[1:]) / np.mean(lengths)


def root() -> None:
    timings = {f"{side**3} ranks": partial(_per_cent_of_segments, side) for side in (2, 16)}
    few, many = in_turns(timings, "% of the time")
    ratio("per cent on 4096 ranks", many, at_most=1)
    ratio("4096 ranks over 8", many / few)
