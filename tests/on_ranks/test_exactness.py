"""The parallel result equals the serial one. Each test runs at any number of ranks."""

import math
import random

import numpy as np
import pytest
from mpi4py import MPI
from on_any_ranks import ENGINES, RANKS, WORLD, alone, check, run
from oracles import BALLISTIC, assert_equals_serial, assert_same_run, plain_lockstep

import pdes_mpi
from pdes_mpi.engines import engine as engine_module
from pdes_mpi.engines.asynchronous.driver import Asynchronous
from pdes_mpi.engines.lockstep.driver import Lockstep
from pdes_mpi.lattice.decomposition import Decomposition

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("sites", [1, 2, 3, 200])
@pytest.mark.parametrize("delta", [0, 1.5, math.inf])
def test_one_pe_per_rank(engine, sites, delta):
    time = 2 if sites > 3 else 40
    result = run(
        engine=engine, sites=sites, delta=delta, time=time, field=0.2, seed=sites, trace=True
    )
    assert result.summary["config"]["pes"] == RANKS
    assert result.events["state"].nunique() == 2
    check(result)


def random_case(number):
    choose = random.Random(number).choice
    pes = RANKS + choose([0, 0, 1, 2, 7])
    rest = choose([(), (), (2,), (3,), (16,), (2, 2), (3, 4), (5, 3)])
    rows = pes * choose([1, 1, 2, 3, 5] if rest else [1, 2, 3, 10, 70])
    trials = choose([1, 1, 2, RANKS])
    time = choose([1, 2.5, 6])
    return {
        "pes": pes,
        "lattice": (2 if rest and rows == 1 else rows, *rest),
        "delta": choose([0, 0.7, 5, 100, math.inf]),
        "trials": trials,
        "ring_ranks": choose([1, RANKS]) if trials == RANKS else RANKS,
        "time": time,
        "measure_every": choose([1, 0.1, 0.37, 50]),
        "spins_at": choose([(), (0, 0.3, time)]),
        "trace": choose([False, False, True]),
        "dynamics": choose(["glauber", "metropolis"]),
        "temperature": choose([0, 2, 5]),
        "field": choose([0, -0.4]),
        "seed": number,
    }


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("number", range(16))
def test_random_lattices(engine, number):
    check(run(engine=engine, **random_case(number)))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "model",
    [
        {"model": "ising", "field": 0.3},
        {"model": "ising", "field": 2.0, "wave": "square", "period": 1.5},
        {"model": "ising", "field": 2.0, "wave": "sine", "period": 1.5, "dynamics": "metropolis"},
        {"model": "contact", "param": {"rate": 2}},
        {"model": BALLISTIC, "param": {"stickiness": 0.7}},
    ],
    ids=["ising", "square", "sine", "contact", "ballistic"],
)
def test_every_shipped_model(engine, model):
    result = run(engine=engine, lattice=(30, 4), pes=5, time=5, spins_at=[0], seed=4, **model)
    assert (result.spins[0] != result.spins_at[0]).any()
    check(result)


@pytest.mark.parametrize("lattice", [(60_000,), (240, 256), (30, 40, 50)], ids=str)
def test_wide_slabs_with_many_pauses(lattice, monkeypatch):
    options = {"lattice": lattice, "pes": 10, "time": 4, "temperature": 3, "seed": 8}
    expected = alone(engine="lockstep", **options)
    monkeypatch.setattr(engine_module, "SEGMENT_SECONDS", 1e-4)
    result = run(engine="async", **options)
    np.testing.assert_array_equal(result.spins, expected.spins)
    assert result.observables.equals(expected.observables)


@pytest.mark.parametrize("engine", [Lockstep, Asynchronous], ids=ENGINES)
@pytest.mark.parametrize("lattice", [(6,), (12,), (6, 3)], ids=str)
def test_equal_timestamps(engine, lattice, monkeypatch):
    """From τ = 2⁵⁰ on, times are multiples of ¼, and neighbours often tie."""
    start, slab = 2.0**50, math.prod(lattice) // 6
    begin = engine.begin

    def begin_late(self):
        begin(self)
        self.state.tau += start

    monkeypatch.setattr(engine, "begin", begin_late)
    monkeypatch.setattr("pdes_mpi.config.resolve.MOST_EVENTS_PER_PE", math.inf)
    monkeypatch.setattr("pdes_mpi.running.job.Job.check_capacity", lambda *_: None)
    name = "lockstep" if engine is Lockstep else "async"
    result = run(
        engine=name, lattice=lattice, pes=6, time=(start + 150) / slab, measure_every=1e15, seed=2
    )
    check(result, start=start)


def test_the_test_above_has_ties():
    taus = [2.0**50] * 2
    times = [set(), set()]
    for pe in (0, 1):
        for increment in pdes_mpi.streams.events(2, 0, pe, 0, 100)[0]:
            taus[pe] += increment
            times[pe].add(taus[pe])
    assert len(times[0] & times[1]) > 10


@pytest.mark.parametrize("engine", ENGINES)
def test_comparison_fails_without_causality(engine, monkeypatch):
    monkeypatch.setattr(Decomposition, "depths", (0,))
    result = run(engine=engine, pes=10, sites=8, delta=20, time=20, seed=1)
    with pytest.raises(AssertionError):
        assert_equals_serial(result)


@pytest.mark.parametrize(
    ("extra", "sites", "delta"),
    [(0, 1, math.inf), (0, 2, 3), (2, 3, 0), (8, 10, 2), (3, math.inf, 2)],
)
def test_lockstep_follows_the_rule_step_by_step(extra, sites, delta):
    pes = RANKS + extra
    result = run(pes=pes, sites=sites, delta=delta, steps=120, snapshot_every=1, seed=3)
    horizon, updates = plain_lockstep(pes, sites, delta, 120, seed=3)
    np.testing.assert_array_equal(result.horizon, horizon)
    np.testing.assert_array_equal(result.steps["utilization"], updates.mean(axis=1))
    np.testing.assert_allclose(result.steps["width"], horizon.std(axis=1), atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"pes": 11, "sites": 4},
        {"pes": 7, "sites": 3, "trials": 10, "ring_ranks": 1},
        {"pes": "3x4", "delta": "inf", "trials": 2},
        {"pes": "3x2x3", "delta": 2},
        {"pes": 13, "sites": "inf", "random_peers": 2, "delta": "inf"},
        {"pes": 13, "sites": 2, "small_world": 0.4, "trials": 3},
        {"pes": 9, "model": "none", "initial_spread": 30, "resync_at": 100},
    ],
    ids=str,
)
def test_lockstep_does_not_depend_on_the_ranks(options):
    assert_same_run(run(steps=200, seed=5, **options), alone(steps=200, seed=5, **options))


@pytest.mark.parametrize("links", [{"random_peers": 2}, {"small_world": 0.5}], ids=str)
def test_extra_links_leave_the_spins_alone(links):
    check(run(pes=7, sites=3, time=10, seed=6, **links))


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 300, "trials": 5},
        {"time": 30, "engine": "lockstep", "trials": 2, "delta": 40},
        {"time": 30, "trials": 5, "delta": "inf"},
    ],
    ids=str,
)
def test_stops_and_resumes_on_other_ranks(options, folder, monkeypatch):
    options |= {"lattice": (14, 3), "pes": 7, "spins_at": [1, 9], "trace": True, "seed": 9}
    expected = alone(**options)
    monkeypatch.setattr(engine_module, "SEGMENT_SECONDS", 1e-9)
    monkeypatch.setattr(engine_module, "TRACE_ROWS_PER_SEGMENT", 64)
    assert run(out=folder, max_wall=0, **options).summary["status"] == "stopped"
    for _ in range(3):
        if WORLD.rank == 0:
            pdes_mpi.resume(folder, comm=MPI.COMM_SELF, max_wall=0)
        assert pdes_mpi.resume(folder, max_wall=0, quiet=True).summary["status"] == "stopped"
    monkeypatch.undo()
    assert_same_run(pdes_mpi.resume(folder, quiet=True), expected)


def test_bad_input_raises_on_every_rank():
    spins = np.ones(10 * RANKS)
    spins[-1] = 3  # only the last rank reads it
    with pytest.raises(pdes_mpi.InputError, match=r"holds 3\.0 at site"):
        run(sites=10, spins=spins)


def test_no_message_is_left_in_flight(monkeypatch):
    monkeypatch.setattr(engine_module, "SEGMENT_SECONDS", 1e-3)
    result = run(lattice=(10 * RANKS, 32), time=30, seed=1)
    ranks = result.summary["results"]["ranks"]
    sent, received = (
        sum(rank[f"messages_{way}"] for rank in ranks) for way in ("sent", "received")
    )
    assert sent == received
    assert (sent > 0) == (RANKS > 1)
