"""Kept lattices, from the collector to the reader, with no engine between."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import pdes_mpi
from pdes_mpi.config.resolve import resolve
from pdes_mpi.parallel.pieces import Frame, Part
from pdes_mpi.parallel.team import Team
from pdes_mpi.record.storage import stripes
from pdes_mpi.record.writing.collector import Collector, Origin


def collector_of(shape, **options):
    config = resolve({"lattice": shape, "pes": (1,), "time": 9.0, "trials": 3} | options, ranks=1)
    return Collector.for_new_run(Team(), Path("run"), config, Origin()), config


def lattice(trial, time, shape=(6, 5)):
    return np.random.default_rng([trial, round(10 * time)]).integers(-99, 99, shape, np.int16)


def parts(*keys, shape=(6, 5)):
    cuts = ((2, None), (0, 2))
    return [
        Frame(*key, [Part((0, left), lattice(*key, shape)[:, left:right])])
        for left, right in cuts
        for key in keys
    ]


def test_frames_come_back_by_trial_and_time_and_a_rewind_forgets_the_later(monkeypatch):
    monkeypatch.setattr(stripes, "STRIPE_BYTES", 14)
    collector, config = collector_of((6, 5), spins_at=(0.3, 8.0))
    with collector:
        collector.append_frames([], config.lattice)
        collector.append_frames(parts((1, 0.0), (0, 0.0), (0, 3 * 0.1)), config.lattice)
        collector.checkpoint({}, {"only_for_time": None})
        collector.append_frames(parts((0, 0.5), (2, 0.0)), config.lattice)
        collector.rewind(collector.newest_checkpoint(config), config, {})
        collector.append_frames(parts((1, 0.7)), config.lattice)
        collector.finish({}, "stopped")

    result = pdes_mpi.load("run")
    assert result.frame_trials == [0, 1]
    for trial, times in enumerate([[0.0, 3 * 0.1], [0.0, 0.7], []]):
        assert list(result.frames(trial)) == times
        for time, values in result.frames(trial).items():
            np.testing.assert_array_equal(values, lattice(trial, time), strict=True)
    np.testing.assert_equal(result.spins_at, {0.3: lattice(0, 0.3)})
    np.testing.assert_array_equal(np.load("run/spins_at.npy"), [lattice(0, 0.3)])
    assert np.load("run/frames.npy").shape == (4, 6, 5)
    with pytest.raises(pdes_mpi.InputError, match="from 0 to 2"):
        result.frames(3)


def test_reading_every_frame_takes_the_memory_of_a_few():
    shape = (512, 512)
    collector, config = collector_of(shape, spins_every=1.0)
    with collector:
        for time in range(30):
            collector.append_frames(parts((0, float(time)), shape=shape), config.lattice)
        collector.finish({}, "stopped")
    tracemalloc.start()
    sizes = [values.nbytes for values in pdes_mpi.load("run").frames().values()]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(sizes) == 30
    assert peak < 5 * sizes[0]


def test_frames_outlast_a_resume_but_are_never_taken_from_another_run(monkeypatch):
    monkeypatch.setattr("pdes_mpi.record.reading.result._FEW_FRAMES_BYTES", 0)
    options = {"lattice": "6x5", "time": 4, "spins_every": 2, "spins_at": 2, "out": "run"}
    first = pdes_mpi.run(seed=1, **options)
    pdes_mpi.resume("run", time=400)
    np.testing.assert_array_equal(first.frames()[4], first.spins[0])
    middle = first.frames()[2]
    pdes_mpi.run(seed=2, overwrite=True, **options)
    np.testing.assert_array_equal(first.spins_at[2], middle)
    with pytest.raises(pdes_mpi.InputError, match="another run"):
        first.frames()[4]
