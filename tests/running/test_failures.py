"""Kills, signals, failed writes and exceptions, through real launchers."""

import contextlib
import itertools
import os
import random
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest
from launching import (
    IN_SHORT_SEGMENTS,
    LIBRARIES,
    PDES,
    finished,
    flags,
    launch,
    pdes,
    ranks_of,
    started,
    wait_until,
)
from oracles import BALLISTIC, assert_same_run

import pdes_mpi

KILLS = int(os.environ.get("PDES_MPI_TEST_KILLS", "4"))  # for each of the cases
CASES = {
    "async": {"lattice": "1024x512", "pes": 8, "time": 200 * KILLS, "spins_at": 2},
    "lockstep": {"pes": 300, "sites": 50, "trials": 4, "steps": 40_000 * KILLS, "model": BALLISTIC},
}
ENDLESS = {"pes": 6, "time": 1e9, "measure_every": 1000, "seed": 1, "out": "run"}


def is_running():
    try:
        return pdes_mpi.load("run").summary["status"] == "running"
    except pdes_mpi.InputError:
        return False


def has_advanced():
    return is_running() and pdes_mpi.load("run").summary["results"]["events"] > 0


def kill(job, victims):
    ranks = ranks_of(job)
    for victim in victims(ranks):
        with contextlib.suppress(psutil.NoSuchProcess):
            victim.kill()
    finished(job, status=None, timeout=30)
    wait_until(lambda: not is_running(), timeout=30)


@pytest.mark.parametrize("case", CASES)
def test_random_kills_change_nothing(case):
    options, choice = CASES[case] | {"seed": 4, "quiet": True}, random.Random(case)
    command, in_checkpoint = flags(**options, checkpoint_every=0.001, out="run"), 0
    for number, ranks in zip(range(KILLS), itertools.cycle([2, 1, 3, 4])):
        with started([*IN_SHORT_SEGMENTS, *command], ranks) as job:
            wait_until(is_running)
            time.sleep(choice.uniform(0, 0.08))
            if number % 2:
                # Hold the writer still, to see whether the kill will find it in a checkpoint.
                processes = ranks_of(job)
                while job.poll() is None and not in_checkpoint > number // 2:
                    wait_until(lambda: any(Path("run").glob("checkpoints/*.partial")), interval=0)
                    for process in processes:
                        process.suspend()
                    if any(Path("run").glob("checkpoints/*.partial")):
                        in_checkpoint += 1
                    else:
                        for process in processes:
                            process.resume()
            kill(job, lambda ranks, n=number: ranks if n % 4 in (1, 2) else [choice.choice(ranks)])
        killed = pdes_mpi.load("run")
        assert killed.summary["status"] == "failed"
        assert not killed.observables.duplicated(["trial", "time"]).any()
        command = ["resume", "run", "--quiet"]
    assert in_checkpoint == KILLS // 2
    pdes(*command, ranks=2)
    assert_same_run(pdes_mpi.load("run"), pdes_mpi.run(**options))


def test_a_run_killed_before_its_first_checkpoint_starts_again():
    options = {"pes": 300, "steps": 500_000, "seed": 1}
    with started([*PDES, *flags(**options, out="run")], ranks=2) as job:
        wait_until(is_running)
        kill(job, lambda ranks: ranks)
    assert not Path("run/checkpoints").exists()
    assert_same_run(pdes_mpi.resume("run"), pdes_mpi.run(**options))


@pytest.mark.parametrize(
    ("library", "number", "target"),
    [
        ("mpich", signal.SIGUSR1, "launcher"),
        ("mpich", signal.SIGINT, "one rank"),
        ("mpich", signal.SIGTERM, "one rank"),
        ("openmpi", signal.SIGUSR1, "launcher"),
    ],
)
def test_a_signal_stops_the_job_with_a_checkpoint(library, number, target):
    with started([*PDES, *flags(**ENDLESS)], ranks=2, library=library) as job:
        wait_until(has_advanced)
        (job if target == "launcher" else ranks_of(job)[-1]).send_signal(number)
        finished(job, status=75, timeout=30)
    stopped = pdes_mpi.load("run")
    assert stopped.summary["status"] == "stopped"
    later = pdes_mpi.resume("run", max_wall=0)
    assert later.summary["results"]["events"] > stopped.summary["results"]["events"] > 0


def test_ctrl_c_in_python_saves_and_then_interrupts():
    # A shell starts its background jobs with SIGINT ignored, and they pass that on.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    script += f"import pdes_mpi; pdes_mpi.run(**{ENDLESS})"
    with started([sys.executable, "-c", script]) as job:
        wait_until(has_advanced)
        job.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in finished(job, status=None, timeout=30).stderr
    assert pdes_mpi.load("run").summary["status"] == "stopped"


def test_a_run_in_progress_can_be_read_but_not_written():
    with started([*PDES, *flags(**ENDLESS)]):
        wait_until(has_advanced)
        result = pdes_mpi.load("run")
        assert len(result.observables) > 0
        assert result.spins is None
        pdes("report", "run")
        assert "Status: running" in Path("run/report.html").read_text()
        for words in (["resume", "run"], ["--out", "run", "--overwrite"]):
            assert "another job is writing" in pdes(*words, status=2).stderr
        assert is_running()


def with_fault(fault, **options):
    """The command line, in ranks that have first run the code `fault`."""
    script = (
        f"from mpi4py import MPI\n{fault}\nfrom pdes_mpi.cli import main\nraise SystemExit(main())"
    )
    return [sys.executable, "-c", script, *flags(**options)]


@pytest.mark.parametrize(
    ("options", "culprit", "ranks"),
    [
        ({"pes": 6, "steps": 30_000, "checkpoint_every": 0.01}, "steps.csv", (0, 1)),
        ({"lattice": "4096x4096", "pes": 4, "time": 0.1}, "spins.npy", (1,)),
    ],
)
def test_a_write_that_fails_loses_nothing(options, culprit, ranks):
    expected = pdes_mpi.run(**options, seed=1)
    limit = f"import resource\nif MPI.COMM_WORLD.rank in {ranks}:"
    limit += " resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000,) * 2)"
    done = launch(with_fault(limit, **options, seed=1, out="run"), ranks=2, status=1)
    assert done.stderr.count("pdes-mpi: error: cannot write") == 1
    assert culprit in done.stderr
    assert pdes_mpi.load("run").summary["status"] == "failed"
    assert_same_run(pdes_mpi.resume("run"), expected)


DYING_IN_A_WRITE = """
import os, signal
from pdes_mpi.engines import engine
from pdes_mpi.record.storage import files, stripes
engine.FRAME_SITES_PER_SEGMENT = 0  # so that a checkpoint follows each frame
stripes.STRIPE_BYTES, in_place, calls = 1 << 15, files.in_place, []
def dying(path):
    if path.name.startswith({name!r}) and any(map(str.isdigit, os.listdir("run/checkpoints"))):
        calls.append(path)
        if len(calls) == 2:
            os.mkdir("died in " + {name!r})
            os.kill(os.getpid(), signal.SIGKILL)
    return in_place(path)
os.makedirs("run/checkpoints", exist_ok=True)
if MPI.COMM_WORLD.rank == 1:
    files.in_place = dying
"""


def test_a_rank_that_dies_while_all_write_one_file_loses_nothing():
    options = {"lattice": "1024x512", "pes": "2x4", "time": 4, "seed": 4}
    options |= {"spins_at": 2, "spins_every": 1}
    words = flags(**options, checkpoint_every=0.001, out="run")
    for ranks, name in ((3, "spins.npy"), (2, "frames.npy"), (4, "spins_at.npy")):
        launch([*with_fault(DYING_IN_A_WRITE.format(name=name)), *words], ranks, status=None)
        wait_until(lambda: not is_running(), timeout=30)
        assert pdes_mpi.load("run").summary["status"] == "failed"
        assert Path(f"died in {name}").exists()
        words = ["resume", "run"]
    assert_same_run(pdes_mpi.resume("run"), pdes_mpi.run(**options))
    assert not list(Path("run").rglob("*.partial"))


@pytest.mark.parametrize("library", LIBRARIES)
def test_an_exception_on_one_rank_ends_the_job(library):
    fault = (
        "from pdes_mpi.engines.asynchronous.driver import Asynchronous\n"
        "if MPI.COMM_WORLD.rank == 1: Asynchronous.advance = lambda self: 1 / 0"
    )
    with started(with_fault(fault, **ENDLESS), ranks=3, library=library) as job:
        wait_until(Path("run/summary.json").exists)
        done = finished(job, status=None, timeout=30)
    assert done.returncode not in (0, 2, 75)
    assert done.stderr.count("ZeroDivisionError") == 1
    wait_until(lambda: pdes_mpi.load("run").summary["status"] == "failed", timeout=10)


def test_an_exception_inside_a_compiled_model_ends_the_job():
    Path("late.py").write_text(
        "from pdes_mpi import Model\n"
        "class Late(Model):\n"
        "    states = (0, 1)\n"
        "    def update(self, state, neighbours, draw, time):\n"
        "        if time > 1000:\n"
        "            raise ValueError('too late')\n"
        "        return state\n"
    )
    done = pdes(ranks=2, model="late.py", status=2, **ENDLESS)
    assert done.stderr.count("too late") == 1
