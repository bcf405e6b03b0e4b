"""How far the order reaches: C(r), and the size of domains in time."""

import math
from functools import partial

from pdes_mpi import analysis
from pdes_mpi.analysis import bonds, regions, spectra
from pdes_mpi.analysis.lattices import label_count
from pdes_mpi.analysis.structure import domain_size_at, is_symmetric, longest_side
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.record.reading import wording
from pdes_mpi.record.reading.result import Result
from pdes_mpi.views import drawing
from pdes_mpi.views.drawing import Chart, curve, if_possible, panels, styles

_MOST_SITES = 2e8  # in all frames together; their transforms take about ten seconds
_MOST_FRAMES = 20_000
_CURVES = 4


def domains(result: Result) -> Chart | None:
    """For runs that kept frames."""
    kept, trials = result.frames(), result.summary["config"]["trials"]
    count = sum(len(result.frames(trial)) for trial in result.frame_trials)
    later = [time for time in kept if time > 0]
    times = drawing.spaced(later[::-1], _CURVES)[::-1]
    by_shares = wording.has_labels(result.summary) and not label_count(result)

    def is_affordable(part: Lattice) -> bool:
        memory = spectra.peak_bytes(spectra.padded(part), part.cell_sites, by_shares)
        return _cost(part, by_shares) * trials <= _MOST_SITES / _CURVES and regions.fits(memory)

    if result.lattice.sites < 4 or not (region := regions.largest(result.lattice, is_affordable)):
        return None
    lattice, cost = region.lattice, _cost(region.lattice, by_shares)
    is_connected = not is_symmetric(result)  # as for the domain size
    spacing = bonds.shortest(lattice)
    correlation = partial(
        analysis.correlation,
        result,
        width=spacing / 2,
        connected=is_connected,
        region=region.slices,
    )
    tried = {time: if_possible(correlation, time) for time in times}
    found = {t: c for t, c in tried.items() if c is not None and c["correlation"].nunique() > 1}
    if not found:
        return None

    sizes = None
    if len(later) > 1 and count <= min(_MOST_SITES / cost, _MOST_FRAMES):
        sizes = if_possible(partial(domain_size_at, region=region.slices), result, later)
        sizes = None if sizes is None else sizes.dropna(subset="size")
    has_sizes = sizes is not None and len(sizes) > 1 and sizes["size"].max() > spacing
    figure, all_axes = panels(1 + has_sizes)
    for (time, table), style in zip(found.items(), styles(), strict=False):
        near = table[table["distance"] <= longest_side(lattice) / 2]
        error = near["correlation_error"]
        curve(all_axes[0], near["distance"], near["correlation"], error, style, f"t = {time:.8g}")
    all_axes[0].set(xlabel="distance r", ylabel="correlation C(r)")
    drawing.legend(all_axes[0])

    caption = "The correlation of the states" + " about their mean" * is_connected
    if wording.species(result.summary):
        caption = "The correlation of like species, beyond what their coverages give"
    elif wording.has_labels(result.summary):
        caption = "The correlation of like labels, beyond chance"
    if sizes is not None and has_sizes:
        all_axes[1].set(
            xscale="log",
            yscale="log",
            xlabel=wording.time_axis(result.summary),
            ylabel="domain size",
        )
        curve(all_axes[1], sizes["time"], sizes["size"], sizes["size_error"], next(styles()))
        caption += ", and the size of domains, from the half-height of the correlation"
    return Chart("domains", f"{caption}.{drawing.about_a_part(lattice, result.lattice)}", figure)


def _cost(lattice: Lattice, by_shares: bool) -> float:
    """The time that one lattice takes, in sites transformed."""
    cost = math.prod(spectra.padded(lattice)) * lattice.cell_sites**2
    return max(cost, min(lattice.sites**1.5, spectra.MOST_WORK) / 8) if by_shares else cost
