"""What all figures share: their size, colours and markers, and how they are saved."""

import io
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from pdes_mpi.errors import InputError
from pdes_mpi.record.storage import files

T = TypeVar("T")

# Okabe and Ito's palette for colour-blind readers. Markers and dashes tell series apart as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.", ":")
_MOST_CURVE_POINTS = 1500
_MOST_NAMED, _LEGEND_ROWS = 14, 16
_UNNAMED = {"color": "#BBBBBB", "marker": ".", "linestyle": "-", "zorder": 1}

STEP = "step t"
UTILIZATION = "utilization u"
WIDTH = "width w (units of τ)"
PES = "PEs L"
COVERAGE = "coverage (share of the sites)"
RATE = "rate (per site and unit of time)"
_LABELS = {
    "pes": PES,
    "sites": "sites per PE $N_V$",
    "delta": "window Δ (units of τ)",
    "utilization": UTILIZATION,
    "width": WIDTH,
    "progress_rate": "progress rate (τ per step)",
    "peak_buffered_samples": "peak of buffered sample times",
    "events_per_second": "events per second",
    "temperature": "temperature T",
    "abs_magnetization": "|magnetization|",
    "susceptibility": "susceptibility χ",
    "specific_heat": "specific heat C",
    "binder": "Binder cumulant U",
    "abs_q": "dynamic order parameter |Q|",
    "q_susceptibility": "susceptibility of Q",
    "loop_area": "area of the hysteresis loop",
}


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    figure: Figure

    def save(self, folder: Path) -> bytes:
        """Write a PNG and a PDF into a file manifest's stage, and return the PNG."""
        for axes in self.figure.axes:
            _label_short_log_axes(axes)
        # These are drawn in memory, as matplotlib can turn a full disk into an error of its own.
        png, pdf = io.BytesIO(), io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption has the name too
            self.figure.savefig(png, format="png", dpi=120)
            self.figure.set_layout_engine("none")  # laying out is half of the work
            self.figure.savefig(pdf, format="pdf", dpi=120)
        destination = Path(*(part for part in folder.parts if not part.endswith(files.PARTIAL)))
        with files.writing(destination):
            folder.mkdir(exist_ok=True)
            (folder / f"{self.name}.png").write_bytes(png.getvalue())
            (folder / f"{self.name}.pdf").write_bytes(pdf.getvalue())
        return png.getvalue()

    def with_warnings(self, warned: list[str]) -> "Chart":
        return replace(self, caption=" Warning: ".join([self.caption, *warned]))


def if_possible(estimate: Callable[..., T], *arguments: Any) -> T | None:
    """What a function of `analysis` finds, or None if it does not apply to this run."""
    try:
        return estimate(*arguments)
    except InputError:
        return None


def finite(values: Any) -> Any:
    """A table or a column with gaps for its infinities."""
    return values.replace([np.inf, -np.inf], np.nan)


def spaced(items: Sequence[T], most: int) -> list[T]:
    """Evenly many, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def _label_short_log_axes(axes: Axes) -> None:
    """Over less than two decades, powers of ten alone are too few, and "2 × 10⁰" is clumsy."""
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and high < 100 * low:
            steps = (1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 4, 6, 8)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def panels(count: int = 1, columns: int = 2) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    width = {1: 6.8, 2: 10.4}.get(columns, 12.0)
    figure = Figure(figsize=(width, 3.9 * rows), layout="constrained")
    all_axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes in all_axes:
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return figure, all_axes


def wide_panel() -> tuple[Figure, Axes]:
    """One panel across the page, with room for a legend beside it."""
    figure, (axes,) = panels()
    figure.set_figwidth(10.4)
    return figure, axes


def styles() -> Iterator[dict[str, Any]]:
    cycles = map(itertools.cycle, (COLOURS, _MARKERS, _DASHES))
    for colour, marker, dashes in zip(*cycles, strict=True):
        yield {"color": colour, "marker": marker, "linestyle": dashes}


def styles_by_rank(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The first few of many curves get a style of their own, and the rest are grey."""
    own = dict(zip(names[:_MOST_NAMED], styles(), strict=False))
    return {name: own.get(name, _UNNAMED) for name in names}


def legend_entry(name: str, style: dict[str, Any]) -> str:
    return "" if style is _UNNAMED else as_text(name)


def about_the_unnamed(names: Sequence[str]) -> str:
    """For the caption of curves in `styles_by_rank`."""
    rest = len(names) - _MOST_NAMED
    return f" The {_MOST_NAMED} busiest are named, and the other {rest} are grey." * (rest > 0)


def about_a_part(part: Sequence[int], whole: Sequence[int]) -> str:
    """For the caption of a figure that may be of a box at the lattice's origin."""
    box = " × ".join(map(str, part))
    return f" To save time and memory, only a box of {box} at the origin is used." * (part != whole)


def curve(axes: Axes, x: Any, y: Any, error: Any, style: dict[str, Any], label: str = "") -> None:
    """A line with a band of ± `error`. A long one is thinned."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    is_log = axes.get_xscale() == "log"
    kept = np.flatnonzero(x > 0) if is_log else np.arange(len(x))
    if len(kept) > _MOST_CURVE_POINTS:
        kept = kept[_outline(axes.xaxis.get_transform().transform(x[kept]), y[kept])]
    is_gap = np.pad(~np.isfinite(y[kept]), 1, constant_values=True)
    is_alone = is_gap[:-2] & is_gap[2:] & ~is_gap[1:-1]  # a line would not show these
    marks = {"markevery": list(is_alone), "markersize": 4} if is_alone.any() else {"marker": ""}
    line: dict[str, Any] = {"linewidth": 1.3, "marker": "o"} | style | marks
    axes.plot(x[kept], y[kept], **line, label=label or None)
    if error is not None:
        band = np.asarray(error, float)[kept]
        axes.fill_between(
            x[kept], y[kept] - band, y[kept] + band, color=style["color"], alpha=0.25, linewidth=0
        )


def _outline(places: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The lowest and highest point in each stretch of the axis. A stride would alias a wave."""
    stretch = np.digitize(places, np.linspace(places.min(), places.max(), _MOST_CURVE_POINTS // 2))
    known = np.flatnonzero(np.isfinite(y))
    rising = known[np.lexsort((y[known], stretch[known]))]
    is_edge = np.diff(stretch[rising], prepend=-1, append=-1) != 0
    return np.unique([0, len(y) - 1, *rising[is_edge[:-1] | is_edge[1:]]])


def points(
    axes: Axes,
    x: Any,
    y: Any,
    error: Any,
    style: dict[str, Any],
    label: str = "",
    steady: Any = None,
) -> None:
    """Markers with error bars. Those that are not `steady` are hollow."""
    bars = None if error is None else np.nan_to_num(np.asarray(error, float), posinf=0)
    axes.errorbar(x, y, bars, **style, markersize=5, linewidth=1, capsize=2, label=label or None)
    if steady is not None:
        hollow = ~np.asarray(steady, bool)
        axes.plot(
            np.asarray(x)[hollow], np.asarray(y)[hollow], style["marker"], color=style["color"],
            markersize=5, markerfacecolor="white", zorder=3,
        )  # fmt: skip


def legend(axes: Axes, **settings: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(**{"fontsize": 9, "framealpha": 0.9} | settings)


def legend_beside(axes: Axes) -> None:
    entries = len(axes.get_legend_handles_labels()[0])
    legend(axes, loc="upper left", bbox_to_anchor=(1, 1), ncols=-(-entries // _LEGEND_ROWS))


def plain(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return "∞" if text == "inf" else text


def as_text(value: object) -> str:
    """A user's value for a label, where a dollar sign would start a formula."""
    return plain(value).replace("$", r"\$")


def label_of(column: str) -> str:
    return _LABELS.get(column, as_text(column))
