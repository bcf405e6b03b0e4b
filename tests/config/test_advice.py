"""The options that a refusal suggests are accepted, and a refusal is short."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdes_mpi
from pdes_mpi import InputError, Model, site_observable
from pdes_mpi.running.job import Job


def suggestions(message):
    """Each change to the options or the ranks that follows the cause."""
    remedy = message.partition(". ")[2]
    for flag, listed in re.findall(r"--([a-z-]+) (\d[\dx]*(?:(?:, | or )\d[\dx]*)*)", remedy):
        yield from ({flag.replace("-", "_"): value} for value in re.findall(r"[\dx]+", listed))
    for ranks, with_pes in re.findall(r"at most (\d+) rank\(s\)(, with one PE)?", remedy):
        pes = next(iter(re.findall(r"--pes=([\dx]+)", remedy)), ranks)
        yield {"ranks": int(ranks), "ring_ranks": None} | ({"pes": pes} if with_pes else {})
    yield from ({"engine": name} for name in re.findall(r"--engine ([\w-]+)", remedy))


def refusal(ranks, **options):
    try:
        Job.of(options, ranks)
    except InputError as error:
        return str(error)
    return None


def assert_advice_works(**options):
    if message := refusal(**options):
        changes = list(suggestions(message))
        assert changes, message
        for change in changes:
            assert refusal(**options | change) is None, (message, change)


@settings(max_examples=150)
@given(
    rows=st.integers(2, 40),
    rest=st.sampled_from(["", "x8", "x8x8"]),
    ranks=st.integers(1, 12),
    more_pes=st.none() | st.integers(0, 20),
    model=st.sampled_from(["ising", "kawasaki"]),
)
def test_a_suggested_cut_suits_the_ranks(rows, rest, ranks, more_pes, model):
    pes = None if more_pes is None else ranks + more_pes
    assert_advice_works(ranks=ranks, lattice=f"{rows}{rest}", pes=pes, model=model, time=1)


@settings(max_examples=150)
@given(st.integers(1, 12), st.integers(1, 12), st.integers(1, 12), st.none() | st.integers(1, 12))
def test_a_suggested_sharing_of_the_ranks_works(ranks, pes, trials, ring_ranks):
    assert_advice_works(ranks=ranks, pes=pes, trials=trials, ring_ranks=ring_ranks, model="none")


@pytest.mark.parametrize("model", ["ising", "kawasaki", "none"])
@pytest.mark.parametrize("time", [1e15, 1e19])
def test_another_engine_is_suggested_only_if_it_can_run(model, time):
    for change in suggestions(refusal(1, model=model, time=time)):
        assert refusal(1, model=model, time=time, **change) is None


def test_a_refusal_does_not_list_a_thousand_states():
    options = {"model": "potts", "param": {"q": 1000}, "lattice": 1000, "time": 1}
    with pytest.raises(InputError, match=r"0.5 at site \(0,\)\. .{,30} from 0 to 999\.$"):
        pdes_mpi.run(spins=np.arange(1000) + 0.5, **options)


def test_a_refused_column_name_says_what_is_allowed():
    class Named(Model):
        states = (0, 1)

        def update(self, state, neighbours, draw, time):
            return state

        @site_observable
        def level(self, state):
            return state

        def columns(self, means, time):
            return {"CO coverage": means["level"]}

    assert "Use letters, digits and _" in refusal(1, model=Named)
