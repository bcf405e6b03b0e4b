"""Lattices with unit cells give on any ranks what they give in one process."""

import pytest
from cold_models import Rugged
from on_any_ranks import RANKS, alone, check, run
from oracles import assert_same_run
from process_lists import Oxidation
from scramblers import OnSublattices, Pairs, on_cell
from unit_cells import random_cell

from pdes_mpi.running.job import Job

pytestmark = pytest.mark.mpi

CASES = {
    "sites": (on_cell(OnSublattices, random_cell(1, 2, sites=3, bonds=4)), "open/periodic"),
    "pairs": (on_cell(Pairs, random_cell(2, 2, sites=3, bonds=4)), "periodic/open"),
    "processes": (on_cell(Oxidation, random_cell(3, 2, sites=2, bonds=4)), "periodic"),
}


def with_slabs(name, borders, width):
    model, boundary = CASES[name]
    options = {"model": model, "boundary": boundary, "pes": RANKS + 1, "seed": borders}
    roomy = Job.of(options | {"lattice": (40 * (RANKS + 1), width), "time": 1}, ranks=1).config
    return options | {"lattice": (borders * roomy.footprint.conflict_reach[0] * (RANKS + 1), width)}


@pytest.mark.parametrize("name", CASES)
def test_the_thinnest_slabs_equal_the_serial_reference(name):
    options = with_slabs(name, 1, 4) | {"time": 1, "trace": True}
    result = run(engine="async", **options)
    check(result, model=options["model"])
    assert_same_run(run(engine="lockstep", **options), result)


@pytest.mark.parametrize("name", CASES)
def test_on_wide_slabs_async_equals_lockstep(name):
    options = with_slabs(name, 9, 21) | {"time": 2}
    assert_same_run(alone(engine="lockstep", **options), run(engine="async", **options))


@pytest.mark.parametrize("rows", [1, 5])
def test_rejection_free_on_a_cell(rows):
    options = {"model": on_cell(Rugged, random_cell(5, 2, sites=3, bonds=4)), "pes": RANKS + 1}
    options |= {"lattice": (rows * (RANKS + 1), 5), "boundary": "periodic/open", "time": 20}
    options |= {"engine": "rejection-free", "trace": True, "seed": rows}
    assert_same_run(run(**options), alone(**options))
