"""The real horizon of made-up timelines."""

from pathlib import Path

import numpy as np
import pytest
from made_up_timelines import TICK, run_with_timeline

import pdes_mpi
from pdes_mpi import InputError, analysis

COMPUTING, WAITING = (1, 0, 0, 0, 0), (0, 0, 1, 0, 0)


def ticks_of(found):
    return (found["wall"] / TICK).round().tolist()


def test_the_gvt_the_spread_and_the_width():
    tau = [[0, 0, 0, 0], [1, 3, 1, 3], [9, 5, 5, 5], [9, 9, 9, 9], [9, 9, 9, 9]]
    found = analysis.real_horizon(run_with_timeline(tau))
    assert ticks_of(found) == [1, 2, 3]
    assert found["gvt"].tolist() == [1, 5, 9]
    assert found["spread"].tolist() == [2, 4, 0]
    assert found["width"].tolist() == pytest.approx([1, 3**0.5, 0])


def test_ranks_are_not_compared_across_a_resume_or_a_trial():
    tau = [[0, 0], [50, 0], [51, 52], [60, 60], [0, 60], [2, 1], [9, 8]]
    trial = [[0, 0]] * 4 + [[1, 0]] + [[1, 1]] * 2
    shares = [[COMPUTING, WAITING]] + [[COMPUTING] * 2] * 5
    found = analysis.real_horizon(run_with_timeline(tau, shares, trial, trials=2))
    assert ticks_of(found) == [2, 3, 5, 6]
    assert found["trial"].tolist() == [0, 0, 1, 1]
    assert found["spread"].max() == 1


def test_ranks_are_not_compared_while_a_stop_takes_them_back():
    tau = [[0, 0], [5, 4], [9, 9], [3, 9], [3, 9], [4, 9], [4, 3], [6, 6]]
    result = run_with_timeline(tau, model="ising", stop_when="magnetization<0")
    assert ticks_of(analysis.real_horizon(result)) == [1, 6, 7]


def test_each_ring_has_its_own_horizon_and_an_idle_one_has_none():
    tau = np.outer(range(3), [0, 0, 1, 2, 10, 15])
    shares = [WAITING] * 2 + [COMPUTING] * 4
    result = run_with_timeline(tau, shares, [0, 0, 1, 1, 2, 2], ring_ranks=2, trials=3)
    assert analysis.real_horizon(result)["spread"].tolist() == [1, 2]
    assert analysis.real_horizon(result, ring=2)["spread"].tolist() == [5, 10]
    for ring in (0, 3):
        with pytest.raises(InputError, match=r"had no work.*\[1, 2\]"):
            analysis.real_horizon(result, ring)


def test_the_extremes_of_a_timeline():
    """One of four ranks leads by 4, or in every fourth tick by 8: it is 3 or 6 above the mean."""
    tau = 10.0 * np.arange(802)[:, np.newaxis].repeat(4, axis=1)
    tau[:-1, 0] += np.where(np.arange(801) % 4, 4, 8)
    tau[:400, 1] += 9  # in the half that is skipped
    result = run_with_timeline(tau)
    found = analysis.horizon_extremes(result)
    for name, least, most in (("above", 3, 6), ("below", 1, 2)):
        expected = np.select([found["distance"] < least, found["distance"] < most], [1, 0.25])
        assert found[name].tolist() == pytest.approx(expected)
    with pytest.raises(InputError, match=r"from 9 s on\. Lower `skip`"):
        analysis.horizon_extremes(result, skip=9)


def test_a_missing_timeline_is_explained():
    run_with_timeline([[0, 0], [1, 2]])
    Path("run/timeline.npy").unlink()
    with pytest.raises(InputError, match="written when a job completes or stops"):
        analysis.real_horizon(pdes_mpi.load("run"))
    data = Path(__file__).parents[1] / "data/format2"
    for engine, remedy in (("async", "with --timeline"), ("lockstep", "--engine async and --time")):
        with pytest.raises(InputError, match=remedy):
            analysis.real_horizon(pdes_mpi.load(data / engine))
