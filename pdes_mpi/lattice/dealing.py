"""Dealing the blocks to the ranks, so that each gets as many as any other, and a compact set.

If the ranks can form a grid of equal boxes, they do. Otherwise the method is recursive coordinate
bisection (Berger and Bokhari, IEEE Trans. Comput. C-36, 570, 1987).
"""

import itertools
import math

import numpy as np

Box = tuple[range, ...]  # one for each axis


def dealt(count: int, parts: int, part: int) -> range:
    """One of `parts` contiguous parts of range(count), which differ in length by one at most."""
    return range(count * part // parts, count * (part + 1) // parts)


def divisors(number: int) -> list[int]:
    small = [k for k in range(1, min(math.isqrt(number), 10**6) + 1) if number % k == 0]
    return sorted({*small, *(number // k for k in small)})


def owners(grid: tuple[int, ...], block: tuple[int, ...], ranks: int) -> np.ndarray:
    """The rank of each PE of a `grid` of blocks that have this shape."""
    every, count = np.indices(grid).reshape(len(grid), -1), math.prod(grid)
    if even := [cut for cut in itertools.product(*map(divisors, grid)) if math.prod(cut) == ranks]:
        best = min(even, key=lambda cut: _surface(cut, np.multiply(grid, block)))
        return np.ravel_multi_index(tuple((every.T * best // grid).T), best)
    starts, found = np.arange(ranks + 1) * count // ranks, np.zeros(count, np.int32)

    def deal(places: np.ndarray, first: int, stop: int) -> None:
        if stop - first == 1:
            found[np.ravel_multi_index(tuple(places), grid)] = first
            return
        splits = starts[first + 1 : stop] - starts[first]
        places, choice = _bisected(places, block, splits)
        deal(places[:, : splits[choice]], first, first + 1 + choice)
        deal(places[:, splits[choice] :], first + 1 + choice, stop)

    deal(every, 0, ranks)
    return found


def _surface(cut: tuple[int, ...], lengths: np.ndarray) -> float:
    """The area of all cuts over the volume. One across a later axis is a little dearer."""
    return sum(
        n * (n > 1) / length * 1.01**axis
        for axis, (n, length) in enumerate(zip(cut, lengths, strict=True))
    )


def _bisected(
    places: np.ndarray, block: tuple[int, ...], splits: np.ndarray
) -> tuple[np.ndarray, int]:
    """The blocks in a row, and which of the `splits` to part it at.

    A flat cut is best, across the longest side that has one. Otherwise the cut gets a step.
    """
    counts = np.ptp(places, axis=1) + 1
    longest_first = np.argsort(-counts * block * (counts > 1), kind="stable")
    off_centre = abs(2 * splits - places.shape[1])
    for axis in longest_first:
        row = places[:, np.argsort(places[axis], kind="stable")]
        if len(flat := np.flatnonzero(row[axis, splits - 1] < row[axis, splits])):
            return row, int(flat[off_centre[flat].argmin()])
    return places[:, np.lexsort(places[longest_first[::-1]])], int(off_centre.argmin())


def boxes_of(numbers: np.ndarray, grid: tuple[int, ...]) -> list[Box]:
    """Some places of a grid, given by their numbers in C order, as a few boxes."""
    if not grid:
        return [()]
    layers, within = np.divmod(numbers, math.prod(grid[1:]))
    boxes = []
    every = range(layers.min(), layers.max() + 1)
    for section, alike in itertools.groupby(every, lambda n: within[layers == n].tolist()):
        if section:
            run = [*alike]
            rest = boxes_of(np.array(section), grid[1:])
            boxes += [(range(run[0], run[-1] + 1), *box) for box in rest]
    return boxes
