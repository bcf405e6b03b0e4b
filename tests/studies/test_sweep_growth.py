"""A sweep goes on where it stopped: to a later end, with longer lists, and with its table."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from launching import ROOT, flags
from oracles import assert_same_run

import pdes_mpi
from pdes_mpi import InputError
from pdes_mpi.cli import main
from pdes_mpi.engines.state import State
from pdes_mpi.running import simulation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these runs are too short

SMALL = {"lattice": "6x4", "pes": 2, "seed": 1, "quiet": True}


@pytest.fixture
def starts(monkeypatch):
    """The ends of the runs that begin from time 0."""
    ends, begin = [], State.count_initial_totals

    def counted(state):
        ends.append(state.config.time or state.config.steps)
        begin(state)

    monkeypatch.setattr(State, "count_initial_totals", counted)
    return ends


def assert_same_sweep(grown, fresh):
    untimed = [name for name in fresh.table if not re.search("second|peak|serial|wall", name)]
    pd.testing.assert_frame_equal(grown.table[untimed], fresh.table[untimed])
    for one, other in zip(grown, fresh, strict=True):
        assert_same_run(one, other)
    assert len(list(grown.path.glob("points/*"))) == len(fresh)


@pytest.mark.parametrize(
    ("first", "then", "from_the_start"),
    [
        ({"time": 10}, {"time": 400}, []),
        ({"steps": 100}, {"steps": 400}, []),
        ({"time": 10}, {"time": [10, 20]}, [20, 20]),
        ({"time": [10, 20]}, {"time": [15, 30]}, []),
        ({"time": [10, 20]}, {"time": [20, 30, 40]}, [40, 40]),
        ({"time": 10, "engine": "rejection-free"}, {"time": 30}, []),
        # Beyond 10⁴ sweeps this engine samples in log t, so the stored rows would not be the same.
        ({"time": 10, "engine": "rejection-free"}, {"time": 2e4}, [2e4, 2e4]),
    ],
    ids=str,
)
def test_a_later_end_extends_the_points(first, then, from_the_start, starts):
    options = SMALL | {"temperature": [1, 3]} | first
    fresh = pdes_mpi.sweep(**options | then)
    pdes_mpi.sweep(**options, out="grid")
    starts.clear()
    grown = pdes_mpi.sweep(**options | then, out="grid")
    assert starts == from_the_start
    assert_same_sweep(grown, fresh)


def test_points_with_no_checkpoint_run_again_from_the_start(starts):
    shutil.copytree(ROOT / "tests/data/format2/sweep", "grid")
    options = {"lattice": "4x4", "boundary": ["periodic", "open"], "snapshot_every": 0, "seed": 24}
    grown = pdes_mpi.sweep(time=50, out="grid", **options)
    assert starts == [50, 50]
    assert_same_sweep(grown, pdes_mpi.sweep(time=50, **options))


def test_an_extension_that_is_stopped_goes_on(starts):
    words = ["sweep", *flags(**SMALL, field="0,1", out="grid")]
    assert main([*words, "--time", "10"]) == 0
    assert main([*words, "--time", "20", "--max-wall", "0"]) == 75
    assert len(pdes_mpi.load_sweep("grid")) == 0
    for task in "01":
        assert main([*words, "--time", "30", "--tasks", "2", "--task", task]) == 0
    assert list(pdes_mpi.load_sweep("grid").table["time"]) == [30, 30]
    assert starts == [10, 10]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"time": 5}, "--time 10"),
        ({"field": [0], "time": 20}, "--field 1"),
        ({"seed": 2}, "--seed"),
        ({"spins": "up", "time": 20}, "--spins random"),
    ],
)
def test_a_point_that_would_be_lost_is_named(change, named):
    options = SMALL | {"time": 10, "field": [0, 1], "out": "grid"}
    before = pdes_mpi.sweep(**options).table
    with pytest.raises(InputError, match=f"that this one lacks, such as one with {named}"):
        pdes_mpi.sweep(**options | change)
    pd.testing.assert_frame_equal(pdes_mpi.sweep(**options).table[["folder"]], before[["folder"]])


@pytest.mark.parametrize(
    ("computed", "typed"),
    [
        ({"temperature": np.arange(2, 2.45, 0.1)}, {"temperature": "2,2.1,2.2,2.3,2.4,2.5"}),
        ({"field": "-0.3,-0.2,-0.1,0"}, {"field": np.arange(-0.3, 0.15, 0.1)}),
        ({"field": [0, 1]}, {"field": [0, 1e-15, 1]}),
        (
            {"model": "contact", "param": {"rate": np.arange(2, 2.35, 0.1)}},
            {"model": "contact", "param": "rate=2,2.1,2.2,2.3,2.4"},
        ),
    ],
)
def test_a_list_grows_whatever_its_last_bits(computed, typed, starts):
    done = len(pdes_mpi.sweep(**SMALL, time=2, **computed, out="grid"))
    assert len(pdes_mpi.sweep(**SMALL, time=2, **typed, out="grid")) == done + 1 == len(starts)


def test_the_table_has_each_point_as_soon_as_it_is_done(monkeypatch):
    seen, start = [], simulation.start

    def look_then_start(*arguments):
        seen.append(pdes_mpi.load_sweep("grid").table)
        start(*arguments)

    monkeypatch.setattr(simulation, "start", look_then_start)
    table = pdes_mpi.sweep(**SMALL, time=40, field=[0, 1, 2], out="grid").table
    assert list(map(len, seen)) == [0, 1, 2]
    pd.testing.assert_frame_equal(seen[2], table.loc[:1, list(seen[2])], check_dtype=False)


def test_an_array_is_overwritten_once_and_then_shared(starts):
    Path("grid.toml").write_text("overwrite = true")
    words = ["sweep", *flags(**SMALL, time=4, field="0,1", config="grid.toml", out="grid")]
    assert main(words) == 0
    assert main([*words, "--tasks", "2"]) == 0
    assert (len(pdes_mpi.load_sweep("grid")), len(starts)) == (0, 2)
    for task in "01":
        assert main([*words, "--tasks", "2", "--task", task, "--no-overwrite"]) == 0
    assert (len(pdes_mpi.load_sweep("grid")), len(starts)) == (2, 4)
