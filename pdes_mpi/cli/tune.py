"""The `tune` command."""

import math
from typing import Any

from pdes_mpi.cli.parsing import DONE, Parser
from pdes_mpi.config.engines import ASYNC
from pdes_mpi.estimates.formatting import columns, with_error
from pdes_mpi.studies.options import TUNE

_DESCRIPTION = """\
Recommend the lockstep window Δ: the widest that keeps the width or the measurement buffer within
a limit. With no limit: the narrowest that costs under 1% of the steps. Under mpirun it also times
this machine's messages, and recommends --gvt-every.
A run with another seed confirms the advice.

With --engine async: time short runs on these ranks, and recommend the fastest cut --pes of the
--lattice, and the narrowest Δ that is as fast as any."""

_EXAMPLES = "  mpirun -n 2 pdes-mpi tune --pes 1000 --sites 100 --max-width 5\n"
_EXAMPLES += "  pdes-mpi tune --lattice 256x256 --pes 16 --max-buffer 4\n"
_EXAMPLES += "  mpirun -n 2 pdes-mpi tune --engine async --lattice 2048x2048"
_INTERRUPTED = 130
_HEADINGS = ("utilization", "width (τ)", "buffer", "events/s", "")


def parser() -> Parser:
    return Parser("tune OPTIONS", _DESCRIPTION, _EXAMPLES).add_options(TUNE, with_config=True)


def execute(given: dict[str, Any]) -> int:
    from pdes_mpi import api
    from pdes_mpi.parallel.world import joined
    from pdes_mpi.studies.tuning.advice import tune
    from pdes_mpi.studies.tuning.bench import StoppedError

    with joined() as world:
        try:
            folder, advice = tune(world, api.settled(world, given, TUNE))
        except StoppedError:
            return _INTERRUPTED
        if world.is_root:
            lines = _of_async(advice) if advice["engine"] == ASYNC.name else _of_lockstep(advice)
            print("\n".join([*lines, f"The curve is in {folder}/tune.png and tune.csv."]))
    return DONE


def _figures(row: dict[str, Any]) -> list[str]:
    means = [with_error(row[name], row[f"{name}_error"]) for name in ("utilization", "width")]
    return [*means, str(row["peak_buffered_samples"]), f"{row['events_per_second']:.3g}"]


def _about_the_gvt(advice: dict[str, Any]) -> list[str]:
    if advice["costs"]["ranks"] == 1:
        return []
    best, rows = advice["gvt_every"], [["--gvt-every", *_HEADINGS]]
    for row in advice["gvt_curve"]:
        rows.append([str(row["gvt_every"]), *_figures(row), _notes(row, row["gvt_every"] == best)])
    rows.append([str(best), *_figures(advice["gvt_confirmation"]), "a fresh run"])
    speeds = {row["gvt_every"]: row["events_per_second"] for row in advice["gvt_curve"]}
    reason = f"predicted to run {speeds[best] / speeds[1] - 1:.0%} faster than 1"
    reason = reason if best > 1 else "a longer interval gains nothing"
    return [*columns(rows), f"Recommended: --gvt-every {best} (at that Δ, {reason})."]


def _notes(row: dict[str, Any], is_recommended: bool) -> str:
    notes = ["over the limit"] * (not row["within_limits"]) + ["not steady"] * (not row["steady"])
    return ", ".join(notes + ["recommended"] * is_recommended)


def _of_lockstep(advice: dict[str, Any]) -> list[str]:
    rows = [["Δ", *_HEADINGS]]
    for row in advice["curve"]:
        notes = _notes(row, row["delta"] == advice["delta"])
        rows.append([f"{row['delta']:g}", *_figures(row), notes])
    verdict = "confirms it" if advice["confirmed"] else "is OVER the limit"
    most = advice["limits"].get("max_width", math.inf)
    if advice["confirmed"] and advice["confirmation"]["width"] > most:
        verdict += ", within two errors"
    caveat = "" if advice["predicted"]["steady"] else " Its runs were not steady: raise --steps."
    rows.append(
        [f"{advice['delta']:g}", *_figures(advice["confirmation"]), f"a fresh run {verdict}"]
    )

    costs = advice["costs"]
    step = (
        f"A step on {costs['ranks']} rank(s) computes for {1e6 * costs['compute_seconds']:.3g} µs."
    )
    messages = "Run this under mpirun to time the messages too, and to choose --gvt-every."
    if costs["ranks"] > 1:
        exchange, reduce, both = (
            1e6 * costs[f"{n}_seconds"] for n in ("exchange", "allreduce", "both")
        )
        messages = (
            f"The neighbour exchange takes {exchange:.3g} µs and the GVT allreduce {reduce:.3g} µs;"
            f" overlapped, {both:.3g} µs."
        )
    lattice = f"lattice {advice['lattice']}, " * ("x" in str(advice["lattice"]))
    return [
        f"{lattice}L = {advice['pes']}, N_V = {advice['sites']}, seed {advice['seed']}",
        *columns(rows),
        f"{step} {messages}",
        f"Recommended: --delta {advice['delta']:g} ({advice['reason']}).{caveat}",
        *_about_the_gvt(advice),
    ]


def _speed(row: dict[str, Any]) -> str:
    return with_error(row["events_per_second"] / 1e6, row["events_per_second_error"] / 1e6)


def _timings(advice: dict[str, Any], varied: str) -> list[str]:
    rows = [["--pes", "block", "border", "Δ", "in sweeps", "buffer", "10⁶ events/s", ""]]
    for row in (row for row in advice["curve"] if row["varied"] == varied):
        is_recommended = all(row[name] == advice[name] for name in ("pes", varied))
        notes = filter(None, [row["note"], "recommended" * is_recommended])
        cut = row["pes"], row["block"], f"{row['border_share']:.1%}"
        window = f"{row['delta']:.12g}", f"{row['delta_sweeps']:.2g}"
        rows.append(
            [*cut, *window, str(row["peak_buffered_samples"]), _speed(row), ", ".join(notes)]
        )
    return [*columns(rows), ""] if rows[1:] else []


def _of_async(advice: dict[str, Any]) -> list[str]:
    cuts, windows = _timings(advice, "pes"), _timings(advice, "delta")
    flags = f"--pes {advice['pes']} --delta {advice['delta']:.12g}"
    reasons = ["no cut that was tried is clearly faster"] if cuts else ["the cut is fixed"]
    if windows:
        reasons.append("Δ is the narrowest that is as fast as any, within the noise")
    elif advice["has_one_pe"]:
        flags = f"--pes {advice['pes']}"
        reasons.append("one PE never waits, so Δ does not matter")
    else:
        reasons.append("Δ is fixed")
    if not advice["confirmed"]:
        reasons = ["the best of the search was slower than this in fresh runs"]
    fresh = f"Fresh runs give {_speed(advice['confirmation'])} million events/s"
    if rival := advice["rival"]:
        fresh += f", and {_speed(rival)} with --pes {rival['pes']}"
        fresh += f" --delta {rival['delta']:.12g}"
    return [
        f"async, lattice {advice['lattice']}, model {advice['model']}, {advice['ranks']} rank(s),"
        f" runs to --time {advice['time']:g}, seed {advice['seed']}",
        *cuts,
        *windows,
        f"Recommended: {flags} ({'; '.join(reasons)}).",
        f"{fresh}.",
        "Another --pes gives a seed another trajectory, of the same law. Δ changes no trajectory.",
    ]
