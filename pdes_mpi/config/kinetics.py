"""What the options of a run must know of its model's events."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pdes_mpi.lattice.footprint import Footprint
from pdes_mpi.lattice.geometry import Lattice


class Kinetics(NamedTuple):
    footprint_on: Callable[[Lattice], Footprint] = Footprint.of_sites
    offsets: Any = None  # the model's own offsets or UnitCell, if it has either
    attempt_rate: float = 1  # for each site, in one unit of the model's time
    # Of placements at a site, if the model runs from tables of processes. Otherwise 0.
    families: int = 0
    has_rates: bool = False  # its time is in their unit, and not in sweeps
    cell_bytes: int = 1  # of a state, before the model's `prepare` may change its dtype
