"""Which processes are ranks: pools, threads, shells in a job step, and other sites' launchers."""

import os
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from launching import LIBRARIES, PDES, flags, launch, pdes
from oracles import assert_same_run

import pdes_mpi
from pdes_mpi.parallel import launcher

SMALL = {"pes": 4, "steps": 50, "seed": 1}
STEP = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0"
SHELL = f"{STEP} SLURM_PTY_PORT=40000"


@pytest.mark.parametrize(
    ("variables", "needs_mpi", "speaks"),
    [
        ("SLURM_NTASKS=8 SLURM_PROCID=0", False, True),
        (STEP, True, True),
        (f"{STEP} SLURM_PROCID=2", True, False),
        ("SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0", False, True),
        ("SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0 PMIX_NAMESPACE=prterun-1", True, True),
        (SHELL, False, True),
        (f"{SHELL} PMI_SIZE=4 PMI_RANK=0", False, True),
        (f"{SHELL} SLURM_TASK_PID=OURS", True, True),
        (f"{SHELL} PMI_SIZE=2 PMI_RANK=1 MPI_LOCALRANKID=1", True, False),
        (f"{STEP} OMPI_COMM_WORLD_SIZE=1 OMPI_COMM_WORLD_RANK=0", False, True),
        ("PALS_RANKID=0 SLURM_STEP_NUM_TASKS=1", True, True),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=1", True, True),
        ("PALS_RANKID=3", True, False),
    ],
)
def test_what_the_environment_means(variables, needs_mpi, speaks, monkeypatch):
    for name in launcher.VARIABLES:
        monkeypatch.delenv(name, raising=False)
    for entry in variables.replace("OURS", str(os.getpid())).split():
        monkeypatch.setenv(*entry.split("="))
    assert (launcher.may_have_company(), launcher.is_first()) == (needs_mpi, speaks)


@pytest.mark.parametrize("variable", ["PALS_RANKID", "ALPS_APP_PE"])
def test_a_later_rank_that_finds_itself_alone_says_so(variable):
    done = pdes(status=2, env={variable: "1"})
    assert f"({variable}=1), but MPICH sees each as a job of its own" in done.stderr
    assert not Path("runs").exists()


def test_runs_in_a_pool_of_threads():
    """The model is new to the cache, so that the threads meet while it compiles."""
    Path("mine.py").write_text(
        "from pdes_mpi import Model\n"
        "class Mine(Model):\n"
        "    states = (0, 1)\n"
        "    def update(self, state, neighbours, draw, time):\n"
        f"        return neighbours[0] if draw < 0.5{os.getpid()} else state\n"
    )

    def run(seed):
        return pdes_mpi.run(model="mine.py", pes=4, time=20, seed=seed)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, range(8)))
    for seed, result in enumerate(results):
        assert_same_run(result, run(seed))


def test_one_launched_rank_may_run_one_command_after_another():
    commands = (shlex.join([*PDES, *flags(**SMALL, out=name)]) for name in "ab")
    launch(["sh", "-c", " && ".join(commands)], ranks=1)
    assert_same_run(pdes_mpi.load("a"), pdes_mpi.load("b"))


def test_a_launch_that_is_used_up_is_named():
    earlier = shlex.join([sys.executable, "-c", "from mpi4py import MPI"])
    done = launch(["sh", "-c", f"{earlier} && {shlex.join(PDES)}"], ranks=2, status=2)
    assert done.stderr.count("a launcher of its own") == 1


HELPERS = f"""
import multiprocessing, subprocess, sys
import pdes_mpi

def run(out):
    pdes_mpi.run(**{SMALL}, out=out)

if __name__ == "__main__":
    run("together")
    from mpi4py import MPI
    if MPI.COMM_WORLD.rank == 1:
        for method in ("spawn", "fork"):
            with multiprocessing.get_context(method).Pool(1) as pool:
                pool.map(run, [method])
        subprocess.run({[*PDES, *flags(**SMALL, out="child")]}, check=True)
    run("again")
"""


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_helpers_of_a_rank_run_by_themselves(library):
    Path("script.py").write_text(HELPERS)
    done = launch([sys.executable, "script.py"], ranks=2, library=library)
    assert "on 1 rank(s)" in done.stdout
    for name, ranks in {"spawn": 1, "fork": 1, "child": 1, "again": 2}.items():
        assert pdes_mpi.load(name).summary["provenance"]["ranks"] == ranks
        assert_same_run(pdes_mpi.load(name), pdes_mpi.load("together"))


def test_two_threads_on_the_same_ranks_end_the_job():
    script = (
        "import concurrent.futures as futures, threading\n"
        "from pdes_mpi.parallel.world import joined\n"
        "both = threading.Barrier(2)\n"
        "def work(_):\n"
        "    with joined(): both.wait()\n"
        "list(futures.ThreadPoolExecutor(2).map(work, range(2)))"
    )
    done = launch([sys.executable, "-c", script], ranks=2, status=None, timeout=60)
    assert done.returncode
    assert "two threads are running on the same ranks" in done.stderr


IN_PARTS = """
import numpy as np
from pdes_mpi.parallel.world import joined

class Narrow:
    '''A library that takes no more than 64 bytes in a message.'''
    def __init__(self, comm):
        self.comm = comm
    def __getattr__(self, name):
        def call(*arguments):
            for argument in arguments:
                buffer = argument[0] if isinstance(argument, tuple) else argument
                assert getattr(buffer, "nbytes", 0) <= 64, name
            return getattr(self.comm, name)(*arguments)
        return call

with joined() as team:
    from pdes_mpi.parallel import mpi
    mpi._MOST_BYTES, comm, team.comm = 64, team.comm, Narrow(team.comm)
    data = np.random.default_rng(0).integers(100, size=(3, 7, 11))
    mine = data[team.rank]
    assert (team.broadcast(mine) == data[0]).all()
    assert (np.array(team.allgather(mine)) == data).all()
    assert (team.reduce(np.asfortranarray(mine), "sum") == data.sum(axis=0)).all()
    from_left, from_right = team.swap_with_neighbours(mine, -mine)
    assert (from_left == -data[team.rank - 1]).all()
    assert (from_right == data[(team.rank + 1) % 3]).all()
"""


def test_what_exceeds_one_message_goes_in_parts():
    launch([sys.executable, "-c", IN_PARTS], ranks=3, timeout=60)
