"""Files that grow as a run goes on, and can be cut back to the size that a checkpoint knew."""

import io
import itertools
import os
import shutil
from pathlib import Path
from typing import BinaryIO

import numpy as np
import orjson

from pdes_mpi.record.storage.files import drafting, in_place, npy_header, writing


def csv_rows(columns: list[np.ndarray]) -> bytes:
    """Every float with the digits that restore it exactly, many times faster than `repr`."""
    parts = []
    for is_float, group in itertools.groupby(columns, lambda column: column.dtype.kind == "f"):
        block = np.column_stack(list(group)).astype(float if is_float else np.int64, copy=False)
        text = orjson.dumps(np.ascontiguousarray(block), option=orjson.OPT_SERIALIZE_NUMPY)
        if not (is_finite := np.isfinite(block)).all():  # JSON has one word for nan and ±inf
            words = [b"%a" % value for value in block[~is_finite].tolist()]
            pairs = itertools.zip_longest(text.split(b"null"), words, fillvalue=b"")
            text = b"".join(itertools.chain.from_iterable(pairs))
        parts.append(text[2:-2].split(b"],["))
    return b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n"


def parse_table(data: bytes) -> dict[str, np.ndarray]:
    """The columns of a CSV log, without a torn last line. pandas may round the last bit."""
    file = io.BytesIO(data[: data.rfind(b"\n") + 1])
    names, start = file.readline().decode().strip().split(","), file.tell()
    if not (first := file.readline().strip()):
        return dict.fromkeys(filter(None, names), np.zeros(0))
    kinds = [np.int64 if text.lstrip(b"-").isdigit() else float for text in first.split(b",")]
    file.seek(start)
    try:
        rows = np.loadtxt(file, list(zip(names, kinds, strict=True)), delimiter=",", ndmin=1)
    except ValueError:  # a model's column may begin with integers, and go on with floats
        file.seek(start)
        kinds = [np.int64 if name == "trial" else float for name in names]
        rows = np.loadtxt(file, list(zip(names, kinds, strict=True)), delimiter=",", ndmin=1)
    return {name: rows[name] for name in names}


def append_table(path: Path, size: int, table: dict[str, np.ndarray]) -> int:
    """Add rows to a CSV file of `size` bytes, and return its new size."""
    with in_place(path) as write:
        size = size or write(0, ",".join(table).encode() + b"\n")
        columns = list(table.values())
        for start in range(0, len(columns[0]), 1 << 14):
            size = write(size, csv_rows([column[start : start + (1 << 14)] for column in columns]))
    return size


def append_array(path: Path, size: int, rows: np.ndarray) -> int:
    """Add rows to a .npy file of `size` bytes, and return its new size."""
    with in_place(path) as write:
        size = size or write(0, npy_header(rows.dtype, (0, *rows.shape[1:])))
        size = write(size, np.ascontiguousarray(rows).tobytes())
    count_rows(path, size)
    return size


def cut_back(path: Path, size: int) -> None:
    with writing(path):
        if path.stat().st_nlink > 1:  # the user keeps it under another name, which must not change
            with drafting(path) as draft:
                shutil.copyfile(path, draft)
        os.truncate(path, size)
    if path.suffix == ".npy":
        count_rows(path, size)


def rows_within(file: BinaryIO, size: int) -> tuple[int, np.dtype, tuple[int, ...]]:
    """Where a .npy file's data start, their type, and the shape that `size` bytes of it hold."""
    np.lib.format.read_magic(file)
    (_, *row), _, dtype = np.lib.format.read_array_header_1_0(file)
    start = file.tell()
    return start, dtype, ((size - start) // (int(np.prod(row)) * dtype.itemsize), *row)


def count_rows(path: Path, size: int) -> None:
    """Make the header of a .npy file agree with its size."""
    with in_place(path) as write, path.open("rb") as file:
        _, dtype, shape = rows_within(file, size)
        write(0, npy_header(dtype, shape))
