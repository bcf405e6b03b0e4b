"""One writer to a folder. The lock dies with its holder, so a killed job never blocks a resume.

The kernel's file lock does that on one host, and across hosts where the file system supports it.
Where it does not, a heartbeat in the lock file shows whether the holder lives.
"""

import contextlib
import fcntl
import os
import socket
import threading
import time
from pathlib import Path

from pdes_mpi.errors import InputError

NAME = "writer.lock"
_BEAT_SECONDS = 2.0
_SILENCE_MEANS_DEATH = 30.0


def _try(descriptor: int, mode: int) -> bool | None:
    """Whether we got the kernel's lock. None if the file system has none."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _last_beat(path: Path, trust_kernel: bool) -> float | None:
    """The recent heartbeat of a holder that the kernel's lock may have missed."""
    try:
        beat, host = path.read_text().split()
        is_recent = abs(time.time() - float(beat)) < _SILENCE_MEANS_DEATH
    except (OSError, ValueError):
        return None
    return (
        float(beat) if is_recent and not (trust_kernel and host == socket.gethostname()) else None
    )


def is_held(folder: Path) -> bool:
    try:
        with (folder / NAME).open("rb") as file:
            is_free = _try(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False
    return is_free is False or _last_beat(folder / NAME, bool(is_free)) is not None


def in_use(folder: Path) -> InputError:
    return InputError(f"another job is writing to {folder}. Let it end, or use another folder.")


class Lock:
    def __init__(self, folder: Path) -> None:
        self._descriptor = os.open(folder / NAME, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire(folder)
            self._beat()
        except BaseException:
            os.close(self._descriptor)
            raise
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def _acquire(self, folder: Path) -> None:
        patience = time.monotonic() + 1  # a reader takes the lock for an instant
        while (got := _try(self._descriptor, fcntl.LOCK_EX)) is False:
            if time.monotonic() > patience:
                raise in_use(folder)
            time.sleep(0.02)
        first = beat = _last_beat(folder / NAME, bool(got))
        while beat is not None:
            if beat != first:
                raise in_use(folder)
            time.sleep(0.2)
            beat = _last_beat(folder / NAME, bool(got))

    def _beat(self) -> None:
        text = f"{time.time():.3f} {socket.gethostname()}"
        os.pwrite(self._descriptor, f"{text:<300}\n".encode(), 0)
        os.fsync(self._descriptor)  # so that other hosts see it

    def _keep_beating(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):
                self._beat()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError):
            os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)
