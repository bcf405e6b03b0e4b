"""The real horizon: how far the ranks of an async run had come at each tick of the wall clock."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdes_mpi.analysis import arguments
from pdes_mpi.config.engines import ENGINES
from pdes_mpi.errors import InputError
from pdes_mpi.record.reading.result import Result
from pdes_mpi.record.storage.layout import TIMELINE_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

ACTIVITIES = TIMELINE_COLUMNS[TIMELINE_COLUMNS.index("computing") :]


def real_horizon(result: Result, ring: int | None = None) -> "pd.DataFrame":
    """The surface that the ranks' τ form, at even ticks of the wall clock.

    A rank's τ is the virtual time up to which it has done all its events. Ticks are left out
    before all ranks have begun, while they pass to another trial, and after they have finished.

    Args:
        result: an async run with `timeline`.
        ring: which group of `ring_ranks` ranks, if several ran trials side by side (default: the
            first that had work).

    Returns:
        A table of `wall` (seconds), `trial`, and in units of τ: `gvt` (the least τ, which the ranks
        learn only later), `spread` (the largest less the least) and `width` (the root mean square
        distance from the mean).

    Example:
        >>> result = pdes_mpi.run(lattice="16x16", time=20, timeline=True, seed=1)
        >>> list(analysis.real_horizon(result))
        ['wall', 'trial', 'gvt', 'spread', 'width']
    """
    _, wall, trial, tau = Ring.of(result, ring)
    return arguments.table(
        wall=wall,
        trial=trial,
        gvt=tau.min(axis=1),
        spread=np.ptp(tau, axis=1),
        width=tau.std(axis=1),
    )


def readings(result: Result, *columns: str) -> np.ndarray:
    """Some columns of the timeline, by (column, tick, rank)."""
    config, timeline = arguments.config_of(result), result.timeline
    if not config["timeline"]:
        engine = " --engine async and" * (not ENGINES[config["engine"]].works_in_slices)
        raise InputError(f"this run has no timeline. Repeat it with{engine} --timeline.")
    if timeline is None:
        raise InputError(
            "this run's timeline is not there: it is written when a job completes or stops. Wait"
            " for that, or resume or repeat the run."
        )
    ranks = timeline["rank"].iloc[-1] + 1
    return timeline[list(columns)].to_numpy(float).reshape(ranks, -1, len(columns)).T


def busy_rings(result: Result) -> dict[int, range]:
    """The ranks of each ring that had work in the latest job."""
    seconds, size = readings(result, "computing")[0, -1], arguments.config_of(result)["ring_ranks"]
    firsts = range(0, len(seconds), size)
    return {first // size: range(first, first + size) for first in firsts if seconds[first] > 0}


class Ring(NamedTuple):
    """The ranks that share a lattice, at the ticks at which they were at work on one trial."""

    ranks: range
    wall: np.ndarray
    trial: np.ndarray
    tau: np.ndarray  # by (tick, rank)

    @classmethod
    def of(cls, result: Result, ring: int | None = None) -> "Ring":
        if not (busy := busy_rings(result)):
            raise InputError("no rank had work in the latest job. Resume with a later --time.")
        ring = min(busy) if ring is None else arguments.whole("ring", ring)
        if ring not in busy:
            raise InputError(
                f"ring {ring} had no work in the latest job. Give one of"
                f" {arguments.shown(list(busy))}."
            )
        columns = readings(result, "wall", "trial", "tau", "computing")
        wall, trial, tau, computing = columns[..., busy[ring]]
        moved, is_new = (np.diff(each, axis=0, prepend=0) for each in (tau, trial))
        is_kept = (computing > 0).all(axis=1) & (np.ptp(trial, axis=1) == 0)
        if arguments.config_of(result)["stop_when"]:
            is_kept &= ~_is_being_undone(moved)
        last = np.flatnonzero((moved != 0).any(axis=1) | is_new.any(axis=1)).max(initial=0)
        is_kept[last + 1 :] = False
        return cls(busy[ring], wall[is_kept, 0], trial[is_kept, 0].astype(int), tau[is_kept])


def _is_being_undone(moved: np.ndarray) -> np.ndarray:
    """The ticks at which some rank's next move is backwards.

    --stop-when takes a trial back, and one rank may show that many ticks before another.
    """
    falls_next, found = np.zeros(moved.shape[1], bool), np.zeros(len(moved), bool)
    for tick in reversed(range(len(moved))):
        found[tick] = falls_next.any()
        falls_next = np.where(moved[tick] == 0, falls_next, moved[tick] < 0)
    return found
