"""The horizon's shape in the steady state: its spectrum, correlations and extremes."""

import bisect
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdes_mpi.analysis import arguments, samples
from pdes_mpi.analysis.timeline import Ring
from pdes_mpi.config.engines import ENGINES
from pdes_mpi.errors import InputError
from pdes_mpi.estimates import uncertainty
from pdes_mpi.estimates.result_warnings import warn_of_result
from pdes_mpi.estimates.uncertainty import Estimate
from pdes_mpi.record.reading import wording
from pdes_mpi.record.reading.result import Result

if TYPE_CHECKING:
    import pandas as pd

_LEVELS = 64  # distances at which the distribution of the extremes is given


def horizon_spectrum(result: Result, skip: float | None = None) -> "pd.DataFrame":
    """The `power` S(k) = ⟨|Σ τ_x e^(−ikx)|²⟩ / L and its error, for `k` = 2π/L to π radians per PE.

    It averages the snapshots from step `skip` on: by default after the burn-in. On a torus, x runs
    along the longest axis. Between open edges the waves are cosines, with `k` in steps of π/L.

    Args:
        result: a lockstep run with snapshots of its horizon.
        skip: the parallel steps to leave out at the start (default: the run's burn-in).

    Returns:
        A table of `k`, `power` and `power_error`. The power is in units of τ².

    Example:
        >>> result = pdes_mpi.run(model="none", pes=16, sites=1, steps=20_000, seed=1)
        >>> analysis.horizon_spectrum(result).shape
        (8, 3)
    """
    axis = _Axis.of(result)
    power, error = _mean_of_blocks(*_in_blocks(result, skip, axis.power))
    k = (1 if axis.is_open else 2) * np.pi * np.arange(1, len(power) + 1) / axis.length
    return arguments.table(k=k, power=power, power_error=error)


def horizon_correlation(result: Result, skip: float | None = None) -> "pd.DataFrame":
    """The `correlation` C(r) = ⟨(τ_x − τ̄)(τ_x+r − τ̄)⟩ and its error, for `distance` 0 to L/2.

    C(0) is w², and no pair crosses an open edge. The snapshots are those of `horizon_spectrum`.

    Args:
        result: a lockstep run with snapshots of its horizon.
        skip: the parallel steps to leave out at the start (default: the run's burn-in).

    Returns:
        A table of `distance` in PEs, and `correlation` and `correlation_error` in units of τ².

    Example:
        >>> result = pdes_mpi.run(model="none", pes=16, sites=1, steps=20_000, seed=1)
        >>> analysis.horizon_correlation(result)["distance"].tolist()
        [0, 1, 2, 3, 4, 5, 6, 7, 8]
    """
    mean, error = _mean_of_blocks(*_in_blocks(result, skip, _Axis.of(result).correlation))
    return arguments.table(distance=np.arange(len(mean)), correlation=mean, correlation_error=error)


def horizon_correlation_length(result: Result, skip: float | None = None) -> Estimate:
    """The distance at which the horizon's correlation C(r) has fallen to C(0)/e.

    A ring of L PEs limits it to about L/8, which is its value with no window.

    Args:
        result: a lockstep run with snapshots of its horizon.
        skip: the parallel steps to leave out at the start (default: the run's burn-in).

    Returns:
        The length, in PEs.

    Example:
        >>> result = pdes_mpi.run(model="none", pes=16, sites=1, steps=20_000, seed=1)
        >>> print(analysis.horizon_correlation_length(result))
        0.99 ± 0.11
    """
    sums, _ = _in_blocks(result, skip, _Axis.of(result).correlation)
    return uncertainty.jackknife(
        lambda total: np.apply_along_axis(first_fall, 0, total, 1 / math.e), sums
    )


def horizon_extremes(result: Result, skip: float | None = None) -> "pd.DataFrame":
    """How often the horizon's extremes lie further than some `distance` from its mean.

    `above` is the share of the snapshots in which max τ − τ̄ exceeds that distance, and `below` the
    same for τ̄ − min τ. The snapshots are those of `horizon_spectrum`, or in async the ticks of
    `real_horizon`.

    Args:
        result: a lockstep run with snapshots of its horizon, or an async run with `timeline`.
        skip: the parallel steps to leave out at the start (default: the run's burn-in). In async,
            the seconds (default: the first half).

    Returns:
        A table of `distance`, in even steps of τ from 0 to just short of the furthest extreme,
        with `above`, `below`, `above_error` and `below_error`.

    Example:
        >>> result = pdes_mpi.run(model="none", pes=16, sites=1, steps=20_000, seed=1)
        >>> analysis.horizon_extremes(result).loc[0, ["distance", "above", "below"]].tolist()
        [0.0, 1.0, 1.0]
    """
    snapshots = steady_horizons(result, skip)
    extremes = np.array([(tau.max() - tau.mean(), tau.mean() - tau.min()) for tau in snapshots])
    distance = np.linspace(0, extremes.max(), _LEVELS, endpoint=False)
    slowest = max(extremes.T, key=uncertainty.correlation_time)
    blocks = np.array_split(extremes[..., np.newaxis] > distance, _blocks(result, skip, slowest))
    sums, sizes = np.array([block.sum(axis=0).ravel() for block in blocks]), list(map(len, blocks))
    shares, errors = np.reshape(_mean_of_blocks(sums, np.array(sizes)), (2, 2, _LEVELS))
    return arguments.table(
        distance=distance,
        above=shares[0],
        above_error=errors[0],
        below=shares[1],
        below_error=errors[1],
    )


def first_fall(curve: np.ndarray, fraction: float) -> float:
    """The interpolated index at which a curve first falls to a fraction of its start, or NaN."""
    level = fraction * curve[0]
    after = int(np.argmax(curve <= level))
    if after == 0:
        return math.nan
    return after - float((level - curve[after]) / (curve[after - 1] - curve[after]))


def steady_horizons(result: Result, skip: float | None = None) -> np.ndarray:
    """τ by (snapshot, PE) from step `skip` on, or in async by (tick, rank) from that second on."""
    config = arguments.config_of(result)
    if ENGINES[config["engine"]].has_steps:
        return steady_snapshots(result, skip)
    if not config["timeline"]:
        raise InputError(
            "this run has not measured its horizon. Run with --engine lockstep for that of the PEs,"
            " or in async with --timeline for that of the ranks."
        )
    ring = Ring.of(result)
    if len(ring.ranks) < 2:
        raise InputError("the horizon of one rank has no shape. Run with mpirun -n 2 or more.")
    skip = ring.wall.max(initial=0) / 2 if skip is None else arguments.number("skip", skip, 0)
    is_kept = ring.wall >= skip
    for trial in np.unique(ring.trial):  # the ranks halt at its end, which flattens them
        tau = ring.tau[ring.trial == trial]
        is_kept[ring.trial == trial] &= tau.max(axis=1) < tau.max()
    if not is_kept.any():
        raise InputError(
            f"no tick of the timeline is left from {skip:g} s on. Lower `skip`, or run longer."
        )
    return ring.tau[is_kept]


def steady_snapshots(result: Result, skip: float | None = None) -> np.ndarray:
    """τ by (snapshot, PE), from step `skip` on."""
    config, steps, horizon = arguments.config_of(result), result.horizon_steps, result.horizon
    if not ENGINES[config["engine"]].has_steps:
        raise InputError("only lockstep measures the horizon's shape. Run with --engine lockstep.")
    if not len(steps):
        raise InputError("this run has no snapshots of its horizon. Give it --snapshot-every N.")
    if horizon.shape[1] < 2:
        raise InputError("the horizon of one PE has no shape. Run with --pes 2 or more.")
    if skip is None:
        skip = result.summary["results"].get("burn_in", steps[-1] / 2)
    skip = arguments.number("skip", skip, 0)
    first, stop = int(np.searchsorted(steps, skip)), len(steps)
    stopped_at = samples.stop_times(result).get(0)
    end = config["time"] if stopped_at is None else stopped_at
    if end is not None:  # the PEs halt there, one by one, which flattens them
        last_tau = end * (float(config["sites"]) * wording.sweeps_per_time(result.summary))
        stop = bisect.bisect_right(horizon, last_tau, key=np.max)
    if stop <= first and stopped_at is not None and stop < len(steps):
        raise InputError(
            f"trial 0 met --stop-when by step {steps[stop]}, so no snapshot of its horizon is left"
            f" from step {skip:g} on. Lower `skip`, or run without --stop-when."
        )
    if stop <= first:
        raise InputError(
            f"no snapshot of the horizon is left from step {skip:g} on. Lower `skip`, or run"
            " longer or with a smaller --snapshot-every."
        )
    return horizon[first:stop]


def running_steps(result: Result) -> "pd.DataFrame":
    """Lockstep's log, until the first trial meets --stop-when. From then on, its PEs all wait."""
    steps, stops = result.steps, samples.stop_times(result)
    if not stops or steps.empty:
        return steps
    # The log has only means over trials, whose clocks keep close together.
    return steps[steps["max_tau"] <= min(stops.values()) * result.summary["config"]["sites"]]


class _Axis(NamedTuple):
    """The longest axis of the PEs, and what one snapshot shows along it."""

    shape: list[int]
    length: int
    is_open: bool

    @classmethod
    def of(cls, result: Result) -> "_Axis":
        config = arguments.config_of(result)
        shape = [int(side) for side in str(config["pes"]).split("x")]
        return cls(shape, max(shape), config["boundary"].startswith("open"))

    def power(self, tau: np.ndarray) -> np.ndarray:
        """S(k), from the longest wave on."""
        from scipy.fft import dct

        if self.is_open:  # periodic waves would see a jump between the two ends
            return np.mean(dct(self._lines(tau), norm="ortho")[:, 1:] ** 2, axis=0)
        return np.mean(np.abs(np.fft.rfft(self._lines(tau))[:, 1:]) ** 2, axis=0) / self.length

    def correlation(self, tau: np.ndarray) -> np.ndarray:
        # Zeros beyond an open edge keep the transform from pairing PEs across it.
        room, distance = self.length * (1 + self.is_open), np.arange(self.length // 2 + 1)
        power = np.mean(np.abs(np.fft.rfft(self._lines(tau), room)) ** 2, axis=0)
        return np.fft.irfft(power, room)[distance] / (self.length - distance * self.is_open)

    def _lines(self, tau: np.ndarray) -> np.ndarray:
        heights = (tau - tau.mean()).reshape(self.shape)
        return np.moveaxis(heights, self.shape.index(self.length), -1).reshape(-1, self.length)


def _in_blocks(
    result: Result, skip: float | None, measure: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The sums of a measure of snapshots by independent block, and each block's size."""
    snapshots, axis = steady_snapshots(result, skip), _Axis.of(result)
    # The longest wave is the slowest, so blocks that suit it suit all. Snapshots are taken one at a
    # time, as they may be larger than memory.
    slowest = np.array([axis.power(tau)[0] for tau in snapshots])
    blocks = np.array_split(snapshots, _blocks(result, skip, slowest))
    sums = np.array([sum(map(measure, block)) for block in blocks])
    return sums, np.array([len(block) for block in blocks])


def _blocks(result: Result, skip: float | None, slowest: np.ndarray) -> int:
    """Into how many independent blocks to cut the snapshots, by their slowest measure."""
    count, is_resolved = uncertainty.independent_blocks(slowest)
    if skip is None and result.summary["results"].get("steady") is False:
        warn_of_result("the horizon may not have reached its steady state. Run longer.")
    elif not is_resolved and len(slowest) < 32 * uncertainty.correlation_time(slowest):
        warn_of_result(
            "too few snapshots are independent, so the errors may be too small. Run longer."
        )
    return min(count, len(slowest))


def _mean_of_blocks(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = sums.sum(axis=0) / counts.sum()
    if len(counts) < 2:
        return mean, np.full_like(mean, np.nan)
    scatter = ((sums - np.outer(counts, mean)) ** 2 / counts[:, np.newaxis]).sum(axis=0)
    return mean, np.sqrt(scatter / (len(counts) - 1) / counts.sum())
