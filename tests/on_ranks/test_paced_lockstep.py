"""Lockstep with a stale GVT, idle PEs and delayed ranks. Each test runs at any number of ranks."""

import math

import numpy as np
import pytest
from mpi4py import MPI
from on_any_ranks import RANKS, WORLD, alone, check, run
from oracles import assert_same_run, plain_lockstep

import pdes_mpi
from pdes_mpi.engines.lockstep.driver import Lockstep

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    ("sites", "delta", "paced"),
    [
        (3, 2, {"gvt_every": 7}),
        (1, math.inf, {"gvt_every": 1000, "speeds": (1, 0.4)}),
        (math.inf, 5, {"gvt_every": 2, "speeds": (0.9, 1, 0.2)}),
    ],
)
def test_the_rule_and_the_true_statistics_step_by_step(sites, delta, paced):
    pes, steps = RANKS + 8, 300
    result = run(pes=pes, sites=sites, delta=delta, steps=steps, snapshot_every=1, seed=3, **paced)
    tau, updated = plain_lockstep(pes, sites, delta, steps, seed=3, **paced)
    np.testing.assert_array_equal(result.horizon, tau)
    np.testing.assert_array_equal(result.steps["utilization"], updated.mean(axis=1))
    np.testing.assert_array_equal(result.steps["gvt"], tau.min(axis=1))
    np.testing.assert_array_equal(result.steps["max_tau"], tau.max(axis=1))
    np.testing.assert_allclose(result.steps["mean_tau"], tau.mean(axis=1), atol=1e-11)
    np.testing.assert_allclose(result.steps["width"], tau.std(axis=1), atol=1e-11)
    results, gvt = result.summary["results"], tau.min(axis=1)
    assert results["progress_rate"] == pytest.approx(np.diff(gvt)[steps // 2 - 1 :].mean())
    if math.isfinite(sites):
        buffered = np.ceil(tau.max(axis=1) / sites) - np.ceil(gvt / sites)
        assert results["peak_buffered_samples"] == buffered.max()


@pytest.mark.parametrize(
    "options",
    [
        {"gvt_every": 50, "delta": "inf", "spins_every": 0.7, "measure_every": 0.02},
        {"gvt_every": 9, "speeds": "1/0.3", "spins_at": [1, 4], "trials": 2, "trace": True},
        {"gvt_every": 5, "stop_when": "energy<-1.3", "trials": 4, "measure_every": 0.3},
        {"gvt_every": 3, "random_peers": 1, "jitter": 1e-5, "slowdown": "1/2"},
    ],
    ids=str,
)
def test_neither_ranks_nor_stops_and_resumes_change_anything(options, folder, monkeypatch):
    options = {"lattice": (14, 3), "pes": 7, "time": 6, "seed": 9} | options
    expected = alone(**options)
    check(expected)
    if "stop_when" in options:
        assert expected.observables.groupby("trial").size().nunique() > 1
    assert_same_run(run(**options), expected)
    stop = Lockstep._segment_stop  # let segments end between two GVTs
    monkeypatch.setattr(Lockstep, "_segment_stop", lambda self: min(stop(self), self.step + 13))
    assert run(out=folder, max_wall=0, **options).summary["status"] == "stopped"
    if WORLD.rank == 0:
        pdes_mpi.resume(folder, comm=MPI.COMM_SELF, max_wall=0, quiet=True)
    assert_same_run(pdes_mpi.resume(folder, quiet=True), expected)


def test_a_resync_between_two_gvts():
    options = {"pes": 9, "initial_spread": 30, "resync_at": 103, "gvt_every": 10, "steps": 200}
    result = run(seed=5, **options)
    assert result.steps["slow_fraction"][103] == 1
    assert_same_run(result, alone(seed=5, **options))


@pytest.mark.parametrize("pes", [1, 5000])
def test_reductions_are_really_saved(pes):
    steps = 2000
    result = run(pes=pes * RANKS, sites=10, steps=steps, gvt_every=50, seed=1)
    for rank in result.summary["results"]["ranks"]:
        assert (RANKS > 1) * steps / 50 <= rank["reductions"] < steps / 5
