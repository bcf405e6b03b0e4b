"""Where a site's neighbours lie in a rank's block of whole rows.

Most sites are far from any periodic seam, and their neighbours are at fixed offsets. Kernels test
for that without a division, and take a slower, general path for the rest.
"""

import math
from typing import Any

import numpy as np

from pdes_mpi.compiler.jit import kernel

GEOMETRY = np.dtype(
    [
        ("block", np.int64),  # sites on this rank
        ("row", np.int64),  # sites in a row or plane
        ("line", np.int64),  # sites along the last axis
        ("wrap", np.int64),  # `block` if this rank has the whole ring; 0 if ghost rows border it
        ("is_one_site", np.int64),
        ("sweeps_per_tau", np.float64),
        ("row_reciprocal", np.uint64),
        ("row_seam", np.uint64),
        ("line_reciprocal", np.uint64),
        ("line_seam", np.uint64),
    ]
)


def _seam_test(period: int, stride: int) -> tuple[int, int]:
    """(n + stride)·reciprocal mod 2⁶⁴ ≤ bound wherever n is within a stride of the seam.

    The product is the fractional part of a quotient, in fixed point.
    """
    reciprocal = -(-(2**64) // period)
    return reciprocal % 2**64, min(2 * stride * reciprocal, 2**64) - 1


def geometry(lattice: tuple[int, ...], slab: int, block: int) -> np.ndarray:
    row, line, sites = math.prod(lattice[1:]), lattice[-1], math.prod(lattice)
    wrap = block if block == sites else 0
    seams = *_seam_test(row, line), *_seam_test(line, 1)
    return np.array([(block, row, line, wrap, sites == 1, 1 / slab, *seams)], GEOMETRY)


@kernel
def _at_first_seam(shape: Any, index: int) -> bool:
    return (index < shape.row) | (index >= shape.block - shape.row)


@kernel
def _at_last_seam(shape: Any, site: int) -> bool:
    return np.uint64(site + 1) * shape.line_reciprocal <= shape.line_seam


@kernel
def _along_first(shape: Any, index: int) -> tuple[int, int]:
    before, after = index - shape.row, index + shape.row
    return before + shape.wrap * (before < 0), after - shape.wrap * (after >= shape.block)


@kernel
def _along(index: int, site: int, stride: int, period: int) -> tuple[int, int]:
    place = np.int64(np.uint64(site) % np.uint64(period))
    return (
        index - stride + period * (place < stride),
        index + stride - period * (place >= period - stride),
    )


# `index` counts from the start of the block, `site` from the start of the PE's slab.


@kernel
def in_chain(shape: Any, cells: Any, index: int, site: int) -> tuple[Any, ...]:
    left, right = index - 1, index + 1
    if _at_first_seam(shape, index):
        left, right = _along_first(shape, index)
    return cells[left], cells[right]


@kernel
def in_square(shape: Any, cells: Any, index: int, site: int) -> tuple[Any, ...]:
    up, down, left, right = index - shape.row, index + shape.row, index - 1, index + 1
    if _at_first_seam(shape, index) | _at_last_seam(shape, site):
        up, down = _along_first(shape, index)
        left, right = _along(index, site, 1, shape.line)
    return cells[up], cells[down], cells[left], cells[right]


@kernel
def in_cube(shape: Any, cells: Any, index: int, site: int) -> tuple[Any, ...]:
    back, front = index - shape.row, index + shape.row
    up, down, left, right = index - shape.line, index + shape.line, index - 1, index + 1
    at_middle_seam = np.uint64(site + shape.line) * shape.row_reciprocal <= shape.row_seam
    if _at_first_seam(shape, index) | at_middle_seam | _at_last_seam(shape, site):
        back, front = _along_first(shape, index)
        up, down = _along(index, site, shape.line, shape.row)
        left, right = _along(index, site, 1, shape.line)
    return cells[back], cells[front], cells[up], cells[down], cells[left], cells[right]


BY_DIMENSION = {1: in_chain, 2: in_square, 3: in_cube}
