"""The CRC-32 of a whole file, from those of the parts that the ranks have read or written."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path

from pdes_mpi.parallel.team import Team
from pdes_mpi.record.storage import files, stripes

# A CRC is a polynomial over GF(2), modulo this one. Its highest bit stands for x⁰.
_MODULUS, _ONE = 0xEDB88320, 1 << 31

Summed = tuple[int, int]  # the CRC of some bytes, and their number


def _product(left: int, right: int) -> int:
    product = 0
    for power in range(32):
        if left & (_ONE >> power):
            product ^= right
        right = (right >> 1) ^ (_MODULUS * (right & 1))
    return product


def joined(first: Summed, second: Summed) -> Summed:
    """Each further byte multiplies the CRC of what came before it by x⁸."""
    crc, factor = first[0], _ONE >> 8
    for bit in range(second[1].bit_length()):
        if second[1] >> bit & 1:
            crc = _product(crc, factor)
        factor = _product(factor, factor)
    return crc ^ second[0], first[1] + second[1]


def of_all(world: Team, mine: Summed) -> Summed:
    """For the bytes of all ranks, one after another."""
    return world.broadcast(world.fold(mine, joined) or mine)


class Checksums:
    """Those of large files, which all ranks work out ahead for the root to look up."""

    def __init__(self) -> None:
        self._known: dict[files.Stamp, int] = {}

    def of(self, path: Path) -> int:
        known = self._known.get(files.stamp_of(path))
        return files.checksum(path) if known is None else known

    def work_out(self, world: Team, paths: Iterable[Path]) -> None:
        """Collective, for the root's `paths`. One that cannot be read is left for `of`."""
        for path, stamp in world.at_root(lambda: self._large_and_unknown(paths)):
            mine, summed = stripes.Stripes(world, path, range(stamp.size), os.O_RDONLY).mine, (0, 0)
            with contextlib.suppress(OSError):
                summed = (files.checksum(path, mine), len(mine)) if mine else summed
            crc, size = of_all(world, summed)
            if size == stamp.size:
                self._known[stamp] = crc

    def _large_and_unknown(self, paths: Iterable[Path]) -> list[tuple[Path, files.Stamp]]:
        found = []
        for path in paths:
            with contextlib.suppress(OSError):
                stamp = files.stamp_of(path)
                if stamp.size > stripes.STRIPE_BYTES and stamp not in self._known:
                    found.append((path, stamp))
        return found
