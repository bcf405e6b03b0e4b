"""Parts of a lattice, and lattices that are too large for memory."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_answers import warned, with_lattices
from made_up import run_with_frames

import pdes_mpi
from pdes_mpi import InputError, analysis
from pdes_mpi.analysis import regions
from pdes_mpi.cli import main
from pdes_mpi.parallel import memory
from pdes_mpi.views import charts, film
from pdes_mpi.views.series import Series

OF_ONE_TIME = analysis.correlation, analysis.structure_factor, analysis.clusters


def random_states(shape, states=2):
    return np.random.default_rng(1).integers(0, states, shape).astype(np.min_scalar_type(-states))


@pytest.fixture
def room(monkeypatch):
    def leave(size):
        monkeypatch.setattr(regions, "_ALWAYS_FITS", 0)
        monkeypatch.setattr(memory, "room", lambda ranks: memory.Room(size, "in this test"))

    return leave


def peak_of(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_part_of_a_periodic_axis_has_no_pairs_across_its_ends():
    states = random_states((1, 9, 6), 5)
    part = states[0, 2:7].astype(float)
    result = with_lattices(states)
    across, around = (analysis.correlation(result, axis=a, region=np.s_[2:7]) for a in (0, 1))
    assert list(across["correlation"]) == pytest.approx(
        [np.mean(part[r:] * part[: 5 - r]) for r in range(5)]
    )
    assert list(around["correlation"]) == pytest.approx(
        [np.mean(part * np.roll(part, r, axis=1)) for r in range(4)]
    )


@pytest.mark.parametrize(
    ("whole", "region", "plane", "edges"),
    [
        ("axial", np.s_[3], "axial", "periodic"),
        ("moore", np.s_[:, -1, 1:], "moore", "periodic/open"),
        ("axial", np.s_[2:, ..., 0], "axial", "open/periodic"),
        ("fcc", np.s_[3], "triangular", "periodic"),  # a plane of primitive cells is close-packed
    ],
)
def test_a_plane_is_a_lattice_of_two_dimensions(whole, region, plane, edges):
    states = random_states((6, 7, 8))
    flat = states[region] if plane != "triangular" else states[region][:, ::-1]
    for function in OF_ONE_TIME:
        found = function(with_lattices(states[np.newaxis], whole), region=region)
        expected = function(with_lattices(flat[np.newaxis], plane, boundary=edges))
        pd.testing.assert_frame_equal(found, expected, atol=1e-9)


def test_sizes_in_a_region_are_those_of_a_run_that_holds_only_it():
    frames = {t: random_states((4, 5)).repeat(t, 0).repeat(t, 1)[:12, :15] for t in (3, 4)}
    run_with_frames([frames], model="grains")
    whole = pdes_mpi.load(Path("run").rename("whole"))
    run_with_frames(
        [{t: f[1:9] for t, f in frames.items()}], model="grains", boundary="open/periodic"
    )
    for function, more in [
        (analysis.grain_sizes, []),
        *((analysis.domain_size, [m]) for m in ("walls", "correlation")),
    ]:
        found, _ = warned(function, whole, *more, region=np.s_[1:9])
        pd.testing.assert_frame_equal(found, warned(function, pdes_mpi.load("run"), *more)[0])
        assert not found.equals(warned(function, whole, *more)[0])


@pytest.mark.parametrize(
    ("region", "message"),
    [
        (np.s_[::2], "no step"),
        (np.s_[0.5], "whole numbers"),
        (np.s_[None, 1], "whole numbers"),
        ([1, 2], "whole numbers"),
        (np.s_[1, 2, 3], "3 axes, and the lattice 2"),
        (np.s_[:, :9], ":9 is empty, or goes beyond an axis of length 8"),
        (np.s_[4:2], "4:2 is empty"),
        (np.s_[6], "6 is empty, or goes beyond"),
    ],
)
def test_a_bad_region_is_refused(region, message):
    with pytest.raises(InputError, match=message):
        analysis.correlation(with_lattices(random_states((1, 6, 8))), region=region)


@pytest.mark.parametrize("function", OF_ONE_TIME)
@pytest.mark.parametrize(
    ("shape", "neighbourhood", "boundary", "labels"),
    [
        ((80, 80, 80), "axial", "periodic", 2),
        ((300, 400), "moore", "open", 2),
        ((400, 400), "axial", "periodic", 30_000),
        ((200, 200, 3), "kagome", "periodic", 2),
    ],
)
def test_what_would_not_fit_is_refused_and_what_fits_well_is_not(
    function, shape, neighbourhood, boundary, labels, room
):
    result = with_lattices(random_states((1, *shape), labels), neighbourhood, boundary=boundary)
    result.summary["labels"] = labels > 2
    result.summary["config"]["lattice"] = "x".join(map(str, shape[: 3 - (shape[-1] == 3)]))
    function(result, region=np.s_[:2])  # whose imports take memory too
    _, peak = peak_of(lambda: function(result))
    room(5 * peak)
    function(result)
    room(peak)
    with pytest.raises(InputError, match=r"needs about .* GB of memory, .* available in this test"):
        function(result)


@pytest.fixture
def huge():
    """A run of 2048³ labels with two frames. The file is sparse, with stripes in one corner."""
    run_with_frames([dict.fromkeys((1.0, 2.0), np.zeros((8, 8, 8), np.int8))], model="grains")
    result, frame = pdes_mpi.load("run"), np.memmap("frame", np.int8, "w+", shape=(2048,) * 3)
    frame[:32, :32, :32] = np.arange(32) // 4 % 2
    result.summary["config"]["lattice"] = "2048x2048x2048"
    result._row = lambda name, row: frame
    vars(result).pop("lattice", None)
    return result


def test_a_huge_lattice_is_refused_with_regions_that_work(huge, room):
    room(2e7)
    walls = lambda result, **more: analysis.domain_size(result, "walls", **more)  # noqa: E731
    for function in (*OF_ONE_TIME, analysis.domain_size, walls, analysis.grain_sizes):
        with pytest.raises(InputError, match="of 2048 × 2048 × 2048 needs") as refusal:
            function(huge)
        side = int(re.search(r"the box region=np.s_\[0:(\d+), 0:\1, 0:\1\]", str(refusal.value))[1])
        _, peak = peak_of(lambda: warned(function, huge, region=np.s_[:side, :side, :side]))  # noqa: B023
        assert peak < 2e7
    assert list(analysis.clusters(huge, region=np.s_[:32, :32, :32])["size"]) == [4 * 32**2] * 8


def test_the_figures_of_a_huge_lattice_show_a_part_and_say_so(huge, room):
    room(5e7)
    for draw in (charts.domains.domains, charts.grains.grains):
        chart, _ = warned(draw, huge)
        assert re.search(r"only a box of (\d+) × \1 × \1 at the origin", chart.caption)
    _, peak = peak_of(lambda: list(film.images(Series(huge, 0), 32)))
    assert peak < 5e7


def test_an_export_that_needs_the_whole_frame_names_one_that_does_not(room, capsys):
    pytest.importorskip("vtkmodules")
    run_with_frames([{0.0: random_states((100, 100))}])
    room(1e4)
    assert main(["export", "run", "--to", "vtk"]) == 2
    assert "--to netcdf" in capsys.readouterr().err
    assert main(["export", "run", "--to", "netcdf"]) == 0
