"""Every script in slurm/, under a real slurmctld and slurmd, with spaces in all paths."""

import os
import pty
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import private_slurm
import pytest
from launching import PDES, ROOT, flags, launch, wait_until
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


@pytest.fixture
def exporting_nothing(cluster, scripts, monkeypatch):
    """A site that sets SBATCH_EXPORT=NONE, so that a job has only what its modules give it."""
    needed = ("PYTHON", "NUMBA_", "XDG_", "UCX_", "FI_", "MPIR_", "TMPDIR")
    given = [f"{name}={value}" for name, value in cluster.env.items() if name.startswith(needed)]
    with (scripts / "site.sh").open("a") as site:
        site.write(f"load_modules() {{ export {shlex.join(given)}; }}\n")
    monkeypatch.setitem(cluster.env, "SBATCH_EXPORT", "NONE")


@pytest.mark.parametrize("launcher", ["srun -K --mpi=pmi2", "mpirun -launcher fork -n 3"])
def test_one_ring(cluster, scripts, launcher):
    with (scripts / "site.sh").open("a") as site:
        site.write("export SBATCH_PARTITION=other\n")
    words = scripts / "ring.sbatch", *flags(steps=500, seed=1, out="my run")
    job = cluster.call(scripts / "submit", "--ntasks", 3, *words, PDES_LAUNCHER=launcher).strip()
    assert "utilization" in cluster.wait_for(job)
    assert cluster.job(job)["Partition"] == "other"
    assert_same_run(pdes_mpi.load("my run"), pdes_mpi.run(pes=3, steps=500, seed=1))


def test_each_way_to_submit_gives_the_ranks_their_number_and_environment(cluster, scripts):
    """A stand-in for Python notes what each rank was given. The jobs start in another folder."""
    python = scripts / "python"
    python.write_text('#!/bin/sh\necho "$MODULE" >> "ranks-$SLURM_JOB_ID"\n')
    python.chmod(0o755)
    with (scripts / "site.sh").open("a") as site:
        site.write("load_modules() { export MODULE=loaded; }\n")
    plain = shutil.copytree(scripts, scripts.with_name("for sbatch"))
    with (plain / "site.sh").open("a") as site:
        site.write("PYTHON=$PDES_SLURM_DIR/python\n")
    Path("elsewhere").mkdir()
    os.chdir("elsewhere")
    submit, ring, per_node = scripts / "submit", scripts / "ring.sbatch", "--ntasks-per-node"
    cases = [
        (4, "ALL", submit, ring),
        (8, "ALL", submit, "--nodes", 1, per_node, 8, ring),
        (2, "NONE", submit, "-n2", ring),
        (3, "ALL", submit, "--export", "NONE", f"{per_node}=3", scripts / "long.sbatch", "run"),
        (5, "NONE", "sbatch", "--parsable", per_node, 5, "../for sbatch/ring.sbatch"),
        (2, "NONE", "sbatch", "--parsable", "-N1", per_node, 2, plain / "long.sbatch", "run"),
    ]
    jobs = [
        (ranks, cluster.call(*words, SBATCH_EXPORT=export, PDES_PYTHON=str(python)).strip())
        for ranks, export, *words in cases
    ]
    for ranks, job in jobs:
        cluster.wait_for(job)
        assert Path(f"ranks-{job}").read_text().split() == ["loaded"] * ranks


def test_plain_srun_is_refused(cluster, scripts):
    words = "--ntasks", 2, scripts / "ring.sbatch"
    job = cluster.call(scripts / "submit", *words, PDES_LAUNCHER="srun --mpi=none").strip()
    with pytest.raises(AssertionError, match="sees each as a job of its own"):
        cluster.wait_for(job)
    assert cluster.job(job)["ExitCode"] == "2:0"
    assert not Path("runs").exists()


def test_a_long_run_requeues_itself_and_survives_a_kill(cluster, scripts, exporting_nothing):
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


def test_a_long_run_takes_up_a_folder_and_names_the_options_that_it_ignores(
    cluster, scripts, exporting_nothing
):
    options = {"lattice": "8x8", "pes": 2, "model": "contact", "param": "rate=4", "seed": 1}
    pdes_mpi.run(**options, time=5, out="my run")
    words = scripts / "long.sbatch", "my run", *flags(**options | {"seed": 2}, time=9, quiet=True)
    log = cluster.wait_for(cluster.call(scripts / "submit", "--ntasks", 1, *words).strip())
    assert "ignores --seed. For a new run" in log
    assert_same_run(pdes_mpi.load("my run"), pdes_mpi.run(**options, time=9))


def test_a_requeue_follows_the_folder_and_outlasts_a_busy_controller(scripts):
    """Stand-ins play what a one-node cluster will not do on demand."""
    stand_ins = {
        "srun": '"$@"; exit 143',
        "squeue": "[ -e asked ] && echo 0:00 || { touch asked; exit 1; }",
        "scontrol": 'echo "$@" >> calls; [ $(wc -l < calls) -gt 1 ]',
    }
    for name, body in stand_ins.items():
        Path(name).write_text(f"#!/bin/sh\n{body}\n")
        Path(name).chmod(0o755)
    env = {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    env |= {"PDES_SLURM_DIR": str(scripts), "PDES_PYTHON": sys.executable, "PDES_LAUNCHER": "srun"}
    command = ["bash", scripts / "long.sbatch", "my run", "--steps", "1e9"]
    launch(command, env=env)
    assert Path("calls").read_text() == "requeue 7\n" * 2
    # A job that does not start leaves the folder stopped too, and must not come back for ever.
    launch(command, env=env | {"PDES_LAUNCHER": "false"}, status=1)
    assert Path("calls").read_text() == "requeue 7\n" * 2


def test_a_command_typed_in_an_interactive_step_runs_by_itself(cluster):
    typed = shlex.join([*PDES, "--steps", "10", "--out"])
    line = f"{typed} plain; srun --overlap --mpi=none -n 2 {typed} wrong; true"
    ours, theirs = pty.openpty()
    with os.fdopen(ours, "rb", 0) as screen, os.fdopen(theirs) as terminal:
        subprocess.run(
            ["srun", "-n", "2", "--mpi=pmi2", "--pty", "bash", "-c", f"[ -t 0 ] || exit 0; {line}"],
            stdin=terminal, stdout=terminal, stderr=terminal, env=cluster.env, timeout=120,
            check=True,
        )  # fmt: skip
        shown = screen.read(1 << 16).decode()
    assert "on 1 rank(s)" in shown
    assert "pdes-mpi: error" in shown
    assert not Path("wrong").exists()


def test_a_sweep_as_a_job_array(cluster, scripts):
    options = flags(pes="4,8", delta="1,5,inf", model="none", steps=400)
    array, collector = cluster.call(scripts / "sweep", 2, "my sweep", *options).split()
    assert "6 of 6 runs are done already" in cluster.wait_for(collector)
    assert len(list(Path().glob(f"slurm-{array}_*.out"))) == 2
    table = pd.read_csv("my sweep/sweep.csv")
    assert (len(table), table["seed"].nunique()) == (6, 1)
    assert Path("my sweep/report.html").exists()


def test_more_tasks_than_an_array_holds_replace_a_sweep(cluster, scripts, exporting_nothing):
    """This cluster's arrays hold two tasks."""
    launch([*PDES, "sweep", *flags(pes=5, model="none", steps=10, out="my sweep")])
    Path("new.toml").write_text("overwrite = true\n")
    options = flags(config="new.toml", delta="1,5,inf", ring_ranks=2, model="none", steps=400)
    size = "--nodes", 1, "--ntasks-per-node", 2, "--requeue"
    *arrays, collector = cluster.call(scripts / "sweep", *size, 3, "my sweep", *options).split()
    cluster.wait_for(collector)
    assert "3 of 3 runs are done already" in Path(f"slurm-{collector}.out").read_text()
    assert [len(list(Path().glob(f"slurm-{array}_*.out"))) for array in arrays] == [2, 1]
    assert list(pd.read_csv("my sweep/sweep.csv")["pes"]) == [2, 2, 2]
    assert len(list(Path("my sweep/points").glob("*/summary.json"))) == 3


def test_a_sweep_with_a_bad_option_leaves_no_job_waiting(cluster, scripts):
    cluster.call(scripts / "sweep", 3, "my sweep", "--no-such-option")
    wait_until(lambda: not cluster.call("squeue", "-h"), timeout=60, interval=0.2)
    (log,) = Path().glob("slurm-*.out")
    assert "there is no option --no-such-option" in log.read_text()


@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_scaling(cluster, scripts, kind):
    words = "--ntasks-per-node", 2, scripts / "scaling.sbatch", kind, "my scaling", 32, "--time", 20
    cluster.wait_for(cluster.call(scripts / "submit", *words).strip())
    assert list(pd.read_csv("my scaling/scaling.csv")["ranks"]) == [1, 2]
    one, two = (pdes_mpi.load(f"my scaling/{ranks}").spins for ranks in (1, 2))
    assert np.array_equal(one, two) if kind == "strong" else two.size == 2 * one.size


def scaling_with_a_stand_in(scripts, ranks, *words, status=0):
    """The launcher notes each run, makes a small one in its place, and times out on 4096 ranks."""
    if not Path("small").exists():
        pdes_mpi.run(steps=10, out="small")
    Path("launcher").write_text(
        '#!/bin/sh\necho "$2 $8 ${10}" >> runs\n[ "$2" != 4096 ] || exit 143\n'
        'mkdir -p table && cp -r small "table/$2"\n'
    )
    Path("launcher").chmod(0o755)
    Path("runs").write_text("")
    shutil.rmtree("table", ignore_errors=True)
    env = {"PDES_SLURM_DIR": str(scripts), "PDES_PYTHON": sys.executable}
    env |= {"PDES_LAUNCHER": "./launcher", "SLURM_NTASKS": str(ranks)}
    done = launch(["bash", scripts / "scaling.sbatch", *words], env=env, status=status)
    return done.stderr or Path("runs").read_text().splitlines()


def test_scaling_on_a_large_allocation_keeps_its_rows_when_time_runs_out(scripts):
    words = "--least", 1024, "--dimensions=3", "weak", "table", 10
    assert scaling_with_a_stand_in(scripts, 4096, *words, status=143) == [
        "1024 160x80x80 16x8x8",
        "2048 160x160x80 16x16x8",
        "4096 160x160x160 16x16x16",
    ]
    table = pd.read_csv("table/scaling.csv")[["ranks", "speedup", "efficiency"]]
    assert table.to_numpy().tolist() == [[1024, 1, 1], [2048, 1, 0.5]]


def test_scaling_chooses_its_first_run_and_its_cut(scripts):
    def runs(*words, status=0):
        return scaling_with_a_stand_in(scripts, *words, status=status)

    assert runs(1 << 18, "strong", "table", status=143) == ["4096 2048x2048 512x512"]
    assert runs(60, "--least", 48, "strong", "table", 96) == ["48 96x96 8x6"]
    assert runs(4, "--least", 4, "weak", "table", 8, "--engine", "lockstep") == ["4 32x8 4x1"]
    assert "from 1 to this job's 4 ranks" in runs(4, "--least", 8, "weak", "table", status=2)
