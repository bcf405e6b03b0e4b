"""sweep and tune."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from launching import flags, pdes

import pdes_mpi
from pdes_mpi.cli import main
from pdes_mpi.studies import campaign
from pdes_mpi.studies.tuning import lockstep
from pdes_mpi.studies.tuning.advice import ring_to_tune

GRID = {"pes": "4,30", "sites": "1,inf", "delta": "2,inf", "steps": 600, "trials": 4, "seed": 1}
TIMINGS = ["loop_seconds", "events_per_second"]


def sweep(**options):
    return main(["sweep", *flags(**options)])


def table_in(folder):
    return pd.read_csv(f"{folder}/sweep.csv").drop(columns=TIMINGS)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("points/*/summary.json")}


def test_a_sweep_equals_its_runs_on_any_ranks():
    assert sweep(**GRID, out="alone") == 0
    table = table_in("alone")
    assert len(table) == 8
    row = table.query("pes == 30 and sites == 1 and delta == 2").iloc[0]
    results = pdes_mpi.run(**GRID | {"pes": 30, "sites": 1, "delta": 2}).summary["results"]
    for name in ("utilization", "utilization_error", "width"):
        assert row[name] == pytest.approx(results[name])
    assert not table.query("sites > 1 and delta > 2")["steady"].any()

    for ranks, ring_ranks in ((3, 1), (4, 2)):
        pdes("sweep", **GRID, ranks=ranks, ring_ranks=ring_ranks, out=f"on{ranks}")
        pd.testing.assert_frame_equal(table_in(f"on{ranks}"), table)


def test_a_sweep_skips_what_is_done_and_keeps_its_seed(capsys):
    options = {"pes": 4, "steps": 100, "out": "grid"}
    sweep(delta="1,2", **options)
    before = stamps("grid")
    assert sweep(delta="1,2,3", **options) == 0
    assert before.items() < stamps("grid").items()
    assert list(table_in("grid")["delta"]) == [1, 2, 3]

    assert sweep(delta="1,2,3", **options | {"steps": 50}) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert sweep(delta=7, overwrite=True, **options) == 0
    assert len(stamps("grid")) == 1


def test_tasks_share_a_sweep():
    for task in range(3):
        assert sweep(**GRID, out="array", task=task, tasks=3) == 0
        assert len(table_in("array")) in range(2 * task + 2, 3 * task + 4)
    sweep(**GRID, out="whole")
    pd.testing.assert_frame_equal(table_in("array"), table_in("whole"))


def test_a_stopped_sweep_continues():
    options = {"pes": 2000, "delta": "1,2", "model": "none", "steps": 60_000, "seed": 1}
    assert sweep(**options, out="broken", max_wall=0.4) == 75
    assert sweep(**options, out="broken") == 0
    sweep(**options, out="whole")
    pd.testing.assert_frame_equal(table_in("broken"), table_in("whole"))


def test_the_load_is_balanced():
    points = [campaign.Point.of({"pes": 100 * n, "model": "none"}) for n in range(1, 40)]
    loads = [sum(point.cost for point in share) for share in campaign.balanced(points, 4)]
    assert max(loads) < 1.1 * min(loads)


def test_a_sweep_of_a_models_parameter_from_a_config_file():
    Path("grid.toml").write_text(
        "model = contact\nlattice = 500\ntime = 400\nseed = 1\nspins = up\n[param]\nrate = [1, 9]\n"
    )
    assert sweep(config="grid.toml", out="grid") == 0
    density = table_in("grid").set_index("rate")["density"]
    assert density[1] == 0 < 0.8 < density[9]
    assert main(["report", "grid"]) == 0
    assert Path("grid/figures/density.pdf").read_bytes().startswith(b"%PDF")


def test_tune_recommends_the_widest_window_within_the_limit():
    Path("tune.toml").write_text("PES = 100\nsites = 10\nmax-width = 2\nseed = 1\n")
    done = pdes("tune", config="tune.toml", out="tuned", ranks=2)
    delta = float(re.search(r"Recommended: --delta (\S+)", done.stdout)[1])

    def width(delta):
        result = pdes_mpi.run(pes=100, sites=10, delta=delta, model="none", trials=16, seed=9)
        return result.summary["results"]["width"]

    assert width(delta) < 2 < width(1.15 * delta)
    advice = json.loads(Path("tuned/tune.json").read_text())
    assert advice["confirmed"]
    assert min(advice["costs"]["exchange_seconds"], advice["costs"]["allreduce_seconds"]) > 0
    assert Path("tuned/tune.png").exists()
    every = int(re.search(r"Recommended: --gvt-every (\d+)", done.stdout)[1])
    stale = advice["gvt_curve"][1]
    assert every == advice["gvt_every"]
    assert stale["gvt_every"] == 2
    assert stale["utilization"] < advice["predicted"]["utilization"]


@pytest.mark.parametrize(("allreduce", "best"), [(0, 1), (1, 4), (100, 16)])
def test_a_dearer_allreduce_gets_a_longer_interval(allreduce, best):
    costs = {"ranks": 8, "compute_seconds": 1, "exchange_seconds": 1}
    costs |= {"allreduce_seconds": allreduce, "both_seconds": 1 + allreduce}
    rows = [
        {
            "gvt_every": every,
            "events_per_second": utilization / lockstep.step_seconds(costs, 80, every),
            "within_limits": every < 64,
        }
        for every, utilization in {1: 0.6, 4: 0.55, 16: 0.4, 64: 0.3}.items()
    ]
    assert lockstep.best_interval(rows) == best


def test_tune_for_the_buffer_and_for_an_impossible_limit(capsys):
    ring = flags(pes=50, sites=2, measure_every=0.5, seed=1, steps=2000, quiet=True)
    assert main(["tune", *ring, "--max-buffer", "18", "--out", "tuned"]) == 0
    advice = json.loads(Path("tuned/tune.json").read_text())
    assert advice["confirmation"]["peak_buffered_samples"] <= 18
    assert any(row["peak_buffered_samples"] > 18 for row in advice["curve"])
    assert main(["tune", *ring, "--max-width", "0.1"]) == 2
    assert "no window meets the limit" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::UserWarning")  # these runs are too short
def test_a_list_grows_from_its_default(capsys):
    options = {"pes": 2, "steps": 4, "seed": 1, "out": "grid"}
    pdes_mpi.sweep(**options, small_world=0)
    assert len(pdes_mpi.sweep(**options, measure_every=[1, 2])) == 2
    assert len(pdes_mpi.sweep(**options, measure_every=[1, 2], small_world=[0, 0.1])) == 4
    assert re.findall(r"(\d) of \d runs are done", capsys.readouterr().err) == ["0", "1", "2"]


@pytest.mark.parametrize(("ranks", "pes"), [(2, 2), (3, 8)])
def test_tune_has_the_default_pes_of_a_run(ranks, pes):
    assert ring_to_tune({"lattice": (16, 16)}, ranks).pe_count == pes
