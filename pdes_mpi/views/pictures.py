"""A lattice in colours: which colour each state or grain has, in each pixel."""

import colorsys
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from PIL import ImageColor

from pdes_mpi.analysis.lattices import label_count
from pdes_mpi.record.reading import wording
from pdes_mpi.record.reading.result import Result
from pdes_mpi.views import drawing, grain_colours
from pdes_mpi.views.planes import Plane
from pdes_mpi.views.series import few_states

_TWO_STATES = ("#00224E", "#FEE838")
# Paul Tol's muted scheme, which colour-blind readers can tell apart.
_SOME_STATES = (
    "#332288", "#DDCC77", "#44AA99", "#CC6677", "#88CCEE",
    "#117733", "#882255", "#999933", "#AA4499", "#BBBBBB",
)  # fmt: skip
_SHADES = 240  # a GIF has 256 colours, and its lettering needs some
_MOST_SITES = 1 << 26  # beyond, only the sites in view are read


@dataclass(frozen=True)
class Palette:
    """The same state has the same colour in every frame, unless colours go to grains."""

    colours: np.ndarray  # (level, RGB) in bytes
    states: np.ndarray | None  # the state of each level, if they are few
    low: float
    high: float
    species: Sequence[str] = ()
    is_of_grains: bool = False

    @classmethod
    def for_run(
        cls, result: Result, lattices: Collection[np.ndarray], planes: list[Plane]
    ) -> "Palette":
        summary = result.summary
        if result.lattice.sites > _MOST_SITES:
            lattices = [worth_reading(lattice, planes) for lattice in lattices]
        if wording.has_labels(summary):
            is_few = few_states(lattices, len(_SOME_STATES)) is not None
            if wording.has_particles(summary) or not is_few:
                return cls(grain_colours.COLOURS, None, 0, 0, is_of_grains=True)
        return cls.of(lattices, wording.species(summary))

    @classmethod
    def of(cls, lattices: Collection[np.ndarray], species: Sequence[str] = ()) -> "Palette":
        """A species has its colour whether or not it occurs."""
        if count := len(species):
            colours = np.array([_species_colour(state) for state in range(count)], np.uint8)
            return cls(colours, np.arange(count), 0, count - 1, species)
        states = few_states(lattices, len(_SOME_STATES))
        if states is not None:
            names: tuple[str, ...] = _SOME_STATES if len(states) > 2 else _TWO_STATES
            if len(states) == 1 and states[0] > 0:  # all up keeps the colour of up
                names = _TWO_STATES[1:]
            colours = np.array([ImageColor.getrgb(name) for name in names[: len(states)]], np.uint8)
            return cls(colours, states, states[0], states[-1])
        low, high = math.inf, -math.inf
        for lattice in lattices:
            if (finite := lattice[np.isfinite(lattice)]).size:
                low, high = min(low, float(finite.min())), max(high, float(finite.max()))
        if not low < high:
            low, high = (0, 1) if low > high else (low - 0.5, low + 0.5)
        shades = colormaps["viridis"](np.linspace(0, 1, _SHADES), bytes=True)[:, :3]
        return cls(shades, None, low, high)

    @property
    def blank(self) -> int:
        """The level of a pixel with no site, or of a state that is not finite."""
        return len(self.colours)

    @property
    def names(self) -> list[str]:
        """Of the levels, if they are few."""
        return [] if self.states is None else list(self.species or map(str, self.states))

    def levels(self, values: np.ndarray) -> np.ndarray:
        if self.states is not None:
            return np.searchsorted(self.states, values).astype(np.uint8)
        share = (values.astype(float) - self.low) / (self.high - self.low)
        levels = np.where(np.isfinite(share), (share * (_SHADES - 1)).round(), self.blank)
        return levels.astype(np.uint8)


def worth_reading(frame: np.ndarray, planes: list[Plane]) -> np.ndarray:
    """A frame's states, or if it is large, those that the planes show."""
    if frame.size <= _MOST_SITES:
        return frame
    return np.concatenate([plane.values(frame).ravel() for plane in planes])


def _species_colour(state: int) -> tuple[int, ...]:
    if state < len(_SOME_STATES):
        return ImageColor.getrgb(_SOME_STATES[state])
    hue = state * (math.sqrt(5) - 1) / 2 % 1  # steps of the golden angle keep hues far apart
    return tuple(round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.8, 0.95 - state % 3 / 5))


def species_styles(species: Sequence[str]) -> dict[str, dict[str, Any]]:
    """For curves, in the colours that the species have in pictures."""
    return {
        name: style | {"color": "#" + bytes(_species_colour(state)).hex()}
        for state, (name, style) in enumerate(zip(species, drawing.styles(), strict=False))
    }


def is_profile(result: Result, palette: Palette) -> bool:
    """Whether to draw heights: for a chain with many states, unless those are mere labels."""
    are_labels = palette.is_of_grains or label_count(result)
    return len(result.lattice) == 1 and palette.states is None and not are_labels


def painted(
    result: Result, frames: Iterable[np.ndarray], planes: list[Plane], palette: Palette
) -> Iterator[list[np.ndarray]]:
    """For each frame in turn, the palette's level for each pixel of each plane."""
    grains = grain_colours.Colouring(result.lattice, planes, wording.has_particles(result.summary))
    for frame in frames:
        if palette.is_of_grains:
            panels = grains.levels(frame)
        else:
            panels = [palette.levels(plane.values(frame)) for plane in planes]
        for plane, levels in zip(planes, panels, strict=True):
            levels[plane.is_outside] = palette.blank
        yield panels
