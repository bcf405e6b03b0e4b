"""The team of MPI ranks. Importing this module starts MPI."""

import contextlib
import ctypes
import itertools
import os
import pickle
import re
import socket
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pdes_mpi.parallel import launcher
from pdes_mpi.parallel.memory import is_out_of_memory, out_of_memory
from pdes_mpi.parallel.team import SHARED_FAILURES, Parcels, Reduction, Team, Value
from pdes_mpi.parallel.wire import Wire

_OPERATIONS = {"sum": MPI.SUM, "min": MPI.MIN, "max": MPI.MAX}
_SWAP, _OBJECT, _EXCHANGES = 100, 101, (102, 103)  # tags; the kernels use lower ones
_LONGEST_NAP_SECONDS = 0.004
_EAGER_SECONDS = 0.005
_BYTES_UNDER_WAY = 4 << 20
_MOST_BYTES = 1 << 30  # in one message: before MPI 4, a count is a 32-bit integer


def library_name() -> str:
    return " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split())


def _parts(array: np.ndarray) -> list[np.ndarray]:
    """Views of a C-contiguous array, each of which fits one message."""
    flat, step = array.reshape(-1), _MOST_BYTES // array.itemsize
    return [flat[start : start + step] for start in range(0, flat.size, step)]


def _wait(*requests: MPI.Request, meanwhile: Callable[[], bool] = bool) -> None:
    """MPI's own waits spin, which is ruinous when the rank waited for needs this core.

    `meanwhile` is called between looks, and says whether it found anything to do.
    """
    started = time.monotonic()
    while not MPI.Request.Testall(requests):
        if meanwhile():
            started = time.monotonic()
        elif (waited := time.monotonic() - started) < _EAGER_SECONDS:
            os.sched_yield()
        else:  # each hop of a collective may cost a nap, so naps grow only slowly with the wait
            time.sleep(min(waited / 64, _LONGEST_NAP_SECONDS))


def _unlink_shared_memory() -> None:
    """Drop the name of this job's MPICH segment, which every rank has mapped by now.

    MPICH 5 names it after SLURM's job and step, and removes it only on a clean exit. A job that
    is killed and then requeued on the same node would find the old one, and fail in MPI_Init.
    """
    with contextlib.suppress(OSError):
        mapped = Path("/proc/self/maps").read_bytes()
        for name in set(re.findall(rb" (/dev/shm/mpich_shm_\w+)$", mapped, re.MULTILINE)):
            Path(name.decode()).unlink()


def _address_of(name: str) -> int:
    """The function that mpi4py would call: a preloaded profiler's, or else its own library's."""
    function = getattr(ctypes.CDLL(None), name, None) or getattr(ctypes.CDLL(MPI.__file__), name)
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _pickled(value: Any) -> np.ndarray:
    return np.frombuffer(bytearray(pickle.dumps(value, pickle.HIGHEST_PROTOCOL)), np.uint8)


class MpiTeam(Team):
    def __init__(self, comm: MPI.Intracomm, whole: "MpiTeam | None" = None) -> None:
        self.comm = comm
        self._waited: list[int] = whole._waited if whole else [0]
        self.rank, self.size = comm.rank, comm.size
        self._exchange_tags = itertools.cycle(_EXCHANGES)
        self.library = library_name()
        comm.Set_errhandler(MPI.ERRORS_ARE_FATAL)  # the kernels do not read return codes

    @classmethod
    @contextlib.contextmanager
    def on(cls, comm: MPI.Intracomm) -> Iterator["MpiTeam"]:
        """A team on a private copy of `comm`, so that the caller's messages stay apart."""
        copy, request = comm.Idup()
        _wait(request)
        team = cls(copy)
        try:
            with team.failing_together():
                team._survey_hosts()
                if team.size == MPI.COMM_WORLD.size:
                    _unlink_shared_memory()
                yield team
        finally:
            copy.Free()

    def _wait(self, *requests: MPI.Request, meanwhile: Callable[[], bool] = bool) -> None:
        began = time.monotonic_ns()
        _wait(*requests, meanwhile=meanwhile)
        self._waited[0] += time.monotonic_ns() - began

    def waited(self) -> int:
        return self._waited[0]

    def _survey_hosts(self) -> None:
        hosts: dict[str, tuple[int, set[int]]] = {}
        for host, cores in self.gather((socket.gethostname(), launcher.usable_cores())):
            ranks, known = hosts.get(host, (0, set()))
            hosts[host] = ranks + 1, known | cores
        hosts = self.broadcast(hosts)
        self.ranks_on_host = hosts[socket.gethostname()][0]
        self.is_crowded = any(ranks > len(cores) for ranks, cores in hosts.values())

    def broadcast(self, value: Value) -> Value:
        data = _pickled(value if self.is_root else None)
        length = np.array([len(data)])
        self._wait(self.comm.Ibcast(length))
        if not self.is_root:
            data = np.empty(length[0], np.uint8)
        self._wait(*map(self.comm.Ibcast, _parts(data)))
        return value if self.is_root else pickle.loads(data.data)

    def fold(self, value: Value, join: Callable[[Value, Value], Value]) -> Value | None:
        for step in (1 << level for level in range((self.size - 1).bit_length())):
            if self.rank & step:
                self._wait(*self._sending(_pickled(value), self.rank - step))
                return None
            if self.rank + step < self.size:
                value = join(value, self._receive(self.rank + step))
        return value

    def _sending(self, data: np.ndarray, peer: int) -> list[MPI.Request]:
        messages = np.array([len(data)]), *_parts(data)
        return [self.comm.Isend(message, peer, _OBJECT) for message in messages]

    def _receive(self, peer: int) -> Any:
        length = np.zeros(1, np.int64)
        self._wait(self.comm.Irecv(length, peer, _OBJECT))
        data = np.empty(length[0], np.uint8)
        self._wait(*(self.comm.Irecv(part, peer, _OBJECT) for part in _parts(data)))
        return pickle.loads(data.data)

    def exchange(self, outgoing: Iterable[tuple[int, Value]]) -> list[Value]:
        # A quick rank may begin the next exchange before a slow one has left this one.
        tag, status, arrived = next(self._exchange_tags), MPI.Status(), []

        def receive() -> bool:
            if message := self.comm.Improbe(MPI.ANY_SOURCE, tag, status):
                data = np.empty(status.Get_count(), np.uint8)
                _wait(message.Irecv(data))
                arrived.append(pickle.loads(data.data))
            return bool(message)

        sends, size = [], 0
        for rank, value in outgoing:
            if rank == self.rank:
                arrived.append(value)
                continue
            sends.append(self.comm.Issend(data := _pickled(value), rank, tag))
            if (size := size + len(data)) >= _BYTES_UNDER_WAY:
                self._wait(*sends, meanwhile=receive)
                sends, size = [], 0
        # Such a send ends only once it is being received. So after the barrier, no more can come.
        self._wait(*sends, meanwhile=receive)
        self._wait(self.comm.Ibarrier(), meanwhile=receive)
        return arrived

    def reduce(self, values: np.ndarray, operation: Reduction) -> np.ndarray:
        result = values.copy()
        for part in _parts(result):
            self._wait(self.comm.Iallreduce(MPI.IN_PLACE, part, _OPERATIONS[operation]))
        return result

    def swap(self, outgoing: Parcels, incoming: Parcels) -> None:
        sent = [(peer, np.ascontiguousarray(array)) for peer, array in outgoing]
        arriving = [(peer, np.empty(array.shape, array.dtype)) for peer, array in incoming]
        transfers: list[tuple[Any, Parcels]] = [
            (self.comm.Irecv, arriving),
            (self.comm.Isend, sent),
        ]
        requests = [
            start((part, MPI.BYTE), peer, _SWAP)
            for start, parcels in transfers
            for peer, array in parcels
            for part in _parts(array)
        ]
        self._wait(*requests)
        for (_, target), (_, array) in zip(incoming, arriving, strict=True):
            target[...] = array

    @contextlib.contextmanager
    def split(self, ranks_each: int) -> Iterator[Team]:
        comm = None
        if ranks_each == self.size:
            part: Team = self
        elif ranks_each == 1:
            part = Team()
        else:
            comm = MPI.Intracomm(self.comm.Split(self.rank // ranks_each, self.rank))
            part = MpiTeam(comm, self)
        part.library, part.is_crowded = self.library, self.is_crowded
        part.ranks_on_host = self.ranks_on_host
        yield part
        if comm is not None:
            comm.Free()

    def wire(self, peers: Sequence[int] | None = None, slots: int = 1) -> Wire:
        if self.size == 1:
            return super().wire(peers, slots)

        def word(handle: Any) -> int:
            return ctypes.c_int64(handle.handle).value

        unconnected = super().wire(peers, slots)
        return unconnected._replace(
            ranks=self.size,
            spins_before_yield=0 if self.is_crowded else 200,
            isend=_address_of("MPI_Isend"),
            irecv=_address_of("MPI_Irecv"),
            iallreduce=_address_of("MPI_Iallreduce"),
            test=_address_of("MPI_Test"),
            comm=word(self.comm),
            int64=word(MPI.INT64_T),
            float64=word(MPI.DOUBLE),
            minimum=word(MPI.MIN),
            total=word(MPI.SUM),
        )

    @contextlib.contextmanager
    def failing_together(self) -> Iterator[None]:
        try:
            yield
        except SHARED_FAILURES:
            raise
        except BaseException as error:
            # If several ranks fail alike, the lowest ends the job before the others report it.
            time.sleep(min(0.3 * self.rank, 1.0))
            report = f"rank {self.rank} failed:\n{traceback.format_exc()}"
            if is_out_of_memory(error):
                report = f"error: on rank {self.rank}, {out_of_memory()}\n"
            sys.stderr.write(f"pdes-mpi: {report}")
            sys.stderr.flush()
            time.sleep(0.05)  # for the launcher to pass the message on
            self.comm.Abort(1)
