"""All ranks write one file. The stripes are tiny here, so that small arrays have many."""

import contextlib
import errno
import io
import itertools
import math
import os
import zlib
from pathlib import Path

import numpy as np
import pytest
from on_any_ranks import RANKS, WORLD, alone, run
from oracles import assert_same_run

import pdes_mpi
from pdes_mpi.errors import LostFolderError, WriteError
from pdes_mpi.parallel.pieces import Part, Piece
from pdes_mpi.parallel.world import joined
from pdes_mpi.record.storage import arrays, files, lock, stripes
from pdes_mpi.record.storage.checksums import Checksums

pytestmark = pytest.mark.mpi
STRIPE = 192
IS_LAST = WORLD.rank == RANKS - 1


@pytest.fixture(autouse=True)
def writes(monkeypatch):
    """The bytes of each write that this rank makes in place, by the start of the file's name."""
    made, in_place = {}, files.in_place

    @contextlib.contextmanager
    def noting(path):
        def write(position, data):
            end = write_at(position, data)
            made.setdefault(path.name.partition(".")[0], []).append(range(position, end))
            return end

        with in_place(path) as write_at:
            yield write

    monkeypatch.setattr(stripes, "STRIPE_BYTES", STRIPE)
    monkeypatch.setattr(files, "in_place", noting)
    return made


@pytest.fixture
def world(folder):
    with joined(WORLD) as team:
        team.at_root(folder.mkdir)
        yield team


def dealt_at_random(shape, dtype=np.int16, seed=0):
    """An array, and this rank's boxes of it. The cuts are uneven, and a rank may get nothing."""
    random = np.random.default_rng(seed)
    whole = random.integers(-99, 99, shape).astype(dtype)
    cuts = [sorted({0, length, *random.integers(length, size=2).tolist()}) for length in shape]
    parts = [Part((0,) * len(shape), whole[:0])]
    for box in itertools.product(*map(itertools.pairwise, cuts)):
        if random.integers(RANKS) == WORLD.rank:
            values = whole[tuple(slice(*ends) for ends in box)]
            parts.append(Part(tuple(start for start, _ in box), values))
    return whole, Piece(parts, shape)


def as_numpy_saves(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize("dtype", [np.int8, np.float64])
@pytest.mark.parametrize("shape", [(1, 5), (1, 700), (2, 31, 17), (1, 9, 8, 7), (3, 4, 5, 6, 2)])
def test_boxes_make_the_file_that_numpy_would(world, folder, writes, shape, dtype):
    whole, piece = dealt_at_random(shape, dtype, seed=sum(shape))
    checksum, expected = arrays.write(world, folder / "a.npy", piece), as_numpy_saves(whole)
    assert (folder / "a.npy").read_bytes() == expected
    assert checksum == zlib.crc32(expected)

    by_rank = world.allgather(writes.get("a", []))
    assert [byte for spans in by_rank for span in spans for byte in span] == [*range(len(expected))]
    assert all(span.start % STRIPE == 0 for spans in by_rank[1:] for span in spans)
    fair_share = math.ceil(len(expected) / STRIPE / RANKS) * STRIPE
    assert max(sum(map(len, spans)) for spans in by_rank) <= fair_share

    rows = [len(whole) - 1, 0, 0]
    checksum = arrays.copy_rows(world, folder / "a.npy", rows, folder / "b.npy")
    assert (folder / "b.npy").read_bytes() == as_numpy_saves(whole[rows])
    assert checksum == zlib.crc32(as_numpy_saves(whole[rows]))


def test_a_rank_with_a_file_of_its_own_by_that_name_leaves_it_alone(world, folder, writes):
    """Each rank starts in a folder of its own, and all but the last move to the root's."""
    whole, piece = dealt_at_random((2, 31, 17))
    is_apart = IS_LAST and not world.is_root
    if is_apart:
        Path("a.npy").write_bytes(b"?" * 128)
    else:
        os.chdir(folder)
    world.at_root(lambda: Path("a.npy").write_bytes(as_numpy_saves(whole)[:128]))
    layout = arrays.Layout(128, whole.dtype, whole.shape)
    assert arrays.write_into(world, Path("a.npy"), layout, piece.parts) != is_apart
    assert Path("a.npy").read_bytes() == (b"?" * 128 if is_apart else as_numpy_saves(whole))
    (checksums := Checksums()).work_out(world, [Path("a.npy")])
    assert checksums.of(folder / "a.npy") == zlib.crc32(as_numpy_saves(whole))


@pytest.mark.parametrize("step", ["in_place", "sync"])
def test_a_full_disk_on_one_rank_is_raised_on_all(world, folder, monkeypatch, step):
    def full(path):
        with files.writing(path):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    world.at_root(lambda: (folder / "a.npy").write_text("earlier"))
    if IS_LAST:
        monkeypatch.setattr(files, step, full)
    with pytest.raises(WriteError, match="No space left"):
        arrays.write(world, folder / "a.npy", dealt_at_random((40, 60))[1])
    assert world.at_root(lambda: [path.read_text() for path in folder.iterdir()]) == ["earlier"]


def test_no_rank_writes_once_the_root_has_lost_the_folder(world, folder, monkeypatch):
    whole, piece = dealt_at_random((40, 60))
    monkeypatch.setattr(lock, "_TRUSTED_SECONDS", -1)
    with lock.Lock(folder) if world.is_root else contextlib.nullcontext():
        world.at_root(lambda: (folder / "a.npy").write_text("theirs"))
        world.at_root(lambda: (folder / lock.NAME).write_text("1.0 elsewhere successor\n"))
        layout = arrays.Layout(0, whole.dtype, whole.shape)
        with pytest.raises(LostFolderError):
            arrays.write_into(world, folder / "a.npy", layout, piece.parts)
    assert (folder / "a.npy").read_text() == "theirs"


def test_no_rank_writes_or_checks_more_than_its_share_of_a_run(folder, writes, monkeypatch):
    options = {"lattice": "120x50", "pes": "2x5", "seed": 1, "spins_at": [1, 2], "spins_every": 3}
    unbroken, read, checksum = alone(time=8, **options), [], files.checksum

    def noting(path, span=None):
        if path.name.startswith("spins"):
            read.append(path.stat().st_size if span is None else len(span))
        return checksum(path, span)

    def share_of(lattices):
        return lattices * 6000 / RANKS + 2 * STRIPE

    monkeypatch.setattr(files, "checksum", noting)
    writes.clear()
    run(time=4, out=folder, **options)
    assert not read
    assert sum(map(len, writes["spins"])) <= share_of(1)  # for the checkpoint and the last state
    assert sum(map(len, writes["spins_at"])) <= share_of(2)
    assert sum(map(len, writes["frames"])) <= 4 * share_of(1)
    resumed = pdes_mpi.resume(folder, time=8, quiet=True)
    assert 0 < sum(read) <= share_of(1) + share_of(2)
    assert_same_run(resumed, unbroken)
    assert not list(folder.glob("*_edited*"))
    run(time=2, out=folder, overwrite=True, **options)
    assert sum(read) <= 2 * (share_of(1) + share_of(2))
