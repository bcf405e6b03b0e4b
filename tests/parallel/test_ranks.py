"""Run tests/on_ranks under real launchers."""

import sys

import pytest
from launching import ROOT, launch

# Another library changes only how messages travel, so it gets the tests that vary that most.
MESSAGES = "one_pe_per_rank or stops_and_resumes or random_cases or bad_input or in_flight"
# Three ranks get every test. The other sizes get those in which the size matters most.
ONE = "one_pe_per_rank or random_lattices or running_free or cells_and"
TWO = "not (thin_blocks or cells_on_ranks or thick_enough or first_sample or random_lists)"
FIVE = f"{MESSAGES} or running_free or paced or writing_together or teams or random_lattices"
BLOCKS = "test_blocks and not (thin and (2- or 5-))"  # those take the serial reference longest


@pytest.mark.parametrize(
    ("library", "ranks", "chosen"),
    [
        ("mpich", 1, ONE),
        ("mpich", 2, TWO),
        ("mpich", 3, ""),
        ("mpich", 5, FIVE),
        ("mpich", 12, BLOCKS),
        ("openmpi", 3, f"{MESSAGES} or running_free"),
    ],
    ids=["1", "2", "3", "5", "12", "openmpi"],
)
def test_on_ranks(library, ranks, chosen):
    # `-m mpi4py` aborts the job when one rank's pytest ends in failure.
    command = [sys.executable, "-m", "mpi4py", "-m", "pytest", ROOT / "tests/on_ranks"]
    command += ["--with-mpi", "-x", "-q", "-p", "no:cacheprovider", "-p", "no:hypothesispytest"]
    command += ["-k", chosen]
    done = launch(command, ranks, timeout=900, library=library, env={"PDES_MPI_TEST_RANKS": "1"})
    assert done.stdout.count(" passed") == ranks
    assert "skipped" not in done.stdout
