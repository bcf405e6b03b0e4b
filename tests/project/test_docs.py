"""The manual's commands and snippets run, its links lead somewhere, and the examples draw."""

import importlib
import inspect
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from launching import ROOT, launch
from matplotlib.figure import Figure
from PIL import Image

import pdes_mpi
from pdes_mpi.cli.entry import COMMANDS
from pdes_mpi.config.options import flag_of
from pdes_mpi.studies.options import REPRODUCE, SWEEP, TUNE

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# `console` blocks take minutes or set a machine up. Other tests run those commands.
BLOCK = re.compile(r"^```(sh|python|toml)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_a_page_runs_from_top_to_bottom(page):
    for language, file, text in BLOCK.findall(page.read_text()):
        if file:
            Path(file).write_text(text)
        else:
            launch({"sh": ["bash", "-ec", text], "python": [sys.executable, "-c", text]}[language])


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text()


def code_in(text):
    """The fenced blocks of a page, and the spans of code in its prose."""
    fenced = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
    return fenced.findall(text), re.findall(r"`([^`]+)`", fenced.sub("", text))


def documents_flag(text, flag):
    """An example that uses a flag does not explain it, so only the prose and the tables count."""
    _, spans = code_in(text)
    return any(re.search(rf"(?<![\w-]){flag}(?![\w-])", span) for span in spans)


def documents_name(text, module, name):
    """A function's bare name does not count: `run` is also a command, and `binder` a column."""
    blocks, spans = code_in(text)
    qualified = rf"(@|\b{module.__name__.split('.')[-1]}\.){name}\b"
    alone = rf"{name}\(" if inspect.isfunction(getattr(module, name)) else rf"{name}$"
    return any(re.search(qualified, code) for code in blocks + spans) or any(
        re.match(alone, span) for span in spans
    )


def test_every_option_and_public_name_is_in_the_manual():
    manual = "\n".join(page.read_text() for page in PAGES)
    flags = {flag_of(name) for name in SWEEP | TUNE | REPRODUCE}
    for command in COMMANDS:
        parser = importlib.import_module(f"pdes_mpi.cli.{command}").parser()
        flags.update(parser._option_string_actions)
    flags -= {"-h", "--help", "--version"}
    assert [flag for flag in sorted(flags) if not documents_flag(manual, flag)] == []
    for module in (pdes_mpi, pdes_mpi.analysis):
        assert [name for name in module.__all__ if not documents_name(manual, module, name)] == []


def test_a_mere_word_documents_nothing():
    for text in ("A run ends.", "The command `run`.", "`mpirun -n 2`", "`subprocess.run(job)`"):
        assert not documents_name(text, pdes_mpi, "run")
    for text in ("Give --time.", "`--timeline`", "```sh\npdes-mpi --time 1\n```"):
        assert not documents_flag(text, "--time")


def shows_data(path):
    """Axes, ticks and labels are black on white, so whatever has a colour was plotted."""
    with Image.open(path) as image:
        pixels = np.asarray(image.convert("RGB"))
    return np.count_nonzero(np.ptp(pixels, axis=2) > 50) > 100


OF_RULES = ["coarsening", "switching", "dynamic_transition", "lifetimes", "grain_growth"]
OF_PROCESSES = ["oxidation", "islands", "lattice_gas", "ruthenium_oxide"]


@pytest.mark.parametrize("name", [*OF_RULES, *OF_PROCESSES, "real_horizon", "stale_gvt"])
def test_an_example_ends_in_a_figure(name):
    done = launch([sys.executable, ROOT / f"scripts/examples/{name}.py", "--small"], ranks=2)
    assert "nan" not in done.stdout
    assert shows_data(f"{name}.png")


@pytest.mark.parametrize("name", ["ring", "cells"])
def test_a_diagram_can_be_drawn_again(name):
    launch([sys.executable, ROOT / f"scripts/draw_{name}.py", f"{name}.png"])
    assert shows_data(f"{name}.png")


def test_axes_with_nothing_on_them_are_no_figure():
    figure = Figure()
    figure.subplots().set(title="Magnetization", xlabel="time")
    figure.axes[0].plot([0, 1], [np.nan, np.nan])
    figure.savefig("empty.png")
    assert not shows_data("empty.png")


def test_every_image_is_shown():
    manual = "".join(page.read_text() for page in PAGES)
    images = [path.name for path in ROOT.glob("docs/images/*")]
    assert [name for name in images if f"images/{name})" not in manual] == []
