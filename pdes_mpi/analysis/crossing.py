"""The critical point, from where the Binder cumulants of several sizes cross."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from pdes_mpi.analysis.arguments import shown
from pdes_mpi.errors import InputError, suggestion
from pdes_mpi.estimates.result_warnings import warn_of_result
from pdes_mpi.estimates.uncertainty import Estimate

if TYPE_CHECKING:
    import pandas as pd

_CLEARLY = 2.5  # standard errors by which two cumulants differ, on each side of a crossing

# Crossings near their limit as L^−(1/ν + ω). For the Ising and three-state Potts models that power
# is 2 or more, so this one errs on the safe side.
_DRIFT_POWER = 1.5


class Crossing(NamedTuple):
    """Where the cumulants of two sizes cross."""

    small: float
    large: float
    at: Estimate
    between: tuple[float, float]  # the nearest points on each side at which they clearly differ


class _Gaps(NamedTuple):
    """By how much the cumulants of two sizes differ, rising through zero."""

    x: np.ndarray
    gap: np.ndarray
    errors: np.ndarray  # by (size, x)
    is_steady: np.ndarray


def binder_crossing(sweep: Any, along: str = "temperature") -> Estimate:
    """The critical value of `along`, from a sweep (or its table) over that and `lattice`.

    It is where the cumulant of the largest lattice crosses that of one about half as wide. The
    error holds the noise, the interpolation, and the drift with size that a third lattice shows.

    Args:
        sweep: a `Sweep`, or some rows of its `table`.
        along: the option or parameter that was varied, besides the size.

    Returns:
        The critical value, in the units of `along`.

    Example:
        >>> found = pdes_mpi.sweep(
        ...     lattice=["4x4", "8x8", "16x16"],
        ...     temperature=[2.0, 2.2, 2.3, 2.5],
        ...     time=20_000,
        ...     trials=8,
        ...     seed=1,
        ... )
        >>> print(analysis.binder_crossing(found))
        2.239 ± 0.019
    """
    return critical_point(crossings(points(sweep, along), along))


def critical_point(found: list[Crossing]) -> Estimate:
    return with_drift(found, [crossing.at for crossing in found], _DRIFT_POWER)


def crossings(rows: "pd.DataFrame", along: str) -> list[Crossing]:
    """That of the largest pair of sizes, and then that of the next smaller pair, if it has one."""
    sizes = _three_of(np.unique(rows["size"]))
    found = [_crossing(rows, *sizes[-2:])]
    unknown = "so the error leaves out how the crossing drifts with size"
    if len(sizes) < 3:
        warn_of_result(f"the sweep has only two sizes, {unknown}. Add a third --lattice.")
        return found
    try:
        return [*found, _crossing(rows, *sizes[:2])]
    except InputError:
        warn_of_result(
            f"the smaller lattices do not clearly cross, {unknown}. Widen the range of {along}."
        )
        return found


def with_drift(pairs: list[Crossing], estimates: Sequence[Estimate], power: float) -> Estimate:
    """The largest pair's estimate, widened by how far it has yet to go if it drifts as L^−power."""
    if len(pairs) < 2:
        return estimates[0]
    growth = math.sqrt(pairs[0].large / pairs[1].small)
    return estimates[0].widened((estimates[0].value - estimates[1].value) / (growth**power - 1))


def table_of(sweep: Any) -> "pd.DataFrame":
    import pandas as pd

    table = sweep if isinstance(sweep, pd.DataFrame) else getattr(sweep, "table", None)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{shown(sweep)} is not a sweep. Open a folder with pdes_mpi.load_sweep.")
    return table


def points(sweep: Any, along: str, columns: Sequence[str] = ()) -> "pd.DataFrame":
    """A row for each `size` and `x`, with `binder`, any further `columns`, and their errors.

    Points that differ only in their seed are averaged.
    """
    import pandas as pd

    table, measured = table_of(sweep), ["binder", *columns]
    if missing := [name for name in ("lattice", "binder", "binder_error") if name not in table]:
        raise InputError(
            f"the table has no column {missing[0]}. Sweep a model that has magnetization or order,"
            " and does not conserve it."
        )
    known = list(map(str, table.select_dtypes("number")))
    if not isinstance(along, str) or along not in known:
        hint = suggestion(str(along), known)
        raise InputError(f"the sweep does not run through numbers of {shown(along)}. {hint}")

    # A frozen lattice has a cumulant of exactly 2/3, and says nothing.
    is_usable = (table["binder"] < 2 / 3) & (table["binder_error"] > 0) & np.isfinite(table[along])
    table = table[is_usable].reset_index(drop=True)
    shapes = [np.array(str(text).split("x"), float) for text in table["lattice"]]
    if len({tuple(np.round(shape / shape[0], 6)) for shape in shapes}) > 1:
        warn_of_result(
            "the lattices differ in shape, so their cumulants need not cross at the transition."
        )
    rows = pd.DataFrame({
        "size": [shape.prod() ** (1 / len(shape)) for shape in shapes],
        "x": table[along].astype(float),
        "seed": table.get("seed", 0),
        **{name + twin: table[name + twin] for name in measured for twin in ("", "_error")},
        "is_steady": table.get("observables_steady", table.get("steady", True)),
    })  # fmt: skip
    if rows.duplicated(["size", "x", "seed"]).any():
        raise InputError(
            f"the sweep varies more than lattice, {along} and seed. Pass the rows of its table that"
            " share the other options."
        )
    if rows["size"].nunique() < 2:
        raise InputError("a crossing needs cumulants of two or more sizes. List them in --lattice.")
    errors = [f"{name}_error" for name in measured]
    rows[errors] **= 2
    by_point = rows.groupby(["size", "x"])
    merged = by_point[measured].mean().assign(is_steady=by_point["is_steady"].all())
    merged[errors] = np.sqrt(by_point[errors].sum()) / by_point[errors].count()
    return merged.reset_index()


def _three_of(sizes: np.ndarray) -> list[float]:
    """The largest, and those nearest to a half and a quarter of it. Close sizes cross vaguely."""
    if len(sizes) <= 3:
        return list(sizes)
    middle = 1 + np.abs(np.log(2 * sizes[1:-1] / sizes[-1])).argmin()
    least = np.abs(np.log(4 * sizes[:middle] / sizes[-1])).argmin()
    return list(sizes[[least, middle, -1]])


def _crossing(rows: "pd.DataFrame", small: float, large: float) -> Crossing:
    gaps, below, above = _bracket(rows, small, large)
    wide = slice(max(below - 1, 0), above + 2)
    if not gaps.is_steady[below : above + 1].all():
        warn_of_result(
            "points beside the crossing are not steady, so it may be off. Run them longer."
        )
    if len(gaps.x) < 3:
        warn_of_result(
            "with two points to a size, the error leaves out the curves' bending. Add points."
        )
    ends = gaps.x[below], gaps.x[above]
    line, _ = _root(gaps, slice(below, above + 1), 1, ends)
    curve, noise = _root(gaps, wide, min(len(gaps.x[wide]) - 1, 3), ends)
    return Crossing(small, large, Estimate(curve, math.hypot(noise, curve - line)), ends)


def _bracket(rows: "pd.DataFrame", small: float, large: float) -> tuple[_Gaps, int, int]:
    """The gaps, and the nearest points on each side of the crossing at which they are clear."""
    both = rows[rows["size"] == small].merge(rows[rows["size"] == large], on="x")
    x, is_steady = both["x"].to_numpy(), (both["is_steady_x"] & both["is_steady_y"]).to_numpy()
    # Near the crossing ln(2/3 − U) is much straighter than U, which levels off at 2/3.
    lack = 2 / 3 - both[["binder_x", "binder_y"]].to_numpy().T
    errors = both[["binder_error_x", "binder_error_y"]].to_numpy().T / lack
    gap = np.log(lack[1] / lack[0])
    scores = gap / np.hypot(*errors)

    # Far from the transition the curves merge, and cross by chance. Only clear gaps count.
    clear = np.flatnonzero(np.abs(scores) >= _CLEARLY)
    turns = np.flatnonzero(np.diff(np.sign(scores[clear])))
    if not len(turns):
        raise InputError(
            f"the cumulants of sizes {small:.4g} and {large:.4g} do not clearly cross. Sweep across"
            " the transition, with more points near it or longer runs."
        )
    if len(turns) > 1:
        warn_of_result("the cumulants cross more than once. This is the steepest crossing.")
    turn = turns[np.abs(np.diff(gap[clear]))[turns].argmax()]
    below, above = clear[turn : turn + 2]
    return _Gaps(x, gap * np.sign(gap[above]), errors, is_steady), below, above


def _root(gaps: _Gaps, part: slice, degree: int, ends: tuple[float, float]) -> tuple[float, float]:
    """Where a fitted polynomial rises through zero between `ends`, and the noise in that."""
    x, gap, errors = gaps.x[part], gaps.gap[part], gaps.errors[:, part]
    middle, half = (ends[1] + ends[0]) / 2, (ends[1] - ends[0]) / 2
    error = np.hypot(*errors)
    powers = np.vander((x - middle) / half, degree + 1, increasing=True)
    solver = np.linalg.pinv(powers / error[:, np.newaxis]) / error
    fit = Polynomial(solver @ gap)
    roots = [root.real for root in map(complex, fit.roots()) if not root.imag and abs(root) <= 1]
    root = max(roots, key=fit.deriv(), default=0.0)

    variance = sum(map(variance_from_one_size, root ** np.arange(degree + 1) @ solver * errors))
    misfit = np.sum(((powers @ fit.coef - gap) / error) ** 2) / max(len(x) - degree - 1, 1)
    noise = math.sqrt(variance * max(misfit, 1)) / abs(fit.deriv()(root)) if roots else 1.0
    return float(middle + half * root), float(half * min(noise, 1.0))


def variance_from_one_size(shifts: np.ndarray) -> float:
    """That of a result which each point of one size shifts by so much, when it moves by its error.

    Those points share their seed, so they may be anything up to fully correlated.
    """
    return float(max(np.sum(shifts**2), np.sum(shifts) ** 2))
