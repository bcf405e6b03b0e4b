"""Where a site's neighbours lie in a rank's block of whole rows.

Most sites are far from any periodic seam, and their neighbours are at fixed offsets. Kernels test
for that without a division, and take a slower, general path for the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import rarely


class Geometry(NamedTuple):
    block: int  # sites on this rank
    row: int  # sites in a row or plane
    line: int  # sites along the last axis
    wrap: int  # `block` if this rank has the whole ring; 0 if ghost rows border it
    slab: int
    row_reciprocal: int
    row_seam: int
    line_reciprocal: int
    line_seam: int


def _seam_test(period: int, stride: int) -> tuple[int, int]:
    """(n + stride)·reciprocal mod 2⁶⁴ ≤ bound wherever n is within a stride of the seam.

    The product is the fractional part of a quotient, in fixed point.
    """
    reciprocal = -(-(2**64) // period)
    return reciprocal % 2**64, min(2 * stride * reciprocal, 2**64) - 1


def geometry(lattice: tuple[int, ...], slab: int, block: int) -> np.ndarray:
    """A Geometry in memory, for `read_geometry`."""
    row, line = math.prod(lattice[1:]), lattice[-1]
    wrap = block if block == math.prod(lattice) else 0
    seams = *_seam_test(row, line), *_seam_test(line, 1)
    return np.array(Geometry(block, row, line, wrap, slab, *seams), np.uint64)


@kernel
def read_geometry(w: Any) -> Geometry:
    """As a value, it stays in registers while the cells are written."""
    return Geometry(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8])


@kernel
def _at_face(shape: Geometry, site: int, row: int) -> Any:
    return rarely(np.uint64(site - row) >= np.uint64(max(shape.slab - 2 * row, 0)))


@kernel
def _at_seam(site: int, stride: int, reciprocal: int, bound: int) -> Any:
    return rarely(np.uint64((site + stride) * reciprocal) <= np.uint64(bound))


@kernel
def _along_ring(shape: Geometry, cells: Any, start: int, site: int) -> tuple[Any, Any]:
    before, after = site - shape.row, site + shape.row
    return (
        cells[before + shape.wrap * (start + before < 0)],
        cells[after - shape.wrap * (start + after >= shape.block)],
    )


@kernel
def _along(cells: Any, site: int, stride: int, period: int) -> tuple[Any, Any]:
    place = np.int64(np.uint64(site) % np.uint64(period))
    return (
        cells[site - stride + period * (place < stride)],
        cells[site + stride - period * (place >= period - stride)],
    )


# `cells` points at a PE's slab, which lies `start` sites into the block.


@kernel
def in_chain(shape: Geometry, cells: Any, start: int, site: int) -> tuple[Any, ...]:
    if _at_face(shape, site, 1):
        return _along_ring(shape, cells, start, site)
    return cells[site - 1], cells[site + 1]


@kernel
def in_square(shape: Geometry, cells: Any, start: int, site: int) -> tuple[Any, ...]:
    row = shape.row
    if _at_face(shape, site, row) or _at_seam(site, 1, shape.line_reciprocal, shape.line_seam):
        return _along_ring(shape, cells, start, site) + _along(cells, site, 1, row)
    return cells[site - row], cells[site + row], cells[site - 1], cells[site + 1]


@kernel
def in_cube(shape: Geometry, cells: Any, start: int, site: int) -> tuple[Any, ...]:
    row, line = shape.row, shape.line
    if (
        _at_face(shape, site, row)
        or _at_seam(site, line, shape.row_reciprocal, shape.row_seam)
        or _at_seam(site, 1, shape.line_reciprocal, shape.line_seam)
    ):
        across = _along(cells, site, line, row) + _along(cells, site, 1, line)
        return _along_ring(shape, cells, start, site) + across
    return (
        cells[site - row], cells[site + row],
        cells[site - line], cells[site + line],
        cells[site - 1], cells[site + 1],
    )  # fmt: skip


BY_DIMENSION = {1: in_chain, 2: in_square, 3: in_cube}
