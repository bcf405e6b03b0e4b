"""A sweep's table, column by column."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pdes_mpi import analysis
from pdes_mpi.analysis.exponents import estimate_column
from pdes_mpi.errors import InputError
from pdes_mpi.estimates import result_warnings
from pdes_mpi.estimates.formatting import with_error
from pdes_mpi.views import drawing, pictures
from pdes_mpi.views.charts.collapse import collapse
from pdes_mpi.views.drawing import Chart, as_text, label_of, panels, styles

_MOST_SERIES = 12
_OF_THE_SCHEDULE = ("utilization", "width", "progress_rate")
_ONLY_IN_THE_TABLE = (
    *("width_sq", "width_abs", "above_mean", "below_mean", "slow_fraction"),
    *("wait_neighbour", "wait_window", "p_w", "p_delta", "delta_wait", "kappa_wait"),
)
_OF_A_TRANSITION = ("abs_magnetization", "order", "susceptibility", "specific_heat", "binder")
_UNDER_A_WAVE = {
    "abs_q": " It is ⟨|Q|⟩, where Q is the order parameter's mean over each period of the wave.",
    "q_susceptibility": " It is N (⟨Q²⟩ − ⟨|Q|⟩²), for N sites.",
    "binder": " It is the cumulant of Q, the mean over each period of the wave.",
    "loop_area": " It is −∮ m dH, the work done on each site in a period.",
}
_COSTS = ("peak_buffered_samples", "events_per_second")


def measured(table: pd.DataFrame, varied: list[str], headlines: Sequence[str] = ()) -> list[str]:
    """The columns worth showing that have an error, those that a reader looks for first."""
    names = [name for name in table if name not in varied]
    found = [name for name in names if f"{name}_error" in names and name not in _ONLY_IN_THE_TABLE]
    first = [estimate_column(table, "lifetime")] * ("censored" in table) + list(headlines)
    if estimate_column(table, "abs_q") in found:  # ⟨|m|⟩ over all phases shows no transition
        first += [estimate_column(table, name) for name in _UNDER_A_WAVE]
        found = [name for name in found if name != "abs_magnetization"]
    first += _OF_A_TRANSITION if "temperature" in varied else _OF_THE_SCHEDULE + _OF_A_TRANSITION
    return [name for name in dict.fromkeys([*first, *found]) if name in found]


def of_sweep(
    table: pd.DataFrame,
    varied: list[str],
    rates: Sequence[str] = (),
    coverages: Sequence[str] = (),
    *,
    is_driven: bool = False,
) -> Iterator[Chart]:
    """Each quantity against one axis, with a curve for each value of the others.

    `rates` names the columns that are rates of counters, and `coverages` those of all species.
    """
    grid = _Grid.of(table, varied or ["pes"])
    with_errors = measured(table, varied, [*coverages, *rates])
    under_a_wave = {
        estimate_column(table, n): text for n, text in _UNDER_A_WAVE.items() if is_driven
    }
    if coverages:
        yield from _coverages_and_rates(grid, coverages, rates)
        # A column's own figure adds something only if it compares curves, and only if they are few.
        for columns in (coverages, rates):
            if not grid.others or len(columns) > _MOST_SERIES:
                with_errors = [name for name in with_errors if name not in columns]
    for name in [*with_errors, *(name for name in _COSTS if name in table)]:
        known = drawing.finite(table[name].astype(float)).dropna()
        if known.empty or (name in ("width", *_COSTS) and not known.any()):  # 0 with one PE
            continue
        is_lifetime = "censored" in table and name == estimate_column(table, "lifetime")
        if len(known) == 1 < len(table) and not is_lifetime:  # a lone point is in the table
            continue
        flag = "steady" if name in _OF_THE_SCHEDULE else "observables_steady"
        is_steady = table[flag].ne(False) if name in with_errors and flag in table else None
        figure, all_axes = panels(-(-len(grid.curves) // _MOST_SERIES), columns=1)
        for page, axes in enumerate(all_axes):
            grid.draw(axes, name, page, name in with_errors, is_steady)

        caption = f"The column {name} against {grid.across}."
        caption += " It counts per site and unit of time." * (name in rates)
        caption += under_a_wave.get(name, "")
        if missing := len(table) - len(known):
            caption += f" It is unknown at {missing} of {len(table)} points."
        if is_lifetime:
            caption += _censored_points(table, varied)
        if is_steady is not None and not is_steady[known.index].all():
            caption += " Hollow points have not reached a steady state."
        scans = grid.scans_of_sizes if name == "binder" else []
        with result_warnings.collected() as found:
            caption += _mark_crossings(all_axes, scans, grid.across)
        for axes in all_axes:
            drawing.legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
        yield Chart(name, caption, figure).with_warnings(found)
        if chart := collapse(scans, grid.across):
            yield chart


def _coverages_and_rates(
    grid: "_Grid", coverages: Sequence[str], rates: Sequence[str]
) -> Iterator[Chart]:
    table = grid.table
    if lines := {n: s for n, s in pictures.species_styles(coverages).items() if n in table}:
        yield _together(grid, "coverages", lines, f"Each species' coverage against {grid.across}.")
    busy = [name for name in rates if table[name].max() > 0]
    if busy := sorted(busy, key=lambda name: -table[name].mean()):
        caption = f"Each process's rate against {grid.across}. Rates of 0 are left out."
        caption += drawing.about_the_unnamed(busy)
        yield _together(grid, "rates", drawing.styles_by_rank(busy), caption)


def _together(grid: "_Grid", name: str, lines: dict[str, dict[str, Any]], caption: str) -> Chart:
    """Several columns in one panel, and a panel for each value of the other axes."""
    groups, are_rates = grid.curves[:_MOST_SERIES], name == "rates"
    figure, all_axes = panels(len(groups))
    figure.set_figwidth(10.4)
    is_steady = grid.table.get("observables_steady", pd.Series(True, grid.table.index)).ne(False)
    for axes, (title, rows) in zip(all_axes, groups, strict=True):
        at = grid.x[rows.index].sort_values().index
        # The axis spans all points, even those whose rates are all 0.
        axes.update_datalim([(x, 1) for x in grid.x], updatey=False)
        for column, style in lines.items():
            y, error = rows[column][at], rows[f"{column}_error"][at]
            label = drawing.legend_entry(column.removesuffix("_rate" * are_rates), style)
            y = y.where(y > 0) if are_rates else y
            drawing.points(axes, grid.x[at], y, error, style, label, is_steady[at])
        grid.label_across(axes)
        axes.set_title(as_text(title), fontsize=10)
        axes.set_ylabel(drawing.RATE if are_rates else drawing.COVERAGE)
        if are_rates and (rows[list(lines)] > 0).any(axis=None):
            axes.set_yscale("log")
    drawing.legend_beside(all_axes[:2][-1])
    caption += " These are means over the second half of each run."
    caption += " Hollow points have not reached a steady state." * (not is_steady.all())
    if len(groups) < len(grid.curves):
        caption += f" Only the first {len(groups)} of {len(grid.curves)} panels are drawn."
    return Chart(name, caption, figure)


def _censored_points(table: pd.DataFrame, varied: list[str]) -> str:
    labels = [label for label, _ in _grouped(table[table["censored"] > 0], varied) if label]
    if not labels:
        return ""
    listed = "; ".join(labels[:_MOST_SERIES]) + "; …" * (len(labels) > _MOST_SERIES)
    return f" Some trials outlasted the run at {listed}. Raise --time to get those lifetimes."


@dataclass(frozen=True)
class _Grid:
    table: pd.DataFrame
    across: str
    others: list[str]
    ticks: list[Any] | None  # the values across, unless they are finite numbers

    @classmethod
    def of(cls, table: pd.DataFrame, varied: list[str]) -> "_Grid":
        controls = ("temperature", "period", "field") if "abs_q" in table else ("temperature",)

        def merit(name: str) -> tuple[bool, bool, int, bool]:
            count, is_number = table[name].nunique(), table[name].dtype.kind in "if"
            return name in controls and count > 2, name != "seed", count, is_number

        across, *others = sorted(varied, key=merit, reverse=True)
        x = pd.to_numeric(table[across], errors="coerce")
        in_order = table[across].sort_values() if x.notna().all() else table[across]
        ticks = None if np.isfinite(x).all() else list(dict.fromkeys(in_order))
        return cls(table, across, others, ticks)

    @property
    def curves(self) -> list[tuple[str, pd.DataFrame]]:
        return _grouped(self.table, self.others)

    @property
    def scans_of_sizes(self) -> list[tuple[str, pd.DataFrame]]:
        """The rows that differ only across, in size and in seed, if several sizes are scanned."""
        if "lattice" not in self.others or self.ticks is not None:
            return []
        return _grouped(self.table, [n for n in self.others if n not in ("lattice", "seed")])

    @property
    def x(self) -> pd.Series:
        values = self.table[self.across]
        return pd.to_numeric(values) if self.ticks is None else values.map(self.ticks.index)

    def label_across(self, axes: Axes) -> None:
        if self.ticks is not None:
            axes.set_xticks(range(len(self.ticks)), [as_text(tick) for tick in self.ticks])
        elif self.x.min() > 0 and self.x.max() >= 20 * self.x.min():
            axes.set_xscale("log")
        axes.set_xlabel(label_of(self.across))

    def draw(
        self, axes: Axes, name: str, page: int, has_error: bool, is_steady: pd.Series | None
    ) -> None:
        x, y = self.x, drawing.finite(self.table[name].astype(float))
        curves = self.curves[page * _MOST_SERIES :][:_MOST_SERIES]
        for (label, rows), style in zip(curves, styles(), strict=False):
            at = x[rows.index].sort_values().index
            error = self.table[f"{name}_error"][at] if has_error else None
            steady = None if is_steady is None else is_steady[at]
            drawing.points(axes, x[at], y[at], error, style, as_text(label), steady)
        self.label_across(axes)
        if "lifetime" in name and y.min() > 0 and y.max() >= 20 * y.min():
            axes.set_yscale("log")
        axes.set_ylabel(label_of(name))


def _grouped(table: pd.DataFrame, names: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """The rows that agree in those columns, each with words such as "field = 0"."""
    groups = table.groupby(names, sort=False, dropna=False) if names else [((), table)]
    return [
        (", ".join(f"{n} = {drawing.plain(v)}" for n, v in zip(names, key, strict=True)), rows)
        for key, rows in groups
    ]


def _mark_crossings(
    all_axes: list[Axes], scans: list[tuple[str, pd.DataFrame]], across: str
) -> str:
    """Mark where the cumulants of the lattices cross, and say it."""
    sentences = []
    for label, rows in scans:
        start = f" With {label}, the" if label else " The"
        try:
            value, error = analysis.binder_crossing(rows, across)
        except InputError as problem:
            sentences.append(f"{start} crossing is not known: {problem}")
            continue
        sentences.append(f"{start} cumulants cross at {across} = {with_error(value, error)}.")
        for axes in all_axes:
            axes.axvline(value, color="#555555", linewidth=0.8, label=with_error(value, error))
            axes.axvspan(value - error, value + error, color="#555555", alpha=0.2, linewidth=0)
    return "".join(sentences)
