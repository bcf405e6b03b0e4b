"""A test of whether an index lies in a box, for compiled code. It needs no division and no branch.

Count the index from the box's corner. It is inside if it is below the box's length along the first
axis, and if its remainders by the first two strides are below those along the other two. A product
with a reciprocal in fixed point gives such a remainder as a fraction (Lemire, Kaser and Kurz,
Softw. Pract. Exp. 49, 953, 2019).
"""

from typing import Any

import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import flag_eight, moved
from pdes_mpi.lattice.dealing import Box
from pdes_mpi.lattice.subgrid import Subgrid, overlap

GROUP = 64  # sites whose flags fit one word

ZONE = np.dtype(
    [
        ("corner", np.int64),
        ("length", np.int64),  # in sites, along the first axis
        ("reciprocals", np.int64, 2),  # of the first two strides; 0 if the box spans the next axis
        ("bounds", np.int64, 2),
    ]
)


def zone_of(subgrid: Subgrid, box: Box) -> np.ndarray:
    """One ZONE. It is empty if the array is too large for the test, which then errs safely."""
    box, zone = tuple(map(overlap, box, subgrid.box)), np.zeros(1, ZONE)
    zone["corner"], zone["bounds"] = subgrid.index_of([axis.start for axis in box]), 1
    zone["length"] = len(box[0]) * subgrid.strides[0] * all(box)
    for n, axis in enumerate(box[1:]):
        if len(axis) < subgrid.shape[n + 1]:
            stride, width = subgrid.strides[n], len(axis) * subgrid.strides[n + 1]
            reciprocal = -(-(2**64) // stride) * (stride * subgrid.size < 2**62)
            words = np.array([reciprocal % 2**64, width * reciprocal], np.uint64).view(np.int64)
            zone["reciprocals"][0, n], zone["bounds"][0, n] = words
    return zone


@kernel
def values_of(zone: Any) -> Any:
    """As values, they stay in registers while other memory is written."""
    factors, bounds = zone.reciprocals, zone.bounds
    return zone.corner, zone.length, factors[0], bounds[0], factors[1], bounds[1]


@kernel
def is_outside(site: int, zone: Any, dimensions: int) -> Any:
    """Takes a ZONE's `values_of`. Only so many axes are tested."""
    place = site - zone[0]
    found = np.uint64(place) >= np.uint64(zone[1])
    if dimensions > 1:
        found |= np.uint64(place * zone[2]) >= np.uint64(zone[3])
    if dimensions > 2:
        found |= np.uint64(place * zone[4]) >= np.uint64(zone[5])
    return found


@kernel
def flag_outside(sites: Any, count: int, zone: Any, dimensions: int) -> Any:
    """`is_outside`, as a bit for each of 1 to GROUP sites. It reads on to a multiple of eight."""
    flags = np.uint64(0)
    for first in range(0, count, 8):
        eight = moved(sites, first)
        found = flag_eight(eight, zone[0], 1, zone[1])
        if dimensions > 1:
            found |= flag_eight(eight, zone[0], zone[2], zone[3])
        if dimensions > 2:
            found |= flag_eight(eight, zone[0], zone[4], zone[5])
        flags |= found << np.uint64(first)
    return flags & (~np.uint64(0) >> np.uint64(GROUP - count))
