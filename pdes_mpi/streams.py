"""The random numbers. Event n of PE k in trial r is a pure function of (seed, r, k, n).

Every constant here is part of the stored format: change one, and seeds lose their trajectories.
The generator is Philox4x32-7 (Salmon, Moraes, Dror and Shaw, SC11), which passes BigCrush.
"""

from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import Entry, kernel, outlined_kernel
from pdes_mpi.compiler.primitives import bits_of, float_of, moved, never_inline

Word = Any  # a uint64: numba turns a mix of signed and unsigned 64-bit integers into a float

# Each purpose has a stream of its own, named by the top byte of the index. The events have 0.
INITIAL_STATE, PEERS, LINK_COIN, PAIRING, INITIAL_HORIZON, DISORDER = (n << 56 for n in range(1, 7))
SPEED_COIN, JITTER = 7 << 56, 8 << 56

LONGEST_INCREMENT = 23.0  # above −ln(½ / 2³²)

_ROUNDS = 7
_GROUP = 32

_LOW = np.uint64(0xFFFFFFFF)
_16, _32, _52 = np.uint64(16), np.uint64(32), np.uint64(52)
_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)

_ONE = 0x3FF0000000000000  # the bits of 1.0,
_ROOT_HALF = 0x3FE6A09E667F3BCD  # of √½,
_TWO_TO_52 = 0x4330000000000000  # and of 2⁵², whose mantissa counts in ones
_MANTISSA = (1 << 52) - 1
_LN_2 = 0.6931471805599453


@kernel
def owner(trial: Any, pe: Any) -> Any:
    """The half of the counter that says whose stream it is."""
    return trial << 32 | pe


@kernel
def philox(seed: Word, whose: int, index: int) -> tuple[Word, Word, Word, Word]:
    """Four 32-bit words for the counter (index, whose). Wide lanes make the products vectorise."""
    a, b = np.uint64(index), np.uint64(index) >> _32
    c, d = np.uint64(whose), np.uint64(whose) >> _32
    key_a, key_c = seed & _LOW, seed >> _32
    for _ in range(_ROUNDS):
        first, second = _MULTIPLIERS[0] * (a & _LOW), _MULTIPLIERS[1] * (c & _LOW)
        a, b, c, d = (second >> _32) ^ b ^ key_a, second, (first >> _32) ^ d ^ key_c, first
        key_a += _KEY_STEPS[0]
        key_c += _KEY_STEPS[1]
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


@kernel
def exponential(x: float) -> float:
    """−ln(x / 2³²) to 2·10⁻¹¹, by arithmetic that every CPU rounds alike."""
    # x = m·2^e with m in [√½, √2), where the series of ln m = 2 artanh s converges quickly.
    shifted = bits_of(x) + (_ONE - _ROOT_HALF)
    m = float_of((shifted & _MANTISSA) + _ROOT_HALF)
    halvings = (2.0**52 + 1023 + 32) - float_of(np.int64(np.uint64(shifted) >> _52) | _TWO_TO_52)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    series = (2.0 + z * (2 / 3)) + (z * z) * (
        (2 / 5 + z * (2 / 7)) + (z * z) * (2 / 9 + z * (2 / 11))
    )
    return halvings * _LN_2 - s * series


@kernel
def raw_event(seed: Word, whose: int, index: int, sites: int) -> tuple[float, Word, float]:
    """An event's time word (32 bits, plus 2⁵²), site in [0, sites) and draw (48 bits each)."""
    for_time, for_site, for_draw, shared = philox(seed, whose, index)
    count = np.uint64(sites) & _LOW
    site = (for_site * count + ((shared >> _16) * count >> _16)) >> _32
    fraction = np.int64(for_draw) << 20 | (np.int64(shared) & 0xFFFF) << 4
    return float_of(np.int64(for_time) | _TWO_TO_52), site, float_of(fraction | _ONE) - 1.0


@kernel
def frozen_draw(seed: Word, trial: int, site: int, part: int) -> float:
    """The disorder of a site (`part` 0), or of the bond along its offset number `part` − 1."""
    return raw_event(seed, owner(trial, part), DISORDER + site, 1)[2]


@kernel
def increment_from(word: float) -> float:
    return exponential(word - (2.0**52 - 0.5))  # of the time word plus ½, which is never 0


@kernel
def _take_logarithms(increment: np.ndarray) -> None:
    # A loop of its own: joined to the generator's, the chain of dependent operations is too long
    # for the processor to overlap the iterations.
    for i in range(len(increment)):
        increment[i] = increment_from(increment[i])


@outlined_kernel
def fill(
    seed: Word,
    whose: int,
    first: int,
    sites: int,
    increment: np.ndarray,
    site: np.ndarray,
    draw: np.ndarray,
) -> None:
    """Write consecutive events of one stream into three arrays."""
    for i in range(len(increment)):
        increment[i], site[i], draw[i] = raw_event(seed, whose, first + i, sites)
    _take_logarithms(increment)


@kernel
def _accumulate(words: Any, count: int, now: float, starts_now: bool) -> float:
    for i in range(count):
        words[i] = increment_from(words[i])
    if starts_now:
        words[0] = 0.0
    for i in range(count):
        now += words[i]
        words[i] = now
    return now


@outlined_kernel
def fill_times(
    seed: Word, whose: int, first: int, count: int, sites: range, now: float, events: Any
) -> None:
    """Write consecutive events, with their times, to `events`. The first is the one at `now`."""
    never_inline()
    tau, site, draw, size, start = events.tau, events.site, events.draw, len(sites), sites.start
    done = 0
    while done < count:
        # While the index's upper word is known to be fixed, part of the first rounds is too.
        upper = (first + done) >> 32 << 32
        stop = min(count, upper + 2**32 - first)
        for i in range(done, stop):
            index = upper | (first + i) & 0xFFFFFFFF
            tau[i], place, draw[i] = raw_event(seed, whose, index, size)
            site[i] = start + np.int64(place)
        done = stop
    # Each sum waits for the one before. In small groups, the next logarithms fill that wait.
    whole = count & -_GROUP
    for at in range(0, whole, _GROUP):
        now = _accumulate(moved(tau, at), _GROUP, now, at == 0)
    _accumulate(moved(tau, whole), count - whole, now, whole == 0)


class EventBatch(NamedTuple):
    """Room for one event of each of several streams."""

    whose: np.ndarray
    number: np.ndarray
    increment: np.ndarray
    site: np.ndarray
    draw: np.ndarray

    @classmethod
    def of_size(cls, size: int) -> "EventBatch":
        kinds = np.int64, np.int64, np.float64, np.uint32, np.float64
        return cls(*(np.zeros(size, kind) for kind in kinds))


@outlined_kernel
def fill_batch(seed: Word, batch: EventBatch, count: int, sites: int) -> None:
    whose, index, increment, site, draw = batch
    for i in range(count):
        increment[i], site[i], draw[i] = raw_event(seed, whose[i], index[i], sites)
    _take_logarithms(increment[:count])


_fill, _fill_batch = Entry(fill), Entry(fill_batch)


def events(
    seed: int, trial: int, pe: int, first: int, count: int, sites: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The increments, sites and draws of `count` events of a PE, from event `first` on."""
    arrays = np.empty(count), np.empty(count, np.uint32), np.empty(count)
    _fill(np.uint64(seed), owner(trial, pe), first, sites, *arrays)
    return arrays


def one_event_each(
    seed: int, trial: int, pes: np.ndarray | int, numbers: np.ndarray | int, sites: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The increment, site and draw of one event for each PE and number, which are broadcast."""
    batch = EventBatch.of_size(np.broadcast(pes, numbers).size)
    batch.whose[:], batch.number[:] = owner(trial, pes), numbers
    _fill_batch(np.uint64(seed), batch, len(batch.whose), sites)
    return batch.increment, batch.site, batch.draw


def frozen(seed: int, trial: int, site: int, part: int) -> float:
    """`frozen_draw`, for plain Python."""
    return float(events(seed, trial, part, DISORDER + site, 1)[2][0])


def draws(seed: int, purpose: int, trial: int, first: int, count: int) -> np.ndarray:
    """Uniform numbers in [0, 1), one for each of `count` sites or PEs from number `first` on."""
    return events(seed, trial, 0, purpose + first, count)[2]


def draws_at(seed: int, purpose: int, trial: int, numbers: np.ndarray) -> np.ndarray:
    """The same for the sites with these rising numbers."""
    if numbers[-1] - numbers[0] == len(numbers) - 1:
        return draws(seed, purpose, trial, int(numbers[0]), len(numbers))
    return one_event_each(seed, trial, 0, purpose + numbers)[2]
