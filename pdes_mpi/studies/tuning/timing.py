"""Timed runs of one system, and which of them count as equally fast."""

import math
import statistics
from dataclasses import dataclass, field
from typing import Any

from pdes_mpi.config.options import Config
from pdes_mpi.errors import InputError
from pdes_mpi.studies.tuning.bench import Bench

_REPEATS = 5
_SECONDS = 0.3  # of one run
_FIRST_EVENTS = 1 << 18  # on each rank
_FEWEST_SWEEPS = 4  # or the default window would hardly be felt
_HOPELESS = 0.6  # of the best speed
_LEAST_LOSS, _MOST_LOSS = 0.02, 0.1  # that can pass for noise


@dataclass
class Candidate:
    """A cut and a window, with the events per second of its runs so far."""

    pes: str  # as the user would give it
    config: Config
    delta: float
    note: str = ""
    speeds: list[float] = field(default_factory=list)
    peak_buffered_samples: int = 0

    @property
    def speed(self) -> float:
        return statistics.fmean(self.speeds)

    @property
    def error(self) -> float:
        return statistics.stdev(self.speeds) / math.sqrt(len(self.speeds))

    def with_window(self, delta: float) -> "Candidate":
        """The same cut, not yet timed."""
        return Candidate(self.pes, self.config, delta, self.note)

    def is_hopeless(self, rivals: list["Candidate"]) -> bool:
        """One slow run may be bad luck, so this takes two."""
        best = max(rival.speed for rival in rivals if rival.speeds)
        return len(self.speeds) > 1 and max(self.speeds) < _HOPELESS * best

    def row(self) -> dict[str, Any]:
        cut = self.config.decomposition
        return {
            "pes": self.pes,
            "block": "x".join(map(str, cut.block)),
            "border_share": cut.border_share,
            "delta": self.delta,
            "delta_sweeps": self.delta / cut.pe_sites,
            "events_per_second": self.speed,
            "events_per_second_error": self.error,
            "runs": len(self.speeds),
            "peak_buffered_samples": self.peak_buffered_samples,
            "note": self.note,
        }


def first_as_fast(candidates: list[Candidate]) -> Candidate:
    """The first that is within two standard errors of the fastest, and never far behind it."""
    best = max(candidates, key=lambda candidate: candidate.speed)

    def is_as_fast(other: Candidate) -> bool:
        noise = 2 * math.hypot(best.error, other.error) / best.speed
        return other.speed >= best.speed * (1 - min(max(noise, _LEAST_LOSS), _MOST_LOSS))

    return next(filter(is_as_fast, candidates))


def is_noisy(candidate: Candidate) -> bool:
    return 2 * math.sqrt(2) * candidate.error > _MOST_LOSS * candidate.speed


class Timer:
    """All runs have one length, so that the model goes through the same stages in each.

    Every method is collective, and all ranks learn the same speeds.
    """

    def __init__(self, bench: Bench, pilot: Candidate) -> None:
        self.bench, self.has_frozen = bench, False
        self.time: float = bench.wishes.get("time") or self._long_enough(pilot)

    def _long_enough(self, pilot: Candidate) -> float:
        config = pilot.config
        sweeps = max(_FIRST_EVENTS * config.ring_ranks / config.lattice.sites, _FEWEST_SWEEPS)
        time = sweeps * config.tau_per_sweep / config.tau_per_time
        while True:
            time = float(f"{time:.2g}")
            seconds = self._results(pilot, time)["loop_seconds"]
            if seconds > 0.7 * _SECONDS or self.has_frozen:
                return time
            time *= min(_SECONDS / seconds, 16)

    def _results(self, candidate: Candidate, time: float) -> dict[str, Any]:
        config = candidate.config
        options = {"engine": config.engine, "pes": config.pes, "delta": candidate.delta}
        options |= {name: self.bench.wishes.get(name) for name in ("model", "param")}
        results = self.bench.run_on(config.ring_ranks, options | {"time": time})
        self.has_frozen |= bool(results.get("frozen_trials"))
        return results

    def run(self, candidate: Candidate) -> None:
        results = self._results(candidate, self.time)
        if not results["events"]:
            raise InputError(f"a run to --time {self.time:g} has no event to time. Raise --time.")
        if not candidate.speeds:
            self.bench.mention(f"tried --pes {candidate.pes}, Δ = {candidate.delta:.12g}")
        candidate.speeds.append(results["events_per_second"])
        peak = max(candidate.peak_buffered_samples, results["peak_buffered_samples"])
        candidate.peak_buffered_samples = peak

    def compare(self, candidates: list[Candidate]) -> None:
        """In turns, so that a slow spell of the machine falls on all alike."""
        for turn in range(_REPEATS):
            for candidate in candidates:
                if len(candidate.speeds) > turn or (turn and candidate.is_hopeless(candidates)):
                    continue
                self.run(candidate)
