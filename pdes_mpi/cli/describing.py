"""The few lines that a person reads when a run has ended."""

import shlex
from pathlib import Path
from typing import Any

from pdes_mpi.cli.parsing import DONE, STOPPED
from pdes_mpi.config.engines import ENGINES
from pdes_mpi.errors import InputError
from pdes_mpi.estimates.formatting import columns, with_error
from pdes_mpi.record.reading import tallies, wording


def conclude(path: Path) -> int:
    """Print the summary of the run in `path`, and return the exit status."""
    from pdes_mpi.record import summary as summary_file

    summary = summary_file.read(path)
    config, results = summary["config"], summary["results"]
    traits, is_serial = ENGINES[config["engine"]], wording.is_serial(summary)
    has_rates = bool(wording.species(summary))
    rows = {}
    if not is_serial:
        rows = _lockstep_rows(results) if traits.has_steps else _async_rows(results)
    speed = f"{results['events_per_second'] or 0:.3g} per second"
    rows["events"] = f"{results['events']:.6g} in {results['loop_seconds']:.3g} s ({speed})"
    if freezing := wording.freezing(summary):
        rows["frozen"] = freezing
    share = results.get("changed_share")
    if share is not None and not (has_rates and traits.skips_attempts):  # then it is always 1
        rows["changes"] = f"{100 * share:.3g}% of the events changed something"
    if "stopped_trials" in results:
        rows["stopped"] = f"{results['stopped_trials']} trial(s) met {config['stop_when']}"
    if config["sites"] != "inf" and not is_serial:
        rows["sample buffer"] = f"{results['peak_buffered_samples']} sample time(s) at its peak"
        if size := results.get("peak_buffered_bytes"):
            rows["sample buffer"] += f", {size} bytes on a rank"
    if not has_rates and (last := _last_sample(path, summary)):
        rows["last sample"] = last
    if "faster_with" in results:
        rows["much faster"] = f"with {results['faster_with']}"
    rows["output"] = str(path)

    lines = [_heading(summary), *(f"  {name:<15}{text}" for name, text in rows.items())]
    if has_rates:
        lines += _coverages_and_rates(path)
    if summary["status"] != "complete":
        command = f"pdes-mpi resume {shlex.quote(str(path))}"
        lines.append(f"Stopped at {results['progress']:.0%}. To continue: {command}")
    print("\n".join(lines), flush=True)
    return DONE if summary["status"] == "complete" else STOPPED


def _coverages_and_rates(path: Path) -> list[str]:
    from pdes_mpi.record.reading.result import Result

    try:
        result = Result(path)
        tables = tallies.in_brief(result.summary, result.observables, result.lattice.sites)
    except InputError as problem:  # the run itself has ended well
        return [f"  coverages and rates are not shown: {problem}"]
    lines = []
    for title, rows in tables.items():
        lines += [f"  {title}", *(f"    {line}" for line in columns(rows))]
    return lines


def _heading(summary: dict[str, Any]) -> str:
    config, provenance = summary["config"], summary["provenance"]
    ranks = provenance.get("resumes", [provenance])[-1]["ranks"]
    length = (
        f"{config['steps']} steps" if config["steps"] else wording.moment(summary, config["time"])
    )
    system = f"L = {config['pes']}, N_V = {config['sites']}"
    system += f", Δ = {float(config['delta']):g}" * (not wording.is_serial(summary))
    return (
        f"{config['engine']} on {ranks} rank(s): {system},"
        f" model {Path(config['model']).name}, {length},"
        f" {config['trials']} trial(s), seed {config['seed']}"
    )


def _lockstep_rows(results: dict[str, Any]) -> dict[str, str]:
    if results.get("utilization") is None:
        return {"utilization": "not measured: no step came after the burn-in"}

    def figure(name: str) -> str:
        return with_error(results[name], results[f"{name}_error"])

    waits = f"{results['wait_neighbour']:.1%} of PEs for a neighbour"
    warning = "; NOT yet steady: a longer run may differ by more than the errors"
    return {
        "utilization": figure("utilization"),
        "width": f"{figure('width')} τ (mean absolute: {figure('width_abs')} τ)",
        "progress rate": f"{figure('progress_rate')} τ per step",
        "waiting": f"{waits}, {results['wait_window']:.1%} for the window",
        "means over": f"steps from {results['burn_in']} on{warning * (not results['steady'])}",
    }


def _async_rows(results: dict[str, Any]) -> dict[str, str]:
    def mean(name: str) -> str:
        return (
            f"{sum(rank[f'{name}_share'] for rank in results['ranks']) / len(results['ranks']):.0%}"
        )

    return {
        "ranks' time": f"{mean('computing')} computing, {mean('waiting_neighbour')} waiting for a"
        f" neighbour, {mean('waiting_window')} for the window",
        "messages": str(results["messages"]),
    }


def _last_sample(path: Path, summary: dict[str, Any]) -> str:
    """Of a single trial, read from the file's two ends."""
    from pdes_mpi.record.storage import edits

    size = summary["log_bytes"].get("observables.csv")
    if not size or summary["config"]["trials"] > 1 or not (path / "observables.csv").exists():
        return ""
    if edits.is_edited(path, "observables.csv", summary):
        return "not shown, as observables.csv was changed after pdes-mpi wrote it"
    with (path / "observables.csv").open("rb") as file:
        names = file.readline().decode().strip().split(",")
        file.seek(max(size - 4096, file.tell()))
        lines = file.read().split()
    if not lines:
        return ""
    row = dict(zip(names, map(float, lines[-1].split(b",")), strict=False))
    values = ", ".join(f"{name} {row[name]:.6g}" for name in names[2:] if name in row)
    return values and f"{values} at {wording.moment(summary, row.get('time', 0))}"
