"""--spins from dumps and images, which are written here as their programs write them."""

import gzip
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import pdes_mpi
from pdes_mpi import InputError, ProcessModel
from pdes_mpi.initial import dumps, filling, saved
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.models.grains import Grains
from pdes_mpi.models.ising import Ising
from pdes_mpi.parallel.pieces import Part, Piece

STATES = np.random.default_rng(1).integers(1, 200, (7, 6, 3))
FLAT = STATES[..., 0]
BOX = "ITEM: BOX BOUNDS\n0 7\n0 6\n0 3\n"


def frame(columns, line, box=BOX, states=STATES):
    """`line` gives the numbers of a site, from its id, its state and its indices."""
    places = (index[::-1] for index in np.ndindex(states.shape[::-1]))
    rows = [line(n, states[at], *at) for n, at in enumerate(places, 1)]
    lines = ["".join(f"{value:g} " for value in row) + "\n" for row in rows]
    np.random.default_rng(2).shuffle(lines)
    top = f"ITEM: TIMESTEP\n3    10.0185\nITEM: NUMBER OF ATOMS\n{states.size}\n{box}"
    return f"{top}ITEM: ATOMS {columns} \n{''.join(lines)}"


def read(content, shape=STATES.shape, neighbourhood="axial"):
    Path("start").write_bytes(content if isinstance(content, bytes) else content.encode())
    return saved.read("start", Lattice(shape, neighbourhood), 1)


def shaken(n, s, *at):
    return n, s, *(3.52 * np.array(at) - 9 + np.random.default_rng(n).uniform(-0.2, 0.2, 3))


SPPARKS = frame("id type x y z", lambda *row: row)
EARLIER = frame("id type x y z", lambda *row: row, states=STATES[::-1])
DUMPS = {
    "SPPARKS": SPPARKS,
    "several frames": EARLIER * 3 + SPPARKS,
    "zipped": gzip.compress((EARLIER + SPPARKS).encode()),
    "Windows": (EARLIER + SPPARKS).replace("\n", "\r\n").encode("utf-16"),
    "only ids": frame("id site", lambda n, s, *_: (n, s)),
    "no ids": frame("z y x i1 i2 d1", lambda n, s, x, y, z: (z, y, x, s, 5, 0.5)),
    "one value of any name": frame("id i2 x y z", lambda *row: row),
    "LAMMPS, scaled": "ITEM: UNITS\nmetal\nITEM: TIME\n0.5\n"
    + frame(
        "id type xs ys zs ix iy iz",
        lambda n, s, x, y, z: (999 - n, s, x / 7, y / 6, z / 3, 0, 1, 0),
        "ITEM: BOX BOUNDS pp pp ff\n-1e1 1.464e1\n0 21.12\n0 90\n",
    ),
    "LAMMPS, warm and unwrapped": frame("id type xu yu zu", shaken),
    "LAMMPS, warm and wrapped": frame(
        "id type x y z", lambda *row: (*row[:2], *(np.add(shaken(*row)[2:], 9) / 3.52 % (7, 6, 3)))
    ),
    "LAMMPS, tilted": frame(
        "id type x y z",
        lambda n, s, x, y, z: (n, s, x - y / 2 + z / 3, y + z / 2, z),
        "ITEM: BOX BOUNDS xy xz yz pp pp pp\n-3 8 -3\n0 7.5 1\n0 3 1.5\n",
    ),
}


@pytest.mark.parametrize("kind", DUMPS)
def test_each_state_of_a_dump_comes_to_its_site(kind, monkeypatch):
    monkeypatch.setattr(dumps, "_CHUNK", 500)
    found = read(DUMPS[kind])
    np.testing.assert_array_equal(found.array, STATES, strict=True)
    assert not found.warnings


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("columns", ["id type x y z", "id type"])
def test_a_dumps_axis_of_length_one_does_no_harm(axis, columns):
    states = np.expand_dims(FLAT, axis)
    box = "ITEM: BOX BOUNDS\n" + "".join(f"-0.5 {length - 0.5}\n" for length in states.shape)
    text = frame(columns, lambda *row: row[: len(columns.split())], box, states)
    np.testing.assert_array_equal(read(text, FLAT.shape).array, FLAT)


def test_a_honeycomb_in_angstroms_is_placed_by_its_positions():
    def carbon(n, s, i, j, own):
        return n, s, 2.46 * (i - j / 2 + own / 2), 2.13 * (j + own / 3), 5

    text = frame("id type x y z", carbon, states=STATES[..., :2])
    np.testing.assert_array_equal(read(text, (7, 6), "honeycomb").array, STATES[..., :2])
    with pytest.raises(InputError, match=r"84 sites .* planes.* 6x7 cells of 2 sites"):
        read(text, (6, 7), "honeycomb")


def test_one_type_beside_other_values_comes_with_a_warning():
    found = read(frame("id type c_grain x y z", lambda n, *rest: (n, 1, *rest)))
    assert "not from c_grain" in found.warnings[0]


FAULTY_DUMPS = {
    "box of 3x6x7 sites, but the lattice is 7x6x3": frame("id type z y x", lambda *row: row),
    "box of 7x6x1 sites.*Give --lattice 7x6": frame(
        "id i1 x y z", lambda *r: r, BOX, STATES[..., :1]
    ),
    "last frame of start is not whole": EARLIER + SPPARKS[:-200],
    "is not whole": EARLIER + SPPARKS[:-5],
    "not whole": EARLIER + SPPARKS[:30],
    "do not fill": re.sub(" 3 2 1 \n", " 3 2 2 \n", SPPARKS),
    "damaged.*two": re.sub(" 3 2 1 \n", " 3 two 1 \n", SPPARKS),
    "damaged.*'many'": re.sub(r"\d+ 3 2 1 \n", "many 3 2 1 \n", SPPARKS),
    "5 columns, and ITEM: ATOMS names 0": SPPARKS.replace("id type x y z", ""),
    "has the columns id x y z": frame("id x y z", lambda n, s, *at: (n, *at)),
    "neither coordinates nor the ids": frame("id type", lambda n, s, *_: (n + 1, s)),
    "is damaged": gzip.compress(SPPARKS.encode())[:-20],
}


@pytest.mark.parametrize("message", FAULTY_DUMPS)
def test_a_faulty_dump_is_refused(message):
    with pytest.raises(InputError, match=message):
        read(FAULTY_DUMPS[message])


def indexed(pixels):
    image = Image.fromarray(np.uint8(pixels))
    image.putpalette(np.random.default_rng(3).bytes(768))
    return image


GREY = Image.fromarray(np.uint8(FLAT))
IMAGES = {
    "grey.png": (GREY, FLAT),
    "indexed.png": (indexed(FLAT), FLAT),
    "1-bit.png": (Image.fromarray(FLAT > 99), FLAT > 99),
    "16-bit.png": (Image.fromarray(np.uint16(FLAT * 301)), FLAT * 301),
    "grey as RGBA.png": (GREY.convert("RGBA"), FLAT),
    "indexed.tif": (indexed(FLAT), FLAT),
    "big-endian.tif": (Image.fromarray((FLAT * 301).astype(">u2")), FLAT * 301),
    "32-bit.tif": (Image.fromarray(np.int32(FLAT * 10**7 - 10**9)), FLAT * 10**7 - 10**9),
    "real.tif": (Image.fromarray(np.float32(FLAT)), FLAT),
    "indexed.gif": (indexed(FLAT), FLAT),
    "indexed.bmp": (indexed(FLAT), FLAT),
    "grey.pgm": (GREY, FLAT),
}


@pytest.mark.oldest
@pytest.mark.parametrize("name", IMAGES)
def test_an_images_rows_are_the_lattices(name):
    image, expected = IMAGES[name]
    image.save(name, optimize=False)
    np.testing.assert_array_equal(saved.read(name, Lattice(FLAT.shape), 1).array, expected)


def test_the_pages_of_a_tiff_are_the_first_axis():
    first, *others = map(Image.fromarray, np.uint8(STATES))
    first.save("stack.tif", save_all=True, append_images=others, compression="tiff_lzw")
    np.testing.assert_array_equal(saved.read("stack.tif", Lattice(STATES.shape), 1).array, STATES)
    with pytest.raises(InputError, match="7x6x3 sites, but the lattice is 6x3"):
        saved.read("stack.tif", Lattice((6, 3)), 7)


@pytest.mark.parametrize(
    ("name", "image", "message"),
    [
        ("a.jpg", GREY, "lossy.*Save the original as PNG"),
        ("a.png", indexed(FLAT).convert("RGB"), "has colours.*indexed or greyscale"),
        ("a.png", Image.fromarray(np.uint8(FLAT.T)), "6x7 sites, but the lattice is 7x6"),
    ],
)
def test_an_image_that_is_not_the_lattice_is_refused(name, image, message):
    image.save(name)
    with pytest.raises(InputError, match=message):
        saved.read(name, Lattice(FLAT.shape), 1)


class Three(pdes_mpi.Model):
    states = (0, 1, 2)


class Labelled(Three):
    labels, q = True, 3


class Gas(ProcessModel):
    species = ("empty", "CO", "O")


def start(model, spins, shape=(4,), trials=1):
    """Each half of the lattice is filled by itself, as on two ranks."""
    lattice = Lattice(shape)
    states, half = np.zeros((trials, *shape), model.dtype), shape[0] // 2
    for left in (0, half):
        part = Part((0, left, 0, 0)[: states.ndim], states[:, left : left + half])
        filling.fill(Piece([part], states.shape), SimpleNamespace(model=model()), spins, lattice, 1)
    return states.reshape(trials, -1).tolist()


def dumped(values):
    lines = (f"{x} {value}\n" for x, value in enumerate(values))
    Path("start").write_text("ITEM: ATOMS x type\n" + "".join(lines))
    return "start"


@pytest.mark.parametrize(
    ("model", "values", "states", "notice"),
    [
        (Three, [2, 1, 2, 2], [2, 1, 2, 2], ""),
        (Three, [2, 1, 3, 2], [1, 0, 2, 1], "1 → 0, 2 → 1, 3 → 2."),
        (Three, [9, 9, -4, 9], [1, 1, 0, 1], "-4 → 0, 9 → 1."),
        (Ising, [0, 1, 1, 0], [-1, 1, 1, -1], ""),
        (Ising, [1, 1, 2, 1], [-1, -1, 1, -1], "1 → -1, 2 → 1."),
        (Ising, [255, 0, 0, 0], [1, -1, -1, -1], "0 → -1, 255 → 1."),
        (Grains, [-7, 2**31 - 1, 0, 5], [-7, 2**31 - 1, 0, 5], ""),
        (Grains, [-7, 2**60 + 1, 2**60, -9], [-1, 1, 0, -2], "-9 → -2, -7 → -1"),
        (Gas, ["O", "empty", "CO", "O"], [2, 0, 1, 2], ""),
    ],
)
def test_labels_are_renumbered_only_if_they_are_no_states(model, values, states, notice, capsys):
    filling._warn_once.cache_clear()
    assert start(model, dumped(values)) == [states]
    said = capsys.readouterr().err
    assert notice in said
    assert said.count("\n") == bool(notice)


def test_an_array_is_renumbered_only_for_a_model_with_labels():
    assert start(Labelled, [2.0, 1.0, 3.0, 2.0]) == [[1, 0, 2, 1]]
    with pytest.raises(InputError, match="subtract 1"):
        start(Three, [2, 1, 3, 2])


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (Labelled, [1, 2, 3, 7], "4 labels, from 1 to 7, but the model has 3 states.*q=4"),
        (Three, [0, 0.5, 1, 1], r"holds 0.5 at site \(1,\)"),
        (Grains, [0, 0.5, 1, 1], r"holds 0.5 at site \(1,\)"),
        (Gas, ["O", "C0O", "O", "O"], "'C0O', which is no species.*CO"),
    ],
)
def test_what_cannot_be_renumbered_is_refused(model, values, message):
    with pytest.raises(InputError, match=message):
        start(model, dumped(values))


@pytest.mark.parametrize("dtype", [str, bytes, object])
def test_an_array_of_species_names(dtype):
    names = np.array([["O", "CO"], ["empty", "O"]], dtype)
    assert start(Gas, names, (2, 2)) == [[2, 1, 0, 2]]


def test_an_arrays_axes_of_length_one_do_no_harm():
    states = np.arange(12).reshape(3, 4)
    np.save("one.npy", states[0].reshape(2, 1, 2, 1))
    assert start(Grains, "one.npy", (2, 2), trials=3) == [[0, 1, 2, 3]] * 3
    assert start(Grains, states.reshape(3, 2, 2, 1), (2, 2), trials=3) == states.tolist()
