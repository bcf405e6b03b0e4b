"""The images of a movie: the lattice, under a line with the time and the meaning of the colours."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from pdes_mpi.record.reading import wording
from pdes_mpi.views import grain_colours, pictures
from pdes_mpi.views.pictures import Palette
from pdes_mpi.views.planes import middle_planes
from pdes_mpi.views.series import Series

_LINE, _GAP, _KEY, _NARROWEST = 22, 8, 32, 200  # pixels
_GREYS = np.linspace(255, 0, 8).round().astype(np.uint8)  # for the background and the letters


class _Entry(NamedTuple):
    """A swatch of the key, and the words beside it."""

    left: int
    line: int
    levels: np.ndarray
    text: str


def images(series: Series, pixels: int) -> Iterator[Image.Image]:
    """They share one size, with even sides, and one palette."""
    result, frames = series.result, series.frames
    planes = middle_planes(result.lattice, pixels)
    palette = Palette.for_run(result, frames.values(), planes)
    colours = np.vstack([palette.colours, np.column_stack([_GREYS] * 3)]).tobytes()
    font = ImageFont.load_default(14)
    if not "".join(palette.names).isascii():  # Pillow's own font has few other letters
        font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 14)
    narrowest = max(_NARROWEST, _KEY * min(len(palette.names), 10))
    first = pictures.worth_reading(frames[min(frames)], planes)
    has_particles = wording.has_particles(result.summary) and first.min() < 0

    painted = pictures.painted(result, frames.values(), planes, palette)
    for time, panels in zip(frames, painted, strict=True):
        if pictures.is_profile(result, palette):
            panels = [_profile(panels[0], palette)]
        lefts = np.cumsum([0, *(panel.shape[1] + _GAP for panel in panels)])
        top = _LINE * (1 + (len(planes) > 1))
        width, bottom = max(lefts[-1] - _GAP, narrowest), top + max(map(len, panels))
        key = _key(palette, font, width, has_particles)
        height = bottom + _LINE * (key[-1].line + 1)

        lettering = Image.new("L", (int(width + width % 2), height + height % 2))
        pen = ImageDraw.Draw(lettering)
        pen.text((2, 2), wording.with_unit(result.summary, f"t = {time:.8g}"), 255, font)
        for left, plane in zip(lefts, planes, strict=False):
            pen.text((left + 2, _LINE), plane.cut, 255, font)
        for left, line, levels, text in key:
            pen.text((left + len(levels) + 3, bottom + _LINE * line + 3), text, 255, font)

        canvas = palette.blank + np.asarray(lettering) // np.uint8(256 // len(_GREYS))
        for left, panel in zip(lefts, panels, strict=False):
            canvas[top : top + panel.shape[0], left : left + panel.shape[1]] = panel
        for left, line, levels, _ in key:
            room = canvas[bottom + _LINE * line :][6 : _LINE - 4, left : left + len(levels)]
            room[:] = levels[: room.shape[1]]
        image = Image.fromarray(canvas)
        image.putpalette(colours)
        yield image


def _profile(strip: np.ndarray, palette: Palette) -> np.ndarray:
    """A chain with many states, such as heights, is drawn as columns of those heights."""
    levels = strip[0]
    steps = np.linspace(palette.blank - 1, 0, len(levels) // 2)[:, np.newaxis]
    return np.where(levels >= steps, levels, palette.blank).astype(np.uint8)


def _key(palette: Palette, font: Any, width: int, has_particles: bool) -> list[_Entry]:
    """Each state's name or number, in as many lines as they need."""
    entries: list[tuple[np.ndarray, str]]
    if palette.is_of_grains:
        entries = [(np.arange(grain_colours.PARTICLE).repeat(2), "grains")]
        entries += [(np.full(12, grain_colours.PARTICLE), "particles")] * bool(has_particles)
    elif palette.states is None:
        ramp = np.linspace(0, palette.blank - 1, 64).round()
        entries = [(ramp, f"{palette.low:.6g} to {palette.high:.6g}")]
    else:
        entries = [(np.full(12, level), name) for level, name in enumerate(palette.names)]
    key: list[_Entry] = []
    left, line = 2, 0
    for levels, text in entries:
        length = len(levels) + 3 + int(font.getlength(text))
        if key and left + length > width:
            left, line = 2, line + 1
        key.append(_Entry(left, line, levels, text))
        left += length + _GAP
    return key
