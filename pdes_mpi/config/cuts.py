"""From --pes, --sites and --lattice to a lattice and its cut, or to advice on one that works."""

import dataclasses
import itertools
import math
from collections.abc import Iterable

from pdes_mpi.config.options import MOST_SITES, Config
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.cells import UnitCell
from pdes_mpi.lattice.decomposition import Decomposition, possible_cuts
from pdes_mpi.lattice.footprint import Footprint
from pdes_mpi.lattice.geometry import Lattice

_DEFAULT_SITES = 100
TOLERABLE_IMBALANCE = 1.125


def as_text(shape: Iterable[int]) -> str:
    return "x".join(map(str, shape))


def trimmed(grid: tuple[int, ...]) -> tuple[int, ...]:
    """A cut of a lattice by its usual name: 4x1 is 4."""
    return trimmed(grid[:-1]) if len(grid) > 1 and grid[-1] == 1 else grid


def pes_for(pes: tuple[int, ...], lattice: tuple[int, ...]) -> tuple[int, ...]:
    """The given --pes for the given --lattice."""
    if len(pes := trimmed(pes)) > len(lattice):
        raise InputError(
            f"--pes {as_text(pes)} cuts {len(pes)} axes, and --lattice {as_text(lattice)} has"
            f" {len(lattice)}. Give --pes fewer, or leave out --lattice for a torus of PEs."
        )
    return pes


def lattice_of(config: Config) -> Lattice:
    """With no lattice of sites, as on a torus of PEs, one site stands in for each PE."""
    config = dataclasses.replace(config, pes=config.pes or (config.ring_ranks,))
    shape, offsets = config.lattice, config.kinetics.offsets
    if config.is_torus or config.is_deposition:
        _refuse_a_lattice(config)
    if _has_no_sites(config):
        return Lattice((config.pe_count,))
    if shape is not None and len(shape) > 1 and 1 in shape:
        raise InputError(
            "--lattice has an axis of length 1. Leave that axis out, or make it longer."
        )
    if shape is None and isinstance(offsets, UnitCell) and not config.neighbourhood:
        example = "x".join(["32"] * len(offsets.vectors))
        raise InputError(
            f"the model has a unit cell. Give the number of cells, as in --lattice {example}."
        )
    return Lattice(
        shape or (config.pe_count * int(config.sites or _DEFAULT_SITES),),
        config.neighbourhood or ("axial" if offsets is None else offsets),
        config.boundary,
    )


def _has_no_sites(config: Config) -> bool:
    return config.is_torus or (config.is_deposition and config.lattice is None)


def with_geometry(config: Config) -> Config:
    """Complete `pes`, `sites`, `lattice` and `footprint`."""
    pes, sites, shape, lattice = config.pes, config.sites, config.lattice, lattice_of(config)
    config = dataclasses.replace(config, pes=pes or (config.ring_ranks,))
    has_no_sites = _has_no_sites(config)
    footprint_on = Footprint.of_lone_sites if has_no_sites else config.kinetics.footprint_on
    config = dataclasses.replace(
        config,
        lattice=lattice,
        neighbourhood=lattice.neighbourhood,
        footprint=footprint_on(lattice),
    )
    if has_no_sites:
        return dataclasses.replace(config, sites=sites or 1)
    if pes is None and lattice[0] % config.ring_ranks:
        config = dataclasses.replace(config, pes=(_pes_to_share_out(config),))
    _check_cut(config, is_by_sites=shape is None)

    each = config.decomposition.pe_sites
    if sites not in (None, each):
        raise InputError(f"--lattice makes {each} sites per PE, not {sites}. Leave out --sites.")
    if each > MOST_SITES:
        raise InputError(
            f"a PE would hold {each} sites; the limit is {MOST_SITES}. Raise --pes, or give"
            " --lattice sides that have more divisors."
        )
    return dataclasses.replace(config, sites=each)


def _refuse_a_lattice(config: Config) -> None:
    if config.is_torus and config.sites not in (None, 1):
        raise InputError(
            "a torus of PEs has one site per PE. Leave out --sites, or give a --lattice to cut into"
            " blocks."
        )
    if config.neighbourhood not in (None, "axial") or "open" in config.boundary:
        what = "a torus of PEs" if config.is_torus else "--sites inf"
        raise InputError(f"{what} has no lattice. Leave out --neighbourhood and --boundary.")


def _pes_to_share_out(config: Config) -> int:
    """The fewest that the ranks can share evenly enough, or else those that they share best."""
    ranks = config.ring_ranks

    def imbalance(count: int) -> float:
        return max(math.ceil(count / ranks) * ranks / count, TOLERABLE_IMBALANCE)

    possible = possible_cuts(config.footprint)[0]
    return min((n for n in possible if n > ranks), key=imbalance, default=ranks)


def _check_cut(config: Config, *, is_by_sites: bool) -> None:
    lattice, grid, footprint = config.lattice, config.decomposition.grid, config.footprint
    possible = possible_cuts(footprint)
    wrong = [axis for axis, count in enumerate(grid) if count not in possible[axis]]
    if not wrong:
        return
    axis, is_slabs = wrong[0], config.decomposition.is_slabs
    cells, pes, least = lattice[axis], grid[axis], footprint.conflict_reach[axis]
    name = ("first", "second", "third")[axis]
    fault = f"the lattice's {name} axis ({cells}) does not divide among {pes} PEs"
    if is_too_thin := cells % pes == 0 or (least > 1 and cells < pes * least):
        units = "cells" if lattice.cell_sites > 1 else "sites", "rows", "planes"
        unit = units[len(lattice) - 1 if is_slabs else 0]
        made = "make slabs" if is_slabs else f"along the {name} axis make blocks"
        fault = (
            f"{pes} PEs {made} too thin: these events need {least} or more {unit} in each, and"
            f" the lattice has {cells} in all"
        )
    if is_by_sites:
        raise InputError(f"{fault}. Use --sites {least} or more.")

    def fitted(axis: int, more: int) -> int:
        each = max(lattice[axis] // grid[axis] + more, footprint.conflict_reach[axis])
        return grid[axis] * each if axis in wrong else lattice[axis]

    lattices = dict.fromkeys(as_text(fitted(n, more) for n in range(len(grid))) for more in (0, 1))
    other = _other_slabs(config, is_too_thin=is_too_thin) if is_slabs else _other_blocks(config)
    raise InputError(f"{fault}. Use --lattice {' or '.join(lattices)}, or {other}.")


def _other_slabs(config: Config, *, is_too_thin: bool) -> str:
    possible, pes = possible_cuts(config.footprint)[0], config.pe_count
    if not (counts := [count for count in possible if count >= config.ring_ranks]):
        return _other_blocks(config)
    if is_too_thin:
        return f"one of --pes {', '.join(map(str, counts[-8:]))}"
    near = [count for count in counts if count < pes][-1:] + [n for n in counts if n > pes][:1]
    return f"--pes {' or '.join(map(str, near))}"


def _other_blocks(config: Config) -> str:
    """The nearest cuts that work. In place of slabs, those are the ones with the least border."""
    cut, possible = config.decomposition, possible_cuts(config.footprint)

    def distance(grid: tuple[int, ...]) -> tuple[float, ...]:
        in_count = abs(math.log(math.prod(grid) / cut.pe_count))
        if cut.is_slabs:
            return round(in_count, 9), Decomposition(config.footprint, grid).border_share, grid[-1]
        return sum(abs(math.log(a / b)) for a, b in zip(grid, cut.grid, strict=True)), in_count

    grids = [grid for grid in itertools.product(*possible) if math.prod(grid) >= config.ring_ranks]
    if not grids:
        finest = trimmed(tuple(map(max, possible)))
        shape = f" (--pes={as_text(finest)})" * (len(finest) > 1)
        return f"at most {math.prod(finest)} rank(s), with one PE for each{shape}"
    near = sorted(grids, key=distance)[: 1 if cut.is_slabs else 2]
    return f"--pes {' or '.join(as_text(trimmed(grid)) for grid in near)}"
