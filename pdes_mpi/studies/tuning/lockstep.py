"""Choosing Δ: the widest window within a limit, found by measurement and then confirmed."""

import math
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pdes_mpi.config import options
from pdes_mpi.errors import InputError
from pdes_mpi.parallel.team import Team
from pdes_mpi.parallel.timing import message_seconds
from pdes_mpi.record.storage import files
from pdes_mpi.record.storage.file_manifest import FileManifest
from pdes_mpi.record.storage.layout import TUNE_ADVICE, TUNE_TABLE, TUNING
from pdes_mpi.record.writing import folder
from pdes_mpi.running.job import Job
from pdes_mpi.studies import campaign
from pdes_mpi.studies.options import TUNE

_NARROWEST, _WIDEST = 1 / 64, 4096.0
_IDLE_WINDOW = 0.01  # a window that takes less than this share of the steps is as good as none
_BISECTIONS = 4
_MOST_STEPS = 200_000
_SHARED = ("sites", "lattice", "neighbourhood", "boundary", "measure_every", "seed")
_KEPT = ("utilization", "utilization_error", "width", "width_error", "peak_buffered_samples")


class StoppedError(Exception):
    """A signal ended one of the runs."""


@dataclass
class _Search:
    world: Team
    ring: dict[str, Any]  # the options that all its runs share
    wishes: dict[str, Any]
    scratch: Path
    model: dict[str, Any]  # none, unless the model decides which events wait
    rows: dict[float, dict[str, Any]] = field(default_factory=dict)

    def run(self, delta: float, *, one_ring: bool, **changes: Any) -> dict[str, Any]:
        # The horizon roughens as √t at best, so it takes some Δ² steps to feel the window.
        steps = self.wishes.get("steps") or int(min(max(4000, 2 * delta**2), _MOST_STEPS))
        given = self.ring | {"delta": delta, "steps": steps, "log_every": steps} | changes
        summary = campaign.run_on_all(self.world, given, self.scratch, one_ring=one_ring)
        if summary["status"] != "complete":
            raise StoppedError
        return summary["results"]

    def is_within_limits(self, results: dict[str, Any], *, margin: float) -> bool:
        width = results["width"] + margin * (results["width_error"] or 0)
        fits_buffer = results["peak_buffered_samples"] <= self.wishes.get("max_buffer", math.inf)
        return fits_buffer and width <= self.wishes.get("max_width", math.inf)

    def measure(self, delta: float) -> dict[str, Any]:
        if delta not in self.rows:
            results = self.run(delta, one_ring=False, **self.model)
            self.rows[delta] = {"delta": delta} | {name: results[name] for name in _KEPT}
            self.rows[delta] |= {name: results[name] for name in ("wait_window", "steady")}
            self.rows[delta]["within_limits"] = self.is_within_limits(results, margin=2)
            if self.world.is_root and not self.wishes.get("quiet"):
                print(f"tried Δ = {delta:g}", file=sys.stderr, flush=True)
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


def ring_to_tune(wishes: dict[str, Any], ranks: int) -> options.Config:
    """With the default --pes that a run on these ranks would have."""
    shape = wishes.get("pes", (ranks,))
    if len(shape) > 1 or shape[0] < max(ranks, 2):
        raise InputError("tune needs a ring of 2 or more PEs, and a PE for each rank. Set --pes L.")
    given = {name: wishes.get(name) for name in (*_SHARED, "pes", "model", "param")}
    return Job.of(given, ranks).config


def tune(world: Team, given: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
    """Returns the output folder and the advice, which is also written there. Collective."""
    wishes = world.agree(lambda: options.parse(given, TUNE))
    config = world.agree(lambda: ring_to_tune(wishes, world.size))
    if world.is_root and "pes" not in wishes and config.pe_count > world.size:
        print(
            f"pdes-mpi: {world.size} ranks do not divide the {config.lattice[0]} rows, so this"
            f" tunes --pes {config.pe_count}.",
            file=sys.stderr,
        )
    ring: dict[str, Any] = {"pes": config.pe_count, "snapshot_every": 0}
    ring |= {name: wishes.get(name) for name in _SHARED}
    model = {name: wishes.get(name) for name in ("model", "param")}
    needs_model = config.footprint.most_changed > 1 or config.neighbourhood is None
    ring["trials"] = wishes.get("trials", 8 if needs_model else max(8, 1024 // config.pe_count))
    if config.is_deposition and "max_buffer" in wishes:
        raise InputError("with --sites inf there is nothing to sample. Use --max-width.")
    out = Path(wishes["out"]) if "out" in wishes else world.at_root(folder.new_path)
    world.at_root(lambda: _check_is_free(out, wishes.get("overwrite", False)))

    with files.scratch_folder() as scratch:
        place = Path(world.broadcast(scratch), "run")
        search = _Search(world, ring, wishes, place, model if needs_model else {"model": "none"})
        delta, reason = search.best()
        fresh = {"seed": (config.seed + 1) % 2**64, "trials": 1} | model
        costs = _costs(search, delta, fresh)
        # A peak is an extreme, so a run with another seed may pass the limit: then step down.
        for delta in sorted((d for d in search.rows if d <= delta), reverse=True):
            check = search.run(delta, one_ring=True, **fresh)
            if is_confirmed := search.is_within_limits(check, margin=-2):
                break
            reason = "a wider one passed the limit in a fresh run"

    curve = [search.rows[key] for key in sorted(search.rows)]
    for row in curve:
        row["events_per_second"] = row["utilization"] * config.pe_count / costs["step_seconds"]
    advice = {
        "delta": delta,
        "reason": reason,
        "pes": config.pe_count,
        "sites": config.stored()["sites"],
        "lattice": config.stored()["lattice"],
        "model": config.model,
        "seed": config.seed,
        "limits": {name: wishes[name] for name in ("max_width", "max_buffer") if name in wishes},
        "predicted": search.rows[delta],
        "confirmation": {name: check[name] for name in (*_KEPT, "events_per_second")},
        "confirmed": is_confirmed,
        "costs": costs,
        "curve": curve,
    }
    world.at_root(lambda: _write(out, advice))
    return out, advice


def _costs(search: _Search, delta: float, fresh: dict[str, Any]) -> dict[str, Any]:
    """A step's time on this machine: one rank's block of PEs, plus the messages."""
    world = search.world
    block: dict[str, Any] = (
        search.ring | fresh | {"pes": -(-search.ring["pes"] // world.size), "delta": delta}
    )
    if lattice := block["lattice"]:
        block["lattice"] = (lattice[0] // search.ring["pes"] * block["pes"], *lattice[1:])
    steps = max(20_000_000 // (block["pes"] + 50), 100)

    def time_one_block() -> float:
        given = block | {"steps": steps, "log_every": steps}
        summary = campaign.run_on_all(Team(), given, search.scratch, one_ring=True)
        return summary["results"]["loop_seconds"] / steps

    costs = {"ranks": world.size, "compute_seconds": world.at_root(time_one_block)}
    if world.size > 1:
        costs |= {f"{name}_seconds": value for name, value in message_seconds(world).items()}
    return costs | {"step_seconds": costs["compute_seconds"] + costs.get("both_seconds", 0)}


def _check_is_free(out: Path, overwrite: bool) -> None:
    file_manifest = FileManifest(out)
    file_manifest.check(TUNING)
    if file_manifest.owns(TUNE_ADVICE) and not overwrite:
        raise InputError(f"{out} already holds a tuning. Choose another --out, or add --overwrite.")
    try:
        existing = next(path for path in (out, *out.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as problem:
        raise folder.cannot_write(out, problem) from None


def _write(out: Path, advice: dict[str, Any]) -> None:
    from pdes_mpi.views import charts

    rows = [advice["curve"][0].keys(), *(row.values() for row in advice["curve"])]
    with FileManifest(out).staging() as stage, files.writing(out):
        (stage / TUNE_TABLE).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        (stage / TUNE_ADVICE).write_text(files.as_json(advice))
        charts.trade_off(advice).save(stage)
