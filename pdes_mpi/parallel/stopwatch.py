"""Where a rank's wall time goes. It is always at one activity, so the parts add up to the whole.

It can also keep a *timeline*: its readings at even ticks of the wall clock. When the rows run out,
every other one is dropped and the ticks get twice as long. So it never needs more room.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pdes_mpi.compiler.jit import Entry, kernel, outlined_kernel
from pdes_mpi.compiler.primitives import nanoseconds

# Messaging is packing, posting and unpacking. Recording is all that Python does between kernels.
ACTIVITIES = ("computing", "messaging", "waiting_neighbour", "waiting_window", "recording")
COMPUTING, MESSAGING, WAITING_NEIGHBOUR, WAITING_WINDOW, RECORDING = range(5)
COUNTS = ("messages_sent", "messages_received", "bytes_sent", "rounds", "reductions")

TIMELINE = ("trial", "tau", "gvt", *ACTIVITIES)
MOST_ROWS = 4096
_FIRST_TICK = 1000
_NEVER = 2**62

STOPWATCH = np.dtype(
    [
        ("activity", np.int64),
        ("since", np.int64),  # all times are nanoseconds of the monotonic clock
        ("spent", np.int64, len(ACTIVITIES)),
        *((name, np.int64) for name in COUNTS),
        ("most_rows", np.int64),  # an even number; 0 if no timeline is kept
        ("rows", np.int64),
        ("tick", np.int64),
        ("next_tick", np.int64),
        ("trial", np.int64),
        ("tau", np.float64),
        ("gvt", np.float64),
        ("timeline", np.float64, (MOST_ROWS, len(TIMELINE))),
    ]
)


def new_watch() -> np.ndarray:
    """One STOPWATCH that keeps no timeline. Mere zeros would mean endless ticks of no length."""
    watches = np.zeros(1, STOPWATCH)
    watches["next_tick"] = _NEVER
    return watches


@outlined_kernel
def _catch_up(watch: Any, now: int) -> None:
    """Give the timeline a row for each tick up to now."""
    while watch.next_tick <= now:
        if watch.rows == watch.most_rows:
            watch.rows, watch.tick = watch.rows // 2, 2 * watch.tick
            for earlier in range(watch.rows):
                for column in range(len(TIMELINE)):
                    watch.timeline[earlier, column] = watch.timeline[2 * earlier, column]
        row = watch.timeline[watch.rows]
        row[0], row[1], row[2] = watch.trial, watch.tau, watch.gvt
        for activity in range(len(ACTIVITIES)):
            row[3 + activity] = watch.spent[activity]
        row[3 + watch.activity] += watch.next_tick - watch.since
        watch.rows, watch.next_tick = watch.rows + 1, watch.next_tick + watch.tick


@kernel
def _turn(watch: Any, activity: int, now: int) -> int:
    if now >= watch.next_tick:
        _catch_up(watch, now)
    lasted = now - watch.since
    watch.spent[watch.activity] += lasted
    watch.activity, watch.since = activity, now
    return lasted


@kernel
def switch(watches: np.ndarray, activity: int) -> int:
    """Turn the one STOPWATCH in `watches` to an activity. Returns how long the last one took."""
    return _turn(watches[0], activity, nanoseconds())


@kernel
def note_progress(watches: np.ndarray, tau: float, gvt: float) -> int:
    """From now on, the timeline shows these times. Returns the wall clock's."""
    switch(watches, COMPUTING)
    watches[0].tau, watches[0].gvt = tau, gvt
    return watches[0].since


@Entry
def _turn_from_python(watches: np.ndarray, activity: int, now: int, waited: int) -> None:
    """The time in collectives is put at the end, as nobody knows just when it was."""
    _turn(watches[0], WAITING_NEIGHBOUR, max(now - waited, watches[0].since))
    _turn(watches[0], activity, now)


class Stopwatch:
    """The Python side of a STOPWATCH.

    `waited` tells how long the rank has waited for others in Python's collectives, in all.
    """

    def __init__(self, watches: np.ndarray, waited: Callable[[], int]) -> None:
        self._watches, self._waited = watches, waited
        self.restart()

    def restart(self, origin: int | None = None, most_rows: int = 0) -> None:
        """Count from now, or from an earlier `origin`. Keep a timeline of so many rows at most."""
        watch = self._watches[0]
        self._origin = time.monotonic_ns() if origin is None else origin
        for name in ("spent", "rows", *COUNTS):
            watch[name] = 0
        watch["activity"], watch["since"], watch["most_rows"] = RECORDING, self._origin, most_rows
        watch["tick"], watch["next_tick"] = _FIRST_TICK, self._origin if most_rows else _NEVER
        self._waited_before = self._waited()

    def compile(self) -> None:
        _turn_from_python.compile_for(self._watches, 0, 0, 0)

    def _switch(self, activity: int) -> None:
        before, self._waited_before = self._waited_before, self._waited()
        _turn_from_python(
            self._watches, activity, time.monotonic_ns(), self._waited_before - before
        )

    def note_trial(self, trial: int, tau: float) -> None:
        """From now on, the timeline shows this trial, with all ranks at this τ."""
        if self._watches["most_rows"][0]:
            self._switch(RECORDING)
        self._watches["trial"], self._watches["tau"], self._watches["gvt"] = trial, tau, tau

    def elapsed(self) -> int:
        return time.monotonic_ns() - self._origin

    def timeline(self, elapsed: int) -> np.ndarray:
        """A row for each tick before that time, and one for it: the wall time, and TIMELINE.

        Times are in seconds. Ranks that ask for the same time get the same ticks.
        """
        watches = self._watches.copy()
        _turn_from_python(
            watches, RECORDING, self._origin + elapsed, self._waited() - self._waited_before
        )
        watch, walls = watches[0], np.arange(0, elapsed, watches["tick"][0])
        last = [watch["trial"], watch["tau"], watch["gvt"], *watch["spent"]]
        rows = np.column_stack(
            [[*walls, elapsed], np.vstack([watch["timeline"][: len(walls)], last])]
        )
        return rows / [1e9, 1, 1, 1, *[1e9] * len(ACTIVITIES)]

    @contextlib.contextmanager
    def computing(self) -> Iterator[None]:
        """For a call of a kernel, which switches to other activities as it needs."""
        self._switch(COMPUTING)
        try:
            yield
        finally:
            self._switch(RECORDING)

    def seconds(self) -> dict[str, float]:
        self._switch(RECORDING)
        return dict(zip(ACTIVITIES, (self._watches["spent"][0] / 1e9).tolist(), strict=True))

    def counts(self) -> dict[str, int]:
        return {name: int(self._watches[name][0]) for name in COUNTS}
