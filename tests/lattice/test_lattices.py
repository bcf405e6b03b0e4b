"""Neighbourhoods, edges and footprints, and what is refused about them."""

import itertools
import re

import numpy as np
import pytest
from launching import pdes
from oracles import assert_equals_serial

import pdes_mpi
from pdes_mpi import InputError, Model
from pdes_mpi.lattice.geometry import Lattice


@pytest.mark.parametrize(
    ("name", "shape", "neighbours", "distances"),
    [
        ("axial", (5, 5, 5), 6, 1),
        ("moore", (5, 5), 8, 2),
        ("moore", (5, 5, 5), 26, 3),
        ("triangular", (5, 5), 6, 1),
        ("bcc", (5, 5, 5), 8, 1),
        ("fcc", (5, 5, 5), 12, 1),
    ],
)
def test_neighbours_are_the_nearest_sites_of_the_true_geometry(name, shape, neighbours, distances):
    lattice = Lattice(shape, name)
    every = np.array([o for o in itertools.product(range(-2, 3), repeat=len(shape)) if any(o)])
    length = np.linalg.norm(every @ lattice.basis, axis=1).round(9)
    nearest = every[length <= np.unique(length)[distances - 1]]
    assert len(nearest) == neighbours
    assert set(lattice.directions) == set(map(tuple, nearest.tolist()))


@pytest.mark.parametrize(
    "options",
    [
        {"lattice": (6, 5), "neighbourhood": "triangular", "model": "potts"},
        {"lattice": (6, 2, 3), "neighbourhood": "fcc", "boundary": "open/periodic/open"},
        {"lattice": (12, 2), "model": "kawasaki"},
    ],
    ids=str,
)
def test_shipped_models_equal_the_serial_reference(options):
    assert_equals_serial(pdes_mpi.run(**options, pes=3, time=6, trace=True, seed=1))


def test_lockstep_never_waits_at_an_open_edge():
    def waits(boundary):
        options = {"pes": 2, "sites": 2, "delta": "inf", "model": "none", "steps": 20_000}
        return pdes_mpi.run(**options, boundary=boundary, seed=1).summary["results"]["p_w"]

    # Only the inner site of each PE can be held up.
    assert 0 < waits("open") < 0.5 < waits("periodic") * 2
    assert waits("open") < 0.75 * waits("periodic")


def with_offsets(*offsets):
    def update(self, state, neighbours, draw, time):
        return neighbours[0]

    return type("Copying", (Model,), {"states": (0, 1), "offsets": offsets, "update": update})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lattice": 16, "neighbourhood": "triangular"}, "needs a 2-d lattice.*32x32"),
        ({"lattice": "8x8", "neighbourhood": "bcc"}, "needs a 3-d lattice"),
        ({"lattice": "8x8", "boundary": "open/open/open"}, "3 words.*2-d"),
        ({"lattice": "8x8", "model": with_offsets((1, 0), (0, 0))}, "is zero"),
        ({"lattice": "8x8", "model": with_offsets((1, 0), (-1, 0))}, "is repeated"),
        ({"lattice": "16x16", "model": with_offsets((5, 0))}, "beyond the reach of 4"),
        ({"lattice": "8x8", "model": with_offsets((1,))}, "does not suit a 2-d"),
        ({"lattice": "8x2", "model": with_offsets((0, 2))}, "back to itself"),
        ({"lattice": "12x8", "pes": 6, "model": "kawasaki"}, "too thin.*--pes 1, 2, 3, 4"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_geometry_is_refused_with_the_remedy(options, message):
    with pytest.raises(InputError, match=message):
        pdes_mpi.run(time=1, **options)


def test_the_default_pes_suits_the_ranks_and_says_so():
    done = pdes(ranks=3, lattice="64x8", time=2, seed=1, out="run")
    result = pdes_mpi.load("run")
    assert f"--pes {result.summary['config']['pes']}" in done.stderr
    assert_equals_serial(result)


def test_a_large_lattice_is_told_of_a_faster_pes(capsys):
    pdes_mpi.run(lattice="8192x8192", time=0.001, spins="up")
    assert re.search(r"--pes auto would be about [\d.]+ times as fast", capsys.readouterr().err)
    pdes_mpi.run(lattice="8192x8192", time=0.001, spins="up", pes="auto")
    assert "--pes" not in capsys.readouterr().err
