"""Writing files so that a kill or a full disk leaves either the old one or the new one."""

import contextlib
import io
import json
import math
import os
import secrets
import shutil
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.errors import WriteError
from pdes_mpi.record.storage import lock

PARTIAL = ".pdes-mpi.partial"  # ends the name of every draft, and of no file of a user's
_CHUNK_BYTES = 1 << 20
_SCRATCH = ".pdes-mpi.scratch"
_NFS_CACHE_SECONDS = 65.0
_LONGEST_TURN_SECONDS = 5.0


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Every change to a folder is made inside this, which turns a failure into a `WriteError`."""
    try:
        lock.confirm(path)
        try:
            yield
        except OSError:
            lock.confirm(path)  # a job that takes a folder over removes our drafts
            raise
    except WriteError:
        raise
    except OSError as problem:
        raise WriteError(f"cannot write {path}: {problem.strerror}") from None


def scratch_folder(place: str | None = None) -> tempfile.TemporaryDirectory[str]:
    """A temporary folder. It is never synced to disk, which would take longer than a small run."""
    with writing(Path(place or tempfile.gettempdir())):
        return tempfile.TemporaryDirectory(suffix=_SCRATCH, dir=place)


def is_scratch(path: Path) -> bool:
    return any(name.endswith(_SCRATCH) for name in path.parts)


def sync(path: Path) -> None:
    if is_scratch(path):
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def draft_of(path: Path) -> Path:
    """A unique name to write `path` under, as several jobs may write it at the same time."""
    return path.with_name(f"{path.name[:50]}.{secrets.token_hex(4)}{PARTIAL}")


def remove_draft(path: Path) -> None:
    with contextlib.suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def as_bytes(data: bytes | str) -> bytes:
    return data.encode(errors="replace") if isinstance(data, str) else data


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A name to write under. If all goes well, that file is synced and replaces `path`."""
    draft = draft_of(path)
    with writing(path):
        try:
            yield draft
            sync(draft)
            lock.confirm(path)
            draft.replace(path)
        finally:
            remove_draft(draft)


def write_atomically(path: Path, data: bytes | str) -> None:
    """Replace the file in one step. The caller must have checked that it is not the user's."""
    with drafting(path) as draft:
        draft.write_bytes(as_bytes(data))


@contextlib.contextmanager
def in_place(path: Path) -> Iterator[Callable[[int, Any], int]]:
    """Gives `write(position, data)` for a file that grows, which returns where the data end.

    Nothing is ever appended, so a stray write by another job could not shift our rows.
    """
    with writing(path), os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:

        def write(position: int, data: Any) -> int:
            lock.confirm(path)
            file.seek(position)
            position += file.write(data)
            file.flush()
            return position

        yield write


@contextlib.contextmanager
def turn_at(path: Path) -> Iterator[None]:
    """Jobs on any hosts read and rewrite this file one at a time.

    Making a folder is atomic on every file system. One that stays was left by a killed job.
    """
    marker, seen, since = path.with_name(f"{path.name}.turn{PARTIAL}"), None, 0.0
    with writing(path):
        while True:
            with contextlib.suppress(FileExistsError):
                marker.mkdir()
                break
            with contextlib.suppress(FileNotFoundError):
                if (stamp := marker.stat().st_mtime_ns) != seen:
                    seen, since = stamp, time.monotonic()
                elif time.monotonic() - since > _LONGEST_TURN_SECONDS:
                    marker.rmdir()
            time.sleep(0.01)
    try:
        yield
    finally:
        remove_draft(marker)


def look_again(path: Path) -> None:
    """NFS remembers that a file was missing, until the folders above it are opened again."""
    for parent in reversed(path.absolute().parents[:4]):
        with contextlib.suppress(OSError):
            os.scandir(parent).close()


def comes_true(condition: Callable[[], bool]) -> bool:
    """Wait for what another host has written, for as long as NFS may hide it."""
    patience = time.monotonic() + _NFS_CACHE_SECONDS
    while not condition():
        if time.monotonic() > patience:
            return False
        time.sleep(0.1)
    return True


def as_json(value: Any) -> str:
    """Strict JSON, which has no NaN: a figure that is not known is null."""

    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: strict(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [strict(entry) for entry in item]
        item = item.item() if isinstance(item, np.generic) else item
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(value), indent=1) + "\n"


class Stamp(NamedTuple):
    """Tells a file from any other, and from itself after a change. It is the same on all hosts."""

    inode: int
    size: int
    modified: int


def stamp_of(path: Path) -> Stamp:
    status = path.stat()
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


def checksum(path: Path, span: range | None = None) -> int:
    """The CRC-32 of these bytes of a file, or else of all."""
    total, span = 0, range(path.stat().st_size) if span is None else span
    with path.open("rb") as file:
        file.seek(span.start)
        for position in span[::_CHUNK_BYTES]:
            total = zlib.crc32(file.read(min(_CHUNK_BYTES, span.stop - position)), total)
    return total


def npy_header(dtype: np.dtype, shape: tuple[int, ...]) -> bytes:
    """NumPy pads it so that its length stays the same as the first axis grows."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": dtype.str, "fortran_order": False, "shape": shape}
    )
    return header.getvalue()
