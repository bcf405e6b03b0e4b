"""The correlation function, the structure factor and the size of domains."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pdes_mpi.analysis import bonds, lattices, regions, samples, spectra
from pdes_mpi.analysis.arguments import number, shown, table, whole
from pdes_mpi.analysis.lattices import Choice, Curve, Mapper, Reading, over_trials
from pdes_mpi.analysis.regions import Index
from pdes_mpi.analysis.rings import Axis, Rings, nearest_images
from pdes_mpi.errors import InputError
from pdes_mpi.estimates import uncertainty
from pdes_mpi.estimates.result_warnings import warn_of_result
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.record.reading.result import Result

if TYPE_CHECKING:
    import pandas as pd

_FINITE_SIZE = 1 / 8  # of the lattice's length: a half-height beyond it feels the edges


def correlation(
    result: Result,
    time: float | Sequence[float] | None = None,
    *,
    trial: int | None = None,
    connected: bool = False,
    axis: int | None = None,
    width: float | None = None,
    of: Mapper | str | None = None,
    q: int | None = None,
    region: Index | None = None,
) -> "pd.DataFrame":
    """The correlation function C(r) = ⟨s₀ s_r⟩ of the lattice, over all pairs of sites.

    For a model with `labels`, other than `potts`, it is (⟨δ⟩ − Σp²)/(1 − Σp²), whether `connected`
    or not. δ is 1 for like labels, and p are the labels' shares of that lattice.

    Args:
        result: a run with a model.
        time: a time at which the lattice was kept, or several to average over (default: the last).
        trial: the one trial to use (default: all that have a lattice at that time).
        connected: whether to subtract each lattice's mean first.
        axis: the one axis to look along (default: all directions).
        width: gather distances into rings this many lattice spacings wide (default: each distance
            up to 32 has its own row).
        of: maps the array of states to the numbers s, as `lambda s: s == 1` does. A species' name
            makes s 1 on its sites, and 0 on the others.
        q: the number of states, if they are labels with no order. Then s₀ s_r stands for (q δ −
            1)/(q − 1). Potts runs and those with species set it themselves.
        region: a part of the lattice, such as the plane `np.s_[5]` or the box `np.s_[:64, :64]`
            (default: all of it).

    Returns:
        A table of `distance` in lattice spacings, `correlation` and `correlation_error`.

    Example:
        >>> result = pdes_mpi.run(lattice="64x64", temperature=1, time=8, spins_at=[2, 8], seed=1)
        >>> analysis.correlation(result, time=8, axis=0)["correlation"].head(3).round(2).tolist()
        [1.0, 0.73, 0.5]
    """
    choice = lattices.choose(result, time, trial, region)
    reading = Reading.for_choice(choice, of, q)
    distance, curve = _correlator(choice.lattice, reading, connected, axis, width)
    mean, error = over_trials(choice.curves(curve))
    return table(distance=distance, correlation=mean, correlation_error=error)


def structure_factor(
    result: Result,
    time: float | Sequence[float] | None = None,
    *,
    trial: int | None = None,
    axis: int | None = None,
    width: float | None = None,
    of: Mapper | str | None = None,
    q: int | None = None,
    region: Index | None = None,
) -> "pd.DataFrame":
    """The structure factor S(k) = |Σ s e^(ik·r)|²/N of a lattice of N sites.

    Args:
        result: a run with a model.
        time: a time at which the lattice was kept, or several to average over (default: the last).
        trial: the one trial to use (default: all that have a lattice at that time).
        axis: the one axis to look along (default: all directions).
        width: gather wave numbers into rings of this width, in the units of k.
        of: maps the array of states to the numbers s, as `lambda s: s == 1` does. A species' name
            makes s 1 on its sites, and 0 on the others.
        q: the number of states, if they are labels with no order. Then s₀ s_r stands for (q δ −
            1)/(q − 1). Potts runs and those with species set it themselves.
        region: a part of the lattice, such as the plane `np.s_[5]` or the box `np.s_[:64, :64]`
            (default: all of it).

    Returns:
        A table of `k`, `structure_factor` and `structure_factor_error`. k is in radians per lattice
        spacing, within the first Brillouin zone and without k = 0.

    Example:
        >>> result = pdes_mpi.run(lattice="64x64", temperature=1, time=8, spins_at=[2, 8], seed=1)
        >>> analysis.structure_factor(result, axis=0)["k"].head(3).round(3).tolist()
        [0.098, 0.196, 0.295]
    """
    choice = lattices.choose(result, time, trial, region)
    reading, lattice = Reading.for_choice(choice, of, q), choice.lattice
    if lattice.sites == lattice.cell_sites:
        raise InputError(
            "a single site or cell has no structure factor. Use a larger --lattice or region."
        )
    regions.require_room("S(k)", lattice, partial(reading.peak_bytes, is_padded=False))
    reciprocal = _reciprocal(lattice)
    axes, part = _half([_periodic(length) for length in lattice], axis)
    if axis is not None and lattice[int(axis)] == 1:
        raise InputError(f"axis {axis} is one cell long, and has no waves. Choose another.")
    rings = _rings([axes], reciprocal, axis, width)
    add_up = _interference(lattice, _along(axes, axis), reciprocal)

    def curve(states: np.ndarray) -> np.ndarray:
        spectrum, _ = reading.spectrum(states, lattice, lattice, connected=True)
        return rings.means(add_up(spectrum[:, :, *part])[np.newaxis]) / lattice.sites

    mean, error = over_trials(choice.curves(curve)[:, 1:])
    return table(k=rings.distance[1:], structure_factor=mean, structure_factor_error=error)


def domain_size(
    result: Result,
    method: str = "correlation",
    *,
    connected: bool | None = None,
    of: Mapper | str | None = None,
    q: int | None = None,
    region: Index | None = None,
) -> "pd.DataFrame":
    """The length of domains at each kept time, as `time`, `size` and `size_error`.

    By "correlation" it is the distance at which C(r) has fallen to half. That C is `connected`,
    except by default for Ising and Potts in no field, whose mean is zero by symmetry. By "walls"
    it is the number of bonds to each one between unlike states, which counts thermal noise too.

    Args:
        result: a run that kept lattices, by `spins_at` or `spins_every`.
        method: "correlation" or "walls".
        connected: whether to subtract each lattice's mean before C is taken.
        of: maps the array of states to the numbers s, as `lambda s: s == 1` does. A species' name
            makes s 1 on its sites, and 0 on the others.
        q: the number of states, if they are labels with no order. Then s₀ s_r stands for (q δ −
            1)/(q − 1). Potts runs and those with species set it themselves.
        region: a part of the lattice, such as the plane `np.s_[5]` or the box `np.s_[:64, :64]`
            (default: all of it).

    Returns:
        A table of `time`, and `size` and `size_error` in lattice spacings.

    Example:
        >>> result = pdes_mpi.run(lattice="64x64", temperature=1, time=8, spins_at=[2, 8], seed=1)
        >>> analysis.domain_size(result)["size"].round(1).tolist()
        [1.0, 2.0]
    """
    times = lattices.kept_times(result)
    if not isinstance(method, str) or method not in ("correlation", "walls"):
        raise InputError(f'method must be "correlation" or "walls", not {shown(method)}.')
    if not times:
        raise InputError(f"the domain size against time needs frames. {lattices.KEEP_FRAMES}")
    return domain_size_at(result, times, method, connected, of, q, region)


def domain_size_at(
    result: Result,
    times: list[float],
    method: str = "correlation",
    connected: bool | None = None,
    of: Mapper | str | None = None,
    q: int | None = None,
    region: Index | None = None,
) -> "pd.DataFrame":
    """`domain_size` for some of the kept times."""
    choices = [lattices.among_frames(result, result.frame_trials, [time], region) for time in times]
    lattice, reading = choices[0].lattice, Reading.for_choice(choices[-1], of, q)
    if method == "walls":
        regions.require_room("counting the walls", lattice, lattices.mapping_bytes)
        curve, length = _wall_counter(lattice, reading.of), lambda sums: sums[0] / sums[1]
    else:
        if connected is None:
            connected = of is not None or not is_symmetric(result)
        distance, curve = _correlator(lattice, reading, connected)
        length = lambda sums: _half_height(distance, sums)  # noqa: E731

    size, error = np.transpose([uncertainty.jackknife(length, c.curves(curve)) for c in choices])
    uncertainty.warn_if_few(len(choices[0].trials), "--spins-trials")
    _warn_of_alternation(choices[-1], reading)
    if not np.isfinite(size).all():
        warn_of_result("at some times one domain fills the lattice, so its size is unknown there.")
    elif method == "correlation" and size.max() > _FINITE_SIZE * longest_side(lattice):
        warn_of_result(
            "at some times the domains are nearly as large as the lattice, which limits them."
        )
    size[~np.isfinite(size)] = math.nan
    return table(time=times, size=size, size_error=np.where(np.isnan(size), math.nan, error))


def longest_side(lattice: Lattice) -> float:
    return float((np.linalg.norm(lattice.basis, axis=1) * lattice).max().round(12))


def is_symmetric(result: Result) -> bool:
    """Whether the plateau of C(r) is order. A mean that a field sets would only hide the rest."""
    is_magnet = result.summary["config"]["model"] in ("ising", "potts")
    return is_magnet and not samples.parameter(result, "field")


def _warn_of_alternation(choice: Choice, reading: Reading) -> None:
    """Say if C(1) is negative beyond the noise of random states, as in an antiferromagnet."""
    # Walls can be counted on lattices that are too large to transform.
    corner = regions.largest(choice.lattice, lambda part: regions.fits(reading.peak_bytes(part)))
    if corner is None or (lattice := corner.lattice).sites == 1:
        return
    _, curve = _correlator(lattice, reading, connected=True)
    own, nearest = choice.curves(lambda states: curve(corner.cut(states))).mean(axis=0)[:2]
    noise = 1 / math.sqrt(max(lattice.bonds, 1) * len(choice.trials))
    if nearest < -min(4 * noise, 0.75) * own:
        warn_of_result(
            "adjacent sites tend to be unlike, so this size is not that of ordered domains. Give"
            " domain_size the staggered states, as on an axial lattice of spins with"
            " of=lambda s: s * (-1) ** np.indices(s.shape).sum(axis=0)."
        )


def _correlator(
    lattice: Lattice,
    reading: Reading,
    connected: bool,
    axis: int | None = None,
    width: float | None = None,
) -> tuple[np.ndarray, Curve]:
    """The distances, and what gives a lattice's C at them. All pairs of sites count alike."""
    from scipy import fft

    regions.require_room("C(r)", lattice, reading.peak_bytes)
    padded = spectra.padded(lattice)
    axes = [
        _open(n, room) if is_open else _periodic(n)
        for n, is_open, room in zip(lattice, lattice.is_open, padded, strict=True)
    ]
    half, part = _half(axes, axis)
    # There is a grid of distances for each pair of sublattices.
    shifts = (lattice.fractions - lattice.fractions[:, np.newaxis]).reshape(-1, len(lattice))
    pairs: slice | np.ndarray = slice(None)
    if axis is not None:
        pairs = np.isclose(np.delete(shifts, int(axis), axis=1), 0).all(axis=1)
    grids = [list(map(Axis.shifted, half, shift)) for shift in shifts[pairs]]
    rings = _rings(grids, lattice.basis, axis, width)

    def curve(states: np.ndarray) -> np.ndarray:
        spectrum, baseline = reading.spectrum(states, lattice, padded, connected)
        spectrum = spectrum.reshape(-1, *spectrum.shape[2:])[pairs]
        sums = fft.irfftn(spectrum, padded, overwrite_x=True)[:, *part]
        for index, each in enumerate(axes):
            if each.period is None:  # from sums to means: far pairs are fewer
                shares = np.where(each.weights, each.weights, 1)[part[index]]
                np.moveaxis(sums, index + 1, -1)[...] /= shares
        return rings.means(sums) / math.prod(lattice) - baseline

    return rings.distance, curve


def _reciprocal(lattice: Lattice) -> np.ndarray:
    """The steps between waves. Those of a single plane lie in it, however slanted the cell is."""
    inverse, is_long = np.linalg.inv(lattice.basis), np.array(lattice) > 1
    if not is_long.all():
        inverse[:, is_long] = np.linalg.pinv(lattice.basis[is_long])
    return 2 * np.pi * inverse.T / np.array(lattice)[:, np.newaxis]


def _interference(lattice: Lattice, axes: list[Axis], reciprocal: np.ndarray) -> Curve:
    """What adds up the spectra of the sublattices, with the phases of their places in the cell.

    Those phases differ between the images of a wave on the zone's boundary, which share equally.
    """
    if lattice.cell_sites == 1:
        return lambda spectrum: spectrum[0, 0]
    indices, waves = nearest_images(axes, reciprocal)
    phases = np.exp(-1j * lattice.fractions @ lattice.basis @ waves.T)

    def add_up(spectrum: np.ndarray) -> np.ndarray:
        by_image = spectrum.reshape(*spectrum.shape[:2], -1)[..., indices]
        power = np.einsum("ak,abk,bk->k", phases.conj(), by_image, phases).real
        return (np.bincount(indices, power) / np.bincount(indices)).reshape(spectrum.shape[2:])

    return add_up


def _periodic(length: int) -> Axis:
    return Axis(np.fft.ifftshift(np.arange(length) - length // 2), np.ones(length), length)


def _open(length: int, padded: int) -> Axis:
    """The weight of a step is the share of the sites that can take it."""
    steps = _periodic(padded).steps
    return Axis(steps, np.maximum(1 - np.abs(steps) / length, 0), None)


def _half(axes: list[Axis], axis: int | None) -> tuple[list[Axis], tuple[slice, ...]]:
    """The part that is needed of an array that is the same at opposite points, and its axes."""
    if axis is not None and whole("axis", axis) >= len(axes):
        raise InputError(f"this lattice has no axis {axis}. Give one from 0 to {len(axes) - 1}.")
    steps, weights, period = axes[-1]
    index = np.arange(len(steps) // 2 + 1)
    has_twin = (index > 0) & (2 * index < len(steps))
    axes = [*axes[:-1], Axis(steps[index], weights[index] * (1 + has_twin), period)]
    part = tuple(slice(len(a.steps) if axis in (None, i) else 1) for i, a in enumerate(axes))
    taken = zip(axes, part, strict=True)
    return [Axis(a.steps[some], a.weights[some], a.period) for a, some in taken], part


def _along(axes: list[Axis], axis: int | None) -> list[Axis]:
    """Along one axis, no image beside it counts."""
    return axes if axis is None else [each._replace(period=None) for each in axes]


def _rings(
    grids: list[list[Axis]], basis: np.ndarray, axis: int | None, width: float | None
) -> Rings:
    if width is not None and number("width", width) < 1e-3 * np.linalg.norm(basis, axis=1).min():
        raise InputError(f"width is {width:g}, which is too narrow for a ring. Raise it.")
    return Rings([_along(axes, axis) for axes in grids], basis, width)


def _half_height(distance: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Where curves, which run along the first axis, first fall to half of their start."""
    excess = curves - curves[0] / 2
    after = (excess <= 0).argmax(axis=0)
    above, below = np.take_along_axis(excess, np.array([after - 1, after]), axis=0)
    found = distance[after] + (distance[after] - distance[after - 1]) * below / (above - below)
    return np.where(after > 0, found, math.nan)


def _wall_counter(lattice: Lattice, of: Mapper | None) -> Curve:
    def bonds_and_walls(states: np.ndarray) -> np.ndarray:
        values = lattices.mapped(states, of)
        alike = sum(np.count_nonzero(near == far) for near, far in bonds.ends(values, lattice))
        return np.array([lattice.bonds, lattice.bonds - alike])

    return bonds_and_walls
