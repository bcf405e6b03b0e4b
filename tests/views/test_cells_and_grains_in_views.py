"""Pictures, reports and movies of lattices with unit cells, and of grains."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from made_up import run_with_frames
from PIL import Image, ImageSequence
from unit_cells import NAMED, CellGraph, random_cell

import pdes_mpi
from pdes_mpi import Process, ProcessModel, UnitCell
from pdes_mpi.cli import main
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.views import charts, pictures
from pdes_mpi.views.planes import middle_planes


def touching(picture):
    """The pairs of values that share a border of more than a few pixels."""
    sides = [(picture[1:], picture[:-1]), (picture[:, 1:], picture[:, :-1])]
    pairs = np.sort(np.hstack([np.reshape(side, (2, -1)) for side in sides]), axis=0)
    pairs, lengths = np.unique(pairs[:, pairs[0] != pairs[1]], axis=1, return_counts=True)
    return set(map(tuple, pairs[:, (lengths > 4) & (pairs[0] >= 0)].T.tolist()))


@pytest.mark.parametrize("name", NAMED)
def test_sites_touch_in_a_picture_if_they_are_bonded(name):
    lattice = Lattice((4, 5), name, "open")
    (plane,) = middle_planes(lattice, 400)
    sites = plane.values(np.arange(lattice.sites).reshape(lattice.shape))
    bonds = CellGraph((4, 5), NAMED[name], "open").bonds
    assert touching(np.where(plane.is_outside, -1, sites)) == {tuple(sorted(b)) for b in bonds}


@pytest.mark.parametrize(("number", "shape"), [(1, (7,)), (2, (4, 5)), (3, (5, 3)), (4, (3, 4, 3))])
def test_each_pixel_shows_the_nearest_site(number, shape):
    vectors, sites, cutoff = random_cell(number, len(shape), 3, 6)
    lattice = Lattice(shape, UnitCell(vectors, sites, cutoff))
    places = np.array([np.add(at, place) for at in np.ndindex(shape) for _, place in sites])
    images = np.array(list(itertools.product((-1, 0, 1), repeat=len(shape)))) * shape
    for plane in middle_planes(lattice, 28):
        shown = plane.values(np.arange(lattice.sites).reshape(lattice.shape))
        left, right, bottom, top = plane.extent
        down, across = np.array(vectors)[[plane.axes[0], plane.axes[-1]]]
        for row, column in np.ndindex(shown.shape):
            y = top + (row + 0.5) / shown.shape[0] * (bottom - top)
            x = left + (column + 0.5) / shown.shape[1] * (right - left)
            pixel = np.array(shape) // 2 + sites[0][1]
            pixel[plane.axes[0]] = y
            pixel[plane.axes[-1]] = x - y * (down @ across) / (across @ across) * (len(shape) > 1)
            ways = (places[:, np.newaxis] + images - pixel) @ vectors
            assert shown[row, column] == np.linalg.norm(ways, axis=-1).min(axis=1).argmin()


def test_a_lattice_with_more_sites_than_pixels_shows_all_its_sublattices():
    lattice = Lattice((64, 128), UnitCell([(2, 0), (0, 1)], [("a", (0, 0)), ("b", (0.5, 0))], 1))
    (plane,) = middle_planes(lattice, 64)
    shown = plane.values(np.indices(lattice.shape)[-1])
    assert abs(shown.mean() - 0.5) < 4 * 0.5 / np.sqrt(shown.size)


@pytest.fixture(scope="module")
def growing():
    """Frames of grains among particles. The sites go to the nearest of ever fewer points."""
    rng = np.random.default_rng(1)
    points, is_particle = rng.random((200, 1, 1, 2)) * 48, rng.random((48, 48)) < 0.01
    distances = np.linalg.norm(np.indices((48, 48)).T - points, axis=-1)
    labels = (distances[:count].argmin(axis=0) for count in (200, 180, 100, 40))
    return {t: np.where(is_particle, -1, each).astype(np.int32) for t, each in enumerate(labels)}


def test_a_movie_tells_grains_apart_and_keeps_their_colours_whatever_their_numbers(growing):
    names = np.append(np.random.default_rng(2).permutation(200) * 999, -5).astype(np.int32)
    movies = []
    for frames in (growing, {time: names[frame] for time, frame in growing.items()}):
        run_with_frames([frames], model="grains", overwrite=True)
        assert main(["movie", "run", "--size", "48"]) == 0
        with Image.open("run/movie.gif") as movie:
            images = [np.array(image.convert("RGB")) for image in ImageSequence.Iterator(movie)]
        movies.append(np.array(images)[:, 22:70, :48] @ [1, 256, 256**2])
    np.testing.assert_array_equal(*movies)
    colours, labels = movies[0], np.array(list(growing.values()))
    np.testing.assert_array_equal(colours == 0, labels < 0)
    for axis in (1, 2):
        np.testing.assert_array_equal(*(np.diff(a, axis=axis) != 0 for a in (colours, labels)))
    # A new neighbour has a grain's colour once in 18 times, and few grains get more than one.
    assert (colours[1:] == colours[:-1])[labels[1:] == labels[:-1]].mean() > 0.9


def figures_of(result):
    return {chart.name: chart for chart in charts.of_run(result)}


def test_a_report_shows_growing_grains_growing(growing):
    run_with_frames([growing], model="grains", boundary="open", neighbourhood="moore")
    result = pdes_mpi.load("run")
    found = {
        chart.name: chart
        for chart in (charts.grains.grains(result), charts.domains.domains(result))
    }
    sizes = found["grains"].figure.axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(list(sizes), [48**2 / count for count in (180, 100, 40)], rtol=0.06)
    assert (np.diff(found["domains"].figure.axes[1].lines[0].get_ydata()) > 0).all()


def test_an_older_potts_folder_has_labels(growing):
    frames = {0: growing[3] + 1}
    run_with_frames([frames], model="potts")
    result = pdes_mpi.load("run")
    assert "labels" not in result.summary
    assert pictures.Palette.for_run(result, frames.values(), []).is_of_grains


class Surface(ProcessModel):
    species = ("empty", "CO")
    cell = UnitCell([(3, 0), (0, 1)], [("br", (0, 0)), ("cus", (1 / 3, 0)), ("cus", (2 / 3, 0))], 1)

    def processes(self):
        return [Process("landing", "empty@cus -> CO", 1), Process("hop", "CO empty -> empty CO", 1)]


def test_a_report_has_the_coverage_of_each_kind_of_site():
    options = {"lattice": "8x24", "time": 1, "spins_every": 0.25, "seed": 1, "quiet": True}
    result = pdes_mpi.run(model=Surface, out="run", **options)
    found = figures_of(result)
    shares = [result.spins.mean(), result.spins[..., 0].mean(), result.spins[..., 1:].mean()]
    drawn = [axes.lines[1].get_ydata()[-1] for axes in found["coverages"].figure.axes]
    np.testing.assert_allclose(drawn, shares)
    assert "observables" not in found
    assert "fills the lattice" not in found["domains"].caption  # as `empty` does at t = 0
    assert main(["report", "run"]) == 0
    page = re.sub("<[^>]*>", " ", Path("run/report.html").read_text())
    assert "8 × 24 cells of 3 sites" in page
    assert re.search(rf"CO_cus +{shares[2]:.6g} ", page)
    assert re.search(rf"landing +{result.spins.sum()} +\S+% +{shares[0]:.4g} ", page)


def test_a_run_of_no_time_has_no_rates():
    result = pdes_mpi.run(model=Surface, lattice="4x4", time=0, seed=1, quiet=True, out="run")
    assert main(["report", "run"]) == 0
    for page in (result._repr_html_(), Path("run/report.html").read_text()):
        assert "CO_cus" in page
        assert not re.search(r"\bnan\b", re.sub('src="[^"]*"', "", page))
