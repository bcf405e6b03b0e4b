"""The rejection-free engine gives on any ranks what it gives in one process."""

import math
import random

import numpy as np
import pytest
from cold_models import Faulty, Rugged, Terraces
from mpi4py import MPI
from oracles import assert_same_run

import pdes_mpi
from pdes_mpi.engines import engine

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
RANKS = WORLD.size


def run(**options):
    return pdes_mpi.run(engine="rejection-free", quiet=True, **options)


def check(result, options):
    if WORLD.rank == 0:
        alone = run(**options | {"comm": MPI.COMM_SELF, "ring_ranks": 1, "delta": math.inf})
        assert_same_run(result, alone)
        np.testing.assert_equal(dict(result.frames()), dict(alone.frames()))
        for name in ("changed_share", "serial_share"):
            assert result.summary["results"][name] == alone.summary["results"][name]


def random_case(number):
    choose = random.Random(number).choice
    pes, rest = RANKS + choose([0, 0, 0, 1, 4]), choose([(), (2,), (5,), (40,)])
    rows, trials = pes * choose([1, 2, 3, 9]), choose([1, 2, RANKS])
    options = {"pes": pes, "lattice": (max(rows, 2), *rest), "trace": True, "seed": number}
    options |= {"trials": trials, "ring_ranks": choose([1, RANKS]) if trials == RANKS else RANKS}
    if number % 3 == 0:
        coldness = choose([0.2, 3, 30])
        options |= {"model": Rugged, "param": {"coldness": coldness}, "boundary": "periodic/open"}
        options["lattice"], time = (pes * choose([2, 3, 7]), 5), 40 * coldness
    else:
        temperature, time = choose([(3, 20), (0, 50), (1.3 if rest else 0.7, 300)])
        options |= {"temperature": temperature, "stop_when": choose([None, "magnetization>0.4"])}
    windows = [50, math.inf] + [0] * (math.prod(options["lattice"]) * time < 2000)
    return options | {
        "time": time, "delta": choose(windows), "measure_every": time / choose([1, 7, 100]),
        "spins_every": choose([None, time / 3]),
    }  # fmt: skip


@pytest.mark.parametrize("number", range(18))
def test_random_cases(number):
    options = random_case(number)
    check(run(**options), options)


def test_an_escape_costs_its_events_and_not_its_sweeps():
    options = {
        "lattice": (4 * RANKS, 8), "pes": RANKS, "temperature": 0.4, "field": -1.5, "spins": "up",
        "time": 1e12, "seed": 1, "trace": True,
    }  # fmt: skip
    result = run(**options)
    assert (result.spins == -1).all()
    results = result.summary["results"]
    assert results["ranks"][0]["reductions"] < 10 * results["events"]
    check(result, options)


def test_ranks_whose_tries_one_float_cannot_tell_apart():
    options = {
        "lattice": (2 * RANKS, 4), "pes": RANKS, "field": -3, "temperature": 0.05, "spins": "up",
        "time": 1e18, "trials": 4, "seed": 1, "trace": True,
    }  # fmt: skip
    result = run(**options)
    assert result.events["tau"].duplicated().mean() > 0.3
    check(result, options)


def test_a_model_need_not_cope_with_states_that_it_never_reaches():
    options = {"model": Terraces, "lattice": 8 * RANKS, "pes": RANKS, "time": 100, "seed": 1}
    check(run(**options), options)


def test_a_resume_on_other_ranks(tmp_path, monkeypatch):
    folder = WORLD.bcast(tmp_path / "run")
    options = {"lattice": (6 * RANKS, 8), "pes": 2 * RANKS, "temperature": 1.5, "seed": 5}
    options |= {"trials": 2, "trace": True, "spins": "up"}
    monkeypatch.setattr(engine, "SEGMENT_SECONDS", 0)
    assert run(time=7.5, max_wall=0, out=folder, **options).summary["status"] == "stopped"
    for time in (10, 40):
        if WORLD.rank == 0:
            pdes_mpi.resume(folder, time=time, comm=MPI.COMM_SELF, quiet=True)
        WORLD.barrier()
        result = pdes_mpi.resume(folder, time=2 * time, ring_ranks=RANKS, quiet=True)
    check(result, options | {"time": 80})


@pytest.mark.parametrize("claimed", [2.0, math.inf])
def test_a_fault_on_one_rank_ends_all(claimed):
    with pytest.raises(pdes_mpi.InputError, match=r"state 500|ZeroDivisionError"):
        run(model=Faulty(claimed=claimed), sites=30, time=1e4, seed=1)
