"""Sweeps from Python: their table, their points, and what may happen while one runs."""

import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_answers import with_series
from launching import ROOT, flags, launch
from oracles import assert_same_run, assert_within_errors

import pdes_mpi
from pdes_mpi import InputError
from pdes_mpi.cli import main
from pdes_mpi.record.storage import files
from pdes_mpi.running import interruption, simulation
from pdes_mpi.studies.sweeps import table
from pdes_mpi.views import charts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these runs are too short

SMALL = {"lattice": "6x4", "pes": 2, "time": 8, "seed": 1, "quiet": True}
CONSTANT = """\
import pdes_mpi

class Constant(pdes_mpi.Model):
    states = (0, 1, 2)
    rate = 1.0

    def update(self, state, neighbours, draw, time):
        return {}
"""


def after_each_point(monkeypatch, action):
    start = simulation.start

    def start_then_act(*arguments):
        start(*arguments)
        action()

    monkeypatch.setattr(simulation, "start", start_then_act)


def test_the_responses_of_the_chain_are_the_exact_ones():
    sites, temperatures = 40, [2.0, 4.0]
    swept = pdes_mpi.sweep(lattice=sites, temperature=temperatures, time=8000, trials=8, seed=3)
    assert not list(Path().iterdir())
    assert (swept.axes, swept.path, list(swept.table["temperature"])) == (
        ["temperature"], None, temperatures,
    )  # fmt: skip
    for row in swept.table.itertuples():
        # The weight of each magnetization, by the transfer matrix.
        beta = 1 / row.temperature
        weights = {(s, s, s): 1.0 for s in (-1, 1)}  # by first spin, last spin and sum
        for _ in range(sites - 1):
            longer = {}
            for (first, last, total), weight in weights.items():
                for spin in (-1, 1):
                    key = first, spin, total + spin
                    longer[key] = longer.get(key, 0) + weight * math.exp(beta * last * spin)
            weights = longer
        m = np.array([abs(total) / sites for *_, total in weights])
        closed = [w * math.exp(beta * first * last) for (first, last, _), w in weights.items()]
        m1, m2, m4 = (np.average(m**power, weights=closed) for power in (1, 2, 4))
        heat = (beta / math.cosh(beta)) ** 2
        assert_within_errors(row.specific_heat, heat, row.specific_heat_error)
        assert_within_errors(
            row.susceptibility, sites * beta * (m2 - m1**2), row.susceptibility_error
        )
        assert_within_errors(row.binder, 1 - m4 / (3 * m2**2), row.binder_error)


def test_each_point_is_the_run_with_its_options():
    common = {"pes": 2, "time": 6, "seed": 1, "spins": np.eye(6), "spins_every": 2}
    swept = pdes_mpi.sweep(
        lattice=(6, 6),
        neighbourhood=["axial", "triangular"],
        boundary=["periodic", "periodic/open"],
        **common,
    )
    assert (len(swept), swept.axes) == (4, ["neighbourhood", "boundary"])
    chosen = {"neighbourhood": "triangular", "boundary": "periodic/open"}
    alone = pdes_mpi.run(lattice=(6, 6), **chosen, **common)
    del swept.table["folder"]  # the table is the user's to change
    for result in (swept.point(**chosen), swept[3], swept.results[-1]):
        assert_same_run(result, alone)
        np.testing.assert_equal(dict(result.frames()), dict(alone.frames()))
    assert swept.point(neighbourhood="triangular", boundary=("periodic", "open")) is swept[3]
    assert swept[:2] == swept.results[:2]
    with pytest.raises(InputError, match="not a row's number"):
        swept["binder"]
    with pytest.raises(InputError, match="2 points have"):
        swept.point(boundary="periodic")


@pytest.mark.parametrize("engine", ["async", "rejection-free"])
def test_a_sweep_gives_lifetimes_where_trials_stop(engine):
    options = SMALL | {"spins": "up", "time": 400, "trials": 20, "stop_when": "magnetization<=0"}
    rows = pdes_mpi.sweep(field=[-1, -3], engine=engine, **options).table
    assert rows["lifetime"][0] - rows["lifetime"][1] > 3 * rows["lifetime_error"].sum() > 0
    assert list(rows["censored"]) == [0, 0]


def test_a_conserved_magnetization_has_no_responses():
    rows = pdes_mpi.sweep(model="kawasaki", **SMALL).table
    assert {"magnetization", "specific_heat"} <= set(rows)
    assert not {"abs_magnetization", "susceptibility", "binder"} & set(rows)
    with pytest.raises(InputError, match="does not conserve"):
        pdes_mpi.analysis.binder_crossing(rows)


def test_under_a_wave_the_cumulant_is_that_of_the_period_averages():
    swept = pdes_mpi.sweep(field=3, wave="square", period=20, **SMALL | {"time": 400})
    q = pdes_mpi.analysis.period_averages(swept[0], skip=10).q
    assert swept.table["binder"].item() == pytest.approx(1 - (q**4).mean() / 3 / (q**2).mean() ** 2)
    assert "field" not in swept.table
    with pytest.warns(UserWarning, match="period_averages"):
        pdes_mpi.analysis.binder(swept[0])
    (chart,) = charts.of_sweep(swept.table[["pes", "binder", "binder_error"]], [], is_driven=True)
    assert "cumulant of Q" in chart.caption


def test_under_a_wave_the_table_and_the_report_are_of_the_period_averages():
    options = SMALL | {"time": 800, "trials": 8, "measure_every": 0.25, "out": "grid"}
    swept = pdes_mpi.sweep(field=1, wave="square", period=[10, 20], **options)
    for (_, row), result in zip(swept.table.iterrows(), swept, strict=True):
        m = result.observables.query("time >= 400")["magnetization"].to_numpy().reshape(8, -1)
        samples = 4 * int(row["period"])
        q = ((m[:, 1:] + m[:, :-1]) / 2).reshape(8, -1, samples).mean(axis=2)
        start, middle, end = (
            m[:, :-1:samples],
            m[:, samples // 2 :: samples],
            m[:, samples::samples],
        )
        area = 2 * middle - start - end  # m rises at H = 1, and falls at H = −1
        for name, by_trial in {
            "abs_q": np.abs(q).mean(axis=1),
            "q_susceptibility": 24 * ((np.abs(q) - np.abs(q).mean()) ** 2).mean(axis=1),
            "loop_area": area.mean(axis=1),
        }.items():
            assert row[name] == pytest.approx(by_trial.mean())
            assert row[f"{name}_error"] == pytest.approx(by_trial.std(ddof=1) / 8**0.5, rel=0.1)
    shown = charts.measured(swept.table, ["period"])
    assert shown[:4] == ["abs_q", "q_susceptibility", "binder", "loop_area"]
    assert "abs_magnetization" not in shown
    assert len(set(shown)) == len(shown)


def test_a_models_own_field_is_averaged():
    means, _ = table._means(with_series([[3.0] * 8], column="field"))
    assert means["field"].value == 3


def test_a_released_sweep_opens_without_mpi_or_the_compiler():
    script = f"""
import sys, pdes_mpi
swept = pdes_mpi.load_sweep({str(ROOT / "tests/data/format1/sweep")!r})
assert not {{"mpi4py", "numba"}} & sys.modules.keys()
print(swept.axes, swept.point(delta="inf").summary["results"]["events"])"""
    assert launch([sys.executable, "-c", script]).stdout == "['delta'] 73\n"


@pytest.fixture
def released():
    return Path(shutil.copytree(ROOT / "tests/data/format1/sweep", "grid"))


@pytest.mark.parametrize(
    "style",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
        {"sep": ";", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16"},
    ],
)
def test_a_table_that_a_spreadsheet_saved_again(released, style):
    rows = pdes_mpi.load_sweep(released).table.assign(note="größer")
    rows.to_csv(released / "sweep.csv", index=False, **style)
    swept = pdes_mpi.load_sweep(released)
    pd.testing.assert_frame_equal(swept.table, rows)
    assert len(swept.results) == 2


@pytest.mark.parametrize(
    "text", ["", "my notes\n1", "delta\n1", "folder;width;width_error\na;1.234.567;1"]
)
def test_a_table_beyond_reading_is_named(released, text):
    (released / "sweep.csv").write_text(text)
    with pytest.raises(InputError, match="is damaged"):
        len(pdes_mpi.load_sweep(released))


@pytest.mark.parametrize("path", [None, 3, "~nosuchuser/grid"])
def test_what_is_no_sweeps_path_is_named(path):
    with pytest.raises(InputError, match="path"):
        pdes_mpi.load_sweep(path)


def test_text_stays_text(released):
    words = ["NA", "None", "nan", "null", "007", ""]
    manifest = json.loads((released / "sweep.json").read_text()) | {"text_columns": ["label"]}
    (released / "sweep.json").write_text(json.dumps(manifest))
    (released / "sweep.csv").write_text("label,folder\n" + "".join(f"{w},a\n" for w in words))
    assert list(pdes_mpi.load_sweep(released).table["label"]) == words


def test_a_released_sweep_of_a_users_model_continues(capsys):
    shutil.copytree(ROOT / "tests/data/format1_model_sweep", "grid")
    model = shutil.copy(next(Path("grid").glob("points/*/model.py")), "constant.py")
    swept = pdes_mpi.sweep(
        model=model, param={"rate": [1, 2, 3]}, lattice="6x4", pes=2, time=8, out="grid"
    )
    assert "2 of 3 runs are done" in capsys.readouterr().err
    assert list(swept.table["rate"]) == [1, 2, 3]


def test_a_model_edited_during_a_sweep_changes_no_point(monkeypatch, capsys):
    Path("constant.py").write_text(CONSTANT.format(1))
    after_each_point(monkeypatch, lambda: Path("constant.py").write_text(CONSTANT.format(2)))
    options = SMALL | {"model": "constant.py", "time": 30, "param": {"rate": [1, 2, 3]}}
    for result in pdes_mpi.sweep(out="grid", **options):
        assert (result.spins == 1).all()
        assert (result.path / "model.py").read_text() == CONSTANT.format(1)
    assert "was edited during the sweep" in capsys.readouterr().err
    with pytest.raises(InputError, match="that this one lacks"):
        pdes_mpi.sweep(out="grid", **options)


def test_an_initial_state_that_changes_during_a_sweep_stops_it(monkeypatch):
    np.save("start.npy", np.ones((6, 4)))
    after_each_point(monkeypatch, lambda: np.save("start.npy", -np.ones((6, 4))))
    with pytest.raises(InputError, match="has changed since the sweep began"):
        pdes_mpi.sweep(spins="start.npy", field=[0, 1], **SMALL)


def test_an_array_is_part_of_what_a_sweep_is():
    with pytest.warns(UserWarning, match="See the columns steady and doubts"):
        pdes_mpi.sweep(spins=np.ones((6, 4)), out="grid", **SMALL)
    with pytest.raises(InputError, match="that this one lacks"):
        pdes_mpi.sweep(spins=-np.ones((6, 4)), out="grid", **SMALL)


def test_a_stopped_overwrite_loses_no_point_however_it_is_repeated(monkeypatch, capsys):
    words = ["sweep", *flags(pes=3, steps=50, model="none", delta="1,2,3", out="grid")]
    assert main(words) == 0
    after_each_point(monkeypatch, lambda: setattr(interruption.current(), "received", 10))
    for done in (1, 2):
        assert main([*words, "--overwrite"]) == 75
        assert "without --overwrite" in capsys.readouterr().out
        assert len(pdes_mpi.load_sweep("grid")) == done
    assert main(words) == 0
    seed = json.loads(Path("grid/sweep.json").read_text())["seed"]
    assert main([*words, "--overwrite"]) == 75
    assert pdes_mpi.load_sweep("grid").table["seed"].item() != seed


def test_a_task_does_not_replace_a_fuller_table_with_its_own(monkeypatch):
    options = SMALL | {"field": [0, 1], "tasks": 2, "out": "grid"}
    table_of = table.of

    def while_the_other_task_ends(runs, axes):
        if runs:
            monkeypatch.setattr(table, "of", table_of)
            pdes_mpi.sweep(task=1, **options)
        return table_of(runs, axes)

    monkeypatch.setattr(table, "of", while_the_other_task_ends)
    assert len(pdes_mpi.sweep(task=0, **options)) == 2


def test_a_parameter_is_listed_as_the_model_spells_it():
    assert main(["sweep", *flags(model="contact", param="Rate=2,4", out="grid", **SMALL)]) == 0
    swept = pdes_mpi.load_sweep("grid")
    assert (swept.axes, list(swept.table["rate"])) == (["rate"], [2, 4])
    pd.testing.assert_frame_equal(swept.table, pd.read_csv("grid/sweep.csv"))


def test_files_that_another_host_shows_late_are_awaited(monkeypatch):
    looks = []
    monkeypatch.setattr(files.time, "sleep", looks.append)
    assert files.comes_true(lambda: len(looks) == 3)
    monkeypatch.setattr(files, "_NFS_CACHE_SECONDS", 0.0)
    assert not files.comes_true(lambda: False)


def test_on_several_ranks_all_get_the_sweep_and_all_must_share_its_folder():
    script = f"""
import os, pdes_mpi
from mpi4py import MPI
from pdes_mpi.record.storage import files
swept = pdes_mpi.sweep(field=[0, 1, 2], **{SMALL})
assert swept.point(field=2).spins.sum() == {pdes_mpi.run(field=2, **SMALL).spins.sum()}
files._NFS_CACHE_SECONDS = 0.3
os.mkdir(node := f"node{{MPI.COMM_WORLD.rank}}")
os.chdir(node)
try:
    pdes_mpi.sweep(field=[0, 1], out="grid", **{SMALL})
except pdes_mpi.InputError as refusal:
    print(refusal)"""
    assert launch([sys.executable, "-c", script], ranks=2).stdout.count("all nodes share") == 2


def test_a_notebook_shows_a_summary_with_text_as_text():
    swept = pdes_mpi.sweep(temperature=[2, 3], out="<b>grid", **SMALL | {"time": 200})
    for page in (swept._repr_html_(), swept[0]._repr_html_()):
        assert "&lt;b&gt;grid" in page
        assert "temperature" in page
        assert "energy" in page


def test_tune_takes_a_lattice():
    options = {"lattice": "32x8", "pes": 8, "neighbourhood": "moore", "seed": 1, "steps": 2000}
    assert main(["tune", *flags(max_width=3, trials=8, out="tuned", **options)]) == 0
    advice = json.loads(Path("tuned/tune.json").read_text())
    found = pdes_mpi.run(delta=advice["delta"], trials=8, **options).summary["results"]
    assert (advice["lattice"], advice["sites"]) == ("32x8", 32)
    assert found["utilization"] == pytest.approx(advice["predicted"]["utilization"])
    assert found["width"] < 3
