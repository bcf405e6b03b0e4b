"""The two regions in which events are tested for deferral, as Python sets them up.

One is any of the rank's blocks, with its border towards all other PEs. The other is the rank's
domain, with its border towards other ranks.
"""

import itertools
import math
import mmap
from collections.abc import Iterator

import numpy as np

from pdes_mpi.engines.asynchronous.places import GRID, grid_of, narrowed, steps_on
from pdes_mpi.lattice.addressing import in_three_axes, lengths_of
from pdes_mpi.lattice.dealing import Box
from pdes_mpi.lattice.decomposition import Decomposition, Domain
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.lattice.zones import GROUP, ZONE, zone_of

OF_BLOCK, OF_DOMAIN = 0, 1
EVERY_NEIGHBOUR = 0xFF
_CACHED_MARKS = 1 << 18  # bytes

# A box that holds no border and no mark, so that its events need no test. It shrinks as marks come.
FREE = np.dtype(
    [
        ("low", np.int64, 3),
        ("high", np.int64, 3),
        ("zone", ZONE),
        ("rim", ZONE),  # the box and all from which a mark can reach it
    ]
)
REGION = np.dtype(
    [
        ("grid", GRID),
        ("start", np.int64),  # the index in the rank's subgrid of the region's index 0
        ("marks_at", np.int64),  # a byte for each index; a cell has its mark at its first site
        ("borders_at", np.int64),  # the same for the marks that a border always has
        ("cell_sites", np.int64),
        ("free", FREE),
        ("at_first", FREE),
        ("depths", np.int64, 3),  # how far a mark reaches; 0 along an axis that the box spans
        ("axes", np.int64),  # how many a test must look at
        ("is_slab", np.int64),  # and its marks do not wrap along the first axis
        ("steps", np.int64),  # to the cells whose events conflict with a cell's
        ("steps_at", np.int64),
        ("words", np.int64),  # the same, as distances and masks of eight bytes
        ("words_at", np.int64),
        ("capacity", np.int64),  # of the event buffer for deferred events
        ("outgrows_cache", np.int64),  # so its marks must be fetched ahead
        ("tested_rows", np.int64, GROUP),  # the next events outside the free box
        ("tested_sites", np.int64, GROUP),
    ]
)


def codes_for(neighbours: int) -> list[int]:
    """A mark for each neighbour. All have equally many bits, so a union of two is none of them."""
    bits = next((n for n in range(1, 4) if math.comb(8, n) >= neighbours), 4)
    codes = [sum(1 << bit for bit in chosen) for chosen in itertools.combinations(range(8), bits)]
    return (codes + [EVERY_NEIGHBOUR] * neighbours)[:neighbours]


class Regions:
    """Two REGION records, and the memory that they point to."""

    def __init__(self, domain: Domain, subgrid: Subgrid, capacity: int) -> None:
        self.records, self._cut = np.zeros(2, REGION), domain.decomposition
        self._arrays: list[np.ndarray] = []
        self.records["capacity"] = capacity
        largest = max(domain.boxes, key=lambda box: math.prod(map(len, box)))
        self._describe(OF_DOMAIN, subgrid, largest)
        if others := domain.neighbours:
            borders = self._add_marks(OF_DOMAIN, subgrid)
            for other, code in zip(others, codes_for(len(others)), strict=True):
                for layer in (layer for box in other.boxes for layer in _around(box, self._cut)):
                    for _, part in subgrid.copies_of(layer):
                        subgrid.view(borders, part)[...] |= code
        if len(domain.pes) > 1 and self._cut.border_share:
            self._describe_block(subgrid)

    def _describe_block(self, of_rank: Subgrid) -> None:
        """Its indices have the same strides as the rank's, so an event needs only a shift."""
        cut = self._cut
        block = tuple(map(range, cut.block))
        box = narrowed(block, (-depth for depth in cut.depths))
        shape = len(box[0]) + 1, *of_rank.shape[1:]
        subgrid = Subgrid(
            of_rank.lattice, box, (0,) * len(box), tuple(n == 1 for n in cut.grid), shape
        )
        self._describe(OF_BLOCK, subgrid, block)
        self.records["grid"]["plain"][OF_BLOCK] = zone_of(
            subgrid, narrowed(block, np.multiply(cut.footprint.span, subgrid.is_whole))
        )[0]
        borders = subgrid.view(self._add_marks(OF_BLOCK, subgrid), block)
        for axis, depth in enumerate(cut.depths):
            if depth:
                layers = np.moveaxis(borders, axis, 0)
                layers[:depth] = layers[-depth:] = EVERY_NEIGHBOUR

    def _describe(self, which: int, subgrid: Subgrid, box: Box) -> None:
        cut, region = self._cut, self.records[which : which + 1]
        axes = zip(cut.depths, box, subgrid.lattice, strict=True)
        depths = tuple(depth * (len(axis) < length) for depth, axis, length in axes)
        region["grid"], region["cell_sites"] = grid_of(subgrid, cut), subgrid.lattice.cell_sites
        region["depths"] = in_three_axes([depths])
        region["axes"] = max((n + 1 for n, depth in enumerate(depths) if depth), default=1)
        region["is_slab"] = cut.is_slabs and not subgrid.is_whole[0]

        free, inner = region["at_first"], narrowed(box, depths)
        starts = [axis.start - held.start for axis, held in zip(inner, subgrid.box, strict=True)]
        free["low"] = in_three_axes([tuple(starts)])
        free["high"] = free["low"] + lengths_of(tuple(map(len, inner)))
        if all(inner):
            free["zone"], free["rim"] = zone_of(subgrid, inner), zone_of(subgrid, box)
        region["free"] = free

        steps = steps_on(subgrid, sorted(cut.footprint.conflicts))
        words = _words(steps[:, -1])
        self._arrays += [steps, words]
        region["steps"], region["steps_at"] = len(steps), steps.ctypes.data
        region["words"], region["words_at"] = len(words), words.ctypes.data

    def _add_marks(self, which: int, subgrid: Subgrid) -> np.ndarray:
        """Returns the array of the border's marks. Only pages near a border take memory."""
        size = subgrid.size
        self.records["outgrows_cache"][which] = size > _CACHED_MARKS
        for name in ("marks_at", "borders_at"):
            array = np.frombuffer(mmap.mmap(-1, size + 8, flags=mmap.MAP_PRIVATE), np.uint8)
            self._arrays.append(array)
            self.records[name][which] = array.ctypes.data + subgrid.first
        return array[:size]


def _around(box: Box, cut: Decomposition) -> Iterator[Box]:
    """The cells outside a box of blocks whose events can conflict with one inside."""
    lattice = cut.footprint.lattice
    for direction in cut.directions:
        axes, layer = zip(direction, box, cut.depths, lattice, lattice.is_open, strict=True), []
        for way, axis, depth, length, is_open in axes:
            start, stop = {
                -1: (axis.start - depth, axis.start),
                0: (axis.start, axis.stop),
                1: (axis.stop, axis.stop + depth),
            }[way]
            layer.append(range(max(start, 0), min(stop, length)) if is_open else range(start, stop))
        yield tuple(layer)


def _words(distances: np.ndarray) -> np.ndarray:
    """The fewest words that cover these bytes: where each starts, and a 1 in each wanted byte."""
    words: list[list[int]] = []
    for distance in sorted(set(distances.tolist())):
        if not words or distance >= words[-1][0] + 8:
            words.append([distance, 0])
        words[-1][1] |= 1 << 8 * (distance - words[-1][0])
    return np.array(words, np.int64)
