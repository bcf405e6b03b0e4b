"""How the PEs fared: their utilization, and the shape of their horizon."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from pdes_mpi import analysis
from pdes_mpi.analysis.horizon import running_steps, steady_horizons
from pdes_mpi.config.engines import ENGINES
from pdes_mpi.estimates.formatting import with_error
from pdes_mpi.record.reading.result import Result
from pdes_mpi.views import drawing
from pdes_mpi.views.drawing import STEP, Chart, curve, if_possible, panels, styles

_MOST_PIXELS = 1024
_FEWEST_SNAPSHOTS, _MANY_SNAPSHOTS = 10, 1000  # for a distribution, and for its tail
_CUT_SHORT = " The curves end where the first trial meets --stop-when."


def utilization(result: Result) -> Chart | None:
    if len(steps := running_steps(result)) < 2:
        return None
    figure, (axes,) = panels()
    axes.set(xscale="log", xlabel=STEP, ylabel="fraction of PEs", ylim=(-0.02, 1.02))
    # Means over ever wider bins, or the late steps of a small ring would be a solid block.
    bins = np.floor(20 * np.log10(steps["step"].clip(lower=0.1)))
    means = steps.groupby(bins).mean()
    labels = {
        "utilization": "updating (u)",
        "wait_neighbour": "waiting for a neighbour",
        "wait_window": "waiting for the window",
    }
    for (name, label), style in zip(labels.items(), styles(), strict=False):
        curve(axes, means["step"], means[name], means.get(f"{name}_error"), style, label)
    drawing.legend(axes)
    caption = "What the PEs do, averaged over 20 bins of steps a decade."
    return Chart("utilization", caption + _CUT_SHORT * (len(steps) < len(result.steps)), figure)


def widths(result: Result) -> Chart | None:
    if len(steps := running_steps(result)) < 2 or not steps["width"].max() > 0:
        return None
    figure, (axes,) = panels()
    axes.set(xscale="log", yscale="log", xlabel=STEP, ylabel="width (units of τ)")
    labels = {"width": "w (root mean square)", "width_abs": "$w_a$ (mean absolute)"}
    for (name, label), style in zip(labels.items(), styles(), strict=False):
        curve(axes, steps["step"], steps[name], steps.get(f"{name}_error"), style, label)
    drawing.legend(axes)
    caption = "The horizon's width. Bands are standard errors over trials."
    return Chart("widths", caption + _CUT_SHORT * (len(steps) < len(result.steps)), figure)


def horizon(result: Result) -> Chart | None:
    if not result.horizon.size:
        return None
    stride = -(-result.horizon.shape[1] // _MOST_PIXELS)
    thinning = -(-len(result.horizon) // _MOST_PIXELS)
    tau, steps = result.horizon[::thinning, ::stride], result.horizon_steps[::thinning]
    pes, heights = np.arange(tau.shape[1]) * stride, tau - tau.min(axis=1, keepdims=True)
    if not heights.any():  # one PE, or only the flat start
        return None
    figure, (curves, image) = panels(2)

    chosen = np.unique(np.geomspace(min(2, len(tau)), len(tau), 3).round().astype(int)) - 1
    for row, style in zip(chosen, styles(), strict=False):
        curve(curves, pes, heights[row], None, style | {"linestyle": "-"}, f"step {steps[row]}")
    curves.set(xlabel="PE", ylabel="τ − least τ")
    drawing.legend(curves, loc="upper center", bbox_to_anchor=(0.5, 1.12), ncols=3)
    image.grid(False)
    mesh = image.pcolormesh(pes, steps, heights, cmap="viridis", shading="nearest", rasterized=True)
    image.set(xlabel="PE", ylabel="step")
    figure.colorbar(mesh, ax=image, label="τ − least τ")
    for axes in (curves, image):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    sampled = f", for one PE in {stride}" * (stride > 1)
    return Chart("horizon", f"The virtual time horizon of trial 0{sampled}.", figure)


def spectrum(result: Result) -> Chart | None:
    modes = if_possible(analysis.horizon_spectrum, result)
    if modes is None or len(modes) < 2 or not (modes["power"] > 0).all():
        return None
    figure, (power, lateral) = panels(2)
    power.set(xscale="log", yscale="log", xlabel="k (radians per PE)", ylabel="power S(k)")
    means = modes.groupby(np.floor(20 * np.log10(modes["k"]))).mean()
    curve(power, means["k"], means["power"], None, next(styles()), "measured")
    power.set_ylim(power.get_ylim())
    guide = means["power"].iloc[-1] * (2 / means["k"]) ** 2
    power.plot(means["k"], guide, "k:", label="slope −2, as of a random walk")
    drawing.legend(power)

    found = analysis.horizon_correlation(result)
    lateral.set_xscale("symlog", linthresh=2, linscale=0.5)
    lateral.set(xlabel="distance (PEs)", ylabel="correlation C(r)", xlim=(0, len(found) - 1))
    lateral.xaxis.set_major_formatter("{x:g}")
    error = found["correlation_error"]
    curve(lateral, found["distance"], found["correlation"], error, next(styles()))
    caption = "The horizon's spectrum and its lateral correlation, after the burn-in."
    length = analysis.horizon_correlation_length(result)
    if np.isfinite(length.value):
        caption += f" C(r) falls to C(0)/e at {with_error(*length)} PEs."
    return Chart("spectrum", caption, figure)


def extremes(result: Result) -> Chart | None:
    found = if_possible(analysis.horizon_extremes, result)
    if found is None or not found["above"].any():
        return None
    if (count := len(steady_horizons(result))) < _FEWEST_SNAPSHOTS:
        return None
    has_steps = ENGINES[result.summary["config"]["engine"]].has_steps
    figure, (axes,) = panels()
    axes.set(yscale="log", ylim=(0.7 / count, 1.3))
    axes.set(ylabel="share of the steps" if has_steps else "share of the wall time")
    axes.set(xlabel="distance from the mean (units of τ)")
    labels = {
        "above": "the latest clock is further above",
        "below": "the earliest is further below",
    }
    for (name, label), style in zip(labels.items(), styles(), strict=False):
        seen = found[found[name] > 0]
        curve(axes, seen["distance"], seen[name], seen[f"{name}_error"], style, label)
    drawing.legend(axes, loc="lower left")
    caption = "How often the horizon's extremes lie beyond each distance from its mean, in"
    if has_steps:
        caption += f" {count} snapshots of trial 0 after the burn-in."
        caption += " A smaller --snapshot-every shows rarer ones." * (count < _MANY_SNAPSHOTS)
    else:
        caption += f" {count} ticks from the second half of the ranks' timeline."
    return Chart("extremes", caption, figure)
