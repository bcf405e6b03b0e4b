"""Blocks in 2-d and 3-d give the serial result, however they are dealt to the ranks."""

import math
import os
import random

import numpy as np
import pytest
from on_any_ranks import MPI, RANKS, WORLD, alone, check, run
from oracles import assert_same_run
from process_lists import SPECIES, model_of, random_process, scaled, stirring
from scramblers import OnSublattices, on_cell, random_footprint
from unit_cells import random_cell

import pdes_mpi
from pdes_mpi.engines import engine as engine_module
from pdes_mpi.engines.asynchronous.driver import Asynchronous
from pdes_mpi.lattice.decomposition import Decomposition
from pdes_mpi.running.job import Job

pytestmark = pytest.mark.mpi
FOOTPRINTS = [1, 2, 4, 5]  # those in 2-d and 3-d
VARIANTS = range(int(os.environ.get("PDES_MPI_TEST_VARIANTS", "3")))


def random_cut(choose, reaches, thicknesses):
    """At least a block for each rank. Each is some reaches thick, and a cell more or not."""
    pes = [choose([1, 2, 2, 3, 4]) for _ in reaches]
    while math.prod(pes) < RANKS or max(pes[1:]) == 1:
        pes[choose(range(len(pes)))] += 1
    cells = [max(reach, 1) * choose(thicknesses) + choose([0, 1]) for reach in reaches]
    return {
        "pes": pes,
        "lattice": [max(n * each, 5 * (n == 1)) for n, each in zip(pes, cells, strict=True)],
    }


def scrambled(number, seed, thicknesses):
    model, boundary = random_footprint(number)
    choose = random.Random(100 * number + seed).choice
    reaches = np.abs(model.offsets).max(axis=0) * (3 if number % 2 else 1)
    options = {"model": model, "boundary": boundary, "seed": seed}
    return options | random_cut(choose, reaches.tolist(), thicknesses), choose


def time_for(events, options):
    return 2.0 ** min(round(math.log2(events / math.prod(options["lattice"]))), 3)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("number", FOOTPRINTS)
def test_thin_blocks_equal_the_serial_reference(number, variant):
    options, choose = scrambled(number, variant, [1, 1, 2])
    time = time_for(600, options)
    options |= {"time": time, "measure_every": time / 2, "spins_at": choose([(), (time / 3,)])}
    options |= {"delta": choose([0, 0.7, 5, 100, math.inf]), "trace": choose([False, True])}
    check(run(**options), model=options["model"])


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("number", FOOTPRINTS)
def test_thick_blocks_equal_the_plain_order_of_events(number, variant, monkeypatch):
    """Too large for the reference. One rank that defers and sorts every event stands in."""
    options, choose = scrambled(number, variant, [2, 7, 8, 30] if number % 3 == 1 else [1, 3, 7])
    time = time_for(3e5, options)
    options |= {"time": time, "measure_every": time / 4, "spins_every": time / 2}
    delays = choose([{}, {"jitter": 2e-4}, {"slowdown": "1/1/4", "slice": time / 8}])
    result = run(delta=choose([None, 3000, math.inf]), **options, **delays)
    monkeypatch.setattr("pdes_mpi.engines.asynchronous.slicing._SHARE_TO_DEFER_ALL", 0)
    assert_same_run(result, alone(**options))


def on_a_cell(_):
    model = on_cell(OnSublattices, random_cell(1, 2, sites=3, bonds=4))
    return {"model": model, "boundary": "open/periodic"}, 2


def with_processes(chance):
    """One pattern has offsets of its own, so its events read further one way than the other."""
    neighbourhood, axes = chance.choice([("axial", 2), ("triangular", 2), ("honeycomb", 2)])
    axes += neighbourhood == "axial" and chance.random() < 0.5
    kinds = ["path"] + ["at"] * (neighbourhood != "honeycomb")
    processes = stirring(SPECIES, 0.3)
    for kind in kinds:
        process = random_process(chance, SPECIES, axes, words=2, kind=kind, counts=kind == "path")
        processes.append(scaled(process, 0.3))
    model = model_of(SPECIES, processes, initial=lambda self, draw: int(3 * draw))
    boundary = "/".join(chance.choice(["periodic", "open"]) for _ in range(axes))
    return {"model": model, "neighbourhood": neighbourhood, "boundary": boundary}, axes


@pytest.mark.parametrize("variant", VARIANTS[1:])
@pytest.mark.parametrize("system", [on_a_cell, with_processes])
def test_cells_and_processes_equal_the_serial_reference(system, variant):
    chance = random.Random(100 * variant + RANKS)
    options, axes = system(chance)
    options |= {"engine": "async", "seed": variant, "delta": chance.choice([0.7, 50, math.inf])}
    roomy = Job.of(options | {"lattice": [40] * axes, "time": 1}, ranks=1).config
    options |= random_cut(chance.choice, roomy.footprint.conflict_reach, [1, 1, 3])
    time = time_for(600 * roomy.lattice.sites / roomy.tau_per_time, options)
    result = run(time=time, measure_every=time, trace=True, **options)
    assert result.summary["results"]["changed_share"] > 0
    check(result, model=options["model"])


@pytest.mark.parametrize("kept", [1, 2], ids=["edges", "corners"])
def test_conflicts_at_edges_and_corners_matter(kept, monkeypatch):
    options = {"lattice": (18, 18, 18), "pes": (2, 3, 2), "neighbourhood": "moore", "time": 3}
    options |= {"model": "grains", "temperature": 9, "seed": 1}
    with monkeypatch.context() as patch:
        patch.setattr("pdes_mpi.engines.asynchronous.slicing._SHARE_TO_DEFER_ALL", 0)
        expected = alone(**options)
    assert_same_run(run(**options), expected)
    if RANKS == 12:  # only then does a rank touch another by no more than an edge or a corner
        every = Decomposition.directions.func
        fewer = property(lambda cut: [way for way in every(cut) if np.count_nonzero(way) <= kept])
        monkeypatch.setattr(Decomposition, "directions", fewer)
        assert (run(**options).spins != expected.spins).any()


def test_equal_times_go_to_the_lower_block(monkeypatch):
    """From τ = 2⁵⁰ on, times are multiples of ¼, and neighbours often tie."""
    start, begin = 2.0**50, Asynchronous.begin

    def begin_late(self):
        begin(self)
        self.state.tau += start

    monkeypatch.setattr(Asynchronous, "begin", begin_late)
    monkeypatch.setattr("pdes_mpi.config.resolve.MOST_EVENTS_PER_PE", math.inf)
    monkeypatch.setattr("pdes_mpi.running.job.Job.check_capacity", lambda *_: None)
    result = run(lattice=(6, 8), pes=(3, 4), time=(start + 90) / 4, measure_every=1e15, seed=2)
    check(result, start=start)


@pytest.mark.parametrize(
    "start",
    [{"composition": {1: 0.3}}, {"spins": np.random.default_rng(1).choice([-1, 1], (9, 12))}],
    ids=["composition", "array"],
)
def test_the_initial_state_does_not_depend_on_the_cut(start):
    options = {"lattice": (9, 12), "time": 0, "trials": 2, "seed": 3} | start
    np.testing.assert_array_equal(run(pes="3x4", **options).spins, alone(pes=1, **options).spins)


def test_blocks_stop_and_resume_on_other_ranks(folder, monkeypatch):
    options = {"lattice": (12, 20), "pes": (3, 4), "time": 40, "trials": 2, "spins_every": 7}
    options |= {"spins": "up", "field": -0.6, "stop_when": "magnetization<0", "seed": 1}
    expected = alone(**options)
    with monkeypatch.context() as patch:
        patch.setattr(engine_module, "SEGMENT_SECONDS", 1e-9)
        run(out=folder, max_wall=0, **options)
        if WORLD.rank == 0:
            pdes_mpi.resume(folder, comm=MPI.COMM_SELF, max_wall=0, quiet=True)
        assert pdes_mpi.resume(folder, max_wall=0, quiet=True).summary["status"] == "stopped"
    assert_same_run(pdes_mpi.resume(folder, quiet=True), expected)
    assert expected.summary["results"]["stopped_trials"]


@pytest.mark.parametrize("engine", ["async", "lockstep", "rejection-free"])
def test_auto_gives_one_trajectory_even_if_ranks_must_idle(engine, folder):
    options = {"lattice": (128, 256), "pes": "auto", "time": 0.25, "engine": engine, "seed": 1}
    options |= {"measure_every": 0.125, "spins_every": 0.125}
    run(out=folder, **options | {"time": 0.125})
    result = pdes_mpi.resume(folder, time=0.25, quiet=True)
    assert result.summary["config"]["pes"] == 2
    assert result.summary["config"]["ring_ranks"] == min(RANKS, 2)
    assert_same_run(result, alone(**options))


def test_auto_resumes_on_the_same_ranks_if_some_are_too_few_for_a_ring(folder):
    options = {"lattice": (128, 256), "pes": "auto", "trials": 2, "seed": 1}
    run(out=folder, time=1, **options)
    assert_same_run(pdes_mpi.resume(folder, time=2, quiet=True), alone(time=2, **options))
