"""A large lattice is written once, even if two files of a run hold it."""

import errno
import os
import zlib
from pathlib import Path

import numpy as np
import pytest
from oracles import assert_same_run

import pdes_mpi
from pdes_mpi.record.storage import checksums, stripes

RUN = {"lattice": "32x32", "seed": 1}


@pytest.fixture
def twice_run(monkeypatch):
    monkeypatch.setattr(stripes, "STRIPE_BYTES", 256)
    pdes_mpi.run(time=2, out="run", **RUN)
    pdes_mpi.resume("run", time=4)
    monkeypatch.setattr("pdes_mpi.engines.state.State.set_initial_spins", None)  # no new start


@pytest.fixture
def unbroken():
    return pdes_mpi.run(time=6, **RUN)


@pytest.mark.parametrize("is_in_place", [True, False])
def test_an_edit_is_kept_and_the_run_goes_on_unchanged(unbroken, twice_run, is_in_place, capsys):
    assert Path("run/spins.npy").samefile("run/checkpoints/000002/spins.npy")
    mine = -np.load("run/spins.npy")
    if not is_in_place:
        Path("run/spins.npy").unlink()
    np.save("run/spins.npy", mine)
    assert_same_run(pdes_mpi.resume("run", time=6), unbroken)
    np.testing.assert_array_equal(np.load("run/spins_edited1.npy"), mine)
    assert ("Going back to the previous one" in capsys.readouterr().err) == is_in_place


def test_without_hard_links_it_is_written_again(unbroken, twice_run, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))

    monkeypatch.setattr(Path, "hardlink_to", refuse)
    assert_same_run(pdes_mpi.resume("run", time=6), unbroken)
    assert Path("run/spins.npy").stat().st_nlink == 1
    assert not list(Path("run").glob("*.partial"))


def test_an_edit_of_a_small_one_spares_the_checkpoint(capsys):
    pdes_mpi.run(time=2, out="run", **RUN)
    np.save("run/spins.npy", [7])
    pdes_mpi.resume("run", time=4)
    assert "Going back" not in capsys.readouterr().err


@pytest.mark.parametrize("more", [{}, {"spins_every": 3}, {"trials": 2, "spins_trials": 2}])
def test_spins_at_shares_the_frames_only_if_it_holds_them_all(more, monkeypatch, capsys):
    options = RUN | {"spins_at": [1, 2]} | more
    unbroken = pdes_mpi.run(time=6, **options)
    monkeypatch.setattr(stripes, "STRIPE_BYTES", 256)
    pdes_mpi.run(time=2, out="run", **options)
    assert_same_run(pdes_mpi.resume("run", time=6), unbroken)
    assert Path("run/spins_at.npy").samefile("run/frames.npy") == (not more)
    assert "warning" not in capsys.readouterr().err


def test_a_resume_leaves_a_renamed_spins_at_alone(monkeypatch):
    options = RUN | {"spins_at": [0, 90], "time": 90}
    monkeypatch.setattr(stripes, "STRIPE_BYTES", 256)
    first = pdes_mpi.run(max_wall=0, out="run", **options).spins_at[0]
    assert Path("run/spins_at.npy").rename("mine.npy").samefile("run/frames.npy")
    assert_same_run(pdes_mpi.resume("run"), pdes_mpi.run(**options))
    np.testing.assert_array_equal(np.load("mine.npy"), [first])


@pytest.mark.parametrize("cut", [0, 1, 255, 70_001, 1 << 20])
def test_the_checksums_of_two_parts_give_that_of_the_whole(cut):
    data = np.random.default_rng(cut).bytes(1 << 20)
    first, second = ((zlib.crc32(part), len(part)) for part in (data[:cut], data[cut:]))
    assert checksums.joined(first, second) == (zlib.crc32(data), len(data))
