"""The horizon's exponents, and extrapolations of the utilization to infinitely many PEs."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from pdes_mpi.errors import InputError
from pdes_mpi.record.result import Result
from pdes_mpi.uncertainty import Estimate, ratio


def _points(*columns: ArrayLike, least: int = 2) -> list[np.ndarray]:
    x, y, error = (np.asarray(column, float) for column in columns)
    if not x.shape == y.shape == error.shape or len(np.unique(x)) < least:
        raise InputError(f"this fit needs values and errors at {least} or more sizes.")
    if not (np.isfinite([x, y, error]).all() and (error >= 0).all()):
        raise InputError("this fit needs finite values and errors. Use more trials or steps.")
    return [x, y, np.maximum(error, 1e-12 * np.abs(y).max())]


def _line(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> tuple[Estimate, Estimate]:
    """Slope and intercept. If the points scatter more than their errors, the fit's errors grow."""
    best, covariance = np.polyfit(x, y, 1, w=1 / error, cov="unscaled")
    misfit = np.sum(((np.polyval(best, x) - y) / error) ** 2) / max(len(x) - 2, 1)
    slope, intercept = map(Estimate, best.tolist(), np.sqrt(np.diag(covariance) * max(misfit, 1)))
    return slope, intercept


def _power(x: ArrayLike, y: ArrayLike, error: ArrayLike) -> Estimate:
    x, y, error = _points(x, y, error)
    return _line(np.log(x), np.log(y), error / y)[0]


def growth_exponent(result: Result, first: int, last: int) -> Estimate:
    """β in ⟨w²⟩ ∝ t^2β, between two steps of a run with several trials.

    Only the two ends count. The steps between are strongly correlated with them, so a fit through
    all would claim too small an error.
    """
    if "width_sq_error" not in result.steps:
        raise InputError("this needs a lockstep run with several trials, for the errors of w(t).")
    step, square, error = result.steps[["step", "width_sq", "width_sq_error"]].to_numpy().T
    if not len(inside := np.flatnonzero((step >= max(first, 1)) & (step <= last))):
        raise InputError(f"the log has no steps from {first} to {last}. Choose others.")
    ends = inside[[0, -1]]
    return _power(step[ends] ** 2, square[ends], error[ends])


def roughness_exponent(
    pes: ArrayLike, width: ArrayLike, error: ArrayLike, *, offset: bool = True
) -> Estimate:
    """α in w = w₀ + c·L^α, from steady-state widths, such as three columns of sweep.csv.

    The horizon is rough from one PE to the next, which adds a width that does not grow. Without
    the `offset` w₀, the fit gives an effective exponent that nears α only at L of many thousands.
    """
    from scipy.optimize import curve_fit

    if not offset:
        return _power(pes, width, error)
    sizes, values, errors = _points(pes, width, error, least=4)

    def form(x: np.ndarray, alpha: float, factor: float, base: float) -> np.ndarray:
        return base + factor * x**alpha

    x = sizes / sizes.max()
    try:
        best, covariance = curve_fit(form, x, values, [0.5, values.max(), 0], errors, True)
    except RuntimeError:
        raise InputError("the widths follow no power of L. Use Δ = inf and longer runs.") from None
    misfit = np.sum(((form(x, *best) - values) / errors) ** 2) / (len(x) - 3)
    return Estimate(float(best[0]), math.sqrt(covariance[0, 0] * max(misfit, 1)))


def dynamic_exponent(alpha: Estimate, beta: Estimate) -> Estimate:
    """z = α/β, from estimates that come from separate runs."""
    return ratio(alpha, beta)


def krug_meakin(
    pes: ArrayLike, utilization: ArrayLike, error: ArrayLike, alpha: float = 0.5
) -> Estimate:
    """u∞ in u_L = u∞ + c / L^2(1−α) (Eq. 8; with the default α, also Eq. 11)."""
    sizes, values, errors = _points(pes, utilization, error)
    return _line(sizes ** (-2 * (1 - alpha)), values, errors)[1]


def rational_extrapolation(pes: ArrayLike, utilization: ArrayLike, error: ArrayLike) -> Estimate:
    """u∞ from the ratio of polynomials in 1/L that fits best by Akaike's criterion (Eq. 10).

    At finite Δ, u keeps falling with L more slowly than any such form, so this gives little more
    than the value at the largest L.
    """
    from scipy.optimize import OptimizeWarning, curve_fit

    sizes, values, errors = _points(pes, utilization, error)
    x = sizes.min() / sizes
    line = krug_meakin(sizes, values, errors)
    slope = _line(x, values, errors)[0].value
    fits = [(np.sum(((line.value + slope * x - values) / errors) ** 2) + 2 * 2, line)]
    for above, below in ((1, 1), (2, 1), (2, 2)):
        if (spare := len(x) - (above + below + 1)) < 1:
            break

        def form(x: np.ndarray, *c: float, split: int = above + 1) -> np.ndarray:
            return np.polyval(c[:split][::-1], x) / np.polyval([*c[split:][::-1], 1], x)

        guess = [line.value, line.value + slope] + [0.1] * (above - 1) + [1.0] * below
        bounds = [-np.inf] * (above + 1) + [0.0] * below, np.inf  # no pole at any L
        try:
            with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
                best, covariance = curve_fit(form, x, values, guess, errors, True, bounds=bounds)
        except RuntimeError:  # it did not converge
            continue
        misfit = np.sum(((form(x, *best) - values) / errors) ** 2)
        doubt = math.sqrt(covariance[0, 0] * max(misfit / spare, 1))
        fits.append((misfit + 2 * len(best), Estimate(float(best[0]), doubt)))
    return min(fits)[1]
