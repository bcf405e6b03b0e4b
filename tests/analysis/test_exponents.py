"""Critical exponents, from made-up sweeps whose exponents and corrections to scaling are known."""

import numpy as np
import pandas as pd
import pytest
from known_answers import assert_covers, warned
from scipy.interpolate import CubicSpline

from pdes_mpi import InputError, analysis
from pdes_mpi.views import charts

NAMES = ("critical", "nu", "beta_over_nu", "gamma_over_nu")
SQUARE = {"truth": (2.269, 1, 1 / 8, 7 / 4), "d": 2, "omega": 1.75, "lack": 0.056}
CUBIC = {"truth": (4.512, 0.63, 0.518, 1.964), "d": 3, "omega": 0.83, "lack": 0.2}
POTTS = {"truth": (0.995, 5 / 6, 2 / 15, 26 / 15), "d": 2, "omega": 0.8, "lack": 0.056}


def made_up(
    truth, d, omega, lack, *, seed=0, noise=0.01, shared=0.0, correction=0.3, sizes=(8, 16, 32),
    steps=(-1.4, -0.9, -0.4, 0.1, 0.6, 1.1, 1.6),
):  # fmt: skip
    """`steps` are in the largest size's scaling variable. No curve is a polynomial. `shared` is the
    part of the variance that all points of a size have in common, as they would by their seed.
    """
    critical, nu, beta, gamma = truth
    rng, tables = np.random.default_rng(seed), []
    t = np.array(steps) / max(sizes) ** (1 / nu)
    for size in sizes:
        u, w = t * (1 - t / 2) * size ** (1 / nu), correction * size**-omega
        lacks = 2 / 3 / (1 + (2 / 3 / lack - 1) * np.exp(-1.3 * u)) * (1 - w)
        order = size**-beta * (1 + np.exp(2 * u - 1)) ** -0.3 * (1 + w * (1 + u / 5))
        chi = size**gamma / (1 + (u - 1) ** 2 / 3) / (1 + t) * (1 - w)
        table = {"lattice": "x".join([str(size)] * d), "temperature": critical * (1 + t)}
        columns = {"binder": lacks, "abs_magnetization": order, "susceptibility": chi}
        for (name, exact), part in zip(columns.items(), (1, 0.2, 1), strict=True):
            draws = shared**0.5 * rng.normal() + (1 - shared) ** 0.5 * rng.normal(size=len(t))
            table[f"{name}_error"] = noise * part * exact
            table[name] = exact + draws * table[f"{name}_error"]
        tables.append(pd.DataFrame(table | {"binder": 2 / 3 - table["binder"]}))
    return pd.concat(tables, ignore_index=True)


@pytest.mark.parametrize(
    ("system", "noise"),
    [(SQUARE, {}), (CUBIC, {}), (POTTS, {"noise": 0.03, "shared": 0.8})],
    ids=["square", "cubic", "potts"],
)
def test_the_errors_cover_the_true_exponents(system, noise):
    answers = [
        warned(analysis.critical_exponents, made_up(**system, **noise, seed=seed))
        for seed in range(100, 160)
    ]
    for name, truth in zip(NAMES, system["truth"], strict=True):
        estimates = [(getattr(found, name), warning) for found, warning in answers]
        assert_covers(truth, estimates, may_warn=True)
        # They are cautious, but of use.
        assert np.std([(value - truth) / error for (value, error), _ in estimates]) > 0.2
    assert np.mean([not warning for _, warning in answers]) > 0.9


def test_without_noise_or_corrections_only_the_interpolation_errs():
    table = made_up(**CUBIC, noise=1e-5, correction=0, sizes=(100, 200, 400))
    found = analysis.critical_exponents(table)
    for name, truth in zip(NAMES, CUBIC["truth"], strict=True):
        value, error = getattr(found, name)
        assert abs(value - truth) < min(2 * error, 0.005 * truth)
    assert found.critical == analysis.binder_crossing(table)


def test_a_third_size_shows_the_drift_that_two_hide():
    table, truth = made_up(**POTTS, noise=1e-4), POTTS["truth"][2]
    value, error = analysis.critical_exponents(table).beta_over_nu
    assert 0.3 * error < abs(value - truth) < error
    two, warning = warned(analysis.critical_exponents, table[table["lattice"] != "8x8"])
    assert abs(two.beta_over_nu.value - truth) > 4 * two.beta_over_nu.error
    assert "only two sizes" in warning


def test_any_order_parameter_and_axis_give_the_same():
    table = made_up(**SQUARE)
    plain = analysis.critical_exponents(table)
    potts = table.rename(columns=lambda name: name.replace("abs_magnetization", "order"))
    assert analysis.critical_exponents(potts) == plain

    # Under a wave |m| is still in the table. Here the order also sets in at the other end.
    driven = potts.rename(columns=lambda n: n.replace("order", "abs_q").replace("sus", "q_sus"))
    driven = driven.assign(period=5 - table["temperature"], abs_magnetization=0.9)
    found = analysis.critical_exponents(driven.assign(abs_magnetization_error=0.1), "period")
    assert found.critical.value == pytest.approx(5 - plain.critical.value)
    for name in NAMES[1:]:
        assert getattr(found, name) == pytest.approx(getattr(plain, name), rel=0.02)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t[t["lattice"] == "8x8"], "two or more sizes"),
        (lambda t: t[t["temperature"] > 2.28], "do not clearly cross"),
        (lambda t: t[t.index % 7 % 6 == 0], "3 or more values of temperature"),
        (lambda t: t.drop(columns="susceptibility_error"), "repeat the sweep's command"),
        (lambda t: t[["lattice", "temperature"]], "no column binder"),
        (lambda t: t.rename(columns={"temperature": "field"}), "numbers of 'temperature'"),
        (lambda t: t.assign(susceptibility=np.nan), "susceptibility has no positive value"),
        (lambda t: "folder", "not a sweep"),
    ],
)
def test_a_sweep_that_gives_no_exponents_says_why(spoil, message):
    with pytest.raises(InputError, match=message):
        warned(analysis.critical_exponents, spoil(made_up(**SQUARE)))


def test_points_that_are_far_apart_get_a_warning():
    coarse = made_up(**SQUARE, steps=[-3.5, -1.5, 0.5, 2.5, 4.5])
    assert "too far apart for size 32" in warned(analysis.critical_exponents, coarse)[1]


def test_the_report_draws_all_sizes_on_one_curve():
    table = made_up(**CUBIC, noise=1e-4, correction=0, sizes=(100, 141, 200))
    scans = [table.assign(field=0), table.assign(field=1, binder=0.5)]
    found = charts.of_sweep(
        pd.concat(scans, ignore_index=True), ["lattice", "temperature", "field"]
    )
    (chart,) = (chart for chart in found if chart.name == "collapse")
    assert f"ν = {analysis.critical_exponents(table).nu}" in chart.caption
    assert "With field = 1, the exponents are not known" in chart.caption
    assert len(chart.figure.axes) == 3
    for axes in chart.figure.axes:
        small, _, large = (bars.lines[0].get_data() for bars in axes.containers)
        assert small[1] == pytest.approx(CubicSpline(*large)(small[0]), rel=0.01)
