"""Ranks on two imitation hosts, which share no memory and talk over TCP."""

import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from launching import (
    IN_SHORT_SEGMENTS,
    PDES,
    ROOT,
    finished,
    flags,
    launch,
    launcher,
    ranks_of,
    started,
    unavailable,
    wait_until,
)
from oracles import assert_same_run

import pdes_mpi

TWO_HOSTS = ROOT / "scripts/two-hosts"
CASES = {
    "async": {"lattice": "96x64", "pes": 6, "time": 40, "trials": 2, "spins_at": 7},
    "blocks": {"lattice": "24x18x20", "pes": "3x3x2", "time": 9, "spins_at": 7, "jitter": 1e-4},
    "lockstep": {"pes": 6, "sites": 5, "steps": 400, "trace": True},
}


@pytest.fixture(scope="module")
def hosts():
    """The environment in which scripts/two-hosts uses one set-up for all launches."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([TWO_HOSTS, "--hold"], text=True, **pipes) as holder:
        if not (line := holder.stdout.readline().strip()):
            unavailable(f"no network namespaces: {holder.communicate()[1]}")
        yield {"TWO_HOSTS": line, "MPIRUN": launcher()}


def bytes_received(hosts):
    """By the second host, over its network card."""
    table = Path(f"/proc/{hosts['TWO_HOSTS'].split()[1]}/net/dev").read_text()
    return int(table.partition("eth0:")[2].split()[0])


def test_the_ranks_are_on_two_hosts_and_talk_over_the_network(hosts):
    script = (
        "from mpi4py import MPI; MPI.COMM_WORLD.bcast(bytes(10**6))\n"
        "assert len(set(MPI.COMM_WORLD.allgather(MPI.Get_processor_name()))) == 2"
    )
    before = bytes_received(hosts)
    launch([TWO_HOSTS, sys.executable, "-c", script], env=hosts)
    assert bytes_received(hosts) - before > 10**6


@pytest.mark.parametrize("case", CASES)
def test_two_hosts_equal_one_rank(hosts, case):
    options = CASES[case] | {"seed": 11}
    expected = pdes_mpi.run(**options)
    launch([TWO_HOSTS, *PDES, *flags(**options, out="run")], env=hosts)
    assert pdes_mpi.load("run").summary["provenance"]["ranks"] == 2
    assert_same_run(pdes_mpi.load("run"), expected)


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_large_lattice_is_written_with_or_without_a_shared_disk(hosts, is_shared):
    options = {"lattice": "4096x1536", "pes": "1x2", "time": 0.2, "spins_at": 0.1, "seed": 13}
    Path("disk").mkdir()
    own_disk = '[ "$PMI_RANK" = 0 ] || mount -t tmpfs tmpfs disk; exec "$@"'
    prefix = [] if is_shared else ["unshare", "--mount", "sh", "-ec", own_disk, "sh"]
    Path("job").write_text(f'#!/bin/sh\nexec {shlex.join([*prefix, *PDES])} "$@"\n')
    Path("job").chmod(0o755)
    launch([TWO_HOSTS, "./job", *flags(**options, out="disk/run")], env=hosts)
    assert_same_run(pdes_mpi.load("disk/run"), pdes_mpi.run(**options))


def test_a_run_that_is_killed_on_one_host_resumes_on_both(hosts):
    options = {"lattice": "512x512", "pes": 8, "time": 1000, "spins_at": 2, "seed": 12}
    command = [TWO_HOSTS, *IN_SHORT_SEGMENTS, *flags(**options, checkpoint_every=0.001, out="run")]
    with started(command, env=hosts) as job:
        wait_until(lambda: any(Path("run").glob("checkpoints/*[0-9]")))
        (remote,) = (rank for rank in ranks_of(job) if rank.environ()["PMI_RANK"] == "1")
        remote.kill()
        finished(job, status=None, timeout=60)
    assert not Path("run/spins.npy").exists(), "the run ended before the kill"
    launch([TWO_HOSTS, *PDES, "resume", "run", "--checkpoint-every", 600], env=hosts)
    assert_same_run(pdes_mpi.load("run"), pdes_mpi.run(**options))
