"""What lockstep measures, against exact values and an independent simulator."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from launching import ROOT
from oracles import assert_within_errors, plain_lockstep

import pdes_mpi

REFERENCE = pd.read_csv(ROOT / "tests/data/reference.csv", comment="#").to_dict("records")


def horizon_run(**options):
    return pdes_mpi.run(**{"model": "none", "seed": 1, "quiet": True} | options)


@pytest.mark.parametrize(
    ("pes", "sites", "delta", "utilization"),
    [
        (1, 1, 0, 1),
        (2, 1, "inf", 1 / 2),
        (3, 1, "inf", 1 / 3),
        (7, 5, 0, 1 / 7),
        (50, "inf", 0, 1 / 50),
        (9, "inf", "inf", 1),
    ],
)
def test_exact_utilizations(pes, sites, delta, utilization):
    result = horizon_run(pes=pes, sites=sites, delta=delta, steps=500, trials=3)
    assert list(result.steps["utilization"]) == [1] + [utilization] * 499
    assert result.summary["results"]["utilization"] == utilization


def test_random_deposition_spreads_as_the_square_root():
    steps = horizon_run(pes=20, sites="inf", delta="inf", steps=200, trials=2000).steps
    for t in (1, 10, 199):
        assert_within_errors(steps["width_sq"][t], t * 19 / 20, steps["width_sq_error"][t])


def test_the_slow_fraction_at_the_first_step():
    slow = horizon_run(pes=10**6, steps=2).steps["slow_fraction"][1]
    assert_within_errors(slow, 1 - 1 / math.e, math.sqrt(slow * (1 - slow) / 10**6))


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: "-".join(map(str, [*row.values()][:5])))
def test_the_independent_simulator(row):
    options = {name: row[name] for name in list(row)[:8]}
    results = horizon_run(**options, log_every=1000, snapshot_every=0).summary["results"]
    for name in ("utilization", "width"):
        errors = results[f"{name}_error"], row[f"{name}_error"]
        assert_within_errors(results[name], row[name], *errors)
        assert 0.5 < errors[0] / errors[1] < 2


def test_every_statistic_follows_its_definition():
    pes, steps, trials, burn_in = 13, 300, 8, 100
    result = horizon_run(pes=pes, sites=4, delta=2, steps=steps, trials=trials, burn_in=burn_in)
    plain = [plain_lockstep(pes, 4, 2, steps, seed=1, trial=trial) for trial in range(trials)]
    tau, updated = map(np.array, zip(*plain, strict=True))
    deviation = tau - tau.mean(axis=2, keepdims=True)
    slow = deviation <= 0

    def over(group, values):
        return (values * group).sum(axis=2) / np.maximum(group.sum(axis=2), 1)

    logged = {
        "utilization": updated.mean(axis=2),
        "width": tau.std(axis=2),
        "width_sq": tau.var(axis=2),
        "width_abs": abs(deviation).mean(axis=2),
        "gvt": tau.min(axis=2),
        "mean_tau": tau.mean(axis=2),
        "max_tau": tau.max(axis=2),
        "slow_fraction": slow.mean(axis=2),
        "slow_width_sq": over(slow, deviation**2),
        "fast_width_sq": over(~slow, deviation**2),
        "slow_width_abs": over(slow, abs(deviation)),
        "fast_width_abs": over(~slow, abs(deviation)),
    }
    for name, values in logged.items():
        np.testing.assert_allclose(
            result.steps[name], values.mean(axis=0), atol=1e-11, err_msg=name
        )

    results = result.summary["results"]
    steady = {name: logged[name] for name in ("utilization", "width", "width_abs")} | {
        "progress_rate": np.diff(logged["gvt"], prepend=0),
        "above_mean": logged["max_tau"] - logged["mean_tau"],
        "below_mean": logged["mean_tau"] - logged["gvt"],
    }
    for name, values in steady.items():
        means = values[:, burn_in:].mean(axis=1)
        assert results[name] == pytest.approx(means.mean())
        assert results[f"{name}_error"] == pytest.approx(means.std(ddof=1) / math.sqrt(trials))

    sample_times = 4.0 * np.arange(steps)
    passed = [np.searchsorted(sample_times, logged[name]) for name in ("max_tau", "gvt")]
    assert results["peak_buffered_samples"] == (passed[0] - passed[1]).max()
    assert results["events"] == updated[:, 1:].sum()
    began = (updated[:, burn_in - 1 : -1] & ~updated[:, burn_in:]).sum() / updated[
        :, burn_in:
    ].sum()
    assert results["p_w"] + results["p_delta"] == pytest.approx(began)


@pytest.mark.parametrize(
    ("options", "absent"), [({"delta": "inf"}, "wait_window"), ({"sites": "inf"}, "wait_neighbour")]
)
def test_waits_are_put_down_to_their_cause(options, absent):
    results = horizon_run(pes=50, steps=2000, **options).summary["results"]
    assert results[absent] == 0
    assert results["wait_neighbour"] + results["wait_window"] == pytest.approx(
        1 - results["utilization"]
    )
    assert results["utilization"] < 0.95


def test_a_stale_gvt_and_idle_pes_enter_the_waits_as_documented():
    pes, steps, paced, holds = 21, 400, {"gvt_every": 6, "speeds": (1, 0.3, 0.8, 1)}, []
    results = horizon_run(pes=pes, sites=3, delta=3, steps=steps, burn_in=0, **paced)
    _, updated = plain_lockstep(pes, 3, 3, steps, seed=1, holds=holds, **paced)
    began, waited = Counter(), Counter()
    for reasons in zip(*holds, strict=True):
        tries = (reason for reason in reasons if reason != "idle")
        for is_waiting, stretch in itertools.groupby(tries, bool):
            if is_waiting:
                first, *rest = stretch
                began[first] += 1
                waited[first] += 1 + len(rest)
    expected = {
        "utilization": updated.mean(),
        "wait_neighbour": waited["neighbour"] / updated.size,
        "wait_window": waited["window"] / updated.size,
        "p_w": began["neighbour"] / updated.sum(),
        "p_delta": began["window"] / updated.sum(),
    }
    assert {name: results.summary["results"][name] for name in expected} == pytest.approx(expected)
    assert min(expected.values()) > 0.05


def test_free_pes_update_at_their_speeds():
    speeds, steps = np.array([1, 0.5, 0.1]), 20_000
    result = horizon_run(
        pes=7, sites="inf", delta="inf", speeds="1/0.5/0.1", steps=steps, trace=True
    )
    counts = result.events["pe"].value_counts().sort_index()
    for count, speed in zip(counts, np.resize(speeds, 7), strict=True):
        assert_within_errors(count, speed * (steps - 1), math.sqrt(steps * speed * (1 - speed)))


def test_the_errors_of_one_trial_match_the_scatter_between_seeds():
    runs = [horizon_run(pes=32, sites=10, steps=20_000, log_every=10**4, seed=s) for s in range(60)]
    for name in ("utilization", "width", "progress_rate"):
        values, errors = np.transpose(
            [
                (run.summary["results"][name], run.summary["results"][f"{name}_error"])
                for run in runs
            ]
        )
        ratio = values.std(ddof=1) / math.sqrt(np.mean(errors**2))
        assert_within_errors(ratio, 1, 1 / math.sqrt(2 * 59))


@pytest.mark.parametrize(
    ("options", "is_steady"),
    [
        ({"pes": 100, "steps": 20_000}, True),
        ({"pes": 100, "steps": 4000, "trials": 16}, True),
        ({"pes": 1000, "delta": 1000, "steps": 2000, "trials": 16}, False),
        ({"pes": 1000, "delta": 1000, "steps": 2000}, False),
        ({"pes": 10, "sites": "inf", "delta": "inf", "steps": 2000}, False),
    ],
)
def test_a_run_that_is_not_steady_says_so(options, is_steady):
    assert horizon_run(**options).summary["results"]["steady"] is is_steady


def test_logging_changes_nothing():
    full = horizon_run(pes=9, steps=1000, snapshot_every=1)
    thin = horizon_run(pes=9, steps=1000, log_every=7, snapshot_every=30)
    assert thin.steps.equals(full.steps[::7].reset_index(drop=True))
    np.testing.assert_array_equal(thin.horizon, full.horizon[::30])
    assert thin.summary["results"]["utilization"] == full.summary["results"]["utilization"]


def test_default_intervals_bound_the_log():
    result = horizon_run(pes=2, steps=300_000)
    assert 50_000 <= len(result.steps) <= 100_000
    assert 70 <= len(result.horizon) <= 142


def test_a_random_initial_horizon():
    result = horizon_run(pes=10_000, initial_spread=12, steps=2, snapshot_every=1)
    assert 0 <= result.horizon[0].min() < result.horizon[0].max() < 12
    # The square of a uniform deviate of width W has variance W⁴/180.
    assert_within_errors(result.steps["width_sq"][0], 12, 144 / math.sqrt(180 * 10_000))


def test_after_resynchronising_the_transient_repeats():
    steps = horizon_run(pes=200, sites=1, steps=130, resync_at=100, trials=400).steps
    assert (steps["width"][100], steps["utilization"][100]) == (0, 1)
    assert steps["gvt"][100] > steps["max_tau"][99]
    for t in (1, 5, 25):
        errors = steps["width_error"][[t, 100 + t]]
        assert_within_errors(steps["width"][100 + t], steps["width"][t], *errors)
