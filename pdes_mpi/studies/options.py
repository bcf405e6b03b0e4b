"""The options of the studies. Those that they share with `run` are taken from its table."""

import dataclasses
from typing import Any

from pdes_mpi.config import values
from pdes_mpi.config.engines import ASYNC, LOCKSTEP
from pdes_mpi.config.options import OPTIONS, Option

# The options that a sweep may vary.
AXES = (
    "pes", "sites", "lattice", "delta", "random_peers", "small_world", "initial_spread", "steps",
    "time", "engine", "trials", "seed", "temperature", "coupling", "field", "dynamics", "period",
    "measure_every", "neighbourhood", "boundary", "stop_when", "gvt_every", "speeds", "slice",
    "jitter", "slowdown",
)  # fmt: skip


_ONE_FOR_EACH_AXIS = ("pes", "lattice", "boundary")
_PATTERNS = ("speeds", "slowdown")


def _taking_lists(name: str) -> Option:
    """An option of `run` as an axis of a sweep, which takes one value or several."""
    option = OPTIONS[name]

    def parse(value: Any) -> list[Any]:
        # As in `run`, the tuple (32, 32) is one lattice.
        is_one = isinstance(value, tuple) and (
            name in _PATTERNS or (name in _ONE_FOR_EACH_AXIS and len(value) <= 3)
        )
        mark = "/" if name in _PATTERNS else "x"
        is_one = is_one and not any(isinstance(x, tuple | list) or mark in str(x) for x in value)
        if not (items := [value] if is_one else values.listed(value)):
            raise ValueError("the list is empty. Give at least one value.")
        return list(dict.fromkeys(map(option.parse, items)))

    return dataclasses.replace(option, parse=parse, placeholder=f"{option.placeholder},...")


def _lists_of_shares(value: Any) -> dict[str, Any]:
    """Each point checks its own shares."""
    return values.assignments(value, example="STATE=SHARE, as in 1=0.1,0.2")


def _reworded(name: str, text: str) -> Option:
    return dataclasses.replace(OPTIONS[name], help=text)


def _ungrouped(table: dict[str, Option]) -> dict[str, Option]:
    return {name: dataclasses.replace(option, group="") for name, option in table.items()}


_SHARING = {
    "ring_ranks": _reworded("ring_ranks", "ranks per ring (default: 1)"),
    "out": dataclasses.replace(
        _reworded("out", "the output folder; the runs that it holds are not repeated"),
        python_help="the output folder; the runs that it holds are not repeated"
        " (default: nothing stays on disk)",
    ),
}

SWEEP = (
    OPTIONS
    | {name: _taking_lists(name) for name in AXES}
    | _SHARING
    | {
        "composition": dataclasses.replace(OPTIONS["composition"], parse=_lists_of_shares),
        "overwrite": _reworded("overwrite", "replace the sweep that --out holds"),
        "tasks": Option(
            values.count(1, 10**6),
            "N",
            "split the sweep into N tasks; without --task, only set it up",
            "job arrays",
            python_type="int",
        ),
        "task": Option(
            values.count(0, 10**6),
            "I",
            "do only task I, counted from 0",
            "job arrays",
            python_type="int",
        ),
    }
)

PLAN = OPTIONS | {
    "ranks": Option(
        values.count(1, 2**31 - 1), "N", "the ranks that the job will have (default: 1)"
    ),
    "rank_memory": Option(
        values.real(0, strict=True), "GB", "the memory of each (default: all that this host has)"
    ),
}

TUNE = _ungrouped(
    {
        "engine": Option(
            values.choice(LOCKSTEP.name, ASYNC.name),
            "NAME",
            "lockstep or async (default: lockstep)",
        ),
        "pes": _reworded(
            "pes",
            "PEs on the ring (default: one per rank, or more to suit --lattice; async tries"
            " several cuts of --lattice)",
        ),
        **{name: OPTIONS[name] for name in ("sites", "lattice", "neighbourhood", "boundary")},
        "max_width": Option(
            values.real(0, strict=True), "W", "lockstep: the limit on the width w, in τ"
        ),
        "max_buffer": Option(
            values.count(1), "N", "lockstep: the limit on the buffered sample times"
        ),
        "measure_every": OPTIONS["measure_every"],
        "model": _reworded("model", "the model of the timed and confirming runs (default: ising)"),
        "param": OPTIONS["param"],
        "steps": _reworded("steps", "lockstep: steps of each run (default: enough for its Δ)"),
        "trials": _reworded(
            "trials", "lockstep: trials of each run (default: 8, more on small rings)"
        ),
        "delta": _reworded("delta", "async: keep this window Δ, and choose only the cut"),
        "time": Option(
            values.real(0, strict=True),
            "T",
            "async: the length of each timed run (default: about 0.3 s, and 4 sweeps or more)",
        ),
        **{name: OPTIONS[name] for name in ("seed", "out", "quiet")},
        "overwrite": _reworded("overwrite", "replace the tuning that --out holds"),
    }
)

REPRODUCE = _ungrouped(
    {
        "quick": Option(values.flag, "", "fewer trials and smaller rings"),
        "seed": _reworded("seed", "fixes every run (default: 1)"),
        **_SHARING,
        **{name: OPTIONS[name] for name in ("max_wall", "quiet")},
    }
)
