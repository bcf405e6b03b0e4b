"""A sweep's table: a row for each run, in which no column takes the place of another."""

import contextlib
import math
from collections.abc import Callable, Container
from pathlib import Path
from typing import Any, NamedTuple

from pdes_mpi import analysis
from pdes_mpi.analysis import averages, rates, samples
from pdes_mpi.config.options import MODEL_SHORTHANDS
from pdes_mpi.errors import InputError
from pdes_mpi.estimates import result_warnings
from pdes_mpi.estimates.uncertainty import Estimate
from pdes_mpi.record.reading.result import Result
from pdes_mpi.record.storage import cells
from pdes_mpi.record.summary import POINTS
from pdes_mpi.studies.campaign import Point
from pdes_mpi.studies.options import AXES

_ALWAYS_LISTED = ("pes", "sites", "lattice", "delta", "engine", "steps", "time", "trials", "seed")
_CLOSING = ("observables_steady", "steady", "doubts", "folder")

Row = dict[str, Any]


class Axes(NamedTuple):
    """What a sweep varies. A model's parameter may have the name of an option."""

    options: list[str]
    parameters: list[str]
    textual: list[str]  # those of the parameters whose values are strings
    states: list[str]  # those whose share of the --composition varies
    about_models: dict[str, Row]  # by the point's name; its folder may be too old to tell

    @classmethod
    def of(cls, parsed: dict[str, Any], points: list[Point]) -> "Axes":
        options = [name for name in AXES if len(parsed.get(name, ())) > 1]
        # From the runs, which know how the model spells them.
        settings = [_parameters(point.job.config.stored()) for point in points]
        names = dict.fromkeys(name for each in settings for name in each)
        varied = [name for name in names if len({repr(each.get(name)) for each in settings}) > 1]
        varied = [name for name in varied if name not in MODEL_SHORTHANDS or name not in options]
        textual = [n for n in varied if isinstance(getattr(points[0].job.model, n, None), str)]
        mixes = [point.job.config.composition for point in points]
        states = [state for state in mixes[0] if len({mix[state] for mix in mixes}) > 1]
        return cls(options, varied, textual, states, {p.name: p.job.about_model for p in points})


class Table(NamedTuple):
    rows: list[Row]
    columns: list[str]
    axes: list[str]
    text_columns: list[str]

    def as_csv(self) -> str:
        """Numbers stay numbers, and text that a spreadsheet would run is marked as text."""
        rows = [[self._cell(row, name) for name in self.columns] for row in self.rows]
        return "".join(",".join(map(cells.written, row)) + "\n" for row in [self.columns, *rows])

    def _cell(self, row: Row, name: str) -> Any:
        """JSON has no infinities, so a summary holds those numbers as text."""
        is_number = row.get(name) == "-inf" and name not in self.text_columns
        return -math.inf if is_number else row.get(name)


class _Measured(NamedTuple):
    config: Row
    figures: Row  # the engine's
    means: dict[str, Any]  # of the model's columns, each a value and its error
    derived: dict[str, Any]  # likewise
    rates: dict[str, Any]  # likewise, by the name of their counter
    closing: Row


def of(runs: list[Path], axes: Axes) -> Table:
    points = [_measured(path, axes.about_models[path.name]) for path in runs]
    shares = {f"composition_{state}": state for state in axes.states}
    options = list(dict.fromkeys([*_ALWAYS_LISTED, *axes.options, *shares]))
    figures = _all_names(point.figures for point in points)
    means = _all_names(point.means for point in points)
    derived = _all_names(point.derived for point in points)

    # A name goes to the first that asks for it, and the others get a prefix.
    taken = {*options, *figures, *_CLOSING}
    ours = [*derived, *(f"{name}_error" for name in (*derived, *means))]
    parameter_labels = _labels(axes.parameters, "param_", taken, ours)
    mean_labels = _labels(means, "model_", taken, twin="_error")
    derived_labels = _labels(derived, "estimated_", taken, twin="_error")
    rate_names = [f"{name}_rate" for name in _all_names(point.rates for point in points)]
    rate_labels = _labels(rate_names, "estimated_", taken, twin="_error")

    rows = []
    for point in points:
        row = {name: point.config.get(name) for name in options}
        row |= {label: point.config["composition"][state] for label, state in shares.items()}
        settings = _parameters(point.config)
        row |= {label: settings.get(name) for name, label in parameter_labels.items()}
        row |= point.figures
        estimates = {}
        for name, mean in point.means.items():
            estimates[mean_labels[name]] = mean
            if name in point.rates:
                estimates[rate_labels[f"{name}_rate"]] = point.rates[name]
        estimates |= {derived_labels[name]: found for name, found in point.derived.items()}
        for label, estimate in estimates.items():
            row[label], row[f"{label}_error"] = estimate
        rows.append(row | point.closing)
    columns = columns_of([dict.fromkeys([*options, *parameter_labels.values()]), *rows])
    varied = [*axes.options, *shares, *parameter_labels.values()]
    return Table(rows, columns, varied, [parameter_labels[name] for name in axes.textual])


def columns_of(rows: list[Row]) -> list[str]:
    """The names that the rows have, with the closing ones last."""
    names = _all_names([*rows, {"folder": None}])
    return sorted(names, key=lambda name: _CLOSING.index(name) if name in _CLOSING else -1)


def _all_names(rows: Any) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _labels(
    names: list[str], prefix: str, taken: set[str], reserved: Container[str] = (), twin: str = ""
) -> dict[str, str]:
    """A column for each name, and for its twin. They are added to `taken`."""
    labels = {}
    for name in names:
        label = name
        while (
            {label, label + twin} & taken or label in reserved or (label != name and label in names)
        ):
            label = prefix + label
        labels[name] = label
        taken |= {label, label + twin}
    return labels


def _parameters(config: Row) -> Row:
    return {name: config[name] for name in MODEL_SHORTHANDS} | config["param"]


def _measured(path: Path, about_model: Row) -> _Measured:
    result = Result(path)
    result.summary |= about_model
    results = result.summary["results"]
    figures = {
        name: value
        for name, value in results.items()
        if name not in ("progress", "model_warning", "messages")
        and not isinstance(value, list | dict)
    }
    with result_warnings.collected() as warned:
        means, steady = _means(result)
        growth = {n: rates.judged_rate(result, n) for n in samples.counters(result) if n in means}
        steady += [is_steady for _, is_steady in growth.values()]
        derived = _responses(result)
        if samples.is_driven(result):
            with contextlib.suppress(InputError):  # no order parameter, or no whole period
                of_periods, is_steady = _responses_to_a_wave(result)
                derived |= of_periods
                steady.append(is_steady)
        if result.summary["config"].get("stop_when"):
            with contextlib.suppress(InputError):
                lifetimes = analysis.lifetimes(result)
                derived["lifetime"], figures["censored"] = lifetimes.mean, lifetimes.censored
    warned += filter(None, [results.get("model_warning")])
    closing: Row = {}
    if steady:
        closing = {"observables_steady": all(steady), "steady": figures.get("steady", all(steady))}
    if warned:
        closing["doubts"] = " ".join(warned)
    closing["folder"] = f"{POINTS}/{path.name}"
    found = {name: rate for name, (rate, _) in growth.items()}
    return _Measured(result.summary["config"], figures, means, derived, found, closing)


def _means(result: Result) -> tuple[dict[str, Any], list[bool]]:
    """The model's columns over the second half of the run, and whether each is steady.

    A counter's mean is never steady, and is left unjudged.
    """
    columns = samples.column_names(result)
    if samples.is_driven(result) and "field" in columns:  # the wave itself, whose mean says nothing
        columns.remove("field")
    wanted = {name: (name, False) for name in columns}
    if "magnetization" in columns and not averages.is_conserved(result, "magnetization"):
        wanted.setdefault("abs_magnetization", ("magnetization", True))
    means, steady = {}, []
    for name, (column, absolute) in wanted.items():
        # The sign of a magnetization may take for ever to settle.
        is_sign = name == "magnetization" and not averages.is_conserved(result, name)
        try:
            with result_warnings.collected() as warned:
                found = analysis.equilibrium(result, column, absolute=absolute)
        except InputError:  # too few samples, or trials that were meant to end
            steady += [False] * (not result.summary["config"].get("stop_when"))
            continue
        means[name] = found.mean
        if column in samples.counters(result):
            continue
        for message in warned:
            # Trials of both signs give an error that covers the truth. Those of one sign do not.
            if not is_sign or message == averages.ONE_SIGN:
                result_warnings.warn_of_result(message)
        steady.append(found.steady or is_sign)
    return means, steady


def _responses(result: Result) -> dict[str, Any]:
    """Those that apply to the run."""
    responses: dict[str, Callable[[Result], Estimate]] = {
        "specific_heat": analysis.specific_heat,
        "susceptibility": analysis.susceptibility,
    }
    if not samples.is_driven(result):
        responses["binder"] = analysis.binder
    found = {}
    for name, response in responses.items():
        with contextlib.suppress(InputError):
            found[name] = response(result)
    return found


def _responses_to_a_wave(result: Result) -> tuple[dict[str, Estimate], bool]:
    """Those of Q, the order parameter's mean over a period, and whether that is steady."""
    column = averages.order_parameter(result)
    periods = samples.series(result, column).time[-1] / result.summary["config"]["period"]
    skip = max(periods // 2, 1)  # half of the run, as for the means
    q = analysis.period_averages(result, skip, column)
    found = {"binder": q.binder, "abs_q": q.mean_abs, "q_susceptibility": q.susceptibility}
    with contextlib.suppress(InputError):  # a loop needs a magnetization and a field
        found["loop_area"] = analysis.hysteresis(result, skip).area
    return found, q.steady
