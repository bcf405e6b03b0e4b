"""`plan`, the cost model behind it, and the advice to use --pes auto."""

import re
import sys

import pytest
from launching import launch

import pdes_mpi
from pdes_mpi.cli import main
from pdes_mpi.running import costs
from pdes_mpi.running.job import Job


def test_a_plan_starts_no_mpi_and_writes_nothing(tmp_path):
    words = [
        "plan",
        "--lattice",
        "2048x2048x2048",
        "--pes",
        "auto",
        "--time",
        "10",
        "--ranks",
        "4096",
    ]
    code = f"import sys, pdes_mpi.cli as c; s = c.main({words}); print('mpi4py.MPI' in sys.modules)"
    said = launch([sys.executable, "-c", f"{code}; sys.exit(s)"]).stdout
    assert said.endswith("False\n")
    assert re.search(
        r"4096 block\(s\) of \d+x\d+x\d+.*8\.59 GB or more.*efficiency", said, re.DOTALL
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "words",
    ["--ranks 64", "--pes 8x8 --ranks 4", "--lattice 64x64 --time 9 --engine rejection-free"],
)
def test_every_engine_gets_a_time(words, capsys, monkeypatch):
    monkeypatch.setattr("pdes_mpi.studies.planning._PILOT_SECONDS", 0)
    assert main(["plan", *words.split()]) == 0
    assert re.search(r"predicted time +about \d", capsys.readouterr().out)


def test_a_plan_refuses_a_folder_that_the_run_would_refuse(capsys):
    pdes_mpi.run(lattice=8, time=1, out="run")
    assert main(["plan", "--lattice", "8", "--time", "1", "--out", "run"]) == 2
    assert "already holds a run" in capsys.readouterr().err


def test_the_work_of_a_rank_does_not_grow_with_the_ranks():
    def work(side):
        options = {"lattice": [64 * side] * 3, "pes": [side] * 3, "time": 1}
        return costs.Work.of(Job.of(options, side**3).config)

    assert work(3) == work(16)
    assert work(3).outer_border >= 64**3 - 62**3


@pytest.mark.parametrize(("pes", "is_advised"), [(1, True), (512, True), ("auto", False)])
def test_auto_is_advised_where_it_is_much_faster(pes, is_advised, capsys, monkeypatch):
    monkeypatch.setattr("pdes_mpi.studies.planning._PILOT_SECONDS", 0)
    assert main(["plan", "--lattice", "512x512x512", "--pes", str(pes), "--time", "1"]) == 0
    assert ("--pes auto would be" in capsys.readouterr().err) == is_advised


@pytest.mark.parametrize(
    ("lattice", "pes"),
    [(1000, 1), (2**20, 64), ("1024x1024", 8), ("256x256x256", "4x2"), ("512x512x512", "8x8")],
)
def test_auto_keeps_its_cuts_on_any_ranks(lattice, pes):
    """They are part of a command's trajectory."""
    for ranks in (1, 6, 4096):
        config = Job.of({"lattice": lattice, "pes": "auto", "time": 1}, ranks).config
        assert config.stored()["pes"] == pes
