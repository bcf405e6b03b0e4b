import contextlib
import random
import time

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import PDES, finished, flags, pdes, ranks_of, started, wait_until
from oracles import assert_equals_serial, assert_same_run

import pdes_mpi


@settings(max_examples=40)
@given(
    pes=st.integers(1, 6),
    rows=st.integers(1, 4),
    rest=st.lists(st.integers(2, 9), max_size=2),
    delta=st.sampled_from([0, 0.3, 4, 1000, "inf"]),
    engine=st.sampled_from(["async", "lockstep"]),
    seed=st.integers(0, 2**64 - 1),
)
def test_any_lattice_equals_the_serial_reference(pes, rows, rest, delta, engine, seed):
    lattice = (max(pes * rows, 2 * bool(rest)), *rest)
    options = {"lattice": lattice, "pes": pes, "delta": delta, "engine": engine, "seed": seed}
    assert_equals_serial(pdes_mpi.run(**options, time=2, field=0.1, measure_every=0.4))


@pytest.mark.parametrize(
    "shape",
    [
        {"lattice": "96x256", "pes": 6, "time": 1500},
        {"lattice": "12x128", "pes": 3, "time": 1500, "model": "kawasaki", "delta": 200},
    ],
    ids=["thick", "boundaries that meet"],
)
def test_ranks_that_are_delayed_at_random(shape, tmp_path):
    options = shape | {"temperature": 2.3, "seed": 5}
    choice, pauses = random.Random(1), 0
    with started([*PDES, *flags(**options, out="delayed")], ranks=3) as job:
        wait_until((tmp_path / "delayed/summary.json").exists)
        ranks = ranks_of(job)
        while job.poll() is None and pauses < 300:
            rank = choice.choice(ranks)
            with contextlib.suppress(psutil.NoSuchProcess):
                rank.suspend()
                time.sleep(choice.expovariate(200))
                rank.resume()
                pauses += 1
            time.sleep(choice.expovariate(300))
        finished(job)
    assert pauses > 20
    delayed = pdes_mpi.load("delayed")
    assert_same_run(delayed, pdes_mpi.run(**options))
    assert delayed.observables.equals(pdes_mpi.run(**options, engine="lockstep").observables)


@pytest.mark.parametrize("engine", ["async", "lockstep"])
def test_the_window_bounds_the_measurement_buffer(engine):
    def peak(pes, delta):
        result = pdes_mpi.run(engine=engine, pes=pes, sites=4, delta=delta, time=400, seed=1)
        return result.summary["results"]["peak_buffered_samples"]

    # A clock overshoots the window by one increment, and none of those exceeds 23.
    bound = (4 + 23) // 4 + 1
    assert 0 < peak(20, 4) <= bound
    assert 0 < peak(2000, 4) <= bound
    assert peak(2000, "inf") > bound
    if engine == "lockstep":
        assert peak(2000, "inf") > 1.5 * peak(20, "inf")


def test_instruments():
    pdes(ranks=2, lattice="64x64", pes=4, time=300, seed=1, out="run")
    result = pdes_mpi.load("run")
    results = result.summary["results"]
    assert results["wall_utilization"] == pytest.approx(
        np.mean([rank["computing_share"] for rank in results["ranks"]]), abs=0.02
    )
    assert results["peak_buffered_bytes"] == 16 * results["peak_buffered_samples"] > 0
    assert results["events_per_second"] == pytest.approx(
        results["events"] / results["loop_seconds"]
    )
    for rank in results["ranks"]:
        assert sum(value for name, value in rank.items() if "share" in name) == pytest.approx(1)
        assert min(rank["computing_share"], rank["messages_sent"], rank["bytes_sent"]) > 0

    assert result.horizon.shape == (len(result.horizon_steps), 4)
    assert len(result.horizon) > 50
    assert (result.horizon.min(axis=1) >= result.horizon_steps).all()
    assert np.ptp(result.horizon, axis=1).max() <= 1024 + 23
    assert result.spins.dtype.itemsize == 1


def test_two_slabs_take_one_message_each_way_for_a_sweep():
    pdes(ranks=2, lattice="256x256", time=200, seed=1, out="run")
    assert 2 <= pdes_mpi.load("run").summary["results"]["messages"] / 200 < 2.3


@pytest.mark.parametrize("engine", ["async", "lockstep"])
def test_the_share_of_events_that_changed_something(engine):
    options = {"lattice": "12x8", "pes": 3, "spins": "up", "trace": True, "seed": 1}
    pdes_mpi.run(engine=engine, time=4, out="run", **options)
    result = pdes_mpi.resume("run", time=9)
    events = result.events
    before = events.groupby("site")["state"].shift(fill_value=1)
    assert result.summary["results"]["changed_share"] == (events["state"] != before).mean() > 0


def test_no_rank_holds_the_whole_lattice():
    def largest_rank(rows):
        options = flags(lattice=f"{rows}x8192", time=0.01, spins="up", out=f"rows{rows}")
        largest = 0
        with started([*PDES, *options], ranks=4) as job:
            while job.poll() is None:
                for rank in ranks_of(job):
                    with contextlib.suppress(psutil.Error):
                        largest = max(largest, rank.memory_info().rss)
                time.sleep(0.02)
            finished(job)
        return largest

    pdes_mpi.run(lattice="4x4", time=1)  # compiling takes memory too
    whole = 32768 * 8192
    assert whole / 5 < largest_rank(32768) - largest_rank(4) < whole / 2


def test_segments_that_are_shorter_than_a_round_still_advance(monkeypatch):
    monkeypatch.setattr("pdes_mpi.engines.engine.SEGMENT_SECONDS", 1e-9)
    assert_equals_serial(pdes_mpi.run(lattice=60, pes=20, time=30, seed=1, max_wall=60))


def test_an_extension_too_short_for_an_event_still_gets_its_sample():
    options = {"pes": 2, "lattice": 16, "trials": 6, "seed": 1}
    before = pdes_mpi.run(**options, time=2.999, out="run").summary["results"]["events"]
    extended = pdes_mpi.resume("run", time=3)
    assert extended.summary["results"]["events"] == before
    assert_same_run(extended, pdes_mpi.run(**options, time=3))
