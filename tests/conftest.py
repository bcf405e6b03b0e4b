import gc
import os
import sys

import pytest
from hypothesis import settings

# These run inside mpirun, started by test_ranks.py. The pytest parent must never start MPI.
collect_ignore = [] if os.environ.get("PDES_MPI_TEST_RANKS") else ["on_ranks"]

gc.set_threshold(20_000)  # as the command does: it shortens compiling

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _without_mpi():
    """Otherwise later tests would fail, as their launches would take themselves for helpers."""
    yield
    assert not (collect_ignore and "mpi4py.MPI" in sys.modules)
