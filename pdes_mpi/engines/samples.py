"""The measurement phase: observables at exact virtual times, through a buffer that Δ bounds.

An event adds the integer change of each observable to the bin of the first sample at or after its
time. Once the GVT has passed a sample, no event can reach its bin any more, and the running sum
of the bins, over all ranks, is the exact total at that virtual time.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.config.options import Config
from pdes_mpi.parallel.team import Team

_BINS_PER_LEG = 1 << 17


class Grid(NamedTuple):
    """Sample j is at j·numerator/denominator sweeps. So 3 × 0.1 is 0.3, as the user meant."""

    numerator: float
    denominator: float
    slab: float
    per_tau: float

    @classmethod
    def of(cls, config: Config) -> "Grid":
        numerator, denominator = Fraction(repr(config.measure_every)).as_integer_ratio()
        per_tau = 1 / (config.measure_every * config.slab)
        return cls(float(numerator), float(denominator), float(config.slab), per_tau)


@kernel
def sweeps_at(grid: Grid, sample: Any) -> Any:
    return sample * grid.numerator / grid.denominator


@kernel
def tau_at(grid: Grid, sample: Any) -> Any:
    return sweeps_at(grid, sample) * grid.slab


@kernel
def first_sample_from(grid: Grid, tau: Any) -> Any:
    """The first sample at or after `tau`: the number of samples that lie before it."""
    nearest = np.rint(tau * grid.per_tau)
    return np.int64(nearest) + (tau_at(grid, nearest) < tau)


class Samples(NamedTuple):
    trial: np.ndarray
    number: np.ndarray
    totals: np.ndarray  # (sample, observable)


class SampleBuffer:
    """A rank's bins, for each of its trials. The first also carries all that went before it."""

    def __init__(self, config: Config, trials: range, initial_totals: np.ndarray) -> None:
        self.grid = Grid.of(config)
        self.trials = np.array(trials)
        self.last_tau = config.last_tau
        self.is_used = config.has_model
        self.released = np.zeros(len(trials), np.int64)
        self.held = initial_totals[:, np.newaxis, :].copy()  # (trial, bin, observable)

    def open(self, rows: slice, advance: float) -> np.ndarray:
        """Bins for some trials, with room for their clocks to go about `advance` further."""
        held = self.held[rows]
        trials, span, tallies = held.shape
        wanted = min(advance * self.grid.per_tau, _BINS_PER_LEG / trials) if self.is_used else 0
        bins = np.zeros((trials, 2 * span + int(wanted) + 2, tallies), np.int64)
        bins[:, :span] = held
        return bins

    def close(
        self, rows: slice, bins: np.ndarray, gvt: np.ndarray, latest: np.ndarray, ring: Team
    ) -> Samples | None:
        """Release the samples that the GVT has passed. Hold those up to the `latest` clock."""
        if not self.is_used:
            return None
        released, after_last = self.released[rows], np.nextafter(self.last_tau, np.inf)
        ready = first_sample_from(self.grid, np.minimum(gvt, after_last)) - released
        reached = first_sample_from(self.grid, np.minimum(latest, after_last)) - released
        self.widen(int((reached - ready).max()) + 1)
        span, most = self.held.shape[1], int(ready.max())
        if (missing := most + span - bins.shape[1]) > 0:
            bins = np.pad(bins, ((0, 0), (0, missing), (0, 0)))

        running = bins[:, : most + 1].cumsum(axis=1)
        row, offset = np.nonzero(np.arange(most) < ready[:, np.newaxis])
        totals = ring.reduce(running[row, offset], "sum")
        samples = Samples(self.trials[rows][row], released[row] + offset, totals)

        every = np.arange(len(bins))
        self.held[rows] = bins[every[:, np.newaxis], ready[:, np.newaxis] + np.arange(span)]
        self.held[rows, 0] = running[every, ready]
        released += ready
        return samples

    def are_owed(self) -> np.ndarray:
        """For each trial, whether a sample up to the end of the run has yet to be released."""
        return (tau_at(self.grid, self.released) <= self.last_tau) & self.is_used

    def widen(self, span: int) -> None:
        if span > self.held.shape[1]:
            self.held = np.pad(self.held, ((0, 0), (0, span - self.held.shape[1]), (0, 0)))
