"""The root's part in writing frames, the lattices kept along a run."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pdes_mpi.record.storage import files, logs
from pdes_mpi.record.storage.frame_index import row_at, rows_by_trial
from pdes_mpi.record.storage.layout import FRAME_INDEX, FRAMES

Key = tuple[int, float]  # a frame's trial and time


def begin(run: Path, dtype: np.dtype, lattice: tuple[int, ...]) -> int:
    """Make the file with no frames in it, and return its size."""
    with files.in_place(run / FRAMES) as write:
        return write(0, files.npy_header(dtype, (0, *lattice)))


def enter(run: Path, index_size: int, keys: list[Key], size: int) -> dict[str, int]:
    """List the frames that have brought their file to `size`. Return the sizes of the two logs."""
    logs.count_rows(run / FRAMES, size)
    trials, times = zip(*keys, strict=True)
    index = {"trial": np.array(trials), "time": np.array(times, float)}
    return {FRAMES: size, FRAME_INDEX: logs.append_table(run / FRAME_INDEX, index_size, index)}


def rows_of_first_trial(run: Path, times: Iterable[float]) -> tuple[list[int], int]:
    index = logs.parse_table((run / FRAME_INDEX).read_bytes())
    kept = rows_by_trial(index).get(0, {})
    return [row for time in times if (row := row_at(kept, time)) is not None], len(index["time"])
