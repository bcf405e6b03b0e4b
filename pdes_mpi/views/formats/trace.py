"""The timeline in Chrome's Trace Event Format, for Perfetto. Rings are processes, ranks threads."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pdes_mpi.analysis import arguments
from pdes_mpi.analysis.timeline import ACTIVITIES, busy_rings, readings, real_horizon
from pdes_mpi.record.reading.result import Result

NAME = "trace.json"
_NOTE = "Within a tick, the activities' lengths are measured, but their order is a guess."

Event = dict[str, Any]


def write(result: Result, path: Path) -> None:
    wall = readings(result, "wall")[0, :, 0]
    about = {"note": _NOTE, "tick_seconds": wall[1], "options": result.summary["config"]}
    compact = json.JSONEncoder(separators=(",", ":")).encode
    with path.open("w", encoding="ascii") as file:
        file.write('{"traceEvents":[')
        for count, event in enumerate(_events(result)):
            file.write(f"{',' * (count > 0)}\n{compact(event)}")
        file.write(f'\n],"otherData":{compact(about)}}}\n')


def _events(result: Result) -> Iterator[Event]:
    (wall, tau), spent = readings(result, "wall", "tau"), readings(result, *ACTIVITIES)
    ranks, size = wall.shape[1], arguments.config_of(result)["ring_ranks"]
    # Viewers take the id 0 for the system's idle task, and a thread with its process's id for it.
    for ring in range(-(-ranks // size)):
        yield {"ph": "M", "name": "process_name", "pid": ring + 1, "args": {"name": f"ring {ring}"}}
    for rank in range(ranks):
        pid, name = rank // size + 1, f"rank {rank:0{len(str(ranks - 1))}}"
        thread = {"pid": pid, "tid": ranks + 1 + rank}
        yield {"ph": "M", "name": "thread_name", **thread, "args": {"name": name}}
        for activity, start, length in _spells(spent[..., rank].T):
            yield {"ph": "X", "name": ACTIVITIES[activity], **thread, "ts": start, "dur": length}
        yield from _counter(pid, name, "tau", wall[:, rank], tau[:, rank])
    for ring in busy_rings(result):
        horizon = real_horizon(result, ring)
        for column in horizon.columns.drop("wall"):
            yield from _counter(ring + 1, "horizon", column, horizon["wall"], horizon[column])


def _spells(spent: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Each activity, start and length in microseconds, from running seconds by (tick, activity)."""
    seconds = np.diff(spent, axis=0)
    # What filled the tick before most likely went on, and what fills the next came last.
    padded = np.pad(seconds, ((1, 1), (0, 0)))
    order = np.argsort(padded[2:] - padded[:-2], axis=1, kind="stable")
    ends = _microseconds(np.take_along_axis(seconds, order, axis=1).cumsum())
    is_seen = np.diff(ends, prepend=0) > 0
    activities, ends = order.ravel()[is_seen], ends[is_seen]
    is_last = np.diff(activities, append=-1) != 0
    activities, ends = activities[is_last], ends[is_last]
    lengths = np.diff(ends, prepend=0)
    return zip(activities.tolist(), (ends - lengths).tolist(), lengths.tolist(), strict=True)


def _counter(pid: int, name: str, key: str, wall: Any, values: Any) -> Iterator[Event]:
    """A viewer holds a value until the next, so only changes are written."""
    values = np.asarray(values)
    is_new = np.diff(values, prepend=np.nan) != 0
    for time, value in zip(
        _microseconds(wall)[is_new].tolist(), values[is_new].tolist(), strict=True
    ):
        yield {"ph": "C", "name": name, "pid": pid, "ts": time, "args": {key: value}}


def _microseconds(seconds: Any) -> np.ndarray:
    """Whole ones, so that no rounding lets two spells overlap."""
    return np.rint(1e6 * np.asarray(seconds)).astype(np.int64)
