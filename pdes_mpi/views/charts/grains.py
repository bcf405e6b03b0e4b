"""How large the grains are: their mean in time, and their distribution."""

import numpy as np
from matplotlib.axes import Axes

from pdes_mpi.analysis import lattices, regions
from pdes_mpi.analysis.bonds import Clusters
from pdes_mpi.analysis.labelling import sizes_of_grains
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.record.reading import wording
from pdes_mpi.record.reading.result import Result
from pdes_mpi.views import drawing
from pdes_mpi.views.drawing import Chart, if_possible, panels, styles

_MOST_SITES = 5e7  # in all the lattices used; finding their grains takes about ten seconds
_MOST_TIMES = 40
_MOST_TRIALS = 16
_CURVES = 4


def grains(result: Result) -> Chart | None:
    """For models with labels."""
    if not wording.has_labels(result.summary):
        return None

    def is_affordable(part: Lattice) -> bool:
        frames = 1 if part == result.lattice else _CURVES  # a part should leave room for several
        memory = Clusters.peak_bytes(part, state_bytes=8)
        return part.sites * frames <= _MOST_SITES and regions.fits(memory)

    if not (region := regions.largest(result.lattice, is_affordable)):
        return None
    lattice = region.lattice
    affordable = int(_MOST_SITES // lattice.sites)
    kept = list(result.frames())
    times = drawing.spaced(kept[::-1], min(affordable, _MOST_TIMES))[::-1]
    most_trials = min(affordable // max(len(times), 1), _MOST_TRIALS)
    sizes = {}
    for time in times or [None]:  # type: ignore[list-item]
        if choice := if_possible(lattices.choose, result, time, None, region.slices):
            trials = (result.frame_trials if kept else choice.trials)[:most_trials]
            frames = (f for t in trials if t in choice.trials for f in choice.lattices(t))
            sizes[time] = np.concatenate([sizes_of_grains(result, f, lattice) for f in frames])
    if not (sizes := {time: found for time, found in sizes.items() if len(found)}):
        return None

    figure, all_axes = panels(1 + (len(sizes) > 1))
    later = [time for time in sizes if time != 0] or list(sizes)
    _draw_distributions(all_axes[-1], {t: sizes[t] for t in drawing.spaced(later, _CURVES)})
    caption = "The distribution of the grains' sizes, in classes that double."
    if len(sizes) > 1:
        scale, shown = ("log", later) if len(later) > 2 else ("linear", list(sizes))
        axes, xlabel = all_axes[0], wording.time_axis(result.summary)
        axes.set(xscale=scale, yscale=scale, xlabel=xlabel, ylabel="mean grain size (sites)")
        means = {
            "over grains": [sizes[time].mean() for time in shown],
            "over sites": [np.average(sizes[time], weights=sizes[time] * 1.0) for time in shown],
        }
        for (label, mean), style in zip(means.items(), styles(), strict=False):
            drawing.points(axes, shown, mean, None, style, label)
        drawing.legend(axes)
        caption = "The mean size of the grains, and its distribution in classes that double."
        caption += " The mean over sites weights each grain by its size, so specks hardly count."
    caption += " A grain is a connected region of one label."
    if part := drawing.about_a_part(lattice, result.lattice):
        caption += f"{part} Its faces cut grains, which makes them seem smaller."
    return Chart("grains", caption, figure)


def _draw_distributions(axes: Axes, sizes: dict[float, np.ndarray]) -> None:
    for (time, found), style in zip(sizes.items(), styles(), strict=False):
        shares = np.bincount(np.log2(found).astype(int)) / len(found)
        axes.stairs(
            shares,
            2.0 ** np.arange(len(shares) + 1),
            color=style["color"],
            linestyle=style["linestyle"],
            linewidth=1.5,
            label="last state" if time is None else f"t = {time:.8g}",
        )
    axes.set(xscale="log", xlabel="grain size (sites)", ylabel="share of the grains")
    drawing.legend(axes)
