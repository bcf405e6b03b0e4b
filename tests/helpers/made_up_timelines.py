"""Run folders with a timeline of a test's choosing, written with no engine."""

from pathlib import Path

import numpy as np

import pdes_mpi
from pdes_mpi.config.resolve import resolve
from pdes_mpi.parallel.team import Team
from pdes_mpi.record.writing.collector import Collector, Origin

ACTIVITIES = ["computing", "messaging", "waiting_neighbour", "waiting_window", "recording"]
TICK = 0.01


def run_with_timeline(tau, shares=(1, 0, 0, 0, 0), trial=0, waited_most_for=None, **options):
    """The folder `run`. `tau` and `trial` are by (tick, rank).

    `shares` are those of the activities between two ticks, by (tick, rank, activity).
    """
    ticks, ranks = np.shape(tau)
    seconds = TICK * np.broadcast_to(shares, (ticks - 1, ranks, 5))
    spent = np.concatenate([np.zeros((1, ranks, 5)), seconds.cumsum(axis=0)])
    wall = TICK * np.arange(ticks)[:, np.newaxis]
    rows = np.dstack([*np.broadcast_arrays(wall, trial, tau, 0), spent])
    ring_ranks = options.setdefault("ring_ranks", ranks)
    given = {"model": "none", "pes": (ring_ranks,), "sites": 100, "time": 99.0, "timeline": True}
    config = resolve(given | {"seed": 1} | options, ranks=ranks)
    of_ranks = [
        {"rank": rank, "waited_most_for": waited_most_for and waited_most_for[rank]}
        | {f"{name}_share": part / own.sum() for name, part in zip(ACTIVITIES, own, strict=True)}
        for rank, own in enumerate(spent[-1])
    ]
    with Collector.for_new_run(Team(), Path("run"), config, Origin()) as collector:
        np.save("run/timeline.npy", rows.swapaxes(0, 1).copy())
        collector.finish({"ranks": of_ranks}, "complete")
    return pdes_mpi.load("run")
