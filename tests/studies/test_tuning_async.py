"""tune --engine async. No test depends on which candidate is really the fastest."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from launching import pdes

import pdes_mpi
from pdes_mpi.cli import main
from pdes_mpi.config import options
from pdes_mpi.studies.options import TUNE
from pdes_mpi.studies.tuning import asynchronous
from pdes_mpi.studies.tuning.bench import Bench
from pdes_mpi.studies.tuning.timing import Candidate, first_as_fast

pytestmark = pytest.mark.filterwarnings("ignore:.*timings scatter")


def tune(line):
    return main(["tune", "--engine", "async", "--seed", "1", "--out", "tuned", *line.split()])


def advice():
    return json.loads(Path("tuned/tune.json").read_text())


@pytest.fixture
def imagined_machine(monkeypatch):
    """It does 10⁶ events/s on 4 PEs, and half that on others. A window below 200 costs speed."""

    def run_on(bench, _ranks, given):
        speed = (1e6 if np.prod(given["pes"]) == 4 else 5e5) * min(given["delta"] / 200, 1)
        events = given["time"] * bench.config.lattice.sites
        timings = {"loop_seconds": events / speed, "events_per_second": speed}
        return timings | {"events": events, "peak_buffered_samples": 1}

    monkeypatch.setattr(Bench, "run_on", run_on)


@pytest.mark.usefixtures("imagined_machine")
@pytest.mark.parametrize(
    ("line", "pes", "delta", "varied"),
    [
        ("--lattice 4096", "4", 256, {"pes", "delta"}),
        ("--lattice 4096 --delta 50", "4", 50, {"pes"}),
        ("--lattice 4096 --pes 8", "8", 512, {"delta"}),
        ("--pes 16 --sites 100", "16", 400, {"delta"}),
    ],
)
def test_it_finds_the_best_of_what_is_not_fixed(line, pes, delta, varied, capsys):
    assert tune(line) == 0
    said = capsys.readouterr().out
    assert f"Recommended: --pes {pes} --delta {delta} (" in said
    assert "another trajectory" in said
    table = pd.read_csv("tuned/tune.csv")
    assert set(table["varied"]) == varied
    assert table["delta"].min() > 16  # it has not gone on to ever slower windows


def test_a_lucky_winner_gives_way_to_the_defaults(monkeypatch, capsys):
    lucky = iter([2e6] * 5)  # as many runs as the search gives a candidate

    def run_on(_bench, _ranks, given):
        speed = {400: 1e6, 100: 1e6}.get(given["delta"], 1e5)
        speed = next(lucky, 1e5) if given["delta"] == 25 else speed
        return {"events": 1, "events_per_second": speed, "peak_buffered_samples": 1}

    monkeypatch.setattr(Bench, "run_on", run_on)
    assert tune("--pes 4 --sites 100 --time 16") == 0
    assert "Recommended: --pes 4 --delta 100 (the best of the search" in capsys.readouterr().out
    assert advice()["rival"]["delta"] == 25


@pytest.mark.parametrize(
    ("narrow", "is_chosen"),
    [([99, 99], True), ([95, 95], False), ([92, 98], True), ([50, 110], False)],
)
def test_only_a_loss_within_the_noise_is_accepted(narrow, is_chosen):
    candidates = [Candidate("4", None, 1, speeds=narrow), Candidate("4", None, 4, speeds=[100] * 2)]
    assert (first_as_fast(candidates).delta == 1) == is_chosen


@pytest.mark.parametrize(
    ("lattice", "ranks", "expected"),
    [
        ("4096x4096", 1, {"1"}),
        ("256x256x256", 64, {"64", "4x4x4"}),
        ("16x16x16", 64, {"4x4x4"}),  # too few planes for slabs
        ("1000000", 3, {"8"}),
        ("7", 16, set()),
    ],
)
def test_the_candidates_are_few_and_can_all_be_run(lattice, ranks, expected):
    wishes = options.parse({"lattice": lattice}, TUNE)
    cuts = asynchronous.cuts_to_try(wishes, asynchronous.system(wishes, ranks), ranks)
    names = [cut.pes for cut in cuts]
    assert names[0] == "auto"
    assert len(set(names)) == len(names) <= 7
    assert expected <= {str(cut.config.stored()["pes"]) for cut in cuts}
    assert all(cut.config.pe_count >= ranks for cut in cuts[1:])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--lattice 64x64 --pes 4 --delta 3", "nothing to tune. Leave out --delta"),
        ("--lattice 64x64 --pes 1", "no Δ to tune"),
        ("--lattice 64x64 --pes 5", "does not divide"),
        ("--lattice 64x64 --sites 64", "would fix the cut"),
        ("--lattice 64x64 --max-width 3", "--engine lockstep"),
        ("--lattice 64x64 --time 1e-12", "Raise --time"),
        ("--pes 4 --sites inf", "--engine lockstep"),
        ("--pes 4x4", "--engine lockstep"),
        ("--pes 4 --delta 3 --engine lockstep", "--engine async"),
        ("--engine rejection-free", "async"),
    ],
)
def test_what_cannot_be_tuned_is_refused(line, message, capsys):
    assert tune(line) == 2
    assert message in capsys.readouterr().err
    assert not Path("tuned").exists()


def test_the_advice_of_two_ranks_can_be_followed():
    done = pdes("tune", engine="async", lattice="32x32", time=4, seed=1, out="tuned", ranks=2)
    cuts = {row["pes"]: row for row in advice()["curve"] if row["varied"] == "pes"}
    assert cuts["auto"]["note"] == "1 rank(s) idle"
    assert cuts["2"]["note"] == "the default"
    assert all(row["events_per_second"] > 0 for row in cuts.values())
    assert Path("tuned/tune.png").exists()
    recommended = re.search(r"Recommended: (.*?) \(", done.stdout)[1].split()
    assert (
        main([*recommended, "--lattice", "32x32", "--time", "4", "--seed", "1", "--out", "a"]) == 0
    )
    untuned = pdes_mpi.run(lattice="32x32", pes=advice()["pes"], time=4, seed=1)
    assert np.array_equal(pdes_mpi.load("a").spins, untuned.spins)
