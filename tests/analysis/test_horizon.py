"""The horizon's spectrum, lateral correlations and extremes."""

import math

import numpy as np
import pytest
from imitations import imitation
from known_answers import assert_covers, relaxing_noise

import pdes_mpi
from pdes_mpi import InputError
from pdes_mpi.analysis import (
    horizon_correlation,
    horizon_correlation_length,
    horizon_extremes,
    horizon_spectrum,
)
from pdes_mpi.analysis.horizon import running_steps
from pdes_mpi.views.charts import schedule

BARE = {"model": "none", "seed": 1, "quiet": True}


@pytest.mark.parametrize("pes", [256, 255])
def test_a_planted_spectrum_is_found_with_honest_errors(pes):
    from scipy.signal import lfilter

    k = 2 * np.pi * np.fft.rfftfreq(pes)
    near, memory = math.exp(-1 / 4), 0.9  # C(r) = exp(−r/4), and snapshots far from independent
    power = (1 - near**2) / (1 - 2 * near * np.cos(k) + near**2)
    noise = np.random.default_rng(1).normal(size=(4100, pes))
    noise = lfilter([math.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[100:]
    result = imitation(horizon=np.fft.irfft(np.fft.rfft(noise) * np.sqrt(power), pes) + 1e6)

    found = horizon_spectrum(result)
    assert found["k"].to_numpy() == pytest.approx(k[1:])
    pulls = (found["power"] - power[1:]) / found["power_error"]
    assert abs(pulls.mean()) < 0.35
    assert 0.75 < pulls.std() < 1.35

    lost = power[0] / pes  # to the subtraction of the mean
    found = horizon_correlation(result)
    assert all(
        abs(found["correlation"] - (near ** found["distance"] - lost))[:20]
        < 4 * found["correlation_error"][:20]
    )
    length = horizon_correlation_length(result)
    exact = np.interp(-(1 - lost) / math.e, lost - near ** np.arange(9), np.arange(9))
    assert abs(length.value - exact) < 4 * length.error < 0.3


def test_a_random_walk_between_open_edges():
    walks = np.random.default_rng(1).normal(size=(1000, 15)).cumsum(axis=1)
    result = imitation({"boundary": "open/periodic"}, horizon=walks)
    k, power, error = horizon_spectrum(result).to_numpy().T
    assert k == pytest.approx(np.pi * np.arange(1, 15) / 15)
    assert all(abs(power - 1 / (2 - 2 * np.cos(k))) < 4 * error)

    heights = walks - walks.mean(axis=1, keepdims=True)
    pairs = [np.mean(heights[:, : 15 - r] * heights[:, r:]) for r in range(8)]
    assert horizon_correlation(result)["correlation"].to_numpy() == pytest.approx(pairs)


def test_two_pes_lie_one_exponential_apart():
    result = pdes_mpi.run(pes=2, sites=1, delta="inf", steps=8000, snapshot_every=1, **BARE)
    ((k, power, error),) = horizon_spectrum(result).to_numpy()
    assert k == pytest.approx(math.pi)
    assert abs(power - 1) < 4 * error < 0.3


@pytest.mark.filterwarnings("ignore:the horizon may not")
@pytest.mark.parametrize("pes", [33, "4x9"])
def test_the_correlation_starts_at_the_engines_own_width(pes):
    result = pdes_mpi.run(pes=pes, sites=1, steps=2048, snapshot_every=1, **BARE)
    found = horizon_correlation(result)
    assert found["correlation"][0] == pytest.approx(result.summary["results"]["width_sq"])
    assert found["distance"].iloc[-1] == {33: 16, "4x9": 4}[pes]


@pytest.mark.filterwarnings("ignore:too few snapshots")
def test_the_flat_end_of_a_timed_run_is_left_out():
    shared = {"pes": 64, "sites": 1, "delta": 20, "snapshot_every": 1, "engine": "lockstep"} | BARE
    timed, endless = pdes_mpi.run(time=400, **shared), pdes_mpi.run(steps=2000, **shared)
    free = endless.horizon[endless.horizon.max(axis=1) <= 400]
    assert len(free) < len(timed.horizon)
    assert horizon_spectrum(timed, skip=0).equals(horizon_spectrum(imitation(horizon=free)))


@pytest.mark.filterwarnings("ignore:too few snapshots")
def test_what_follows_a_trials_stop_is_left_out():
    shared = {"pes": 16, "sites": 4, "steps": 1500, "trials": 4, "snapshot_every": 2, "seed": 1}
    shared |= {"temperature": 1.5, "spins": "up", "quiet": True}
    stopped = pdes_mpi.run(stop_when="magnetization<=0", **shared)
    endless = pdes_mpi.run(stop_when="magnetization<-2", **shared)  # it pauses at the same samples
    ends = 4 * stopped.observables.groupby("trial")["time"].max()
    free = endless.horizon[endless.horizon.max(axis=1) <= ends[0]]
    assert 8 < len(free) < len(stopped.horizon)
    assert horizon_spectrum(stopped, skip=0).equals(horizon_spectrum(imitation(horizon=free)))
    with pytest.raises(InputError, match="trial 0 met --stop-when"):
        horizon_correlation(stopped, skip=2 * len(free))

    steps = running_steps(stopped)
    assert steps["max_tau"].max() == pytest.approx(ends.min(), abs=2)
    assert steps["utilization"].mean() == pytest.approx(
        endless.steps["utilization"][: len(steps)].mean(), rel=0.05
    )
    for chart in (schedule.utilization(stopped), schedule.widths(stopped)):
        assert chart.figure.axes[0].lines[0].get_xdata().max() < len(steps)


def test_a_horizon_that_still_grows_gets_a_warning():
    result = pdes_mpi.run(pes=2000, sites=1, delta="inf", steps=200, **BARE)
    with pytest.warns(UserWarning, match="steady state"):
        horizon_spectrum(result)


@pytest.mark.parametrize(
    ("options", "skip", "remedy"),
    [
        ({"snapshot_every": 0}, None, "--snapshot-every"),
        ({"steps": None, "time": 5, "engine": "async"}, None, "--engine lockstep"),
        ({"pes": 1}, None, "--pes 2"),
        ({}, 500, "Lower `skip`"),
        ({}, "half", "skip must be a finite number"),
    ],
)
def test_a_run_with_nothing_to_average_is_refused(options, skip, remedy):
    result = pdes_mpi.run(**{"pes": 8, "steps": 100} | options | BARE)
    with pytest.raises(InputError, match=remedy):
        horizon_spectrum(result, skip)


def test_the_extremes_under_a_closed_window_have_their_exact_distribution():
    """At Δ = 0 only the earliest PE moves, so the others lie independent exponentials above it.

    Of four PEs, the mean is then a Gamma(3)/4 above the least. The gaps between their clocks are
    exponentials with means 1/3, 1/2 and 1, and count 1/4, 2/4 and 3/4 towards max τ − τ̄.
    """
    from scipy.special import gammaincc

    result = pdes_mpi.run(pes=4, sites=1, delta=0, steps=40_000, snapshot_every=2, **BARE)
    found = horizon_extremes(result)
    distance, rates = found["distance"], {12, 4, 4 / 3}
    above = sum(np.exp(-a * distance) * math.prod(b / (b - a) for b in rates - {a}) for a in rates)
    for name, exact in {"above": above, "below": gammaincc(3, 4 * distance)}.items():
        is_seen = exact.between(0.003, 0.997)
        pulls = ((found[name] - exact) / found[f"{name}_error"])[is_seen]
        assert len(pulls) > 10
        assert 0.5 < pulls.abs().max() < 4

    chart = schedule.extremes(result)
    assert chart.figure.axes[0].lines[0].get_ydata() == pytest.approx(found["above"])
    assert "10000 snapshots" in chart.caption


def test_the_errors_of_extremes_allow_for_their_memory():
    rng = np.random.default_rng(1)
    answers = []
    for gaps in relaxing_noise(rng, 40, 2000, time=10):
        found = horizon_extremes(imitation(horizon=np.outer(gaps, [1, -1]))).loc[16]
        exact = math.erfc(found["distance"] / math.sqrt(2))
        answers.append(((found["above"] - exact, found["above_error"]), ""))
    assert_covers(0, answers)
