"""The short summaries that a notebook shows for a run and a sweep."""

import html
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pdes_mpi.config.options import MODEL_SHORTHANDS
from pdes_mpi.estimates.formatting import with_error
from pdes_mpi.record.reading import tallies, wording

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 12
_HEADLINES = ("abs_magnetization", "order", "energy", "density", "susceptibility", "binder")
_UNDER_A_WAVE = ("abs_q", "q_susceptibility", "binder", "loop_area")


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _listed(values: dict[str, Any]) -> str:
    known = {name: value for name, value in values.items() if value is not None}
    return ", ".join(f"{name} = {_text(value)}" for name, value in known.items())


def _table(caption: str, rows: Iterable[Iterable[Any]], header: Iterable[str] = ()) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        opening = f'<{tag} style="text-align: left">'
        return "".join(f"{opening}{html.escape(_text(cell))}</{tag}>" for cell in cells)

    lines = [line("th", header), *(line("td", row) for row in rows)]
    body = "".join(f"<tr>{cells}</tr>" for cells in lines if cells)
    return f"<div><b>{html.escape(caption)}</b><table>{body}</table></div>"


def of_run(
    title: str,
    summary: dict[str, Any],
    samples: "pd.DataFrame",
    sites: int,
    frame_counts: list[int],
) -> str:
    """A run as an HTML table. `frame_counts` has an entry for each trial that kept lattices."""
    config, figures = summary["config"], summary["results"]
    parameters = {name: config[name] for name in MODEL_SHORTHANDS} | config["param"]
    shape = ("lattice", "neighbourhood", "boundary") * (config["model"] != "none")
    system = {name: config.get(name) for name in (*shape, "pes", "sites", "delta")}
    rows = {
        "model": ", ".join(filter(None, [config["model"], _listed(parameters)])),
        "system": _listed(wording.applicable(summary, system)),
        "length": _listed({name: config.get(name) for name in ("steps", "time", "stop_when")}),
        "trials": config["trials"],
        "events": f"{figures['events']:,} in {figures['loop_seconds']:.3g} s",
    }
    for name in ("utilization", "width"):
        if figures.get(name) is not None:
            warning = " (not steady)" * (not figures["steady"])
            rows[name] = with_error(figures[name], figures[f"{name}_error"]) + warning
    if freezing := wording.freezing(summary):
        rows["frozen"] = freezing
    brief = {}
    if wording.species(summary):
        brief = tallies.in_brief(summary, samples, sites)
    elif len(samples):
        last = samples.groupby("trial").tail(1).drop(columns="trial").mean()
        rows["last sample" + ", mean over trials" * (config["trials"] > 1)] = _listed(dict(last))
    if frame_counts:
        rows["frames"] = f"{sum(frame_counts)} of {len(frame_counts)} trial(s)"
    return "".join([_table(title, rows.items()), *map(_table, brief, brief.values())])


def of_sweep(
    title: str, table: "pd.DataFrame", axes: list[str], rates: dict[str, str], coverages: list[str]
) -> str:
    """A sweep's first rows as HTML. `rates` names the column to show for each count of events."""
    axes = [name for name in axes if name in table]
    means = [name for name in table if f"{name}_error" in table and name not in axes]
    wanted = _UNDER_A_WAVE if "abs_q" in means else _HEADLINES
    headlines = [name for name in wanted if name in means] or means
    shown = [name for name in dict.fromkeys([*rates.values(), *headlines]) if name not in rates][:4]
    if coverages:
        shown = [*coverages[:4], *list(rates.values())[:4]]
    flags = ["steady"] * ("steady" in table)
    rows = [
        [
            *(row[name] for name in axes),
            *(with_error(row[name], row[f"{name}_error"]) for name in shown),
            *(row[name] for name in flags),
        ]
        for row in table.head(_MOST_ROWS).to_dict("records")
    ]
    if len(table) > _MOST_ROWS:
        rows.append([f"{len(table) - _MOST_ROWS} more in .table"])
    return _table(title, rows, [*axes, *shown, *flags])
