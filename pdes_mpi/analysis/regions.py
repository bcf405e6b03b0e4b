"""A part of the lattice, for when the whole would take too much memory or time."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.analysis.arguments import shown
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.parallel import memory

Index = int | slice | tuple[Any, ...]  # what np.s_[...] gives
Cost = Callable[[Lattice], float]  # the bytes that some work on a lattice takes at its peak

_ALWAYS_FITS = 1 << 24  # bytes; asking the system would take longer than the work
_LEAST_SIDE = 8


class Region(NamedTuple):
    """A box of unit cells. It keeps all axes, even those along which it is one cell thick."""

    slices: tuple[slice, ...]
    lattice: Lattice  # the box as a lattice of its own, whose edges are open where it was cut out

    @classmethod
    def of(cls, whole: Lattice, index: Index | None = None) -> "Region":
        if index is None:
            return cls(tuple(slice(0, length) for length in whole), whole)
        slices = tuple(map(_within, _for_each_axis(index, len(whole)), whole))
        shape = [part.stop - part.start for part in slices]
        edges = [
            "open" if is_open or kept < length else "periodic"
            for kept, length, is_open in zip(shape, whole, whole.is_open, strict=True)
        ]
        neighbourhood = whole.neighbourhood or whole.cell or whole.offsets
        return cls(slices, Lattice(shape, neighbourhood, "/".join(edges)))

    def __str__(self) -> str:
        return f"np.s_[{', '.join(f'{part.start}:{part.stop}' for part in self.slices)}]"

    def cut(self, states: np.ndarray) -> np.ndarray:
        """A view. A large lattice is a memory map, so the rest of its file is never read."""
        return states[self.slices]


def largest(whole: Lattice, is_allowed: Callable[[Lattice], bool]) -> Region | None:
    """The whole lattice, or else the largest allowed box at its origin. Sides are powers of 2."""
    side, region = 2 ** (max(whole) - 1).bit_length(), Region.of(whole)
    while not is_allowed(region.lattice):
        if (side := side // 2) < _LEAST_SIDE:
            return None
        region = Region.of(whole, tuple(slice(min(side, length)) for length in whole))
    return region


def fits(needed: float) -> bool:
    """Whether so many more bytes of memory are to be had."""
    return bool(needed <= _ALWAYS_FITS or needed <= memory.room(1).size)


def require_room(what: str, lattice: Lattice, cost: Cost, remedy: str = "") -> None:
    """Refuse work that the system would kill. The default remedy is a region that does fit."""
    if fits(needed := cost(lattice)):
        return
    room = memory.room(1)
    raise InputError(
        f"{what} of {' × '.join(map(str, lattice))} needs about {_gigabytes(needed)} of memory,"
        f" and {_gigabytes(room.size)} is available {room.where}."
        f" {remedy or _regions_that_fit(lattice, cost)}"
    )


def _gigabytes(count: float) -> str:
    return f"{float(f'{count / 1e9:.3g}'):g} GB"


def _regions_that_fit(lattice: Lattice, cost: Cost) -> str:
    if not (box := largest(lattice, lambda part: fits(cost(part)))):
        return "Free some memory, or raise that limit."
    has_plane = len(lattice) == 3 and fits(cost(Region.of(lattice, 0).lattice))
    plane = f" or the plane region=np.s_[{lattice[0] // 2}]" * has_plane
    return f"Analyse a part of it, such as the box region={box}{plane}."


def _for_each_axis(index: Index, dimensions: int) -> list[Any]:
    given = list(index) if isinstance(index, tuple) else [index]
    dots = next((place for place, part in enumerate(given) if part is Ellipsis), len(given))
    before, after = given[:dots], given[dots + 1 :]
    if (left_out := dimensions - len(before) - len(after)) < 0:
        raise InputError(
            f"region has {dimensions - left_out} axes, and the lattice {dimensions}. Give a number"
            " or a slice for each axis of --lattice."
        )
    return [*before, *[slice(None)] * left_out, *after]


def _within(part: Any, length: int) -> slice:
    """NumPy would clip a slice at the edge, which hides a mistake."""
    ends = (part.start, part.stop) if isinstance(part, slice) else (part,)
    is_plain = part is not None and getattr(part, "step", None) in (None, 1)
    if not (is_plain and all(end is None or _is_whole(end) for end in ends)):
        raise InputError(
            "region takes whole numbers and slices with no step, as in np.s_[5, :64, :64], not"
            f" {shown(part)}."
        )
    if isinstance(part, slice):
        start, stop, _ = part.indices(length)
        is_inside = all(abs(end or 0) <= length for end in ends) and start < stop
    else:
        start, stop, is_inside = part % length, part % length + 1, -length <= part < length
    if not is_inside:
        typed = ":".join("" if end is None else str(end) for end in ends)
        raise InputError(
            f"region's {typed} is empty, or goes beyond an axis of length {length}. Keep it within"
            f" 0:{length}."
        )
    return slice(int(start), int(stop))


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
