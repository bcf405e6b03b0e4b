"""Sums over all pairs of sites, by Fourier transforms.

A spectrum is an array by (sublattice, sublattice, *wave). At (a, b, R), its inverse transform is
the sum over all cells of a product: that of site a with site b of the cell R further on. It holds
only the half of the last axis that determines the rest.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pdes_mpi.estimates.result_warnings import warn_of_result
from pdes_mpi.lattice.geometry import Lattice

MOST_WORK = 1 << 27  # on the labels of one lattice, in sites transformed or pairs counted: 3 s
_GROUPS = 32


def padded(lattice: Lattice) -> list[int]:
    """The grid for C(r). Zeros beyond an open edge keep sites from being paired across it."""
    from scipy import fft

    edges = zip(lattice, lattice.is_open, strict=True)
    return [fft.next_fast_len(2 * n - 1, real=True) if is_open else n for n, is_open in edges]


def peak_bytes(grid: Sequence[int], cell_sites: int, are_labels: bool) -> float:
    """The most memory that C(r) or S(k) takes on this grid of cells, as measured."""
    cells = math.prod(grid)
    waves = cells // grid[-1] * (grid[-1] // 2 + 1)
    spectra = waves * (72 if cell_sites == 1 else (44 * cell_sites + 52) * cell_sites)
    distances = 24 * cells // grid[0]  # `Rings` works on whole rows
    line = 180 * max(grid)  # a transform's own buffers, which a prime length makes this large
    return spectra + distances + line + 80 * cells * cell_sites * are_labels


def of_fields(fields: Iterable[np.ndarray], grid: Sequence[int], cell_sites: int) -> np.ndarray:
    """Each field is by (*cell, sublattice). Zeros fill the `grid` beyond it."""
    from scipy import fft

    shape = (cell_sites, cell_sites, *grid[:-1], grid[-1] // 2 + 1)
    spectrum = np.zeros(shape, float if cell_sites == 1 else complex)
    for field in fields:
        waves = fft.rfftn(np.moveaxis(field, -1, 0), grid, overwrite_x=True)
        if cell_sites == 1:  # in place, which the largest lattices need
            squares = waves.view(float)
            squares *= squares
            spectrum[0] += squares[..., 0::2]
            spectrum[0] += squares[..., 1::2]
        else:
            for own, wave in enumerate(waves):
                spectrum[own] += wave.conj() * waves
    return spectrum


def of_labels(labels: np.ndarray, grid: Sequence[int]) -> tuple[np.ndarray, float]:
    """The spectrum of δ, for labels by (*cell, sublattice), and the chance Σp² that δ is 1.

    A common label is transformed as a field of its own, and a rare one's pairs are counted.
    """
    from scipy import fft

    cell_sites = labels.shape[-1]
    ranks, counts = _ranked(labels)
    chance = float(np.sum((counts / labels.size) ** 2))
    pairs, transform = counts * (counts - 1.0) / 2, math.prod(grid) * cell_sites
    if np.minimum(pairs, transform).sum() > max(MOST_WORK, _GROUPS * transform):
        warn_of_result(
            "there are too many labels to pair them all, so C(r) and S(k) are estimates, with no"
            " bias but a little more noise."
        )
        return of_fields(_grouped(ranks, len(counts)), grid, cell_sites), chance

    common = int(np.count_nonzero(pairs > transform))
    spectrum = of_fields(((ranks == rank) * 1.0 for rank in range(common)), grid, cell_sites)
    waves = fft.rfftn(_pair_counts(ranks, counts, common, grid), grid)
    waves += waves.conj().swapaxes(0, 1)  # each pair the other way round
    for own in range(cell_sites):  # and each site with itself
        waves[own, own] += np.count_nonzero(ranks[..., own] >= common)
    return spectrum + (waves.real if cell_sites == 1 else waves), chance


def _ranked(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels numbered from the commonest on, whatever their names, and the sites of each."""
    _, first, which, counts = np.unique(labels, True, True, True)
    order = np.lexsort((first, -counts))
    return np.argsort(order)[which].reshape(labels.shape), counts[order]


def _pair_counts(
    ranks: np.ndarray, counts: np.ndarray, common: int, grid: Sequence[int]
) -> np.ndarray:
    """The like pairs by (a, b, *R), each once, without those of the first `common` labels."""
    found = np.zeros((ranks.shape[-1], ranks.shape[-1], *grid))
    sites = np.argsort(ranks, axis=None, kind="stable")
    starts = np.append(0, counts.cumsum())
    # Labels with the same number of sites make the rows of one table.
    changes = np.flatnonzero(np.diff(counts[common:], prepend=0, append=0)) + common
    for first, last in itertools.pairwise(changes):
        table = sites[starts[first] : starts[last]].reshape(last - first, -1)
        *cell, own = np.unravel_index(table.ravel(), ranks.shape)
        *cell, own = (part.reshape(table.shape) for part in (*cell, own))
        ones, others = np.triu_indices(table.shape[1], 1)
        rows = max((1 << 16) // max(len(ones), 1), 1)
        for chunk in (slice(row, row + rows) for row in range(0, len(table), rows)):
            steps = (place[chunk, others] - place[chunk, ones] for place in cell)
            index = (own[chunk, ones], own[chunk, others], *steps)
            np.add.at(found.ravel(), np.ravel_multi_index(index, found.shape, "wrap").ravel(), 1.0)
    return found


def _grouped(ranks: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """A few fields that the labels share. Random signs make the unlike pairs cancel on average."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)[ranks]
    groups = (ranks % _GROUPS).astype(np.uint8)
    return (signs * (groups == group) for group in range(_GROUPS))
