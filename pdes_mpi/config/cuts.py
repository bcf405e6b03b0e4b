"""From --pes, --sites and --lattice to a lattice and its cut, or to advice on one that works."""

import dataclasses
import math

from pdes_mpi.config.options import MOST_SITES, Config
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.cells import UnitCell
from pdes_mpi.lattice.footprint import Footprint
from pdes_mpi.lattice.geometry import Lattice

_DEFAULT_SITES = 100
_TOLERABLE_IMBALANCE = 1.125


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
        raise InputError(f"a PE would hold {each} sites; the limit is {MOST_SITES}. Raise --pes.")
    return dataclasses.replace(config, sites=each)


def _refuse_a_lattice(config: Config) -> None:
    if config.is_torus and (config.lattice or config.sites not in (None, 1)):
        raise InputError("a torus of PEs has one site per PE. Leave out --sites and --lattice.")
    if config.neighbourhood not in (None, "axial") or "open" in config.boundary:
        what = "a torus of PEs" if config.is_torus else "--sites inf"
        raise InputError(f"{what} has no lattice. Leave out --neighbourhood and --boundary.")


def _pes_to_share_out(config: Config) -> int:
    """The fewest that the ranks can share evenly enough, or else those that they share best."""
    ranks = config.ring_ranks

    def imbalance(count: int) -> float:
        return max(math.ceil(count / ranks) * ranks / count, _TOLERABLE_IMBALANCE)

    possible = config.decomposition.possible_pe_counts()
    return min((n for n in possible if n > ranks), key=imbalance, default=ranks)


def _check_cut(config: Config, *, is_by_sites: bool) -> None:
    (rows, *rest), pes = config.lattice, config.pe_count
    possible = config.decomposition.possible_pe_counts()
    if pes in possible:
        return
    least = config.decomposition.border_rows
    fault = f"the lattice's first axis ({rows}) does not divide among {pes} PEs"
    if is_too_thin := rows % pes == 0 or (least > 1 and rows < pes * least):
        unit = ("cells" if config.lattice.cell_sites > 1 else "sites", "rows", "planes")[len(rest)]
        fault = (
            f"{pes} PEs make slabs too thin: these events need {least} or more {unit} in each, and"
            f" the lattice has {rows} in all"
        )
    if is_by_sites:
        raise InputError(f"{fault}. Use --sites {least} or more.")

    thickness = {max(rows // pes + more, least) for more in (0, 1)}
    lattices = ["x".join(map(str, (pes * each, *rest))) for each in sorted(thickness)]
    counts = [count for count in possible if count >= config.ring_ranks]
    near = [count for count in counts if count < pes][-1:] + [n for n in counts if n > pes][:1]
    other = f"--pes {' or '.join(map(str, near))}"
    if is_too_thin:
        other = f"one of --pes {', '.join(map(str, counts[-8:]))}"
    if not counts:
        other = f"at most {possible[-1]} rank(s), with one PE for each"
    raise InputError(f"{fault}. Use --lattice {' or '.join(lattices)}, or {other}.")
