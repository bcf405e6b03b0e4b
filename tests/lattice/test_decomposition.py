"""Blocks, their dealing to ranks and a rank's subgrid, against counts made site by site."""

import itertools
import math
import random

import numpy as np
import pytest

from pdes_mpi.compiler.jit import Entry
from pdes_mpi.compiler.primitives import start_of
from pdes_mpi.lattice.decomposition import Decomposition, Domain
from pdes_mpi.lattice.footprint import Footprint
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.lattice.zones import GROUP, flag_outside, values_of, zone_of


def random_domains(seed):
    choice = random.Random(seed)
    axes = choice.randint(1, 3)
    offset = (1, *(choice.randint(-1, 1) for _ in range(axes - 1)))
    offsets = choice.choice(["axial", [offset], "moore" if axes > 1 else "axial"])
    grid = tuple(choice.randint(1, 5) for _ in range(axes))
    edges = "/".join(choice.choice(["open", "periodic"]) for _ in grid)
    lattice = Lattice([n * choice.choice([3, 4, 5]) for n in grid], offsets, edges)
    cut = Decomposition(choice.choice([Footprint.of_sites, Footprint.of_pairs])(lattice), grid)
    ranks = choice.randint(1, min(cut.pe_count, 14))
    return [Domain(cut, rank, ranks) for rank in range(ranks)]


def owner_of_each_cell(domains):
    owners = np.zeros(domains[0].decomposition.footprint.lattice, int)
    for domain in domains:
        for box in domain.boxes:
            owners[np.ix_(*box)] += domain.rank + 1
    return owners - 1


@pytest.mark.parametrize("seed", range(40))
def test_every_block_has_one_rank_which_knows_its_neighbours(seed):
    domains = random_domains(seed)
    cut, owners = domains[0].decomposition, owner_of_each_cell(domains)
    lattice = cut.footprint.lattice
    assert np.ptp([len(domain.numbers) for domain in domains]) <= 1
    for domain in domains:
        numbers = cut.numbers_of(domain.numbers[:, np.newaxis], np.arange(cut.pe_sites))
        assert sorted(numbers.ravel()) == np.flatnonzero(owners == domain.rank).tolist()
        assert (np.diff(numbers) > 0).all()
        assert (cut.pes_of(numbers) == domain.numbers[:, np.newaxis]).all()
        assert [n for run in domain.runs for n in run] == domain.numbers.tolist()

        cells = np.argwhere(owners == domain.rank)[:, np.newaxis] + [*cut.footprint.conflicts]
        present = cells[~((cells % lattice != cells) & lattice.is_open).any(axis=-1)] % lattice
        touched = set(owners[tuple(present.T)].tolist()) - {domain.rank}
        assert {other.rank for other in domain.neighbours} == touched


@pytest.mark.parametrize(
    ("grid", "ranks"), [((6, 6, 6), 27), ((8, 8, 8), 64), ((8, 8, 8), 96), ((32, 32), 7)], ids=str
)
def test_domains_are_compact(grid, ranks):
    """Boxes where the counts allow it, and never far from a cube."""
    cut = Decomposition(Footprint.of_sites(Lattice(grid)), grid)
    owners = owner_of_each_cell([Domain(cut, rank, ranks) for rank in range(ranks)])
    faces = sum((owners != np.roll(owners, 1, axis)).sum() for axis in range(len(grid)))
    of_cubes = ranks * len(grid) * (math.prod(grid) / ranks) ** (1 - 1 / len(grid))
    assert faces <= of_cubes * (1.001 if math.prod(grid) % ranks == 0 else 1.25)


@Entry
def flags_of(sites, count, zones, axes):
    return flag_outside(start_of(sites), count, values_of(zones[0]), axes)


@pytest.mark.parametrize("seed", range(40))
def test_a_zone_holds_the_sites_of_its_box_and_no_other(seed):
    choice = random.Random(seed)
    domain = choice.choice(random_domains(seed))
    subgrid = Subgrid.around(domain, [choice.choice([None, 1, 2]) for _ in domain.bounds], 32)
    box = [range(*sorted(choice.sample(range(n.start, n.stop + 1), 2))) for n in subgrid.box]
    zone = zone_of(subgrid, tuple(box))
    corner, length, reciprocals, bounds = zone[0].item()
    tests = list(
        zip(reciprocals.view(np.uint64).tolist(), bounds.view(np.uint64).tolist(), strict=True)
    )
    inside = [
        site
        for site in range(-subgrid.first - 99, subgrid.size + 99)
        if 0 <= site - corner < length
        and all((site - corner) * factor % 2**64 < bound for factor, bound in tests)
    ]
    assert inside == list(map(subgrid.index_of, itertools.product(*box)))
    starts, each = subgrid.runs(tuple(box))
    assert inside == [site for start in starts for site in range(start, start + each)]

    sites = choice.choices(range(-subgrid.first - 9, subgrid.size), k=GROUP) + inside[:GROUP]
    sites = np.array(choice.sample(sites, GROUP))
    for count in range(1, GROUP + 1):
        expected = sum(1 << n for n, site in enumerate(sites[:count]) if site not in inside)
        assert flags_of(sites, count, zone, len(box)) == expected
