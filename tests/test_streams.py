import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pdes_mpi import streams
from pdes_mpi.compiler.jit import Entry

philox, exponential = Entry(streams.philox), Entry(streams.exponential)


def signed(low, high):
    return int(np.uint64(high << 32 | low).astype(np.int64))


@pytest.mark.parametrize(
    ("counter_and_key", "expected"),
    [  # philox4x32-7 in Random123's kat_vectors (D. E. Shaw Research)
        ("0 0 0 0 0 0", "5f6fb709 0d893f64 4f121f81 4f730a48"),
        ("ffffffff " * 6, "5207ddc2 45165e59 4d8ee751 8c52f662"),
        (
            "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0",
            "4dfccaba 190a87f0 c47362ba b6b5242a",
        ),
    ],
)
def test_philox_gives_its_published_answers(counter_and_key, expected):
    a, b, c, d, key_low, key_high = (int(word, 16) for word in counter_and_key.split())
    words = philox(np.uint64(key_high << 32 | key_low), signed(c, d), signed(a, b))
    assert " ".join(f"{word:08x}" for word in words) == expected


@given(st.integers(0, 2**32 - 1))
def test_the_logarithm_is_accurate_and_positive(word):
    increment = exponential(word + 0.5)
    assert increment > 0
    assert increment == pytest.approx(-math.log((word + 0.5) / 2**32), rel=1e-9, abs=2e-11)


@given(st.integers(0, 2**64 - 1), st.integers(0, 10**14), st.integers(1, 2**32 - 1))
def test_an_event_does_not_depend_on_its_batch(seed, first, sites):
    """This also compares the vector loop with the scalar one."""
    many = streams.events(seed, 3, 5, first, 70, sites)
    for at in (0, 33, 69):
        one = streams.one_event_each(seed, 3, 5, first + at, sites)
        assert [column[at] for column in many] == [column[0] for column in one]
    assert many[1].max() < sites


def test_events_have_their_distributions_and_are_independent():
    count = 400_000
    increment, site, draw = streams.events(7, 0, 0, 0, count, sites=37)
    assert stats.kstest(increment, "expon").pvalue > 1e-3
    assert stats.kstest(draw, "uniform").pvalue > 1e-3
    assert stats.chisquare(np.bincount(site)).pvalue > 1e-3

    neighbours = [(8, 0, 0, 0), (7, 1, 0, 0), (7, 0, 1, 0), (7, 0, 0, 1)]  # seed, trial, PE, event
    others = [streams.events(*stream, count)[0] for stream in neighbours]
    correlations = np.corrcoef([increment, site, draw, *others])
    assert np.abs(correlations - np.eye(7)).max() < 4.5 / math.sqrt(count)


def test_the_clock_stays_accurate_after_a_trillion_events():
    """There each sum rounds to 10⁻⁴, and the errors must cancel rather than add."""
    increments = streams.events(1, 0, 0, 10**12, 10**6)[0]
    drift = np.cumsum([1e12, *increments])[-1] - 1e12 - math.fsum(increments)
    assert abs(drift) < 4 * np.spacing(1e12) * math.sqrt(len(increments) / 12)
