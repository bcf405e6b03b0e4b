"""Equilibrium averages, and the responses that follow from fluctuations."""

from dataclasses import dataclass

import numpy as np

from pdes_mpi.analysis import samples, steadiness
from pdes_mpi.analysis.arguments import config_of, number
from pdes_mpi.errors import InputError
from pdes_mpi.estimates import result_warnings, uncertainty
from pdes_mpi.estimates.ensemble import Ensemble
from pdes_mpi.estimates.result_warnings import warn_of_result
from pdes_mpi.estimates.uncertainty import UNKNOWN, Estimate
from pdes_mpi.record.reading.result import Result

_ORDER_PARAMETERS = ("magnetization", "order")

ONE_SIGN = (
    "magnetization keeps one sign in all trials, but in no field and from a random start its mean"
    " is 0. Use its absolute value (absolute=True; abs_magnetization in a sweep), or more --trials."
)


@dataclass(frozen=True)
class Equilibrium:
    """The statistics of one column over time, as `equilibrium` returns them."""

    mean: Estimate
    variance: Estimate  # of all trials together, with any lasting differences between them
    correlation_time: Estimate  # integrated; never below half the sampling interval
    steady: bool  # no drift shows, the trials agree, and each is many correlation times long


def equilibrium(
    result: Result, column: str, skip: float | None = None, *, absolute: bool = False
) -> Equilibrium:
    """Average a column over time and trials, and judge whether it has settled.

    Args:
        result: a run with a model.
        column: the name of a column of `result.observables`.
        skip: the time to leave out at the start (default: half of the run).
        absolute: whether to average the column's absolute value.

    Returns:
        Its `mean`, `variance` and integrated `correlation_time`, each an `Estimate`, and
        whether the run is `steady`.

    Example:
        >>> result = pdes_mpi.run(lattice="8x8", temperature=3, time=2000, trials=8, seed=1)
        >>> print(analysis.equilibrium(result, "energy").mean)
        -0.8291 ± 0.0075
    """
    found = samples.window(result, column, skip)
    ensemble, is_steady = _judged(result, found, column, skip, absolute)
    if found.weights is None:
        are_unlike = steadiness.are_unlike(result, ensemble)
        lags = ensemble.correlation_time_within if are_unlike else ensemble.correlation_time
        correlation = Estimate(lags, uncertainty.correlation_time_error(lags, found.values.size))
        correlation = correlation.times(config_of(result)["measure_every"])
    else:
        correlation = UNKNOWN
        warn_of_result(
            "with logarithmic samples the correlation time is unknown. The mean and the variance"
            f" weight each sample by the time that it stands for. {samples.SAMPLE_EVENLY}."
        )
    return Equilibrium(ensemble.mean, ensemble.variance, correlation, is_steady)


def specific_heat(
    result: Result,
    skip: float | None = None,
    *,
    column: str = "energy",
    temperature: float | None = None,
) -> Estimate:
    """The specific heat N (⟨e²⟩ − ⟨e⟩²) / T², for N sites with the energy e per site.

    Args:
        result: a run with a model.
        skip: the time to leave out at the start (default: half of the run).
        column: the name of e.
        temperature: T, for a model with no parameter of that name (default: the run's).

    Returns:
        The specific heat per site, in units of k_B.

    Example:
        >>> result = pdes_mpi.run(lattice="8x8", temperature=3, time=2000, trials=8, seed=1)
        >>> print(analysis.specific_heat(result))
        0.480 ± 0.016
    """
    found = samples.window(result, column, skip)
    temperature = _temperature(result, temperature, "specific heat")
    ensemble, _ = _judged(result, found, column, skip, absolute=False)
    return thermal_variance(result, ensemble, skip).times(result.lattice.sites / temperature**2)


def susceptibility(
    result: Result,
    skip: float | None = None,
    *,
    column: str | None = None,
    absolute: bool = True,
    temperature: float | None = None,
) -> Estimate:
    """Per site: N (⟨m²⟩ − ⟨|m|⟩²) / T, where m is `column`: `magnetization`, or else `order`.

    That form peaks at the transition on a finite lattice. `absolute=False` puts ⟨m⟩ for ⟨|m|⟩,
    which gives ∂⟨m⟩/∂H: in the disordered phase at H = 0, it is 1/(1 − 2/π) times as large.

    Args:
        result: a run with a model.
        skip: the time to leave out at the start (default: half of the run).
        column: the order parameter per site (default: `magnetization`, or else `order`).
        absolute: whether to subtract ⟨|m|⟩², or else ⟨m⟩².
        temperature: T, for a model with no parameter of that name (default: the run's).

    Returns:
        The susceptibility per site, in inverse units of energy.

    Example:
        >>> result = pdes_mpi.run(lattice="8x8", temperature=3, time=2000, trials=8, seed=1)
        >>> print(analysis.susceptibility(result))
        1.037 ± 0.024
    """
    column = _fluctuating(result, column, "susceptibility")
    found = samples.window(result, column, skip)
    temperature = _temperature(result, temperature, "susceptibility")
    ensemble, _ = _judged(result, found, column, skip, absolute)
    # Trials that differ only in the sign of m are mirror images, and fluctuate alike.
    is_signed = column == "magnetization" and not absolute
    states = Ensemble(np.abs(found.values), found.weights) if is_signed else ensemble
    variance = thermal_variance(result, ensemble, skip, states)
    return variance.times(result.lattice.sites / temperature)


def binder(result: Result, skip: float | None = None, *, column: str | None = None) -> Estimate:
    """Binder's cumulant 1 − ⟨m⁴⟩ / 3⟨m²⟩² of the order parameter m.

    Args:
        result: a run with a model.
        skip: the time to leave out at the start (default: half of the run).
        column: the order parameter per site (default: `magnetization`, or else `order`).

    Returns:
        The cumulant. For an Ising magnet it goes from 0 when hot to 2/3 when cold.

    Example:
        >>> result = pdes_mpi.run(lattice="8x8", temperature=3, time=2000, trials=8, seed=1)
        >>> print(analysis.binder(result))
        0.263 ± 0.022
    """
    column = _fluctuating(result, column, "Binder cumulant")
    found = samples.window(result, column, skip)
    if not found.values.any():
        raise InputError(f"{column} is always 0, so it has no cumulant. Choose another column.")
    if samples.is_driven(result):
        warn_of_result(
            f"this is the cumulant of {column} at all phases of the wave. That of the dynamic"
            " transition is period_averages(result).binder."
        )
    return cumulant(result, _judged(result, found, column, skip, absolute=True)[0], skip)


def cumulant(result: Result, ensemble: Ensemble, skip: float | None = None) -> Estimate:
    """The Binder cumulant of the fluctuations in time. It is unknown if trials are stuck."""
    if _are_stuck(result, ensemble, skip):
        return UNKNOWN
    if not steadiness.are_unlike(result, ensemble):
        return ensemble.estimate(lambda m: 1 - m[1] / (3 * m[0] ** 2), 2, 4)
    second, fourth = (ensemble.means_by_trial(ensemble.values**power) for power in (2, 4))
    has_one = second > 0  # a trial that is always 0 has no cumulant
    return Ensemble(1 - (fourth[has_one] / (3 * second[has_one] ** 2))[:, np.newaxis]).mean


def thermal_variance(
    result: Result, ensemble: Ensemble, skip: float | None = None, states: Ensemble | None = None
) -> Estimate:
    """The variance in time. It is unknown if `states`, by default the ensemble, is stuck."""
    if _are_stuck(result, states or ensemble, skip):
        return UNKNOWN
    are_apart = ensemble.trials_differ or steadiness.are_stuck(result, ensemble)
    if are_apart or steadiness.are_unlike(result, ensemble):
        return ensemble.variance_in_time
    return ensemble.variance


def _are_stuck(result: Result, ensemble: Ensemble, skip: float | None) -> bool:
    """If they are, this says so. Nothing tells which of their states is that of equilibrium."""
    if not steadiness.are_stuck(result, ensemble):
        if not (warning := steadiness.stuck_by_energy(result, skip)):
            return False
        warn_of_result(warning)
    warn_of_result(
        "the spread between stuck trials is no thermal fluctuation, so they give no specific heat,"
        " susceptibility or cumulant."
    )
    return True


def order_parameter(result: Result) -> str:
    names = samples.column_names(result)
    for name in _ORDER_PARAMETERS:
        if name in names:
            return name
    remedy = f"Give column=, one of: {', '.join(names)}." if names else "Run it with a model."
    raise InputError(f"this run has no order parameter named magnetization or order. {remedy}")


def is_conserved(result: Result, column: str) -> bool:
    return config_of(result)["model"] == "kawasaki" and column == "magnetization"


def _fluctuating(result: Result, column: str | None, quantity: str) -> str:
    """That column, or else the order parameter."""
    column = order_parameter(result) if column is None else column
    if is_conserved(result, column):
        raise InputError(
            f"this model conserves its {column}, so that gives no {quantity}. Its order shows in"
            " specific_heat and structure_factor."
        )
    return column


def _judged(
    result: Result, found: samples.Series, column: str, skip: float | None, absolute: bool
) -> tuple[Ensemble, bool]:
    ensemble = Ensemble(np.abs(found.values) if absolute else found.values, found.weights)
    if column in samples.counters(result):
        warn_of_result(
            f"{column} counts events since the start, so it has no steady mean. Use"
            f' analysis.rate(result, "{column}").'
        )
        return ensemble, False
    if is_conserved(result, column) and config_of(result).get("composition"):
        return ensemble, True
    with result_warnings.collected() as warned:
        is_steady = steadiness.judge(result, ensemble, f"|{column}|" if absolute else column, skip)
    if not is_steady:
        warned = _with_growth_explained(result, column, found.values, warned)
    for message in warned:
        warn_of_result(message)
    if column == "magnetization" and not absolute and _hides_a_sign(result, found.values):
        warn_of_result(ONE_SIGN)
        is_steady = False
    return ensemble, is_steady


def _with_growth_explained(
    result: Result, column: str, values: np.ndarray, warned: list[str]
) -> list[str]:
    """The warnings about a column that is not steady, given that no length of run may settle it."""
    if column in result.summary.get("from_counters", ()):
        return [
            f"{column} is computed from counts of events since the start, so its mean depends on"
            " the length of the run. Record those counts unchanged, and use their rates"
            " (analysis.rate; NAME_rate in a sweep). If it is itself a count over the whole"
            f' lattice, give the model counters = ("{column}",).'
        ]
    if (np.diff(values) < 0).any() or not (values[:, -1] > values[:, 0]).all():
        return warned
    rises = f"{column} only rises. If it does so without end, it has no steady mean"
    if "counters" not in result.summary and not (values % 1).any():  # an older run's counter
        return [f'{rises}. For a count of events, use analysis.rate(result, "{column}").']
    return [*warned, f"{rises}, however long the run."]


def _hides_a_sign(result: Result, magnetization: np.ndarray) -> bool:
    """Whether both signs are equally likely, and the run shows only one."""
    config = config_of(result)
    is_fair = config["model"] == "ising" and not config["field"] and config["spins"] == "random"
    return is_fair and (magnetization.min() > 0 or magnetization.max() < 0)


def _temperature(result: Result, given: float | None, quantity: str) -> float:
    if config_of(result)["wave"] not in (None, "constant"):
        raise InputError(
            f"fluctuations give the {quantity} only in equilibrium, and a wave drives this run."
            " Leave out --wave."
        )
    temperature = samples.parameter(result, "temperature") if given is None else given
    if temperature is None:
        raise InputError(
            f"the {quantity} needs a temperature, and this model has no parameter of that name."
            " Give temperature=."
        )
    if not (temperature := number("temperature", temperature, 0, finite=False)):
        raise InputError(f"fluctuations do not give the {quantity} at T = 0. Run above it.")
    return temperature
