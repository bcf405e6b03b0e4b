"""Lockstep's search: the widest window Δ within a limit, and then the fastest --gvt-every."""

import math
from dataclasses import dataclass, field
from typing import Any

from pdes_mpi.engines.lockstep.moments import reductions_per_step
from pdes_mpi.errors import InputError
from pdes_mpi.parallel.team import Team
from pdes_mpi.parallel.timing import message_seconds
from pdes_mpi.studies.tuning.bench import Bench, StoppedError

_NARROWEST, _WIDEST = 1 / 64, 4096.0
_IDLE_WINDOW = 0.01  # a window that takes less than this share of the steps is as good as none
_BISECTIONS = 4
_MOST_STEPS = 200_000
_GVTS_PER_RUN = 16  # at least, or the utilization means little
_LEAST_GAIN = 1.01  # of a longer interval, for it to be recommended
_KEPT = ("utilization", "utilization_error", "width", "width_error", "peak_buffered_samples")


@dataclass
class _Search:
    bench: Bench
    ring: dict[str, Any]  # the options that all its runs share
    model: dict[str, Any]  # none, unless the model decides which events wait
    rows: dict[float, dict[str, Any]] = field(default_factory=dict)

    def steps(self, delta: float) -> int:
        """The horizon roughens as √t at best, so it takes some Δ² steps to feel the window."""
        return self.bench.wishes.get("steps") or int(min(max(4000, 2 * delta**2), _MOST_STEPS))

    def run(self, delta: float, *, one_ring: bool, **changes: Any) -> dict[str, Any]:
        length = dict.fromkeys(("steps", "log_every"), self.steps(delta))
        return self.bench.run(self.ring | {"delta": delta} | length | changes, one_ring=one_ring)

    def is_within_limits(self, results: dict[str, Any], *, margin: float) -> bool:
        wishes = self.bench.wishes
        width = results["width"] + margin * (results["width_error"] or 0)
        fits_buffer = results["peak_buffered_samples"] <= wishes.get("max_buffer", math.inf)
        return fits_buffer and width <= wishes.get("max_width", math.inf)

    def row(self, delta: float, gvt_every: int = 1) -> dict[str, Any]:
        results = self.run(delta, one_ring=False, gvt_every=gvt_every, **self.model)
        self.bench.mention(f"tried Δ = {delta:g}" + f", --gvt-every {gvt_every}" * (gvt_every > 1))
        row = {"delta": delta} | {name: results[name] for name in (*_KEPT, "wait_window", "steady")}
        return row | {"within_limits": self.is_within_limits(results, margin=2)}

    def measure(self, delta: float) -> dict[str, Any]:
        if delta not in self.rows:
            self.rows[delta] = self.row(delta)
        return self.rows[delta]

    def best(self) -> tuple[float, str]:
        """Double Δ until a limit is passed or the window stops mattering; then bisect."""
        low = 1.0
        while not self.measure(low)["within_limits"]:
            if low <= _NARROWEST:
                row = self.rows[low]
                raise InputError(
                    f"no window meets the limit: at Δ = {low:g} the width is still"
                    f" {row['width']:.2f} and the buffer {row['peak_buffered_samples']}, as a PE"
                    " overshoots the window by one increment. Raise the limit."
                )
            low /= 2
        while self.measure(low)["wait_window"] >= _IDLE_WINDOW and low < _WIDEST:
            if not self.measure(2 * low)["within_limits"]:
                return self._bisect(low, 2 * low), "the widest window within the limit"
            low *= 2
        if low == _WIDEST:
            return low, "the widest window tried"
        return low, f"it costs under {_IDLE_WINDOW:.0%} of the steps, so a wider one gains little"

    def _bisect(self, low: float, high: float) -> float:
        if high < 64:
            self.measure(2 * high)  # to show what the limit costs
        for _ in range(_BISECTIONS):
            middle = float(f"{math.sqrt(low * high):.3g}")
            low, high = (middle, high) if self.measure(middle)["within_limits"] else (low, middle)
        return low


def advise(bench: Bench) -> dict[str, Any]:
    """Collective. A run with another seed confirms each recommendation."""
    config, wishes = bench.config, bench.wishes
    model = {name: wishes.get(name) for name in ("model", "param")}
    needs_model = config.footprint.most_changed > 1 or config.neighbourhood is None
    trials = wishes.get("trials", 8 if needs_model else max(8, 1024 // config.pe_count))
    ring = {"pes": config.pe_count, "trials": trials}
    search = _Search(bench, ring, model if needs_model else {"model": "none"})
    delta, reason = search.best()
    fresh = {"seed": (config.seed + 1) % 2**64, "trials": 1} | model
    costs = _costs(bench, fresh | {"delta": delta})
    # A peak is an extreme, so a run with another seed may pass the limit: then step down.
    for delta in sorted((d for d in search.rows if d <= delta), reverse=True):
        check = search.run(delta, one_ring=True, **fresh)
        if is_confirmed := search.is_within_limits(check, margin=-2):
            break
        reason = "a wider one passed the limit in a fresh run"

    curve = [search.rows[key] for key in sorted(search.rows)]
    for row in curve:
        row["events_per_second"] = row["utilization"] * config.pe_count / costs["step_seconds"]
    intervals = _intervals(search, delta, costs)
    gvt_every, gvt_check = best_interval(intervals), check
    if gvt_every > 1:
        gvt_check = search.run(delta, one_ring=True, gvt_every=gvt_every, **fresh)
        if not search.is_within_limits(gvt_check, margin=-2):
            gvt_every, gvt_check = 1, check
    return {
        "delta": delta,
        "reason": reason,
        "predicted": search.rows[delta],
        "confirmation": {name: check[name] for name in (*_KEPT, "events_per_second")},
        "confirmed": is_confirmed,
        "costs": costs,
        "curve": curve,
        "gvt_every": gvt_every,
        "gvt_confirmation": {name: gvt_check[name] for name in (*_KEPT, "events_per_second")},
        "gvt_curve": intervals,
    }


def _intervals(search: _Search, delta: float, costs: dict[str, Any]) -> list[dict[str, Any]]:
    """Double --gvt-every until the steps that it wastes clearly outweigh the time that it saves."""
    rows, pes = [search.rows[delta] | {"gvt_every": 1}], search.ring["pes"]
    while costs["ranks"] > 1:
        every, speeds = 2 * rows[-1]["gvt_every"], [row["events_per_second"] for row in rows]
        if every * _GVTS_PER_RUN > search.steps(delta) or speeds[-1] < 0.9 * max(speeds):
            break
        row = search.row(delta, every)
        speed = row["utilization"] * pes / step_seconds(costs, pes, every)
        rows.append(row | {"events_per_second": speed, "gvt_every": every})
    return rows


def best_interval(rows: list[dict[str, Any]]) -> int:
    """The shortest that is within the limits, and about as fast as any."""
    allowed = [row for row in rows if row["within_limits"]] or rows[:1]
    fastest = max(row["events_per_second"] for row in allowed)
    return min(r["gvt_every"] for r in allowed if r["events_per_second"] * _LEAST_GAIN >= fastest)


def step_seconds(costs: dict[str, Any], pes: int, gvt_every: int) -> float:
    """The GVT's reduction overlaps with the exchange. Those of the statistics stand alone."""
    if (ranks := costs["ranks"]) == 1:
        return costs["compute_seconds"]
    exchange = min(costs["exchange_seconds"], costs["both_seconds"])  # they are noisy
    for_gvt = (costs["both_seconds"] - exchange) / gvt_every
    statistics = reductions_per_step(-(-pes // ranks), gvt_every, ranks)
    messages = exchange + for_gvt + statistics * costs["allreduce_seconds"]
    return costs["compute_seconds"] + messages


def _costs(bench: Bench, options: dict[str, Any]) -> dict[str, Any]:
    """A step's time on this machine: one rank's block of PEs, plus the messages."""
    world, pes = bench.world, bench.config.pe_count
    block = options | {"pes": -(-pes // world.size)}
    if lattice := bench.wishes.get("lattice"):
        block["lattice"] = (lattice[0] // pes * block["pes"], *lattice[1:])
    block["steps"] = block["log_every"] = max(20_000_000 // (block["pes"] + 50), 100)

    def time_one_block() -> float | None:
        alone = Bench(Team(), bench.wishes, bench.config, bench.scratch)
        try:
            return alone.run(block, one_ring=True)["loop_seconds"] / block["steps"]
        except StoppedError:  # all ranks must learn of it
            return None

    costs = {"ranks": world.size, "compute_seconds": world.at_root(time_one_block)}
    if costs["compute_seconds"] is None:
        raise StoppedError
    if world.size > 1:
        costs |= {f"{name}_seconds": value for name, value in message_seconds(world).items()}
    return costs | {"step_seconds": step_seconds(costs, pes, 1)}
