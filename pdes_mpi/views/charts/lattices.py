"""The lattice across the run."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pdes_mpi.analysis.lattices import warn_of_undeclared_labels
from pdes_mpi.record.reading import wording
from pdes_mpi.record.reading.result import Result
from pdes_mpi.views import drawing, pictures
from pdes_mpi.views.drawing import Chart, panels
from pdes_mpi.views.pictures import Palette
from pdes_mpi.views.planes import Plane, middle_planes

_MOST_FRAMES = {1: 400, 2: 8, 3: 4}  # by dimension
_MOST_SITES = 1 << 26  # in all the frames shown, if those are more than four
_MOST_PROFILES, _MOST_PROFILE_CELLS = 7, 1 << 22
_PIXELS, _CHAIN_PIXELS = 512, 1024


def frames(result: Result) -> Chart | None:
    if result.spins is None and not result.frames():
        return None
    lattice = result.lattice
    planes = middle_planes(lattice, _CHAIN_PIXELS if len(lattice) == 1 else _PIXELS)
    shown = _chosen_frames(result, planes)
    palette = Palette.for_run(result, shown.values(), planes)
    last = list(shown.values())[-1]
    warn_of_undeclared_labels(result, last, lattice)
    caption = "The lattice of trial 0"
    if len(lattice) == 1:
        figure = _chain(result, shown, planes[0], palette)
    else:
        figure = _planes(result, shown, planes, palette)
        caption += ", by its middle planes" * (len(lattice) == 3)
    if palette.is_of_grains:
        caption += ". Colours only tell neighbouring grains apart"
        if wording.has_particles(result.summary) and pictures.worth_reading(last, planes).min() < 0:
            caption += ", and particles are black"
    if not result.frames():
        caption += ". Run with --spins-every T to see it along the way"
    return Chart("lattice", f"{caption}.", figure)


def _chosen_frames(result: Result, planes: list[Plane]) -> dict[str, np.ndarray]:
    """Frames from the first to the last state, by their time as text."""
    kept, table = result.frames(), result.observables
    times: list[float | None] = list(kept)
    end = table.loc[table["trial"] == 0, "time"].max()
    states = partial(pictures.worth_reading, planes=planes)
    if result.spins is not None and not (
        end in kept and np.array_equal(states(kept[end]), states(result.spins[0]))
    ):
        times.append(None)
    most = min(_MOST_FRAMES[len(result.lattice)], max(_MOST_SITES // result.lattice.sites, 4))
    return {
        "last state" if time is None else f"t = {time:.8g}": (
            result.spins[0] if time is None else kept[time]  # type: ignore[index]
        )
        for time in drawing.spaced(times, most)
    }


def _planes(
    result: Result, shown: dict[str, np.ndarray], planes: list[Plane], palette: Palette
) -> Figure:
    """A panel for each time; in 3-d, a row of them for each plane."""
    columns = len(shown) if len(shown) <= 4 else (len(shown) + 1) // 2
    if len(planes) == 3 and len(shown) == 1:
        columns = 3
    elif len(planes) == 1 and planes[0].columns > 3 * planes[0].rows:
        columns = min(columns, 2)
    figure, all_axes = panels(len(planes) * len(shown), columns)
    places, tallest = iter(all_axes), 0.0
    painted = list(pictures.painted(result, shown.values(), planes, palette))
    for number, plane in enumerate(planes):
        for title, of_frame in zip(shown, painted, strict=True):
            axes, levels = next(places), of_frame[number]
            _paint(axes, levels, palette, plane.extent)
            axes.set_box_aspect(levels.shape[0] / levels.shape[1])
            axes.set_xlabel("ijk"[plane.axes[1]] + " of the top row" * plane.is_sheared)
            axes.set_ylabel("ijk"[plane.axes[0]], rotation=0)
            axes.set_title(", ".join(filter(None, (title, plane.cut))), fontsize=10)
            tallest = max(tallest, levels.shape[0] / levels.shape[1])
    panel_width = (figure.get_figwidth() - 1) / columns - 0.6
    rows = -(-len(all_axes) // columns)
    figure.set_figheight(rows * (min(panel_width * tallest, 4.0 if rows == 1 else 2.6) + 1))
    _add_key(figure, all_axes, palette)
    return figure


def _chain(result: Result, shown: dict[str, np.ndarray], strip: Plane, palette: Palette) -> Figure:
    """A row for each time; or, with many states such as heights, a curve."""
    figure, axes = drawing.wide_panel()
    titles, lattice = list(shown), result.lattice
    unit = "site" if lattice.cell_sites == 1 else "cell"
    if pictures.is_profile(result, palette):
        stride = -(-lattice[0] // _MOST_PROFILE_CELLS)
        places = (np.arange(0, lattice[0], stride)[:, np.newaxis] + lattice.fractions.T).ravel()
        order = places.argsort()
        for title, style in zip(
            drawing.spaced(titles, _MOST_PROFILES), drawing.styles(), strict=False
        ):
            line = style | {"linestyle": "-"}
            heights = shown[title][::stride].ravel()
            drawing.curve(axes, places[order], heights[order], None, line, title)
        drawing.legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
        axes.set(xlabel=unit, ylabel="state")
        return figure
    painted = pictures.painted(result, shown.values(), [strip], palette)
    levels = np.concatenate([row[:1] for (row,) in painted])
    _paint(axes, levels, palette, (*strip.extent[:2], len(titles) - 0.5, -0.5))
    rows = drawing.spaced(range(len(titles)), 9)
    axes.set_yticks(rows, [titles[row].removeprefix("t = ") for row in rows])
    axes.set(xlabel=unit, ylabel=wording.time_axis(result.summary) * (len(titles) > 1))
    figure.set_figheight(min(1.2 + 0.4 * len(titles), 5))
    _add_key(figure, [axes], palette)
    return figure


def _paint(
    axes: Axes, levels: np.ndarray, palette: Palette, extent: tuple[float, float, float, float]
) -> None:
    colours = np.vstack([palette.colours, [255, 255, 255]]).astype(np.uint8)
    axes.imshow(colours[levels], extent=extent, aspect="auto", interpolation="nearest")
    axes.grid(False)
    if palette.states is not None and len(seen := np.setdiff1d(levels, palette.blank)) == 1:
        box = {"facecolor": "white", "linewidth": 0}
        # Without these words, it would look as if drawing had failed.
        text = f"all {drawing.as_text(palette.names[seen[0]])}"
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", bbox=box)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _add_key(figure: Figure, all_axes: list[Axes], palette: Palette) -> None:
    if palette.is_of_grains:
        return
    if palette.species:
        patches = [Patch(color=colour) for colour in palette.colours / 255]
        columns = max(int(9 * figure.get_figwidth()) // (max(map(len, palette.species)) + 7), 1)
        names = list(map(drawing.as_text, palette.species))
        figure.legend(patches, names, loc="outside lower center", ncols=columns, frameon=False)
        figure.set_figheight(figure.get_figheight() + 0.25 * -(-len(names) // columns))
        return
    limits = (palette.low, palette.high) if palette.states is None else (-0.5, palette.blank - 0.5)
    scale = ScalarMappable(Normalize(*limits), ListedColormap(palette.colours / 255))
    key = figure.colorbar(scale, ax=all_axes, label="state", fraction=0.02, pad=0.02, aspect=12)
    if palette.states is not None:
        key.set_ticks(range(len(palette.states)), labels=palette.names)
