"""The analysis functions, on cases whose answers are known."""

import inspect
import math

import numpy as np
import pytest
from known_answers import warned, with_series
from oracles import assert_within_errors
from scipy.signal import lfilter

import pdes_mpi
from pdes_mpi import InputError, analysis
from pdes_mpi.estimates import uncertainty

ONE_PE = {"pes": 1, "seed": 1, "quiet": True}
FREE_SPINS = {"coupling": 0, "seed": 1, "quiet": True}


def test_a_lone_spin_lives_an_exponential_time():
    """Glauber's rate is ½. A flip is interpolated to the middle of its sampling interval."""
    options = {"lattice": 1, "engine": "lockstep", "spins": "up", "trials": 1000} | FREE_SPINS
    found = analysis.lifetimes(pdes_mpi.run(time=25, measure_every=0.02, **options))
    assert_within_errors(2, *found.mean)
    assert_within_errors(2, *found.spread)
    middle = found.survival().iloc[500]
    assert_within_errors(
        middle["survival"], math.exp(-middle["time"] / 2), middle["survival_error"]
    )

    with pytest.warns(UserWarning, match="had not crossed") as caught:
        short = analysis.lifetimes(pdes_mpi.run(time=2, measure_every=0.02, **options))
    assert caught[0].filename == __file__
    assert_within_errors(2, *short.extrapolated_mean)
    assert short.censored > 0
    assert math.isnan(short.mean.value)


def test_stopping_changes_no_lifetime():
    options = {"lattice": "16x16", "temperature": 1.8, "field": -0.3, "spins": "up", "time": 70}
    options |= ONE_PE | {"trials": 60, "measure_every": 0.25}
    whole, _ = warned(analysis.lifetimes, pdes_mpi.run(**options))
    stopped, _ = warned(analysis.lifetimes, pdes_mpi.run(**options, stop_when="magnetization<=0"))
    assert 0 < stopped.censored < 60
    np.testing.assert_array_equal(stopped.times, whole.times)
    assert stopped.extrapolated_mean == whole.extrapolated_mean


@pytest.mark.parametrize("sampling", [{}, {"measure_every": 1}])
def test_a_small_magnet_turns_back_between_samples(sampling):
    options = {"lattice": "4x4", "temperature": 1.5, "field": -0.05, "spins": "up", "trials": 10}
    options |= {"engine": "rejection-free", "time": 1e6, "stop_when": "magnetization<=0"}
    _, warning = warned(analysis.lifetimes, pdes_mpi.run(**options, **ONE_PE, **sampling))
    assert "these times are too long" in warning
    assert "--measure-every" in warning


@pytest.mark.parametrize("trials", [1, 16])
def test_equilibrium_of_free_spins(trials):
    result = pdes_mpi.run(
        lattice=50, field=1, time=16_000 / trials, trials=trials, measure_every=0.5, **FREE_SPINS
    )
    found, mean = analysis.equilibrium(result, "magnetization", skip=20), math.tanh(1 / 2)
    assert_within_errors(mean, *found.mean)
    assert_within_errors((1 - mean**2) / 50, *found.variance)
    exact_time = 0.5 * (0.5 + 1 / math.expm1(0.5))  # the sum of e^(−t) over samples
    assert_within_errors(exact_time, *found.correlation_time)
    expected_error = math.sqrt(2 * exact_time * found.variance.value / 16_000)
    assert_within_errors(found.mean.error / expected_error, 1, 1 / math.sqrt(2 * 15))
    assert found.steady


def test_a_relaxing_observable_is_not_steady():
    result = pdes_mpi.run(lattice=10_000, spins="up", time=20, trials=8, seed=1)
    with pytest.warns(UserWarning, match="still drifts"):
        assert not analysis.equilibrium(result, "magnetization").steady


def test_slow_growth_at_the_critical_point_is_not_steady():
    result = pdes_mpi.run(lattice="64x64", temperature=2.269185, time=300, trials=8, **ONE_PE)
    with pytest.warns(UserWarning, match="Run longer"):
        assert not analysis.equilibrium(result, "magnetization", absolute=True).steady


def test_trials_that_keep_their_sign_give_their_scatter_as_the_error():
    result = pdes_mpi.run(lattice="8x8", temperature=1.5, time=2000, trials=7, **ONE_PE)
    with pytest.warns(UserWarning, match="stuck"):
        found = analysis.equilibrium(result, "magnetization")
    each = result.observables.query("time >= 1000").groupby("trial")["magnetization"].mean()
    assert found.mean == pytest.approx((each.mean(), each.sem()))
    assert analysis.equilibrium(result, "magnetization", absolute=True).steady


def test_one_sign_from_a_random_start_is_not_the_mean():
    options = {"lattice": "8x8", "temperature": 1.5, "time": 2000} | ONE_PE
    with pytest.warns(UserWarning, match="may not cover"):
        swept = pdes_mpi.sweep(field=[0, 0.5], **options)
    assert ["one sign" in str(text) for text in swept.table["doubts"]] == [True, False]
    with pytest.warns(UserWarning, match="absolute=True.*more --trials"):
        assert not analysis.equilibrium(swept[0], "magnetization").steady
    assert not warned(analysis.equilibrium, swept[0], "magnetization", absolute=True)[1]
    ordered = pdes_mpi.run(spins="up", **options)
    assert not warned(analysis.equilibrium, ordered, "magnetization")[1]


@pytest.mark.filterwarnings("error")
def test_the_responses_of_the_chain():
    result = pdes_mpi.run(lattice=400, temperature=2, time=5000, trials=10, **ONE_PE)
    assert_within_errors(0.5**2 / math.cosh(0.5) ** 2, *analysis.specific_heat(result, 50))
    assert_within_errors(math.e / 2, *analysis.susceptibility(result, 50, absolute=False))
    # Over many correlation lengths, m is Gaussian.
    assert_within_errors(math.e / 2 * (1 - 2 / math.pi), *analysis.susceptibility(result, 50))
    assert_within_errors(0, *analysis.binder(result, 50))


def test_the_critical_temperature_of_the_square_lattice():
    sweep = pdes_mpi.sweep(
        lattice=["4x4", "8x8", "16x16"], temperature=[2.1, 2.2, 2.3, 2.4], dynamics="metropolis",
        time=20_000, measure_every=5, trials=8, **ONE_PE,
    )  # fmt: skip
    found = analysis.binder_crossing(sweep)
    assert_within_errors(2.269185, *found, sigmas=2)
    assert found.error < 0.03


def test_a_square_wave_that_reverses_between_samples():
    options = {"lattice": 20_000, "field": 0.5, "wave": "square", "period": 5, "time": 100}
    exact = 2 * math.tanh(0.5 / 2) * math.tanh(5 / 4)
    with pytest.warns(UserWarning, match="--measure-every 0.05,"):
        coarse = analysis.hysteresis(pdes_mpi.run(**options, **FREE_SPINS))
    assert_within_errors(exact, *coarse.area, sigmas=1)
    fine = analysis.hysteresis(pdes_mpi.run(**options, **FREE_SPINS, measure_every=0.05))
    assert_within_errors(exact, *fine.area)
    assert fine.area.error < 0.02 * exact


@pytest.mark.parametrize("wave", ["square", "sine"])
def test_hysteresis_of_free_spins(wave):
    """They obey dm/dt = tanh(H/T) − m, which is linear in a weak field."""
    field, temperature, period = 0.1, 2, 4
    result = pdes_mpi.run(
        lattice=20_000,
        field=field,
        wave=wave,
        period=period,
        time=400,
        measure_every=0.05,
        **FREE_SPINS,
    )
    omega = 2 * math.pi / period
    exact = math.pi * field**2 / temperature * omega / (1 + omega**2)
    if wave == "square":
        exact = 4 * field * math.tanh(field / temperature) * math.tanh(period / 4)
    found = analysis.hysteresis(result, skip=3)
    assert_within_errors(exact, *found.area)
    assert found.area.error < 0.05 * exact
    assert len(found.loop) == 81

    averages = analysis.period_averages(result, skip=3)
    assert averages.q.shape == (1, 97)
    assert_within_errors(0, *averages.binder)  # Q is Gaussian


def test_analysis_names_what_is_missing():
    result = pdes_mpi.run(time=3)
    with pytest.raises(InputError, match="Did you mean magnetization"):
        analysis.equilibrium(result, "magnetisation")
    with pytest.raises(InputError, match="--wave"):
        analysis.hysteresis(result)
    with pytest.raises(InputError, match="whole periods"):
        analysis.hysteresis(pdes_mpi.run(time=30, wave="sine", period=10), skip=0.5)


WAVE = {"wave": "sine", "period": 10}
NOISE = np.random.default_rng(1).normal(size=(8, 400))
OF_A_COLUMN = [
    lambda result: analysis.equilibrium(result, "magnetization"),
    analysis.binder,
    analysis.lifetimes,
    analysis.hysteresis,
    analysis.period_averages,
]


@pytest.mark.parametrize("function", OF_A_COLUMN)
def test_columns_that_are_not_numbers(function):
    with pytest.raises(InputError, match="NaN"):
        function(with_series(NOISE * np.nan, **WAVE))
    holed = NOISE.copy()
    holed[3, 300] = np.nan
    found, warning = warned(function, with_series(holed, **WAVE))
    assert "NaN" in warning
    assert "nan" not in repr(found)


@pytest.mark.parametrize(
    ("function", "arguments", "config", "message"),
    [
        (analysis.equilibrium, {"column": ["energy"]}, {}, "no observable"),
        (analysis.equilibrium, {"column": "magnetization", "skip": "half"}, {}, "skip must be"),
        (analysis.binder, {"skip": math.nan}, {}, "skip must be"),
        (analysis.binder, {"skip": 1e9}, {}, "skip less"),
        (analysis.binder, {}, {"column": "density"}, "column=, one of: density"),
        (analysis.binder, {}, {"stop_when": "magnetization<0"}, "analysis.lifetimes"),
        (analysis.binder, {}, {"model": "kawasaki"}, "conserves its magnetization"),
        (analysis.susceptibility, {}, {"model": "kawasaki"}, "conserves its magnetization"),
        (analysis.specific_heat, {}, {}, "no observable 'energy'"),
        (analysis.susceptibility, {}, {"temperature": None}, "Give temperature="),
        (analysis.susceptibility, {}, {"temperature": 0}, "T = 0"),
        (analysis.susceptibility, {"temperature": -1}, {}, "0 or more"),
        (analysis.susceptibility, {}, WAVE, "only in equilibrium"),
        (analysis.lifetimes, {"threshold": "zero"}, {}, "threshold must be"),
        (analysis.hysteresis, {"skip": None}, WAVE, "skip must be"),
        (analysis.hysteresis, {}, WAVE | {"field": None}, "amplitude"),
        (analysis.period_averages, {"skip": 1e30}, WAVE, "no whole period"),
        (analysis.period_averages, {}, WAVE | {"samples_per_decade": 9}, "Give --measure-every"),
    ],
)
def test_wrong_arguments_are_named(function, arguments, config, message):
    with pytest.raises(InputError, match=message):
        function(with_series(NOISE, **config), **arguments)


@pytest.mark.parametrize("name", [name for name in analysis.__all__ if name != "Estimate"])
@pytest.mark.parametrize("junk", [None, "run", {}, [[1, 2], [3]]], ids=repr)
def test_junk_gets_our_own_message(name, junk):
    function = getattr(analysis, name)
    needed = [p for p in inspect.signature(function).parameters.values() if p.default is p.empty]
    with pytest.raises(InputError):
        function(*[junk] * len(needed))


def test_the_correlation_time_of_an_autoregressive_series():
    series = lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=200_000))
    time = uncertainty.correlation_time(series)
    assert_within_errors(
        time, 0.5 * 1.9 / 0.1, uncertainty.correlation_time_error(time, len(series))
    )


SIZES = 10 * 2.0 ** np.arange(8)


@pytest.mark.parametrize(
    ("fit", "law", "answer"),
    [
        (analysis.krug_meakin, 0.25 + 0.3 / SIZES, 0.25),
        (analysis.roughness_exponent, 0.7 + 0.15 * SIZES**0.45, 0.45),
        (analysis.rational_extrapolation, (0.6 + 40 / SIZES) / (1 + 45 / SIZES), 0.6),
    ],
)
@pytest.mark.filterwarnings("ignore:the points do not follow")  # 1% of the time, by chance
def test_fits_recover_a_known_law_with_true_errors(fit, law, answer):
    noise = np.random.default_rng(1).normal(size=(40, len(SIZES)))
    found = np.array([fit(SIZES, law + 1e-3 * each, np.full(len(SIZES), 1e-3)) for each in noise])
    scores = (found[:, 0] - answer) / found[:, 1]
    assert_within_errors(scores.mean(), 0, 1 / math.sqrt(len(scores)))
    assert_within_errors(scores.std(), 1, 1 / math.sqrt(2 * len(scores)))


@pytest.mark.parametrize(
    ("fit", "law"),
    [
        (analysis.krug_meakin, 0.25 + 0.3 / SIZES**0.5),
        (analysis.roughness_exponent, np.tanh(SIZES / 300)),
        (analysis.rational_extrapolation, 1 / (1.05 + 0.05 * np.log(SIZES))),
    ],
)
def test_fits_warn_of_points_that_follow_another_law(fit, law):
    with pytest.warns(UserWarning, match="law"):
        fit(SIZES, law, np.full(len(SIZES), 1e-3))


def test_an_offset_fit_of_the_roughness_needs_four_sizes():
    with pytest.raises(InputError, match="4 or more sizes"):
        analysis.roughness_exponent(SIZES[:3], SIZES[:3] ** 0.5, [0.1] * 3)


def test_random_deposition_grows_with_exponent_one_half():
    result = pdes_mpi.run(pes=300, sites="inf", delta="inf", steps=500, trials=30, seed=1)
    beta = analysis.growth_exponent(result, 2, 499)
    assert_within_errors(0.5, *beta)
    z = analysis.dynamic_exponent(analysis.Estimate(1, 0), beta)
    assert z == pytest.approx((1 / beta.value, beta.error / beta.value**2))


@pytest.mark.parametrize(
    ("sites", "delta", "value"),
    [
        (2, math.inf, 0.365),
        (100, math.inf, 0.873),
        (100, 1, 0.220),
        (10, 5, 0.433),
        (100, 10, 0.637),
    ],
)
def test_the_papers_formula(sites, delta, value):
    assert analysis.paper_utilization(sites, delta) == pytest.approx(value, abs=5e-4)
    assert analysis.paper_utilization(sites, delta, simple=True) == pytest.approx(value, rel=0.15)


def test_the_mean_field_relation_differs_from_the_exact_count_by_a_known_term():
    result = pdes_mpi.run(pes=200, sites=10, delta="inf", model="none", trials=4, seed=1)
    found, results = analysis.mean_field(result), result.summary["results"]
    exact = 1 + (results["delta_wait"] - 1) * results["p_w"]
    assert 1 / found.measured.value == pytest.approx(exact)
    assert 1 / found.predicted.value == pytest.approx(exact + (1 - 2 / 10) * results["p_w"])


def test_too_few_samples_show_even_where_q_takes_both_signs():
    time = np.arange(0, 201, 5.0)
    m = np.outer([1, -1] * 4, 0.5 + 0.3 * np.cos(np.pi * time / 5))  # so that the errors cancel
    result = with_series(m, wave="sine", period=20, measure_every=5)
    found, warning = warned(analysis.period_averages, result)
    assert found.mean_abs.error > 0.1
    assert "too few samples" in warning
