"""The response to a wave: hysteresis, and the dynamic order parameter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pdes_mpi.analysis import averages, samples, steadiness
from pdes_mpi.analysis.arguments import number, table
from pdes_mpi.errors import InputError
from pdes_mpi.estimates.ensemble import Ensemble
from pdes_mpi.estimates.result_warnings import warn_of_result
from pdes_mpi.estimates.uncertainty import ENOUGH_UNITS, Estimate
from pdes_mpi.record.reading.result import Result

if TYPE_CHECKING:
    import pandas as pd

# From values by (trial, period, phase) to one by (trial, period).
Measure = Callable[[np.ndarray], np.ndarray]

_FINE_INTERVALS = 32  # to a period, at least, where curves are drawn through the samples


@dataclass(frozen=True)
class Hysteresis:
    """The response to a periodic field, as `hysteresis` returns it."""

    loop: "pd.DataFrame"  # phase, field, magnetization, magnetization_error: the mean loop
    area: Estimate  # −∮ m dH


@dataclass(frozen=True)
class PeriodAverages:
    """The dynamic order parameter Q, as `period_averages` returns it."""

    q: np.ndarray  # (trial, period)
    mean_abs: Estimate  # ⟨|Q|⟩
    binder: Estimate  # 1 − ⟨Q⁴⟩ / 3⟨Q²⟩²
    susceptibility: Estimate  # N (⟨Q²⟩ − ⟨|Q|⟩²), for N sites
    steady: bool  # |Q| shows no drift, and has had time to forget its start


class _Cycles:
    """A column by (trial, period, phase), with the phase from 0 to 1, in several interpolations."""

    def __init__(self, result: Result, column: str, skip: int) -> None:
        self.time, self.values, weights = samples.finite(samples.series(result, column), column)
        config = result.summary["config"]
        self.period, self.is_square = config["period"], config["wave"] == "square"
        if not self.period:
            raise InputError("this run has a constant field. Run it with --wave and --period.")
        if weights is not None:
            raise InputError(f"periods need even samples. {samples.SAMPLE_EVENLY}.")
        if number("skip", skip) < 0 or skip != int(skip):
            raise InputError(f"skip counts whole periods. Give 0 or more, not {skip}.")
        self.intervals = 2 * round(self.period / config["measure_every"] / 2)
        if self.intervals < 4:
            raise InputError("a period has fewer than 4 samples. Lower --measure-every.")
        if skip >= (whole_periods := int(self.time[-1] / self.period + 1e-9)):
            raise InputError(f"no whole period is left after skipping {skip}. Run for longer.")
        self.periods = np.arange(int(skip), whole_periods)
        self.refinement = math.ceil(_FINE_INTERVALS / self.intervals)

    def straight(self, taken: slice = slice(None)) -> np.ndarray:
        """By straight lines between the samples that are `taken`."""
        wanted = self._times(self.intervals)
        return np.array([np.interp(wanted, self.time[taken], row[taken]) for row in self.values])

    def curved(self, points: int) -> np.ndarray:
        """By polynomials through so many samples, on finer phases. None spans a field's jump."""
        wanted = self._times(self.intervals * self.refinement)
        first, stop = np.zeros(wanted.shape, int), np.full(wanted.shape, len(self.time))
        if self.is_square:  # a reversal belongs to the half period that it ends
            halves = 2 * self.time / self.period
            half = np.maximum(np.ceil(2 * wanted / self.period - 1e-7), 1)
            first = np.searchsorted(halves, half - 1 - 1e-7)
            stop = np.maximum(np.searchsorted(halves, half + 1e-7), first + 1)
        # Where samples are short, the lower order must still differ from the higher.
        count = np.maximum(np.minimum(stop - first, 4) - (4 - points), 1)
        start = np.clip(np.searchsorted(self.time, wanted) - count // 2, first, stop - count)
        nodes = [np.minimum(start + n, len(self.time) - 1) for n in range(points)]

        found = np.zeros((len(self.values), *wanted.shape))
        for n, node in enumerate(nodes):  # Lagrange's formula
            weight = 1.0 * (n < count)
            for m, other in enumerate(nodes):
                span = self.time[node] - self.time[other]
                factor = (wanted - self.time[other]) / np.where(span, span, 1)
                weight *= np.where((m < count) & (span != 0), factor, 1)
            found += weight * self.values[:, node]
        return found

    def measured(self, measure: Measure, *, is_integral: bool) -> tuple[np.ndarray, float]:
        """A measure of each period, and the error that the spacing of samples adds, if it shows.

        It is judged by its size, as the errors of a Q that takes both signs would cancel.
        """
        plain, best = measure(self.straight()), measure(self.curved(4))
        changes = [abs(best) - abs(measure(self.curved(3)))]
        if is_integral:  # a sudden switch that always falls between the same two samples
            even, odd = (abs(measure(self.straight(slice(n, None, 2)))) for n in (0, 1))
            changes.append((even - odd) / 2)
        error, noise = math.hypot(*map(_clear_size, changes)), Ensemble(abs(plain)).mean.error
        if max(error, _clear_size(abs(best) - abs(plain))) <= np.nan_to_num(noise) / 2 + 1e-12:
            return plain, 0.0
        if error > (noise if noise > 0 else 0.01 * np.abs(best).mean()):
            warn_of_result(
                f"a period has too few samples, which adds about {error:.2g} to the error. Use"
                f" --measure-every {self.period / max(4 * self.intervals, 100):.12g}, which divides"
                " the half period."
            )
        return best, error

    def _times(self, intervals: int) -> np.ndarray:
        return (self.periods[:, np.newaxis] + np.linspace(0, 1, intervals + 1)) * self.period


def hysteresis(result: Result, skip: int = 1) -> Hysteresis:
    """The mean loop of the magnetization m against a periodic field H, and its area.

    Args:
        result: a run with `wave` and `period`, and evenly spaced samples.
        skip: the whole periods to leave out at the start.

    Returns:
        The `loop`, as a table by phase, and its `area` −∮ m dH, an energy per site and period.

    Example:
        >>> result = pdes_mpi.run(
        ...     lattice="16x16", field=1, wave="sine", period=40, time=400, trials=8, seed=1
        ... )
        >>> print(analysis.hysteresis(result).area)
        2.886 ± 0.026
    """
    cycles = _Cycles(result, "magnetization", skip)
    amplitude, wave = (result.summary["config"][name] for name in ("field", "wave"))
    if amplitude is None:
        raise InputError("a loop needs the wave's amplitude. Name that parameter `field`.")
    if wave not in ("square", "sine"):
        warn_of_result(
            'the loop takes the field for a sine, as the model has no wave = "square" or "sine".'
        )

    def field(at: np.ndarray) -> np.ndarray:
        square = np.where(at % 1 < 0.5, 1.0, -1.0)
        return amplitude * (square if cycles.is_square else np.sin(2 * np.pi * at))

    def area(values: np.ndarray) -> np.ndarray:
        """By parts, −∮ m dH = ∮ H dm, which has no trouble with a square wave's jumps."""
        count = values.shape[-1] - 1
        return np.diff(values) @ field((np.arange(count) + 0.5) / count)

    areas, sampling_error = cycles.measured(area, is_integral=not cycles.is_square)
    _judge(result, Ensemble(areas), "the loop's area")

    values, blur = cycles.straight(), np.zeros(1)
    if sampling_error:
        values, rival = (cycles.curved(points)[..., :: cycles.refinement] for points in (4, 3))
        blur = (values - rival).mean(axis=(0, 1))
    mean, error = np.transpose([Ensemble(at).mean for at in np.moveaxis(values, -1, 0)])
    phase = np.linspace(0, 1, cycles.intervals + 1)
    loop = table(
        phase=phase,
        field=field(phase),
        magnetization=mean,
        magnetization_error=np.hypot(error, blur),
    )
    return Hysteresis(loop, Ensemble(areas).mean.widened(sampling_error))


def period_averages(result: Result, skip: int = 1, column: str = "magnetization") -> PeriodAverages:
    """The dynamic order parameter Q: the mean of a column over each period of the field.

    Args:
        result: a run with `wave` and `period`, and evenly spaced samples.
        skip: the whole periods to leave out at the start.
        column: the name of the column to average.

    Returns:
        `q` by (trial, period), in the column's units; `mean_abs`, which is ⟨|Q|⟩; Q's `binder`
        cumulant; its `susceptibility` N (⟨Q²⟩ − ⟨|Q|⟩²), for N sites; and whether |Q| is `steady`.

    Example:
        >>> result = pdes_mpi.run(
        ...     lattice="16x16", field=1, wave="sine", period=40, time=400, trials=8, seed=1
        ... )
        >>> analysis.period_averages(result).q.shape
        (8, 9)
    """
    q, sampling_error = _Cycles(result, column, skip).measured(
        lambda values: ((values[..., 1:] + values[..., :-1]) / 2).mean(axis=-1), is_integral=True
    )
    sizes = Ensemble(np.abs(q))
    is_steady = _judge(result, sizes, "|Q|")
    binder, variance = averages.cumulant(result, sizes), averages.thermal_variance(result, sizes)
    if sampling_error:  # as an offset it moves the cumulant, and as a factor the variance
        shifted = averages.cumulant(result, Ensemble(np.abs(q) + sampling_error))
        binder = binder.widened(shifted.value - binder.value)
        variance = variance.widened(2 * variance.value * sampling_error / sizes.mean.value)
    mean_abs = sizes.mean.widened(sampling_error)
    return PeriodAverages(q, mean_abs, binder, variance.times(result.lattice.sites), is_steady)


def _clear_size(changes: np.ndarray) -> float:
    """The size of their mean, unless noise explains it."""
    value, error = Ensemble(changes).mean
    return 0.0 if abs(value) <= 3 * error else abs(value)


def _judge(result: Result, periods: Ensemble, name: str) -> bool:
    # Unlike successive samples, successive periods are often independent, and then a few will do.
    are_independent = periods.values.size >= ENOUGH_UNITS and periods.correlation_time < 1
    return (are_independent and not periods.drifts) or steadiness.judge(result, periods, name)
