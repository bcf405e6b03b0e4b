"""What a person sees: help, progress, the summary, and one clear message for bad input."""

import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest
from launching import BIN, LIBRARIES, PDES, environment, finished, launch, launcher, pdes, started

import pdes_mpi
from pdes_mpi.cli import main
from pdes_mpi.cli.entry import COMMANDS

BAD_INPUT = {
    "--delta -1": "--delta: give a number of at least 0",
    "--delta nan": "not a number",
    "--temperature 2,5": "decimal point",
    "--steps 1.5": "whole number",
    "--steps 1e400": "whole number",
    "--seed -1": "--seed",
    "--pes 0": "--pes",
    "--pes 4x": "one to three lengths",
    "--field inf": "finite",
    "--small-world 2": "from 0 to 1",
    "--steps 10 --time 3": "Give one of them",
    "--steps 10 --burn-in 10": "leaves none",
    "--engine async": "--time",
    "--engine asinc": "Did you mean async",
    "--sites inf --model ising": "--model none",
    "--sites inf --time 3": "--steps",
    "--pes 4x4 --sites 3": "one site per PE",
    "--pes 4 --lattice 64 --sites 3": "Leave out --sites",
    "--pes 3x7 --lattice 100x30 --time 1": "--lattice 99x28 or 102x35, or --pes 4x6 or 2x6",
    "--pes 2x15 --lattice 8x30 --model kawasaki --time 1": "too thin: these events need 3",
    "--pes 2x3 --lattice 8x30": "Use --engine async with --time",
    "--pes 2x3 --lattice 30 --time 1": "cuts 2 axes, and --lattice 30 has 1",
    "--pes auto --time 1": "Give its shape with --lattice",
    "plan --lattice 2048x2048x2048 --time 1 --ranks 4096": "or --pes 16x16x16",
    "plan --lattice 4096x4096 --time 1 --ranks 2 --rank-memory 0.001": "1 MB is available",
    "plan --lattice 8x8 --time 1 --spins none.npy": "none.npy",
    "--pes 7 --lattice 100x30": "--lattice 98x30 or 105x30, or --pes 5 or 10",
    "--pes 4 --random-peers 1 --engine async --time 1": "--engine lockstep",
    "--resync-at 5 --model ising": "dynamics",
    "--model none --temperature 3": "needs a model",
    "--model contact --temperature 3": "parameters are: rate",
    "--model contact --param rat=1": "Did you mean rate",
    "--model contact --param rate=-1": "at least 0",
    "--model isnig": "Did you mean ising",
    "--model absent.py:Mine": "cannot read the model",
    "--wave sine": "needs its --period",
    "--period 10": "needs a wave",
    "--spins upp": "Did you mean up",
    "--time 5 --spins-at 6": "beyond --time",
    "--ring-ranks 2": "does not divide",
    "--lattice 4194304x4194304 --pes 8192": "memory.*the lattice",
    "--pes 1e5 --steps 1e9 --trace": "memory.*the trace",
    "--pes 1e6 --steps 1e12 --snapshot-every 1 --model none": "disk.*snapshots",
    "--config absent.toml": "cannot read absent.toml",
    "--detla 3": "Did you mean --delta",
    "--delta": "expected one argument",
    "swep": "Did you mean sweep",
    "resume nowhere": "holds no run",
    "report nowhere": "holds no run",
    "sweep --pes 4,8": "--out",
    "sweep --pes 4,0 --out grid": "--pes",
    "sweep --pes 4,7 --lattice 8 --out grid": "does not divide",
    "sweep --task 2 --tasks 2 --out grid": "from 0 to N−1",
    "tune --pes 1": "2 or more PEs",
    "reproduce": "--out",
}


@pytest.mark.parametrize("words", BAD_INPUT)
def test_bad_input_is_refused_before_any_work(words, capsys):
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(BAD_INPUT[words], line)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("words", ["--pes 2", "--delta nan", "--no-such-flag"])
def test_one_rank_reports_bad_input(words, library):
    done = pdes(*words.split(), ranks=3, status=2, library=library)
    assert done.stderr.count("pdes-mpi: error") == 1
    assert "Traceback" not in done.stderr


def snapshot_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_an_occupied_folder_is_kept(capsys):
    assert main(["--steps", "10", "--out", "run"]) == 0
    Path("run/notes.txt").write_text("mine")
    before = snapshot_of("run")
    assert main(["--out", "run"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["--out", "run", "--overwrite", "--delta", "-1"]) == 2
    assert snapshot_of("run") == before

    assert main(["--out", "run", "--overwrite", "--time", "1"]) == 0
    assert Path("run/notes.txt").read_text() == "mine"
    assert not Path("run/steps.csv").exists()


@pytest.mark.parametrize("out", ["data", "data/steps.csv", "data/steps.csv/run", "/proc/run"])
def test_other_files_are_never_overwritten(out):
    Path("data").mkdir()
    Path("data/steps.csv").write_text("mine")
    assert main(["--out", out, "--overwrite"]) == 2
    assert snapshot_of(".") == {Path("data/steps.csv"): b"mine"}


def test_the_default_job():
    done = pdes(ranks=3)
    (folder,) = Path("runs").iterdir()
    summary = pdes_mpi.load(folder).summary
    expected = {"pes": 3, "sites": 100, "delta": 10, "steps": 10_000, "model": "ising"}
    assert {name: summary["config"][name] for name in expected} == expected
    assert summary["provenance"]["ranks"] == 3
    assert "MPICH" in summary["provenance"]["mpi_library"]
    assert re.search(r"utilization +0\.\d+ ± 0\.\d+", done.stdout)
    assert f"seed {summary['config']['seed']}" in done.stdout
    assert done.stdout.count(str(folder)) == 1


def test_counts_and_negative_numbers_as_people_type_them():
    assert main("--steps 1e2 --pes 1_0 --field -1e-3 --delta ∞ --out run".split()) == 0  # noqa: SIM905
    config = pdes_mpi.load("run").summary["config"]
    assert [config[name] for name in ("steps", "pes", "field", "delta")] == [100, 10, -0.001, "inf"]


LONG = [*PDES, "--pes", "1000", "--steps", "1e9", "--model", "none", "--max-wall", "200"]


def test_progress_comes_as_whole_lines_through_a_pipe():
    with started(LONG) as job:
        line = next(line for line in job.stderr if not line.startswith("Compiling"))
        job.terminate()
        assert "pdes-mpi resume runs/" in finished(job, status=75).stdout
    assert re.fullmatch(r"lockstep, seed \d+: \d+%, .* about [\d:]+ left\n", line)


def test_progress_is_a_live_bar_on_a_terminal():
    ours, theirs = pty.openpty()
    with subprocess.Popen(LONG, stderr=theirs, stdout=subprocess.DEVNULL) as job:
        os.close(theirs)
        shown = b""
        while shown.count(b"left") < 3:
            shown += os.read(ours, 1 << 16)
        job.kill()
    os.close(ours)
    assert shown.count(b"\rlockstep") >= 3
    assert b"\n" not in shown[shown.index(b"\rlockstep") :]


def modules_after(code):
    probe = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    env = {"PMI_RANK": "0", "PMI_SIZE": "4"} if "--steps" not in code else {}
    return set(launch([sys.executable, "-c", probe], env=env).stdout.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_needs_neither_mpi_nor_the_compiler(command):
    loaded = modules_after(f"from pdes_mpi.cli import main; main(['{command}', '--help'])")
    assert "usage:" in loaded
    assert not loaded & {"mpi4py.MPI", "numba"}


def test_load_and_report_never_start_mpi():
    pdes_mpi.run(steps=10, out="run")
    assert "mpi4py.MPI" not in modules_after(
        "from pdes_mpi.cli import main; main(['report', 'run'])"
    )
    assert not modules_after("import pdes_mpi; pdes_mpi.load('run').steps") & {"mpi4py", "numba"}


def test_a_run_loads_no_plotting_or_table_library():
    loaded = modules_after("from pdes_mpi.cli import main; main(['--steps', '5'])")
    assert "numba" in loaded
    assert not loaded & {"pandas", "matplotlib", "scipy.optimize"}


@pytest.mark.parametrize(("launched_by", "library"), [LIBRARIES, LIBRARIES[::-1]])
def test_the_wrong_launcher_is_refused(launched_by, library):
    """It would start three jobs that write over each other."""
    path = {"mpich": str(BIN.parent / "lib/libmpi.so.12"), "openmpi": "libmpi.so.40"}[library]
    env = environment("openmpi") | {"MPI4PY_LIBMPI": path}
    launcher("openmpi")  # both cases need it installed
    done = pdes(ranks=3, status=2, library=launched_by, env=env)
    assert done.stderr.count("sees each as a job of its own") == 1
    assert not Path("runs").exists()


def test_one_process_inside_an_allocation_is_no_wrong_launch():
    pdes(steps=10, out="run", env={"SLURM_NTASKS": "8"})
    assert pdes_mpi.load("run").summary["status"] == "complete"


def test_doctor():
    assert "starts one job of 2 ranks" in pdes("doctor").stdout
    assert pdes("doctor", ranks=3).stdout.count("3 rank(s) on 1 host(s)") == 1
    broken = pdes("doctor", status=1, env={"MPI4PY_LIBMPI": "/no/libmpi.so"})
    assert "pip install mpich" in broken.stdout


@pytest.mark.parametrize(
    "words", ["--spins", "--model", "--config", "resume", "report", "movie", "export --to vtk"]
)
def test_the_home_of_an_unknown_user_is_a_missing_path(words, capsys):
    assert main([*words.split(), "~nosuchuser/x.py"]) == 2
    assert "~nosuchuser/x.py" in capsys.readouterr().err


def test_what_is_no_path_is_refused():
    with pytest.raises(pdes_mpi.InputError, match="load: give a path, not None"):
        pdes_mpi.load(None)
    with pytest.raises(pdes_mpi.InputError, match=r"Give its \.path"):
        pdes_mpi.resume(pdes_mpi.run(steps=2, out="run"))


@pytest.mark.parametrize(
    ("name", "fault", "status"),
    [
        ("stdout", "unread", 0),
        ("stdout", "full", 1),
        ("stdout", "closed", 0),
        ("stderr", "full", 0),
        ("stderr", "closed", 0),
    ],
)
def test_a_stream_that_takes_nothing_costs_no_run(name, fault, status, capsys, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, Path("/dev/full").open("w") as full:
        with monkeypatch.context() as patch:
            patch.setattr(sys, name, {"unread": pipe, "full": full, "closed": None}[fault])
            assert main(["--time", "1", "--burn-in", "1", "--out", "run"]) == status  # it warns
        assert ("No space left" in capsys.readouterr().err) == bool(status)
    assert pdes_mpi.load("run").summary["status"] == "complete"
