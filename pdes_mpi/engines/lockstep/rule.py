"""Who may update at a step. Each function works on one trial's row of PEs."""

from typing import NamedTuple

import numba
import numpy as np

from pdes_mpi import streams
from pdes_mpi.compiler.jit import kernel, outlined_kernel

# Why a PE's pending event was first held up. The two waits are bits, so that they sum directly.
FREE, NEIGHBOUR, WINDOW = 0, 1, 2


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


@outlined_kernel
def decide(
    tau: np.ndarray,
    site: np.ndarray,
    held_by_link: np.ndarray,
    cause: np.ndarray,
    slab: int,
    border: int,
    window_end: float,
) -> tuple[int, int, int, int]:
    """Set `cause` to FREE for the PEs that update. `tau` alone has the two ghosts.

    Returns how many PEs wait for a neighbour and for the window, and how many of each began to.
    """
    waiting = began = 0
    near, far = numba.uint32(border), numba.uint32(slab - border)
    for k in range(len(site)):
        # The left neighbour has the lower index, so it wins a tie.
        for_left = (site[k] < near) & (tau[k + 1] >= tau[k])
        for_right = (site[k] >= far) & (tau[k + 1] > tau[k + 2])
        for_neighbour = for_left | for_right | held_by_link[k]
        now = NEIGHBOUR if for_neighbour else WINDOW * (tau[k + 1] > window_end)
        earlier = numba.int64(cause[k])
        first = earlier if (earlier != FREE) & (now != FREE) else now
        cause[k] = first
        both_counts = (first & NEIGHBOUR) | (first & WINDOW) << 31
        waiting += both_counts
        began += both_counts if earlier == FREE else 0
    return waiting & 0xFFFFFFFF, waiting >> 32, began & 0xFFFFFFFF, began >> 32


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
    batch: streams.Batch,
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
