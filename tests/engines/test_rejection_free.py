"""The rejection-free engine in one process: its stream, its law, and what it refuses."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from cold_models import Faulty, Rugged
from master_equation import Graph, assert_follows, exact_means, flips, recolourings, thermal
from oracles import assert_same_run, assert_within_errors
from plain_rejection_free import assert_equals_plain
from scramblers import Pairs

import pdes_mpi
from pdes_mpi import InputError, analysis
from pdes_mpi.cli import describing
from pdes_mpi.engines import engine
from pdes_mpi.engines.rejection_free import meetings, rounds
from pdes_mpi.parallel.wire import unconnected
from pdes_mpi.running import simulation

ESCAPE = {"lattice": (16, 16), "field": -1.5, "spins": "up", "stop_when": "magnetization<=0"}


def run(**options):
    return pdes_mpi.run(**{"engine": "rejection-free", "quiet": True, "seed": 3} | options)


@pytest.mark.parametrize(
    "options",
    [
        {"lattice": 6, "pes": 6, "time": 40, "measure_every": 0.7, "trials": 2},
        {"lattice": (2, 2), "pes": 2, "time": 40, "field": 0.3},
        {"lattice": 9, "time": 40, "wave": "square", "period": 7, "field": 1},
        {"lattice": (24, 20), "time": 4, "temperature": 1, "spins_every": 1.5},
        {"lattice": (15, 4), "pes": 3, "time": 20, "temperature": 0, "delta": 0},
        {**ESCAPE, "temperature": 0.5, "time": 1e12, "trials": 3, "spins_at": [10, 1e11]},
        {**ESCAPE, "temperature": 2, "time": 1e3, "trials": 2, "pes": 2, "measure_every": 0.25},
    ],
)
def test_the_trajectory_is_the_documented_one(options):
    result = run(trace=True, **options)
    assert result.events["state"].nunique() == 2
    assert_equals_plain(result)


@pytest.mark.parametrize(("pes", "coldness", "time"), [(1, 1, 30), (2, 0.1, 20), (4, 3.5, 1500)])
def test_a_model_with_offsets_edges_position_and_disorder(pes, coldness, time):
    options = {"lattice": (8, 5), "boundary": "periodic/open", "param": {"coldness": coldness}}
    result = run(model=Rugged, pes=pes, time=time, measure_every=time / 5, trace=True, **options)
    assert_equals_plain(result, model=Rugged)
    assert 0.6 < result.summary["results"]["changed_share"] < 0.9


def test_phases_alternate_as_documented():
    result = run(lattice=(6, 4), pes=2, temperature=1.45, spins="up", time=4000, trace=True)
    phases = assert_equals_plain(result)
    assert set(itertools.pairwise(phases)) == set(itertools.product((False, True), repeat=2))
    assert 0 < result.summary["results"]["serial_share"] < 1


def test_flips_keep_their_order_where_one_float_cannot_tell_their_times_apart():
    options = {"lattice": (4, 4), "pes": 2, "field": -3, "temperature": 0.05, "spins": "up"}
    result = run(time=1e18, trials=4, trace=True, **options)
    assert (result.spins == -1).all()
    assert result.events["tau"].duplicated().mean() > 0.3
    assert_equals_plain(result)


@pytest.mark.parametrize(
    ("shape", "pes", "temperature", "times"),
    [
        ((6,), 3, 1.5, [1, 2, 20]),
        ((8,), 2, 0.4, [10, 20, 40]),
        ((4, 2), 2, 0.25, [1e6, 2e6, 4e6]),
        ((4, 2), 1, 0.25, [1e6, 2e6, 4e6]),
    ],
)
def test_ising_follows_the_master_equation(shape, pes, temperature, times):
    graph, field = Graph(shape), -0.9 if len(shape) == 1 else -1.9

    def energy(spins, _time):
        return -graph.bond_sum(spins) - field * spins.sum(axis=1)

    sites = len(graph.sites)
    observables = {
        "magnetization": lambda spins, _: spins.mean(axis=1),
        "energy": lambda spins, time: energy(spins, time) / sites,
    }
    moves = thermal(flips(graph), energy, temperature)
    expected = exact_means((-1, 1), sites, 1, moves, observables, times)
    assert -0.9 < expected["magnetization"][times[1]] < 0.9
    result = run(
        lattice=shape, pes=pes, temperature=temperature, field=field, spins="up", time=times[-1],
        measure_every=times[0], trials=10_000,
    )  # fmt: skip
    assert_follows(result, expected)


def test_a_square_wave_follows_the_master_equation():
    graph, times = Graph((6,)), [1, 2, 3]

    def energy(spins, time):
        return -graph.bond_sum(spins) + 1.2 * (-1) ** (time // 1.3) * spins.sum(axis=1)

    moves, observables = thermal(flips(graph), energy, 1), {"magnetization": lambda c, _: c.mean(1)}
    expected = exact_means((-1, 1), 6, 1, moves, observables, times, is_driven=True)
    options = {"wave": "square", "period": 2.6, "field": -1.2, "temperature": 1, "spins": "up"}
    assert_follows(run(lattice=6, pes=2, time=3, trials=10_000, **options), expected)


def test_potts_on_an_open_triangular_lattice_follows_the_master_equation():
    graph, start = Graph((2, 2), "triangular", "open"), np.array([[0, 1], [2, 0]])

    def energy(states, _time):
        return -graph.bond_sum(states, np.equal)

    moves = thermal(recolourings(graph, 3), energy, 0.3)
    observables = {"energy": lambda c, time: energy(c, time) / 4}
    expected = exact_means(range(3), 4, start.ravel(), moves, observables, [3, 6, 30])
    result = run(
        model="potts", lattice=(2, 2), neighbourhood="triangular", boundary="open", pes=2,
        temperature=0.3, spins=start, time=30, measure_every=3, trials=10_000,
    )  # fmt: skip
    assert_follows(result, expected)


def test_lifetimes_agree_with_the_async_engine():
    options = ESCAPE | {"temperature": 0.8, "time": 1e4, "measure_every": 0.5, "pes": 2}
    ours = analysis.lifetimes(run(trials=4000, **options)).mean
    theirs = analysis.lifetimes(run(trials=400, engine="async", **options)).mean
    assert_within_errors(ours.value, theirs.value, ours.error, theirs.error)


@pytest.mark.parametrize(("pes", "trials"), [(1, 3000), (2, 500)])
def test_a_lifetime_of_two_billion_sweeps(pes, trials):
    """The value is that of scripts/baselines/nfold.c."""
    result = run(temperature=0.25, time=1e12, measure_every=2e7, trials=trials, pes=pes, **ESCAPE)
    found = analysis.lifetimes(result).mean
    assert_within_errors(found.value, 2.041e9, found.error, 6e6)
    assert result.summary["results"]["events"] < 3000 * trials


@pytest.mark.parametrize("pes", [1, 4])
def test_a_frozen_lattice_ends_at_once_with_samples_that_suit_its_time(pes):
    result = run(lattice=(16, 16), pes=pes, temperature=0, spins="up", time=1e12)
    assert result.summary["results"]["events"] == 0
    assert result.observables["time"].iloc[[0, 1, 101, -1]].tolist() == [0, 1, 10, 1e12]


def test_an_absorbed_lattice_ends_at_once():
    result = run(model="contact", param={"rate": 1}, lattice=200, pes=4, time=1e15)
    assert result.observables["density"].iloc[-1] == 0
    assert result.summary["results"]["changed_share"] == 1


@pytest.mark.parametrize("pes", [1, 3])
def test_segments_windows_and_extensions_change_nothing(pes, monkeypatch):
    options = {
        "lattice": (12, 8), "pes": pes, "temperature": 1.45, "field": -0.3, "spins": "up",
        "stop_when": "magnetization<0", "measure_every": 7, "spins_every": 900, "spins_trials": 2,
        "trials": 6, "trace": True,
    }  # fmt: skip
    whole = run(time=6000, **options)
    assert 0 < whole.summary["results"]["stopped_trials"] < 6
    monkeypatch.setattr(engine, "SEGMENT_SECONDS", 0)
    assert run(time=9, delta=200, max_wall=0, out="parts", **options).summary["status"] == "stopped"
    for time in (9, 9.01, 16, 2222.2, 6000):
        parts = pdes_mpi.resume("parts", time=time, quiet=True)
    assert_same_run(parts, whole)
    np.testing.assert_equal(dict(parts.frames(1)), dict(whole.frames(1)))


def test_a_lattice_beyond_the_cache_ends_as_its_trace_says():
    """Only so large a lattice has its coming events prefetched."""
    result = run(lattice=(512, 300), temperature=0.9, time=0.5, spins_at=[0], trace=True)
    spins = result.spins_at[0].copy()
    for site, draw in zip(result.events["site"], result.events["draw"], strict=True):
        row, column = divmod(site, 300)
        around = spins[row - 1, column] + spins[row - 511, column]
        around += spins[row, column - 1] + spins[row, column - 299]
        assert draw < 1 / (1 + math.exp(2 * spins[row, column] * around / 0.9))
        spins[row, column] *= -1
    np.testing.assert_array_equal(result.spins[0], spins)


@pytest.mark.parametrize(
    ("claimed", "message"),
    [
        (1.5, r"activity is 1.5 for the state 500 with the neighbours \(4\d\d, 4\d\d\).*0 to 1"),
        (-0.1, "activity is -0.1 for the state 500"),
        (0.0, "activity is 0 for the state 500 .* update changes that state"),
        (0.4, "activity is 0.4 for the state 500 .* with the draw 0.4000"),
        (math.inf, "the model raised ZeroDivisionError"),
    ],
)
def test_a_fault_of_activity_that_shows_late_is_caught_with_its_state(claimed, message):
    with pytest.raises(InputError, match=message):
        run(model=Faulty(claimed=claimed), lattice=4, time=1e4)


@pytest.mark.parametrize("claimed", [0.0, math.inf])
def test_a_fault_after_the_end_of_its_trial_does_not_count(claimed):
    options = {"lattice": 4, "time": 1e4, "stop_when": "height>=420", "trials": 5}
    result, sound = (run(model=Faulty(claimed=c), **options) for c in (claimed, 0.5))
    assert result.summary["results"]["stopped_trials"] == 5
    assert_same_run(result, sound)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": Pairs}, "pair events. Use --engine async"),
        ({"model": "none"}, "Use --engine async"),
        ({"time": None}, "--time"),
        ({"time": 2e18}, "Shorten"),
        ({"lattice": 2**26 + 1}, "Raise --pes"),
        ({"snapshot_every": 5}, "--snapshot-every"),
        ({"pes": 4, "random_peers": 1}, "Use --engine lockstep"),
        ({"time": 1e15, "measure_every": 1}, "--samples-per-decade"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(**{"time": 1} | options)


@pytest.mark.parametrize(
    ("name", "temperature", "other"),
    [
        ("async", 1, "--engine rejection-free"),
        ("async", 5, None),
        ("rejection-free", 1, None),
        ("rejection-free", 5, "--engine async"),
    ],
)
def test_the_summary_names_an_engine_that_is_much_faster(name, temperature, other, capsys):
    options = {"lattice": (16, 16), "spins": "up", "time": 100, "out": "run"}
    results = run(engine=name, temperature=temperature, **options).summary["results"]
    assert results.get("faster_with") == other
    describing.conclude(Path("run"))
    printed = capsys.readouterr().out
    assert "of the events changed something" in printed
    assert ("--engine" in printed) == bool(other)


@pytest.mark.parametrize("ranks", [2, 3, 8, 100, 4096])
def test_one_reduction_of_fixed_size_finds_the_two_earliest_ranks(ranks):
    size = meetings.Meeting.on(unconnected()._replace(ranks=ranks)).mine.size
    assert size <= meetings.Meeting.on(unconnected()._replace(ranks=3)).mine.size
    generator = np.random.default_rng(ranks)
    for _ in range(20 if ranks < 1000 else 2):
        times = generator.integers(2 * ranks, size=ranks).astype(float)
        entered = np.zeros((ranks, size - meetings.NEWS.itemsize // 8))
        for rank, time in enumerate(times):
            meetings.enter(entered[rank], rank, time)
        halves, (first, second) = entered.min(axis=0), np.sort(times)[:2]
        assert meetings.is_tied(halves) == (first == second)
        for rank in range(ranks):
            assert meetings.earliest_but(halves, rank) == (
                second if times[rank] == first else first
            )


def test_a_sweep_can_compile_the_engine_ahead():
    simulation.compile_engine("rejection-free")
    assert rounds.run_trials.compiled is not None
