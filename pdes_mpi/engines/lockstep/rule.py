"""Who may update at a step. Each function works on one trial's row of PEs."""

from typing import Any, NamedTuple

import numba
import numpy as np

from pdes_mpi import streams
from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import add_each, address, moved, pointer

# Why a PE's pending event was first held up. The two waits are bits, so that they sum directly.
FREE, NEIGHBOUR, WINDOW = 0, 1, 2
IDLE = 4  # a further bit, for a PE that takes no part in this step
_LOW_BITS = 0x0101010101010101


class Links(NamedTuple):
    """The connections beyond the ring's, which need the whole horizon."""

    are_used: bool
    horizon: np.ndarray  # (trial, PE)
    mine: np.ndarray  # the same, with infinity for the PEs of other ranks
    torus: np.ndarray  # (PE of this rank, neighbour)
    peers: int
    partner: np.ndarray  # (trial, PE of this rank)
    partner_chance: float
    holds: np.ndarray  # for each PE of this rank: whether a link holds it up at this step


class Speeds(NamedTuple):
    """For each PE of this rank."""

    chances: np.ndarray  # to take part in a step; empty if all are 1
    idles: np.ndarray  # at this step


@outlined_kernel
def toss_coins(speeds: Speeds, seed: streams.Word, trial: int, first_pe: int, step: int) -> int:
    """Fill `speeds.idles`, and count them."""
    chances, idles, count = speeds.chances, speeds.idles, 0
    for k in range(len(chances)):
        whose = streams.owner(trial, first_pe + k)
        is_idle = streams.raw_event(seed, whose, streams.SPEED_COIN + step, 1)[2] >= chances[k]
        idles[k] = is_idle
        count += is_idle
    return count


@outlined_kernel
def decide(
    pes: int,
    tau: Any,
    site: Any,
    held_by_link: Any,
    idles: Any,
    cause: Any,
    now: Any,
    pe_sites: int,
    border: int,
    window_end: float,
) -> tuple[int, int, int, int]:
    """Set `cause` to FREE for the PEs that update. `tau` has two halos; `now` is scratch.

    It takes pointers, since on a small ring passing arrays would cost as much as the work.
    Returns how many PEs wait for a neighbour and for the window, and how many of each began to.
    """
    near, far = numba.uint32(border), numba.uint32(pe_sites - border)
    for k in range(pes):
        # The left neighbour has the lower index, so it wins a tie.
        for_left = (site[k] < near) & (tau[k + 1] >= tau[k])
        for_right = (site[k] >= far) & (tau[k + 1] > tau[k + 2])
        now[k] = NEIGHBOUR if for_left | for_right else WINDOW * (tau[k + 1] > window_end)

    # The rest works on bytes, eight to a word.
    words, left = divmod(pes, 8)
    whole = _keep_first_causes(
        _as_words(now), _as_words(held_by_link), _as_words(idles), _as_words(cause), words
    )
    at = 8 * words
    rest = _keep_first_causes(
        moved(now, at), moved(held_by_link, at), moved(idles, at), moved(cause, at), left
    )
    return add_each(whole, rest, 1)


@kernel
def _as_words(array: Any) -> Any:
    return pointer(address(array), numba.int64)


@kernel
def _where_waiting(causes: int) -> int:
    return 3 * ((causes | causes >> 1) & _LOW_BITS)


@kernel
def _count(causes: int, cause: int) -> int:
    return (causes >> (cause - 1) & _LOW_BITS) * _LOW_BITS >> 56  # the product adds up the bytes


@kernel
def _keep_first_causes(
    now: Any, held: Any, idles: Any, cause: Any, size: int
) -> tuple[int, int, int, int]:
    """A PE that goes on waiting keeps its cause. So does an idle one, which is not counted.

    Each element may pack the bytes of several PEs.
    """
    counts = 0, 0, 0, 0
    for k in range(size):
        by_link, idle, earlier = numba.int64(held[k]), numba.int64(idles[k]), numba.int64(cause[k])
        reason = (numba.int64(now[k]) | by_link * NEIGHBOUR) & ~(by_link * WINDOW | idle * 3)
        fresh = reason & ~_where_waiting(earlier)
        first = (earlier | fresh) & _where_waiting(reason)
        cause[k] = first | (earlier & idle * 3) | idle * IDLE
        waiting = _count(first, NEIGHBOUR), _count(first, WINDOW)
        counts = add_each(counts, (*waiting, _count(fresh, NEIGHBOUR), _count(fresh, WINDOW)), 1)
    return counts


@kernel
def wait_for_torus(links: Links, horizon: np.ndarray, first_pe: int) -> None:
    for k in range(len(links.holds)):
        pe, held = first_pe + k, False
        for other in links.torus[k]:
            held |= (horizon[other] < horizon[pe]) | (
                (horizon[other] == horizon[pe]) & (other < pe)
            )
        links.holds[k] = held


@outlined_kernel
def follow_links(
    links: Links,
    row: int,
    seed: streams.Word,
    trial: int,
    first_pe: int,
    step: int,
    batch: streams.EventBatch,
) -> None:
    """Fill `links.holds` for the trial in `row`."""
    horizon = links.horizon[row]
    wait_for_torus(links, horizon, first_pe)
    for start in range(0, len(links.holds), len(batch.whose)):
        count, first = min(len(batch.whose), len(links.holds) - start), first_pe + start
        for k in range(count):
            batch.whose[k] = streams.owner(trial, first + k)

        for peer in range(links.peers):
            batch.number[:count] = streams.PEERS + step * links.peers + peer
            streams.fill_batch(seed, batch, count, len(horizon) - 1)
            for k in range(count):
                other = batch.site[k] + (batch.site[k] >= first + k)  # any PE but itself
                links.holds[start + k] |= horizon[other] < horizon[first + k]

        if links.partner_chance:
            batch.number[:count] = streams.LINK_COIN + step
            streams.fill_batch(seed, batch, count, 1)
            for k in range(count):
                is_behind = horizon[links.partner[row, start + k]] < horizon[first + k]
                links.holds[start + k] |= is_behind & (batch.draw[k] < links.partner_chance)


def torus_neighbours(shape: tuple[int, ...], pes: range) -> np.ndarray:
    numbers = np.arange(np.prod(shape), dtype=np.uint32).reshape(shape)
    shifted = [np.roll(numbers, by, axis) for axis in range(len(shape)) for by in (1, -1)]
    return np.stack([others.ravel()[pes.start : pes.stop] for others in shifted], axis=1)


def random_partners(seed: int, trial: int, pes: int) -> np.ndarray:
    """Pair the PEs at random. One that is left over is its own partner."""
    order = np.argsort(streams.draws(seed, streams.PAIRING, trial, 0, pes), kind="stable")
    first, second = order[: pes - pes % 2].reshape(-1, 2).T
    partner = np.arange(pes, dtype=np.uint32)
    partner[first], partner[second] = second, first
    return partner
