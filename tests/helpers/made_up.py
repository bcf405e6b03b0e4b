"""Run folders with content of a test's choosing, written by the collector with no engine."""

from pathlib import Path

import numpy as np

from pdes_mpi.config.resolve import resolve
from pdes_mpi.parallel.pieces import Frame, Part
from pdes_mpi.parallel.team import Team
from pdes_mpi.record.writing.collector import Collector, Origin


def run_with_frames(frames_by_trial, observables=None, **options):
    """The folder `run`. Each trial's frames are a dict by time."""
    shape = next(iter(frames_by_trial[0].values())).shape
    given = {"lattice": shape, "pes": (1,), "time": 99.0, "spins_every": 1.0, "seed": 1}
    given |= dict.fromkeys(("trials", "spins_trials"), len(frames_by_trial))
    config = resolve(given | options, ranks=1)
    origin = Origin(about_model={"labels": True} if config.model == "grains" else {})
    with Collector.for_new_run(Team(), Path("run"), config, origin) as collector:
        for trial, frames in enumerate(frames_by_trial):
            parts = [
                Frame(trial, float(t), [Part((0,) * frame.ndim, frame)])
                for t, frame in frames.items()
            ]
            collector.append_frames(parts, config.lattice.shape)
        if observables is not None:
            table = {name: np.asarray(column) for name, column in observables.items()}
            collector.append({"observables": table}, {})
        collector.finish({}, "complete")
