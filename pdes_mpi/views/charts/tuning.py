"""The curves behind the advice of `tune`."""

from typing import Any

import pandas as pd

from pdes_mpi.views import drawing
from pdes_mpi.views.drawing import Chart, as_text, label_of, panels, styles


def trade_off(advice: dict[str, Any]) -> Chart:
    table = pd.DataFrame(advice["curve"])
    limits = {"width": "max_width", "peak_buffered_samples": "max_buffer"}
    intervals = pd.DataFrame(advice["gvt_curve"])
    figure, all_axes = panels(4 + 2 * (len(intervals) > 1))
    for axes, name in zip(all_axes, ("utilization", "events_per_second", *limits), strict=False):
        error = table.get(f"{name}_error")
        drawing.points(
            axes, table["delta"], table[name], error, next(styles()), "", table["steady"]
        )
        axes.axvline(advice["delta"], color=drawing.COLOURS[1], label=f"Δ = {advice['delta']:g}")
        if limit := advice["limits"].get(limits.get(name)):
            axes.axhline(limit, color="black", linestyle="--", label="limit")
        axes.set(xscale="log", xlabel=label_of("delta"), ylabel=label_of(name))
        drawing.legend(axes)
    for axes, name in zip(all_axes[4:], ("utilization", "events_per_second"), strict=False):
        values, error = intervals[name], intervals.get(f"{name}_error")
        drawing.points(axes, intervals["gvt_every"], values, error, next(styles()))
        best = advice["gvt_every"]
        axes.axvline(best, color=drawing.COLOURS[1], label=f"every {best}, Δ = {advice['delta']:g}")
        axes.set(xscale="log", xlabel="steps between GVTs", ylabel=label_of(name))
        drawing.legend(axes)
    figure.suptitle(f"L = {advice['pes']}, $N_V$ = {as_text(advice['sites'])}")
    return Chart("tune", "What a wider window gains and costs.", figure)


def timed_runs(advice: dict[str, Any]) -> Chart:
    """Async's speed against the cut and against the window, as far as they were varied."""
    searches = list(pd.DataFrame(advice["curve"]).groupby("varied", sort=False))
    figure, all_axes = panels(len(searches))
    for axes, (name, table) in zip(all_axes, searches, strict=True):
        speeds = table["events_per_second"], table["events_per_second_error"]
        style = next(styles())
        if name == "pes":
            drawing.points(axes, table["pes"], *speeds, style | {"linestyle": "none"})
            axes.set(xlabel="the cut, --pes")
        else:
            drawing.points(axes, table["delta"], *speeds, style)
            axes.set(xscale="log", xlabel=label_of("delta"))
        if advice["pes"] in set(table["pes"]):  # a window belongs to its cut
            axes.axvline(advice[str(name)], color=drawing.COLOURS[1], label="recommended", zorder=1)
        axes.set(ylabel=label_of("events_per_second"), ylim=(0, 1.15 * speeds[0].max()))
        drawing.legend(axes)
    figure.suptitle(f"async, lattice {advice['lattice']}, {advice['ranks']} rank(s)")
    return Chart("tune", "The speed of each cut and window that was tried.", figure)
