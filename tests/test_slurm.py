"""Every script in slurm/, under a real slurmctld and slurmd, with spaces in all paths."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import private_slurm
import pytest
from launching import ROOT, flags, wait_until
from oracles import assert_same_run

import pdes_mpi


@pytest.fixture(scope="module")
def cluster():
    with private_slurm.running() as running:
        running.env["PDES_PYTHON"] = sys.executable
        yield running


@pytest.fixture
def scripts(tmp_path, monkeypatch):
    project = tmp_path / "my project"
    shutil.copytree(ROOT / "slurm", project / "slurm")
    monkeypatch.chdir(project)
    return project / "slurm"


@pytest.mark.parametrize("launcher", ["srun -K --mpi=pmi2", "mpirun -launcher fork -n 3"])
def test_one_ring(cluster, scripts, launcher):
    with (scripts / "site.sh").open("a") as site:
        site.write("export SBATCH_PARTITION=other\n")
    words = scripts / "ring.sbatch", *flags(steps=500, seed=1, out="my run")
    job = cluster.call(scripts / "submit", "--ntasks", 3, *words, PDES_LAUNCHER=launcher).strip()
    assert "utilization" in cluster.wait_for(job)
    assert cluster.job(job)["Partition"] == "other"
    assert_same_run(pdes_mpi.load("my run"), pdes_mpi.run(pes=3, steps=500, seed=1))


def test_plain_srun_is_refused(cluster, scripts):
    words = "--ntasks", 2, scripts / "ring.sbatch"
    job = cluster.call(scripts / "submit", *words, PDES_LAUNCHER="srun --mpi=none").strip()
    with pytest.raises(AssertionError, match="sees each as a job of its own"):
        cluster.wait_for(job)
    assert cluster.job(job)["ExitCode"] == "2:0"
    assert not Path("runs").exists()


def test_a_long_run_requeues_itself_and_survives_a_kill(cluster, scripts):
    options = {"lattice": "512x512", "pes": 4, "time": 3000, "seed": 1}
    words = "--ntasks", 2, "--signal=B:USR1@1", scripts / "long.sbatch", "my run", *flags(**options)
    job = cluster.call(scripts / "submit", *words).strip()

    def reaches(status):
        wait_until(
            lambda: pdes_mpi.load("my run").summary["status"] == status, timeout=60, interval=0.05
        )

    wait_until(Path("my run/observables.csv").exists, timeout=90)
    cluster.call("scancel", "--batch", "--signal", "USR1", job)
    reaches("stopped")
    cluster.restart_at_once(job)

    reaches("running")
    cluster.call("scancel", "--signal", "KILL", f"{job}.0")
    reaches("failed")
    wait_until(lambda: cluster.job(job)["JobState"] == "FAILED", timeout=60, interval=0.2)
    cluster.call("scontrol", "requeue", job)
    cluster.restart_at_once(job)
    cluster.wait_for(job)
    assert cluster.job(job)["Restarts"] == "2"
    assert_same_run(pdes_mpi.load("my run"), pdes_mpi.run(**options))


def test_a_sweep_as_a_job_array(cluster, scripts):
    options = flags(pes="4,8", delta="1,5,inf", model="none", steps=400)
    array, collector = cluster.call(scripts / "sweep", 2, "my sweep", *options).split()
    assert "6 of 6 runs are done already" in cluster.wait_for(collector)
    assert len(list(Path().glob(f"slurm-{array}_*.out"))) == 2
    table = pd.read_csv("my sweep/sweep.csv")
    assert (len(table), table["seed"].nunique()) == (6, 1)
    assert Path("my sweep/report.html").exists()


@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_scaling(cluster, scripts, kind):
    words = "--ntasks", 2, scripts / "scaling.sbatch", kind, "my scaling", 32, "--time", 20
    cluster.wait_for(cluster.call(scripts / "submit", *words).strip())
    assert list(pd.read_csv("my scaling/scaling.csv")["ranks"]) == [1, 2]
    one, two = (pdes_mpi.load(f"my scaling/{ranks}").spins for ranks in (1, 2))
    assert np.array_equal(one, two) if kind == "strong" else two.size == 2 * one.size
