"""The options that pace PEs and ranks: how they are read, and which engine takes them."""

import pytest

import pdes_mpi
from pdes_mpi.config.options import parse
from pdes_mpi.config.resolve import resolve
from pdes_mpi.studies.options import SWEEP


def resolved(**options):
    return resolve(parse(options), 1)


@pytest.mark.parametrize("given", ["1/1.0/2.5", " 1 / 1e0/2.50", (1, 1, 2.5), [1.0, "1", 2.5]])
def test_a_pattern_has_one_spelling(given):
    assert resolved(slowdown=given).stored()["slowdown"] == "1/1/2.5"


@pytest.mark.parametrize(
    ("given", "points"),
    [
        ("1/1/3,1/1/1", ["1/1/3", "1/1/1"]),
        ((1, 1, 1, 3), ["1/1/1/3"]),
        ([1, 3], ["1", "3"]),
        (((1, 3), (1, 2)), ["1/3", "1/2"]),
        (("1/3", "1/2"), ["1/3", "1/2"]),
    ],
)
def test_in_a_sweep_a_tuple_is_one_pattern(given, points):
    assert parse({"slowdown": given}, SWEEP)["slowdown"] == points


@pytest.mark.parametrize(
    ("options", "engine"),
    [
        ({"gvt_every": 4}, "lockstep"),
        ({"gvt_every": 1}, "lockstep"),
        ({"speeds": "1/0.5"}, "lockstep"),
        ({"jitter": 1e-3, "slowdown": 2, "slice": 0.5, "timeline": True}, "async"),
    ],
)
def test_the_options_choose_their_engine_and_are_stored(options, engine):
    config = resolved(time=1, **options)
    assert config.engine == engine
    assert resolved(**config.stored()).stored() == config.stored()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speeds": "1/0"}, "stop the ring for ever"),
        ({"speeds": "1/2"}, "Write a half as 0.5"),
        ({"speeds": "1,0.5"}, "between slashes"),
        ({"speeds": ()}, "between slashes"),
        ({"slowdown": "1/0.5"}, "Slow the others"),
        ({"slice": 0, "time": 1}, "above 0"),
        ({"gvt_every": 0}, "from 1"),
        ({"timeline": True}, "Use --engine async with --time"),
        ({"slice": 1, "time": 1, "engine": "rejection-free"}, "Use --engine async"),
        ({"jitter": 1, "time": 1, "engine": "rejection-free"}, "async or --engine lockstep"),
        ({"gvt_every": 2, "time": 1, "engine": "async"}, "Use --engine lockstep"),
        ({"speeds": 0.5, "time": 1, "engine": "rejection-free"}, "Use --engine lockstep"),
        ({"speeds": 0.5, "time": 1, "timeline": True}, "Leave one out"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pdes_mpi.InputError, match=message):
        resolved(**options)
