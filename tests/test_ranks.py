"""Run tests/on_ranks under real launchers."""

import sys

import pytest
from launching import ROOT, launch


@pytest.mark.parametrize(
    ("library", "ranks"),
    [("mpich", 1), ("mpich", 2), ("mpich", 3), ("mpich", 5), ("openmpi", 2), ("openmpi", 3)],
)
def test_on_ranks(library, ranks):
    # `-m mpi4py` aborts the job when one rank's pytest ends in failure.
    command = [sys.executable, "-m", "mpi4py", "-m", "pytest", ROOT / "tests/on_ranks"]
    command += ["--with-mpi", "-x", "-q", "-p", "no:cacheprovider", "-p", "no:hypothesispytest"]
    done = launch(command, ranks, library=library, env={"PDES_MPI_TEST_RANKS": "1"})
    assert done.stdout.count(" passed") == ranks
    assert "skipped" not in done.stdout
