"""The delays of --jitter and --slowdown, on a stopwatch that the test moves by hand."""

import numpy as np
import pytest
from scipy import stats

from pdes_mpi.compiler.jit import Entry
from pdes_mpi.config.options import Config
from pdes_mpi.engines.pacing import Pace, delay, woke
from pdes_mpi.parallel.stopwatch import COMPUTING, RECORDING
from pdes_mpi.parallel.wire import unconnected


@Entry
def _work_and_sleep(pace, wire, work, oversleep, slept):
    for step in range(len(slept)):
        wire.watch[0].spent[COMPUTING] += work
        due = delay(pace, wire)
        if due:
            slept[step] = due + oversleep
            wire.watch[0].spent[COMPUTING] += due + oversleep
            woke(pace, wire)


def sleeps(rank=0, work=0, oversleep=0, seed=1, **options):
    wire, slept = unconnected(), np.zeros(20_000)
    wire.watch["activity"] = RECORDING
    _work_and_sleep(Pace.of(Config(seed=seed, **options), rank), wire, work, oversleep, slept)
    return slept


def test_jitter_is_exponential_seeded_and_independent_between_ranks():
    first, second = sleeps(jitter=1e-3), sleeps(rank=1, jitter=1e-3)
    assert stats.kstest(first / 1e6, "expon").pvalue > 1e-3
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))
    assert (first == sleeps(jitter=1e-3)).all()
    assert (first != sleeps(jitter=1e-3, seed=2)).any()


def test_a_slowdown_repeats_along_the_ranks_and_multiplies_the_jitter_too():
    assert [set(sleeps(rank, 100, slowdown="1/3")) for rank in range(4)] == [{0}, {200}] * 2
    slowed, jitter = sleeps(work=100, jitter=1e-3, slowdown="3"), sleeps(jitter=1e-3)
    assert slowed + 100 == pytest.approx(3 * (jitter + 100), abs=4)


def test_sleeps_far_shorter_than_the_system_gives_are_right_in_the_mean():
    options = {"work": 100, "jitter": 1e-6, "slowdown": "2"}
    assert abs(sleeps(oversleep=60_000, **options).sum() - sleeps(**options).sum()) <= 60_000
