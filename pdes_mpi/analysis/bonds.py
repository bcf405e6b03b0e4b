"""What the bonds of a lattice join: pairs of sites, and whole clusters of like ones."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pdes_mpi.analysis import regions
from pdes_mpi.lattice.geometry import Lattice


def ends(values: np.ndarray, lattice: Lattice) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each bond of the unit cell, the values at the two ends of all its copies."""
    by_cell = values.reshape(*lattice, lattice.cell_sites)
    for own, bonds in enumerate(lattice.bonds_of):
        for cell, other in (bond.to for bond in bonds if bond.leads):
            inside = tuple(
                slice(max(-step, 0), max(length - step, 0)) if is_open else slice(None)
                for step, length, is_open in zip(cell, lattice, lattice.is_open, strict=True)
            )
            far = np.roll(by_cell[..., other], [-step for step in cell], range(len(lattice)))
            yield by_cell[..., own][inside], far[inside]


def shortest(lattice: Lattice) -> float:
    """The shortest bond's length in a `UnitCell`, which has its own unit. Elsewhere it is 1."""
    if lattice.neighbourhood or not lattice.cell:
        return 1.0
    steps = [
        bond.to.cell + lattice.fractions[bond.to.sublattice] - lattice.fractions[own]
        for own, bonds in enumerate(lattice.bonds_of)
        for bond in bonds
    ]
    return float(np.linalg.norm(steps @ lattice.basis, axis=1).min())


class Clusters(NamedTuple):
    """The sets of sites in one state that bonds connect."""

    states: np.ndarray
    sizes: np.ndarray
    of_run: np.ndarray  # the cluster of each run of sites
    run: np.ndarray  # the run of each site

    @property
    def of_site(self) -> np.ndarray:
        return self.of_run[self.run]

    @staticmethod
    def peak_bytes(lattice: Lattice, state_bytes: int, runs_per_site: float = 1.0) -> float:
        """The most memory that finding them takes. A bond makes a link only where a run starts."""
        links = sum(lattice.degrees) / 2 / lattice.cell_sites * min(2 * runs_per_site, 1)
        return lattice.sites * (12 + 3 * state_bytes + 48 * runs_per_site + 24 * links)

    @classmethod
    def of(cls, states: np.ndarray, lattice: Lattice) -> "Clusters":
        """scipy's labelling of images knows neither periodic edges, far neighbours nor several
        states, so this labels a graph. Its nodes are runs of like sites along the last axis, which
        keeps it small.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        # Coarse lattices have few runs, and take far less memory than the worst case.
        cost = partial(cls.peak_bytes, state_bytes=states.itemsize)
        if regions.fits(cost(lattice, runs_per_site=0)):
            runs_per_site = np.count_nonzero(_starts_run(states, lattice)) / states.size
            cost = partial(cost, runs_per_site=runs_per_site)
        regions.require_room("finding the clusters", lattice, cost)

        starts_run = _starts_run(states, lattice)
        starts = np.flatnonzero(starts_run)
        run = starts_run.cumsum(dtype=np.int32 if len(starts) < 2**31 else np.int64) - 1
        run = run.reshape(states.shape)

        links = []
        of_bonds = (ends(values, lattice) for values in (states, starts_run, run))
        for (state, other), are_starts, (tail, head) in zip(*of_bonds, strict=True):
            # Two runs that lie side by side are linked once, where the later of them starts.
            is_link = (state == other) & np.logical_or(*are_starts)
            links.append((tail[is_link], head[is_link]))
        tails, heads = map(np.concatenate, zip(*links, strict=True))
        graph = coo_array((np.ones(len(tails), bool), (tails, heads)), shape=(len(starts),) * 2)
        count, of_run = connected_components(graph, directed=False)

        state = np.empty(count, states.dtype)
        state[of_run] = states.ravel()[starts]
        sizes = np.bincount(of_run, np.diff(starts, append=states.size)).astype(np.int64)
        return cls(state, sizes, of_run, run)


def _starts_run(states: np.ndarray, lattice: Lattice) -> np.ndarray:
    starts = np.ones(states.shape, bool)
    if lattice.cell_sites == 1 and (0,) * (len(lattice) - 1) + (1,) in lattice.directions:
        np.not_equal(states[..., 1:], states[..., :-1], out=starts[..., 1:])
    return starts
