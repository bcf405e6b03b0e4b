"""How the real ranks fared: their horizon against the wall clock, and where their time went."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pdes_mpi import analysis
from pdes_mpi.analysis.timeline import ACTIVITIES, Ring, busy_rings, readings
from pdes_mpi.config.engines import ENGINES
from pdes_mpi.record.reading import wording
from pdes_mpi.record.reading.result import Result
from pdes_mpi.views import drawing
from pdes_mpi.views.drawing import COLOURS, Chart, curve, if_possible, panels

_WALL = "wall time (s)"
# Waiting has the warm colours.
_COLOURS = dict(
    zip(ACTIVITIES, ("#0072B2", "#000000", "#F0E442", "#D55E00", "#009E73"), strict=True)
)
_MOST_CURVES, _MOST_ROWS, _MOST_COLUMNS, _MOST_PIXELS = 16, 32, 240, 250
_MOST_BINS, _PIXELS_IN_A_ROW = 100, 20
_ZOOM_SPREADS, _ZOOM_RISES = 4, 12
_SLOWER, _LONG_WAIT = 1.5, 0.05  # a ratio of computing times, and a share of the wall time
_MOST_NAMED = 6


def real_horizon(result: Result) -> Chart | None:
    ring = if_possible(Ring.of, result)
    if ring is None or len(ring.wall) < 2 or len(ring.ranks) < 2:
        return None
    found, config = analysis.real_horizon(result), result.summary["config"]
    delta = float(config["delta"])
    # A window far wider than the horizon would squeeze all else into one line.
    window = delta if delta <= 3 * found["spread"].max() else None
    is_rough = found["spread"].any()
    figure, (whole, close, *below) = panels(4 if is_rough else 2)
    figure.set_figheight(6.8 if is_rough else 3.4)
    zoom = _zoom(found)
    _draw_whole(whole, ring, zoom)
    _draw_close_up(close, ring.wall[zoom], ring.tau[zoom], window)
    if is_rough:
        _draw_leads(below[0], ring)
        _draw_widths(below[1], found, window)
    for axes in (whole, close, *below):
        axes.set_xlabel(_WALL)
        drawing.legend(axes, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)

    caption = (
        f"The real horizon: the τ up to which ranks {ring.ranks[0]} to {ring.ranks[-1]} had done"
        " their events. The GVT is the least τ, and the spread is the largest less the least. The"
        f" spread reached {found['spread'].max():.4g} with Δ = {drawing.plain(delta)}, and the mean"
        f" width was {found['width'].mean():.3g}."
    )
    caption += f" The last panel has up to {_MOST_BINS} bins of ticks." * bool(is_rough)
    caption += " The window lies off the scale." * (window is None and delta < math.inf)
    caption += " Each trial starts again from τ = 0." * (found["trial"].nunique() > 1)
    caption += " --stop-when runs ahead, and then takes τ back." * bool(config["stop_when"])
    caption += " The other rings ran other trials." * (len(busy_rings(result)) > 1)
    return Chart("real_horizon", caption, figure)


def _zoom(found: pd.DataFrame) -> slice:
    """Some ticks of the middle trial, in which the GVT rises often, and by a few spreads."""
    ticks = np.flatnonzero(found["trial"] == found["trial"].iloc[len(found) // 2])
    ticks = ticks[len(ticks) // 3 :]
    gvt = found["gvt"].to_numpy()[ticks]
    top = max(gvt[0] + _ZOOM_SPREADS * found["spread"].max(), np.unique(gvt)[:_ZOOM_RISES][-1])
    return slice(ticks[0], ticks[0] + np.count_nonzero(np.maximum.accumulate(gvt) <= top))


def _draw_whole(axes: Axes, ring: Ring, zoom: slice) -> None:
    gvt, latest = ring.tau.min(axis=1), ring.tau.max(axis=1)
    curve(axes, ring.wall, latest, None, {"color": COLOURS[-1]}, "leading rank")
    curve(axes, ring.wall, gvt, None, {"color": "k", "linewidth": 0.8}, "GVT")
    axes.axvspan(*ring.wall[zoom][[0, -1]], color="grey", alpha=0.3, label="enlarged on the right")
    axes.set_ylabel("τ")


def _draw_widths(axes: Axes, found: pd.DataFrame, window: float | None) -> None:
    """In bins, as the spread jumps by a whole slice from tick to tick."""
    bins = found.groupby(np.arange(len(found)) * _MOST_BINS // len(found))
    means, largest = bins.mean(), bins["spread"].max()
    curve(axes, means["wall"], largest, None, {"color": COLOURS[-1]}, "largest spread")
    curve(axes, means["wall"], means["width"], None, {"color": COLOURS[0]}, "mean width w")
    if window is not None:
        axes.axhline(window, color=COLOURS[1], linestyle="--", label="Δ")
    axes.set(ylabel="units of τ", ylim=(0, 1.08 * max(largest.max(), window or 0)))


def _draw_close_up(axes: Axes, wall: np.ndarray, tau: np.ndarray, window: float | None) -> None:
    gvt, ranks = tau.min(axis=1), tau.shape[1]
    axes.fill_between(wall, gvt, tau.max(axis=1), step="post", color=COLOURS[-1], alpha=0.25, lw=0)
    axes.step(wall, gvt, where="post", color="k", linewidth=2, label="GVT")
    shown = drawing.spaced(range(ranks), _MOST_CURVES)
    lines = axes.step(wall, tau[:, shown], where="post", color=COLOURS[0], linewidth=0.7, alpha=0.7)
    lines[0].set_label("each rank" if len(shown) == ranks else f"{len(shown)} of {ranks} ranks")
    if window is not None:
        axes.step(wall, gvt + window, "--", where="post", color=COLOURS[1], label="GVT + Δ")
    axes.set_ylabel("τ")
    axes.locator_params(axis="x", nbins=5)


def _draw_leads(axes: Axes, ring: Ring) -> None:
    """Where ranks share a pixel it shows the one furthest behind, since that holds up the rest."""
    ticks = drawing.spaced(range(len(ring.wall)), _MOST_PIXELS)
    leads = ring.tau[ticks] - ring.tau[ticks].min(axis=1, keepdims=True)
    edges = _edges(len(ring.ranks), _MOST_PIXELS)
    mesh = axes.pcolormesh(
        [*ring.wall[ticks], ring.wall[-1]], ring.ranks[0] + edges - 0.5,
        np.minimum.reduceat(leads, edges[:-1], axis=1).T, vmin=0, cmap="viridis", rasterized=True,
    )  # fmt: skip
    axes.figure.colorbar(mesh, ax=axes, label="τ − GVT", pad=0.02)
    _label_ranks(axes)


def activities(result: Result) -> Chart | None:
    spent = if_possible(readings, result, *ACTIVITIES)
    if spent is None:
        return None
    wall, ranks = readings(result, "wall")[0, :, 0], spent.shape[2]
    edges, times = _edges(ranks, _MOST_ROWS), np.linspace(0, wall[-1], _MOST_COLUMNS + 1)
    of_rows = np.add.reduceat(spent, edges[:-1], axis=2).transpose(2, 0, 1)
    seconds = np.diff([[np.interp(times, wall, each) for each in row] for row in of_rows])
    tops = seconds.cumsum(axis=1) / seconds.sum(axis=1, keepdims=True)

    figure, axes = drawing.wide_panel()
    figure.set_figheight(min(1.8 + 0.2 * ranks, 7))
    heights = (np.arange(_PIXELS_IN_A_ROW) + 0.5) / _PIXELS_IN_A_ROW
    stacks = (heights[:, np.newaxis, np.newaxis] > tops[:, np.newaxis, :-1]).sum(axis=2)
    levels = np.interp(np.linspace(0, len(tops), stacks[..., 0].size + 1), range(len(edges)), edges)
    axes.pcolormesh(
        times, levels - 0.5, stacks.reshape(-1, _MOST_COLUMNS), rasterized=True,
        cmap=ListedColormap(list(_COLOURS.values())), vmin=0, vmax=len(_COLOURS) - 1,
    )  # fmt: skip
    axes.hlines(edges[1:-1] - 0.5, 0, wall[-1], color="white", linewidth=1.5)
    axes.set(xlabel=_WALL)
    _label_ranks(axes)
    key = [Patch(color=colour, label=_label(name)) for name, colour in _COLOURS.items()]
    axes.legend(handles=key, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    caption = (
        "What each rank did when. The height of a colour in a row is that activity's share of"
        f" {1000 * max(times[1], wall[1]):.3g} ms."
    )
    caption += f" A row is the mean of up to {edges[1]} ranks." * bool(edges[1] > 1)
    return Chart("activities", caption, figure)


def shares(result: Result) -> Chart | None:
    ranks = pd.DataFrame(result.summary["results"].get("ranks") or [])
    percent = 100 * ranks.filter(regex="_share$").astype(float).fillna(0)
    if wording.is_serial(result.summary):  # it has no neighbour and no window to wait for
        percent = percent.loc[:, percent.any()]
    if not percent.any(axis=None):
        return None
    figure, (axes,) = panels()
    figure.set_figheight(min(1.8 + 0.15 * len(ranks), 6))
    edges, rights = np.arange(len(ranks) + 1) - 0.5, percent.cumsum(axis="columns")
    for column in percent:
        name, right = column.removesuffix("_share"), rights[column].to_numpy()
        axes.stairs(
            right, edges, baseline=right - percent[column].to_numpy(), orientation="horizontal",
            fill=True, color=_COLOURS.get(name, "grey"), linewidth=0, label=_label(name),
        )  # fmt: skip
    if len(ranks) <= _MOST_ROWS:
        axes.hlines(edges[1:-1], 0, 100, color="white", linewidth=1.5)
    axes.set(xlabel="share of wall time (%)", xlim=(0, 100), ylim=edges[[0, -1]])
    _label_ranks(axes)

    caption, config = "Where each rank's time went.", result.summary["config"]
    traits = ENGINES[config["engine"]]
    if "waited_most_for" in ranks:
        caption += _mark_causes(axes, ranks)
    elif traits.has_steps:  # a folder from before the kinds of waiting were told apart
        caption += " Messaging includes waiting for other ranks."
    if traits.works_in_slices and len(ranks) > 1 and not config.get("timeline"):
        caption += " To see what each did when, and their horizon, run with --timeline."
    drawing.legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
    return Chart("ranks", caption, figure)


def _mark_causes(axes: Axes, ranks: pd.DataFrame) -> str:
    """Show whom each rank waited for, and the slow ranks. Returns the words for the caption."""
    computing, waiting = ranks["computing_share"].to_numpy(), ranks["waiting_neighbour_share"]
    waiters = np.flatnonzero(ranks["waited_most_for"].notna() & (waiting > _LONG_WAIT))
    causes = ranks["waited_most_for"].to_numpy()[waiters].astype(int)
    caption = ""
    if len(waiters) and len(ranks) <= _MOST_ROWS:
        middles = 100 * (computing + ranks["messaging_share"] + waiting / 2)
        for waiter, cause in zip(waiters.tolist(), causes, strict=True):
            axes.text(middles[waiter], waiter, str(cause), fontsize=8, ha="center", va="center")
        caption = " The number in a bar is the neighbour that the rank waited for longest."
    slow = np.unique(causes[computing[causes] > _SLOWER * computing[waiters]])
    slow = slow[np.argsort(-computing[slow], kind="stable")]
    if len(slow):
        axes.plot(100 * computing[slow], slow, "D", color="white", markeredgecolor="k",
                  clip_on=False, label="slow rank")  # fmt: skip
        named = ", ".join(map(str, slow[:_MOST_NAMED])) + ", …" * (len(slow) > _MOST_NAMED)
        lead_in = "Slowest first, they are ranks" if len(slow) > 1 else "It is rank"
        caption += (
            f" A slow rank computed over {_SLOWER} times as long as a neighbour that waited mostly"
            f" for it. {lead_in} {named}."
        )
    return caption


def _edges(count: int, most: int) -> np.ndarray:
    """Where to cut so many ranks into equal groups, of which the last may be smaller."""
    return np.array([*range(0, count, -(-count // most)), count])


def _label(activity: str) -> str:
    waits = {
        "waiting_neighbour": "waiting for a neighbour",
        "waiting_window": "waiting for the window",
    }
    return waits.get(activity, activity)


def _label_ranks(axes: Axes) -> None:
    axes.grid(False)
    axes.set_ylabel("rank")
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
