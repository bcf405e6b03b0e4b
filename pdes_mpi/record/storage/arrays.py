"""Writing an array that is spread over the ranks as one .npy file, on all of them at once.

In each round, the ranks pass their values to those whose stripes hold them, and these write.
Every public function here is collective, and raises a failure on all ranks.
"""

import contextlib
import errno
import itertools
import math
import os
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdes_mpi.parallel.pieces import Part, Piece
from pdes_mpi.parallel.team import Team
from pdes_mpi.record.storage import checksums, files, logs
from pdes_mpi.record.storage.stripes import Stripes

# Gives this rank's bytes for a round. All ranks call it together.
Content = Callable[[Stripes, int], np.ndarray]


class Layout(NamedTuple):
    """Where an array lies in a file, in C order."""

    start: int
    dtype: np.dtype
    shape: tuple[int, ...]

    @classmethod
    def of_npy(cls, dtype: np.dtype, shape: tuple[int, ...]) -> "Layout":
        return cls(len(files.npy_header(dtype, shape)), dtype, shape)

    @property
    def span(self) -> range:
        return range(self.start, self.start + math.prod(self.shape) * self.dtype.itemsize)

    @property
    def strides(self) -> list[int]:
        axes = range(len(self.shape))
        return [math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize for axis in axes]


def _offset(index: Sequence[int], strides: list[int]) -> int:
    return sum(int(entry) * stride for entry, stride in zip(index, strides, strict=True))


def _last(first: int, values: np.ndarray, strides: list[int]) -> int:
    return first + _offset(values.shape, strides) - sum(strides)


def _within(
    span: range, first: int, values: np.ndarray, strides: list[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Cut from a box, whose first element is at byte `first`, the few boxes that lie in `span`."""
    last = _last(first, values, strides)
    if first in span and last in span:
        yield first, values
    elif first < span.stop and last >= span.start:
        axis = next(axis for axis, length in enumerate(values.shape) if length > 1)
        length, stride = values.shape[axis], strides[axis]
        # The layers in which the span begins and ends may lie in it only in part.
        low, high = ((byte - first) // stride for byte in (span.start, span.stop - 1))
        cuts = sorted({min(max(cut, 0), length) for cut in (low, low + 1, high, high + 1)})
        for begin, end in itertools.pairwise(cuts):
            layers = values[(slice(None),) * axis + (slice(begin, end),)]
            yield from _within(span, first + begin * stride, layers, strides)


def _from_parts(world: Team, layout: Layout, parts: list[Part]) -> Content:
    start, strides = layout.start, layout.strides
    boxes = [(start + _offset(corner, strides), values) for corner, values in parts if values.size]

    def content(stripes: Stripes, round_: int) -> np.ndarray:
        parcels: dict[int, list[tuple[int, np.ndarray]]] = defaultdict(list)
        for first, values in boxes:
            for rank, span in stripes.across(first, _last(first, values, strides), round_):
                parcels[rank].extend(_within(span, first, values, strides))
        packed = (
            (rank, [(first, np.ascontiguousarray(values)) for first, values in parcel])
            for rank, parcel in parcels.items()
            if parcel
        )
        mine = stripes.mine_in(round_)
        data = np.zeros(len(mine), np.uint8)
        for parcel in world.exchange(packed):
            for first, values in parcel:
                place = np.ndarray(values.shape, layout.dtype, data, first - mine.start, strides)
                place[...] = values
        return data

    return content


def _written(world: Team, path: Path, stripes: Stripes, content: Content) -> Iterator[np.ndarray]:
    """Write round by round, and give this rank's bytes of each."""

    def confirm_lock() -> None:
        with files.writing(path):
            pass

    def write(position: int, data: np.ndarray) -> None:
        if len(data):
            with files.in_place(path) as write_at:  # NFS may report an error only on closing
                write_at(position, data.data)

    for round_ in range(stripes.rounds):
        position, data = stripes.mine_in(round_).start, content(stripes, round_)
        if len(stripes.ranks) > 1:
            world.agree(confirm_lock)  # which only the root holds
        world.agree(lambda: write(position, data))  # noqa: B023 (called at once)
        yield data


def sync(world: Team, path: Path, *, has_written: bool) -> None:
    """A host flushes only its own cache, so the root cannot do this for the others."""

    def flush() -> None:
        with files.writing(path):
            files.sync(path)

    world.agree(flush if has_written else lambda: None)


def _create(world: Team, path: Path, layout: Layout, content: Content) -> int:
    """Make a .npy file, which gets its name once all of it is on disk. Return its CRC-32."""
    header = files.npy_header(layout.dtype, layout.shape)
    with contextlib.ExitStack() as at_the_end:

        def begin() -> Path:
            draft = at_the_end.enter_context(files.drafting(path))
            with files.in_place(draft) as write_at:
                write_at(0, header)
            return draft

        draft = world.at_root(begin)
        stripes, crc = Stripes(world, draft, layout.span, os.O_WRONLY), 0
        for data in _written(world, draft, stripes, content):
            crc = zlib.crc32(data.data, crc)
        if len(stripes.ranks) > 1:
            sync(world, draft, has_written=bool(stripes.mine))
        world.agree(at_the_end.close)
    of_values = checksums.of_all(world, (crc, len(stripes.mine)))
    return checksums.joined((zlib.crc32(header), len(header)), of_values)[0]


def write(world: Team, path: Path, piece: Piece) -> int:
    """Save the array as a new file, and return that file's CRC-32."""
    layout = world.broadcast(Layout.of_npy(piece.dtype, piece.whole_shape))
    parts = [] if piece.is_duplicate else piece.parts
    return _create(world, path, layout, _from_parts(world, layout, parts))


def write_into(world: Team, path: Path, layout: Layout, parts: list[Part]) -> bool:
    """Put an array into a file that exists. Return whether this rank has anything to `sync`."""
    stripes = Stripes(world, path, layout.span, os.O_WRONLY)
    return sum(map(len, _written(world, path, stripes, _from_parts(world, layout, parts)))) > 0


def copy_rows(world: Team, source: Path, rows: list[int], path: Path) -> int:
    """Save some rows of a .npy file as a new file beside it, and return that one's CRC-32."""

    def read_layout() -> Layout:
        with files.writing(path), source.open("rb") as file:
            return Layout(*logs.rows_within(file, 0))

    old = world.at_root(read_layout)
    new, row_bytes = Layout.of_npy(old.dtype, (len(rows), *old.shape[1:])), old.strides[0]

    def read(span: range) -> np.ndarray:
        data = rest = np.empty(len(span), np.uint8)
        if span:
            with files.writing(path), source.open("rb") as file:
                while len(rest):
                    row, byte = divmod(span.stop - len(rest) - new.start, row_bytes)
                    file.seek(old.start + rows[row] * row_bytes + byte)
                    if not (count := file.readinto(rest[: row_bytes - byte].data)):
                        raise OSError(errno.EIO, f"{source.name} has been cut short")
                    rest = rest[count:]
        return data

    return _create(
        world, path, new, lambda stripes, n: world.agree(lambda: read(stripes.mine_in(n)))
    )
