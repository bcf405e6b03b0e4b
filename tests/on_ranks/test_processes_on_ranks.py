"""A list of processes gives on any ranks what it gives in one process."""

import functools
import math
import random

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from on_any_ranks import ENGINES, RANKS, WORLD, alone, check, run
from oracles import assert_same_run
from process_lists import (
    SPECIES,
    Dimers,
    Langmuir,
    Oxidation,
    model_of,
    random_process,
    scaled,
    stirring,
)

import pdes_mpi
from pdes_mpi.engines import engine as engine_module
from pdes_mpi.running.job import Job

pytestmark = pytest.mark.mpi

# The other axes, the neighbourhood, and the most words in a path.
LATTICES = [
    ((), "axial", 6),
    ((), "axial", 3),
    ((2,), "axial", 4),
    ((5,), "axial", 3),
    ((3,), "triangular", 2),
    ((3,), "moore", 2),
    ((2, 2), "bcc", 2),
    ((2, 2), "fcc", 2),
]


@pdes_mpi.bond_observable
def unlike(self, one, other):
    return one != other


def on_thin_pes(model, pes, rest, spare_rows=0, **options):
    """The options of a run whose PEs have as few rows as the model allows, and some to spare."""
    options |= {"model": model, "pes": pes, "trace": True}
    roomy = Job.of(options | {"lattice": (40 * pes, *rest)}, ranks=1).config
    rows = max(roomy.footprint.conflict_reach[0], math.ceil(6 / pes)) + spare_rows
    return options | {"lattice": (rows * pes, *rest)}


def random_case(number):
    chance = random.Random(number)
    choose, (rest, neighbourhood, longest) = chance.choice, LATTICES[number % len(LATTICES)]
    species = SPECIES[: choose([2, 2, 3])]
    processes = stirring(species, 0.3)
    for words in (longest, chance.randint(1, longest), 2):
        kind = choose(["path", "palindrome", "at"])
        process = random_process(
            chance, species, 1 + len(rest), words=words, kind=kind,
            reach=[longest - 1, *[1] * len(rest)], counts=words < 3 and choose([True, False]),
        )  # fmt: skip
        processes.append(scaled(process, 1 if kind == "at" else 0.2 ** len(rest)))
    members = {"initial": lambda self, draw: int(draw * len(species))}
    members |= choose([{}, {"unlike": unlike}])
    options = on_thin_pes(
        model_of(species, processes, **members), RANKS + choose([0, 0, 1, 3]), rest,
        choose([0, 0, 1, 8 * (not rest)]), neighbourhood=neighbourhood, time=1, seed=number,
        boundary="/".join(choose(["periodic", "periodic", "open"]) for _ in range(1 + len(rest))),
    )  # fmt: skip
    # The serial reference is slow, so each case gets about as many attempts.
    attempt_rate = Job.of(options, ranks=1).config.kinetics.attempt_rate
    time = float(f"{300 / attempt_rate / math.prod(options['lattice']):.2g}")
    trials = choose([1, 1, 2])
    return options | {
        "time": time, "delta": choose([0, 0.5, 10, math.inf]), "trials": trials,
        "measure_every": choose([time / 4, time]), "spins_at": [time / 2],
    }  # fmt: skip


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("number", range(4))
def test_random_lists(number, engine):
    options = random_case(number + 4 * RANKS)
    result = run(engine=engine, **options)
    assert result.events["process"].nunique() > 1
    check(result, model=options["model"])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("at", [None, [(0, 0), (2, 1), (-1, 0), (1, 1), (-2, 1), (3, 0)]])
def test_six_sites_are_written_across_the_cut(at, engine):
    processes = [
        ("fill", "e e e e e e -> A A B A B B", 1, at),
        ("clear", "A A B A B B -> e e e e e e", 1, at),
    ]
    model, rest = model_of(SPECIES, processes), (2,) if at else ()
    options = on_thin_pes(model, 2 * RANKS, rest, time=3, seed=3, spins_at=[1])
    result = run(engine=engine, **options)
    events = result.events.dropna(subset="process")
    owners = events.filter(regex=r"site_\d").to_numpy() // result.summary["config"]["sites"]
    assert owners.shape[1] == 6
    assert np.ptp(owners, axis=1).any()
    check(result, model=model)


@pytest.mark.parametrize("engine", ENGINES)
def test_processes_of_one_site_on_pes_of_one_site(engine):
    result = run(model=Langmuir, engine=engine, pes=2 * RANKS, sites=1, time=5, trace=True, seed=2)
    check(result, model=Langmuir)


@pytest.mark.parametrize("engine", [*ENGINES, "rejection-free"])
def test_a_lattice_that_freezes(engine):
    options = {"model": Dimers, "engine": engine, "lattice": 12 * RANKS, "trials": 2, "seed": 4}
    options |= {"time": {"lockstep": 30}.get(engine, 1e5)}
    options |= {} if engine == "rejection-free" else {"pes": 2 * RANKS}
    result, expected = run(**options), alone(**options)
    assert_same_run(result, expected)
    ours, theirs = result.summary["results"], expected.summary["results"]
    assert (ours["frozen_trials"], ours["frozen_at"]) == (2, theirs["frozen_at"])


REJECTION_FREE = {"model": Oxidation, "lattice": (6, 5), "time": 7.5, "seed": 5}


@pytest.mark.parametrize(("trials", "stop_when"), [(1, None), (2, "O>0.4"), (7, "O>0.4")])
def test_ranks_share_out_rejection_free_trials(trials, stop_when, capfd):
    options = REJECTION_FREE | {"trials": trials, "trace": True, "stop_when": stop_when}
    options |= {"spins_every": 2.5, "spins_trials": trials}
    result = pdes_mpi.run(**options)
    said = "".join(capfd.readouterr())
    assert result.summary["config"]["engine"] == "rejection-free"
    assert_same_run(result, alone(**options))
    if WORLD.rank == 0:
        assert ("idle" in said) == (trials < RANKS)


@pytest.mark.filterwarnings("ignore::UserWarning")  # these runs are too short
def test_a_rejection_free_sweep(folder):
    options = REJECTION_FREE | {"param": {"y": [0.3, 0.5]}, "trials": 2, "quiet": True}
    shared = pdes_mpi.sweep(**options, out=folder)
    if WORLD.rank:
        return
    expected = pdes_mpi.sweep(**options, comm=MPI.COMM_SELF)
    pd.testing.assert_series_equal(shared.table["co2_rate"], expected.table["co2_rate"])
    for one, other in zip(shared, expected, strict=True):
        assert_same_run(one, other)


def fails_far_away(self, draw, position):
    return 1 // (299 - position[0])


def fails_late(self, means, time):
    return {"late": math.sqrt(1 - np.max(means["landing"]) / 1e3)}


@pytest.mark.parametrize("members", [{"initial": fails_far_away}, {"columns": fails_late}])
def test_a_fault_reaches_the_ranks_that_idle(members):
    with pytest.raises(pdes_mpi.InputError, match=r"ZeroDivisionError|ValueError"):
        run(model=type("Faulty", (Langmuir,), members), lattice=300, time=50)


def test_rejection_free_on_several_pes_is_refused_with_the_remedy():
    with pytest.raises(pdes_mpi.InputError, match="--engine async"):
        run(model=Oxidation, engine="rejection-free", pes=2 * RANKS, sites=9, time=1)


@pytest.mark.parametrize(
    ("engine", "trials"), [("lockstep", 1), ("async", 2), ("rejection-free", 2)]
)
def test_processes_stop_and_resume_on_other_ranks(engine, trials, folder, monkeypatch):
    options = {"model": Oxidation, "engine": engine, "lattice": (20, 3), "trials": trials}
    options |= {"pes": 1 if engine == "rejection-free" else 5, "trace": True, "seed": 9}
    expected = alone(time=12.5, **options)
    resume = functools.partial(pdes_mpi.resume, folder, model=Oxidation, quiet=True)
    monkeypatch.setattr(engine_module, "SEGMENT_SECONDS", 1e-9)
    if engine != "rejection-free":  # whose kernel needs the room for thousands of rows
        monkeypatch.setattr(engine_module, "TRACE_ROWS_PER_SEGMENT", 16)
    assert run(time=3.33, out=folder, max_wall=0, **options).summary["status"] == "stopped"
    for time in (3.33, 7.77):
        if WORLD.rank == 0:
            resume(comm=MPI.COMM_SELF, time=time, max_wall=0)
        resume(max_wall=0)
    monkeypatch.undo()
    assert_same_run(resume(time=12.5), expected)
