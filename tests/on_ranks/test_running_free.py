"""Ranks wait for the GVT only when the window binds, and the timeline shows what they did."""

import math

import numpy as np
import pytest
from on_any_ranks import RANKS, alone, run
from oracles import assert_same_run

from pdes_mpi import streams
from pdes_mpi.engines import engine as engine_module
from pdes_mpi.parallel.stopwatch import ACTIVITIES

pytestmark = pytest.mark.mpi
SITES, SLICE, SLICES = 400, 0.125, 96
RING = {"sites": SITES, "pes": RANKS, "time": SLICE * SLICES, "measure_every": SLICE, "seed": 1}


@pytest.mark.parametrize("window", [1, 2, 3, math.inf])
def test_the_real_horizon_stays_in_the_window(window):
    delta = window * SLICE * SITES
    result = run(**RING, delta=delta, slice=SLICE, jitter=1e-3, spins_every=1, timeline=True)
    assert_same_run(result, alone(**RING, spins_every=1))

    timeline = result.timeline
    tau, gvt = (
        timeline.pivot(index="wall", columns="rank", values=name) for name in ("tau", "gvt")
    )
    assert tau.shape[1] == RANKS
    assert (tau.iloc[-1] == SLICE * SLICES * SITES).all()
    assert (tau.diff().dropna() >= 0).all(axis=None)
    assert (gvt <= tau).all(axis=None)
    if RANKS > 2:
        # A segment begins at the next event, and some ranks learn its time before others.
        assert (gvt.max(axis=1) - tau.min(axis=1)).max() < streams.LONGEST_INCREMENT < SLICE * SITES
        assert 0 < np.ptp(tau, axis=1).max() < delta + streams.LONGEST_INCREMENT
    np.testing.assert_allclose(timeline[[*ACTIVITIES]].sum(axis=1), timeline["wall"], atol=1e-9)
    has_waited = timeline["waiting_window"].max() > 0
    if RANKS <= 2 or window in (1, math.inf):
        assert has_waited == (RANKS > 2 and window == 1)


def test_samples_and_frames_need_no_meeting(monkeypatch):
    meetings = []
    monkeypatch.setattr(engine_module, "SEGMENT_SECONDS", 1e4)
    monkeypatch.setattr(
        engine_module.Engine, "_take_output",
        lambda *args, take=engine_module.Engine._take_output: meetings.append(take(*args)),
    )  # fmt: skip
    result = run(**RING, delta="inf", slice=SLICE, spins_every=SLICE)
    assert len(result.frames()) == len(result.observables) == SLICES + 1
    assert len(meetings) == 2  # after the first slice, which is timed, and at the end
    assert all(rank["reductions"] <= 1 for rank in result.summary["results"]["ranks"])


@pytest.mark.parametrize("window", [1, 5, math.inf])
def test_ranks_at_different_slices_agree_where_a_segment_ends(window, monkeypatch):
    options = RING | {"delta": window * SLICE * SITES, "trials": 2, "spins_at": [2, 7]}
    expected = alone(**options)
    monkeypatch.setattr(engine_module, "SEGMENT_SECONDS", 2e-4)
    assert_same_run(run(**options, slice=SLICE, jitter=3e-4, slowdown="1/3"), expected)


def test_a_slow_rank_shows_as_the_cause_of_waiting():
    slowdown = "/".join(["1"] * (RANKS - 1) + ["12"])
    result = run(**RING, delta="inf", slice=4 * SLICE, jitter=1e-3, slowdown=slowdown)
    ranks = result.summary["results"]["ranks"]
    assert np.argmax([rank["computing_share"] for rank in ranks]) == RANKS - 1
    for rank in ranks:
        assert sum(rank[f"{name}_share"] for name in ACTIVITIES) == pytest.approx(1)
    for neighbour in {0, RANKS - 2} if RANKS > 1 else ():
        assert ranks[neighbour]["waited_most_for"] == RANKS - 1
        assert ranks[neighbour]["waiting_neighbour_share"] > ranks[neighbour]["computing_share"]
