"""The data collapse: a sweep's sizes on one curve, once scaled by the critical exponents."""

import pandas as pd
from matplotlib.axes import Axes

from pdes_mpi import analysis
from pdes_mpi.analysis import crossing
from pdes_mpi.analysis.exponents import CriticalExponents, columns_of
from pdes_mpi.errors import InputError
from pdes_mpi.estimates import result_warnings
from pdes_mpi.views import drawing
from pdes_mpi.views.drawing import Chart, as_text, label_of, panels, styles

_MOST_SCANS = 4


def collapse(scans: list[tuple[str, pd.DataFrame]], along: str) -> Chart | None:
    """A row of panels for each named scan, over the size and `along`, that gives exponents."""
    fitted, sentences, warned = [], [], []
    for label, rows in scans:
        start = f" With {label}," if label else " Here"
        try:
            with result_warnings.collected() as found:
                exponents = analysis.critical_exponents(rows, along)
        except InputError as problem:
            sentences.append(f"{start} the exponents are not known: {problem}")
            continue
        fitted.append((label, rows, exponents))
        warned += [f"with {label}, {warning}" if label else warning for warning in found]
        sentences.append(
            f"{start} the critical {along} is {exponents.critical}, ν = {exponents.nu},"
            f" β/ν = {exponents.beta_over_nu} and γ/ν = {exponents.gamma_over_nu}."
        )
    if not fitted:
        return None
    drawn = fitted[:_MOST_SCANS]
    figure, all_axes = panels(3 * len(drawn), columns=3)
    for row, (label, rows, exponents) in enumerate(drawn):
        _draw(all_axes[3 * row :][:3], rows, along, exponents)
        all_axes[3 * row + 1].set_title(as_text(label), fontsize=10)
    caption = "The data collapse: near a critical point, all sizes L fall on one curve."
    caption += "".join(sentences)
    if any(rows.get("observables_steady", pd.Series()).eq(False).any() for _, rows, _ in drawn):
        caption += " Hollow points have not reached a steady state."
    caption += f" Only the first {_MOST_SCANS} are drawn." * (len(drawn) < len(fitted))
    return Chart("collapse", caption, figure).with_warnings(warned)


def _draw(all_axes: list[Axes], rows: pd.DataFrame, along: str, found: CriticalExponents) -> None:
    order, susceptibility = columns_of(rows)
    with result_warnings.collected():  # the fit has given them
        points = crossing.points(rows, along, [order, susceptibility])
    scalings = (
        ("binder", 0.0, ""),
        (order, found.beta_over_nu.value, r" × $L^{\beta/\nu}$"),
        (susceptibility, -found.gamma_over_nu.value, r" × $L^{-\gamma/\nu}$"),
    )
    for axes, (name, power, factor) in zip(all_axes, scalings, strict=True):
        for (_, own), style in zip(points.groupby("size"), styles(), strict=False):
            size = own["size"].iloc[0]
            x = (own["x"] - found.critical.value) * size ** (1 / found.nu.value)
            y, error = own[name] * size**power, own[f"{name}_error"] * size**power
            markers = style | {"linestyle": ""}
            drawing.points(axes, x, y, error, markers, f"L = {size:.4g}", own["is_steady"])
        axes.set_xlabel(rf"({as_text(along)} − critical) × $L^{{1/\nu}}$")
        axes.set_ylabel(label_of(name) + factor)
    drawing.legend(all_axes[0])
