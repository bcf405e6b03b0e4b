"""Reports: which figures they hold, what those plot, and that a browser shows them."""

import re
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from known_answers import with_series
from launching import ROOT, require
from made_up import run_with_frames
from PIL import Image

import pdes_mpi
from pdes_mpi.cli import main
from pdes_mpi.views import charts, drawing, film
from pdes_mpi.views.series import Series

AWKWARD = "<script>$x^$ & co"
KINDS = ("png", "pdf")
SWITCHING = {"lattice": "24x16", "temperature": 1.8, "field": -0.5, "spins": "up", "trials": 8}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = require("chromium", "chromium")
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


def figures_in(folder):
    names = [sorted(path.stem for path in Path(folder).glob(f"figures/*.{kind}")) for kind in KINDS]
    assert names[0] == names[1]
    return names[0]


def opened(browser, folder):
    """Make the report, open a copy of it that is all alone, and return its text."""
    assert main(["report", folder]) == 0
    address = Path(shutil.copy(f"{folder}/report.html", "alone.html")).absolute().as_uri()
    with browser.new_context(offline=True, viewport={"width": 400, "height": 800}) as context:
        page, faults, requests = context.new_page(), [], []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert (faults, requests) == ([], [address])
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == len(figures_in(folder))
        assert all(widths)
        assert not page.query_selector("script")
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        text = page.inner_text("body")
    for path in Path(folder).glob("figures/*.png"):
        # Frames and letters are grey, so colour in the left part, short of any legend, is data.
        pixels = np.asarray(Image.open(path).convert("RGB"))
        assert np.ptp(pixels[:, : pixels.shape[1] * 2 // 3], axis=2).max() > 60, path
    return text


def by_name(figures):
    return {chart.name: chart for chart in figures}


RUNS = {
    "lockstep": (
        {"pes": 16, "sites": 2, "steps": 600, "trials": 2},
        "extremes horizon lattice observables ranks spectrum utilization widths",
    ),
    "one PE": ({"steps": 50, "model": "none"}, "ranks utilization"),
    "one sample": ({"lattice": "6x4", "time": 0}, "lattice observables ranks"),
    "3-d": (
        {"lattice": "8x6x4", "pes": 2, "time": 9, "spins_at": [1, 2]},
        "domains lattice observables ranks",
    ),
    "rejection-free": (
        SWITCHING | {"engine": "rejection-free", "time": 1e9, "stop_when": "magnetization<=0"},
        "lattice observables ranks survival",
    ),
    "wave": (
        {"lattice": 30, "time": 60, "field": 1, "wave": "square", "period": 20},
        "hysteresis lattice observables ranks",
    ),
}


@pytest.mark.parametrize("kind", RUNS)
def test_a_run_in_a_browser(kind, browser):
    options, figures = RUNS[kind]
    pdes_mpi.run(out=AWKWARD, seed=1, **options)
    assert f"Run {AWKWARD}" in opened(browser, AWKWARD)
    assert figures_in(AWKWARD) == figures.split()


@pytest.mark.parametrize("name", ["async_complete", "lockstep_stopped", "sweep"])
def test_a_released_folder_in_a_browser(name, browser):
    shutil.copytree(ROOT / "tests/data/format1" / name, name)
    opened(browser, name)
    assert ("lattice" if "async" in name else "utilization") in figures_in(name)


def test_columns_with_awkward_names_and_values(browser):
    table = {"trial": [0, 0, 0, 1], "time": [0.0, 1.0, 2.0, 0.0], AWKWARD: [1, np.inf, 2, 3]}
    table |= {"never": [np.nan] * 4}
    states = np.array([[np.nan, 0.5], [np.inf, 2]])
    run_with_frames([{0.0: states, 1.0: states}], table, trials=2)
    with matplotlib.rc_context({"text.usetex": True}):
        assert "too many: never" in opened(browser, "run")


def test_the_band_is_the_spread_while_all_trials_last():
    table = {"trial": [0, 0, 0, 1, 1], "time": [0.0, 1, 2, 0, 1], "a": [0.0, 2, 9, 0, 6]}
    run_with_frames([{0.0: np.zeros(2)}], table, trials=2)
    (axes,) = by_name(charts.of_run(pdes_mpi.load("run")))["observables"].figure.axes
    assert [list(line.get_ydata()) for line in axes.lines] == [[0, 2, 9], [0, 6], [0, 4]]
    assert axes.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(4 + 8**0.5)


def test_frames_span_the_whole_run():
    run_with_frames([{float(time): np.eye(3, dtype=np.int8) for time in range(100)}])
    figure = by_name(charts.of_run(pdes_mpi.load("run")))["lattice"].figure
    titles = [axes.get_title() for axes in figure.axes if axes.images]
    assert titles == [f"t = {time}" for time in (0, 14, 28, 42, 57, 71, 85, 99)]


def test_the_survival_curve_falls_as_trials_switch():
    result = pdes_mpi.run(**SWITCHING, time=90, seed=1)
    (line,) = by_name(charts.of_run(result))["survival"].figure.axes[0].lines
    switched = result.observables.query("magnetization <= 0").groupby("trial")["time"].min()
    np.testing.assert_array_equal(np.ceil(line.get_xdata()[1:-1]), np.sort(switched))
    np.testing.assert_allclose(line.get_ydata()[:-1], np.linspace(1, 0, 9), atol=1e-12)
    assert "survival" not in by_name(charts.of_run(pdes_mpi.run(**SWITCHING, time=2, seed=1)))


def test_a_thinned_curve_keeps_every_peak():
    x = np.arange(100_000)
    _, (axes,) = drawing.panels()
    drawing.curve(axes, x, (x % 1000 == 7) * 1.0 - (x == 500), None, {})
    shown_x, shown_y = axes.lines[0].get_data()
    assert len(shown_x) < 2000
    assert (list(shown_x[shown_y == 1]), list(shown_x[shown_y == -1])) == (list(x[7::1000]), [500])


def test_a_sweep_in_temperature_shows_the_transition():
    grid = [(side, t) for side in (8, 16, 32) for t in np.linspace(2, 2.6, 7)]
    table = pd.DataFrame(
        {"lattice": f"{side}x{side}", "temperature": t, "binder": 0.4 - (t - 2.27) * side / 99}
        for side, t in grid
    )
    for name in ("energy", "specific_heat", "susceptibility", "abs_magnetization", "binder"):
        table = table.assign(**{name: table.get(name, 1.0), f"{name}_error": 1e-4})
    found = by_name(charts.of_sweep(table, ["lattice", "temperature"]))
    assert list(found)[:4] == ["abs_magnetization", "susceptibility", "specific_heat", "binder"]
    crossing = re.search(r"cross at temperature = ([\d.]+)", found["binder"].caption)
    assert float(crossing[1]) == pytest.approx(2.27, abs=1e-4)
    assert found["binder"].figure.axes[0].lines[-1].get_xdata()[0] == pytest.approx(2.27, abs=1e-4)


COPYING = """
import numpy as np
import pdes_mpi

class Copying(pdes_mpi.Model):
    states, copy, copy_error, tag = (0, 1), 1.0, 0.1, "a"

    def update(self, state, neighbours, draw, time):
        return 1 - state if draw < self.copy_error else neighbours[0]

    @pdes_mpi.site_observable
    def ones(self, state):
        return state

    def columns(self, means, time):
        return {"ones_error": means["ones"], "never": np.full_like(time, np.inf)}
"""


def test_a_sweep_of_parameters_with_awkward_names(browser):
    Path("copying.py").write_text(COPYING)
    words = ["--param", "copy_error=0.1,0.2,0.3", "--param", "copy=1,2", "--param", "tag=$^$,<b>"]
    words += ["--model", "copying.py:Copying", "--lattice", "20", "--time", "40", "--seed", "1"]
    assert main(["sweep", *words, "--out", "grid"]) == 0
    text = opened(browser, "grid")
    assert "The column ones_error against copy_error" in text
    assert {"0.2", "<b>", "$^$"} <= set(text.split())
    assert pdes_mpi.load_sweep("grid").table["doubts"].dropna().iloc[0] in text
    assert "never" not in figures_in("grid")
    opened(browser, str(next(Path("grid/points").iterdir())))


def test_a_report_replaces_only_its_own_files(capsys):
    run_with_frames([{0.0: np.eye(3, dtype=np.int8)}], {"trial": [0], "time": [0.0], "a": [1.0]})
    Path("run/figures").mkdir()
    for name in ("figures/lattice.pdf", "report.html"):
        Path("run", name).write_text("mine")
        assert main(["report", "run"]) == 2
        assert name in capsys.readouterr().err
        Path("run", name).rename("run/figures/mine.txt")
    assert main(["report", "run"]) == main(["report", "run"]) == 0
    assert Path("run/figures/mine.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("sampling", "line"),
    [({}, "-"), ({"samples_per_decade": 9}, "None"), ({"measure_every": 7}, "None")],
)
def test_only_close_samples_are_joined_into_a_loop(sampling, line):
    result = with_series([np.zeros(9)], wave="sine", period=10, **sampling)
    result.observables["field"] = 1.0
    chart = charts.kinetics.hysteresis(result)
    assert chart.figure.axes[0].lines[0].get_linestyle() == line
    assert ("--measure-every" in chart.caption) == bool(sampling)


@pytest.mark.parametrize(("field", "start"), [(0.0, 1), (0.5, 1 - 0.5**2)])
def test_the_drawn_correlation_is_the_one_that_gives_the_size(field, start):
    stripe = np.where(np.arange(64) < 48, 1, -1).astype(np.int8)
    run_with_frames([{1.0: stripe, 2.0: stripe}], field=field)
    left, right = charts.domains.domains(pdes_mpi.load("run")).figure.axes
    distance, correlation = left.lines[0].get_data()
    assert correlation[0] == pytest.approx(start)
    assert np.interp(right.lines[0].get_ydata(), distance, correlation) == pytest.approx(start / 2)


def test_a_sweep_of_lifetimes_leads_with_them_and_names_the_censored_points():
    table = pd.DataFrame({"field": [-0.02, -0.15, -0.3, -0.5], "censored": [10, 4, 0, 0]})
    for name, values in {
        "binder": [0.6, *[np.nan] * 3],
        "lifetime": [np.nan, np.nan, 70, 30],
    }.items():
        table = table.assign(**{name: values, f"{name}_error": 0.1})
    assert charts.measured(table, ["field"]) == ["lifetime", "binder"]
    (chart,) = charts.of_sweep(table, ["field"])
    assert chart.name == "lifetime"
    assert "unknown at 2 of 4 points" in chart.caption
    assert "at field = -0.02; field = -0.15." in chart.caption


@pytest.mark.parametrize(("column", "are_labels"), [("order", True), ("height", False)])
def test_a_chain_of_many_labels_is_not_drawn_as_heights(column, are_labels):
    table = {"trial": [0], "time": [0.0], column: [0.0]}
    run_with_frames([{0.0: np.arange(20, dtype=np.int8)}], table, param={"q": 20})
    result = pdes_mpi.load("run")
    assert bool(charts.lattices.frames(result).figure.axes[0].images) == are_labels
    (image,) = film.images(Series(result, 0), 200)
    picture = np.asarray(image)[22:-23]
    assert (picture == picture[0]).all() == are_labels
