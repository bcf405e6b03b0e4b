"""Critical exponents, from how the curves of two sizes differ where their cumulants cross.

This is the method of quotients. Near the critical point, a quantity is L^p f((x − x_c) L^(1/ν)).
So the logarithm's curve for a lattice b times as wide is narrower by b^(1/ν), and higher by p ln b.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdes_mpi.analysis import crossing
from pdes_mpi.analysis.crossing import Crossing
from pdes_mpi.errors import InputError
from pdes_mpi.estimates import uncertainty
from pdes_mpi.estimates.result_warnings import warn_of_result
from pdes_mpi.estimates.uncertainty import Estimate

if TYPE_CHECKING:
    import pandas as pd

# The order parameter's column and its susceptibility's, in order of preference.
_COLUMNS = (
    ("abs_q", "q_susceptibility"),
    ("abs_magnetization", "susceptibility"),
    ("order", "susceptibility"),
)

# Exponents near their limit as L^−ω. That ω is about 0.8 for the Ising model in 3-d and for three
# Potts states in 2-d, and larger for the Ising model in 2-d, so this one errs on the safe side.
_DRIFT_POWER = 0.6

_REACH = 1.5  # of the fit, as the change of ln(2/3 − U) from the crossing along a straight line
_NEAREST = 4  # points of each size that are fitted, even if they lie beyond that reach
_FEWEST = 3
_DEGREE = 4
_LEEWAY = 1.5  # the factor by which a fit may narrow a curve more, or less, than straight lines do


@dataclass(frozen=True)
class CriticalExponents:
    """A critical point and its exponents, as `critical_exponents` returns them."""

    critical: Estimate  # the value of the option that was swept
    nu: Estimate  # the correlation length grows as |x − x_c|^−ν
    beta_over_nu: Estimate  # at the critical point, the order parameter falls as L^(−β/ν)
    gamma_over_nu: Estimate  # and its susceptibility grows as L^(γ/ν)


def critical_exponents(sweep: Any, along: str = "temperature") -> CriticalExponents:
    """The critical point and exponents of a magnet, from a sweep over `lattice` and `along`.

    They come from the largest lattice and one about half as wide, near where their cumulants
    cross. Each error holds the noise, the interpolation, and the drift with size that a third
    lattice shows. Under a wave the order parameter is Q, the mean over a period.

    Args:
        sweep: a `Sweep`, or some rows of its `table`.
        along: the option or parameter that was varied, besides the size.

    Returns:
        The `critical` value of `along`, as from `binder_crossing`, and the exponents `nu`,
        `beta_over_nu` and `gamma_over_nu`. Each is an `Estimate`.

    Example:
        >>> found = pdes_mpi.sweep(
        ...     lattice=["4x4", "8x8", "16x16"],
        ...     temperature=[2.0, 2.2, 2.3, 2.5],
        ...     time=20_000,
        ...     trials=8,
        ...     seed=1,
        ... )
        >>> print(analysis.critical_exponents(found).gamma_over_nu)
        1.80 ± 0.21
    """
    order, susceptibility = columns_of(crossing.table_of(sweep))
    rows = crossing.points(sweep, along, [order, susceptibility])
    pairs = crossing.crossings(rows, along)
    near = [_near(rows, pair, along) for pair in pairs]

    def powers(name: str) -> list[Estimate]:
        by_pair = [
            _Curves.of(points, name, pair).powers(pair.at)
            for points, pair in zip(near, pairs, strict=True)
        ]
        by_power = zip(*by_pair, strict=True)
        return [crossing.with_drift(pairs, found, _DRIFT_POWER) for found in by_power]

    # Of all the curves, the order parameter's has the least noise for its slope.
    (inverse_nu, of_order), (_, of_susceptibility) = powers(order), powers(susceptibility)
    if inverse_nu.value <= 0:
        raise InputError(
            f"{order} is no steeper on the largest lattice, so this is no critical point, or noise"
            " hides it. Run longer, with more points across the transition."
        )
    if not inverse_nu.error < inverse_nu.value / 2:
        warn_of_result(
            f"the sweep hardly fixes ν, as 1/ν = {inverse_nu}. Run longer, on larger lattices, or"
            " with more points across the transition."
        )
    return CriticalExponents(
        critical=crossing.critical_point(pairs),
        nu=uncertainty.ratio(Estimate(1, 0), inverse_nu),
        beta_over_nu=of_order.times(-1),
        gamma_over_nu=of_susceptibility,
    )


def columns_of(table: "pd.DataFrame") -> tuple[str, str]:
    """The columns of the order parameter and of its susceptibility."""
    for names in _COLUMNS:
        order, susceptibility = (estimate_column(table, name) for name in names)
        if f"{order}_error" in table and f"{susceptibility}_error" in table:
            return order, susceptibility
    if "binder" in table:
        raise InputError(
            "the table has no order parameter with a susceptibility. In equilibrium, that needs a"
            " model with a parameter `temperature`. Under a wave, repeat the sweep's command: it"
            " adds abs_q and q_susceptibility to an older table, and runs no point again."
        )
    raise InputError(
        "the table has no column binder. Sweep a model that has magnetization or order, and does"
        " not conserve it."
    )


def estimate_column(table: "pd.DataFrame", name: str) -> str:
    """The column of one of our estimates, which gives way to a model's own of that name."""
    return f"estimated_{name}" if f"estimated_{name}" in table else name


def _near(rows: "pd.DataFrame", pair: Crossing, along: str) -> "pd.DataFrame":
    """The points to fit. A larger lattice's curve is steeper, so fewer of its points are near."""
    chosen: list[int] = []
    for size in (pair.small, pair.large):
        points = rows[rows["size"] == size]
        if len(points) < _FEWEST:
            raise InputError(
                f"exponents need cumulants at {_FEWEST} or more values of {along} for each size,"
                f" and size {size:.4g} has {len(points)}. Add points across the transition."
            )
        ends = np.interp(pair.between, points["x"], np.log(2 / 3 - points["binder"]))
        slope = np.ptp(ends) / np.ptp(pair.between)
        reach = (slope * (points["x"] - pair.at.value).abs()).sort_values()
        if reach.iloc[_FEWEST - 1] > 2 * _REACH:
            warn_of_result(
                f"the values of {along} are too far apart for size {size:.4g}, so the exponents may"
                f" be off. Add some near {pair.at.value:.4g}."
            )
        chosen += list(reach.index[: max(_NEAREST, (reach <= _REACH).sum())])
    return rows.loc[chosen]


class _Curves(NamedTuple):
    """The logarithm of a column near a crossing, for both of its sizes."""

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray
    is_large: np.ndarray
    ratio: float  # of the sizes
    steepening: float  # the ratio of the cumulants' slopes, by straight lines

    @classmethod
    def of(cls, points: "pd.DataFrame", name: str, pair: Crossing) -> "_Curves":
        x, size, value, error = points[["x", "size", name, f"{name}_error"]].to_numpy(float).T
        if not (is_fit := (value > 0) & (error > 0) & np.isfinite(value + error)).all():
            raise InputError(
                f"{name} has no positive value with an error at {x[~is_fit][0]:g}, for size"
                f" {size[~is_fit][0]:.4g}. Leave out that row, or if the column has a sign, name it"
                " magnetization."
            )
        lack, is_large = 2 / 3 - points["binder"].to_numpy(), size == pair.large
        large, small = (np.polyfit(x[s], np.log(lack[s]), 1)[0] for s in (is_large, ~is_large))
        ratio = pair.large / pair.small
        return cls(x, np.log(value), error / value, is_large, ratio, abs(large / small))

    def powers(self, at: Estimate) -> list[Estimate]:
        """The powers of L by which the curve narrows and rises, about the crossing `at`."""
        degree = min(_DEGREE, len(self.x) - 4)  # which leaves one point or more to test the fit
        best, noise = self._fit(at.value, degree)
        plainer, _ = self._fit(at.value, degree - 1)
        moved, _ = self._fit(at.value + at.error, degree)
        errors = np.sqrt(noise**2 + (plainer - best) ** 2 + (moved - best) ** 2)
        return list(map(Estimate, best.tolist(), errors.tolist()))

    def _fit(self, centre: float, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """The two powers with which one polynomial fits both sizes best, and their noise."""
        from scipy.optimize import minimize_scalar

        log_size, weight = self.is_large * math.log(self.ratio), 1 / self.error[:, np.newaxis]
        distance = (self.x - centre) / np.ptp(self.x)

        def linear_fit(narrowing: float) -> tuple[np.ndarray, np.ndarray, float]:
            """The terms, the first of which is that of the rise; their factors; and χ²."""
            scaled = distance * np.exp(narrowing * log_size)
            terms = np.column_stack([log_size, np.vander(scaled, degree + 1, increasing=True)])
            factors = np.linalg.lstsq(terms * weight, self.y / self.error, rcond=None)[0]
            return terms, factors, np.sum(((terms @ factors - self.y) / self.error) ** 2)

        # Further off, χ² has false minima, where each size has a part of the polynomial to itself.
        bounds = np.log(self.steepening * _LEEWAY ** np.array([-1, 1])) / math.log(self.ratio)
        narrowing = minimize_scalar(lambda power: linear_fit(power)[2], bounds=bounds).x

        terms, factors, squares = linear_fit(narrowing)
        by_narrowing = log_size * (terms[:, 1:] @ (np.arange(degree + 1) * factors[1:]))
        shifts = np.linalg.pinv(np.column_stack([by_narrowing, terms]) * weight)[:2]
        sizes = self.is_large, ~self.is_large
        variances = [sum(crossing.variance_from_one_size(row[s]) for s in sizes) for row in shifts]
        misfit = squares / (len(self.x) - degree - 3)
        return np.array([narrowing, factors[0]]), np.sqrt(np.array(variances) * max(misfit, 1))
