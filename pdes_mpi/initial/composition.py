"""A random initial state with an exact number of sites in each state: --composition.

Every site has a random number from the stream. The sites with the smallest numbers get the first
state, the next ones the second, and so on. Every arrangement is then equally likely, and the result
does not depend on how the lattice is shared out.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pdes_mpi import streams
from pdes_mpi.errors import InputError
from pdes_mpi.initial.filling import chunks_of
from pdes_mpi.models.process_model import ProcessModel
from pdes_mpi.models.protocol import Model
from pdes_mpi.models.states import allowed_states, fits
from pdes_mpi.parallel.pieces import Part, Piece
from pdes_mpi.parallel.team import Team
from pdes_mpi.processes.patterns import nearest


def counts(model: Model, shares: Mapping[str, float], sites: int) -> dict[Any, int]:
    """How many sites get each state. The state None stands for the model's own `initial`."""
    named = {_state_named(model, name): share for name, share in shares.items()}
    if len(named) < len(shares):
        raise InputError(f"--composition names one state twice: {', '.join(shares)}. Keep one.")
    found, left = {}, sites
    for state, share in named.items():
        found[state] = min(round(share * sites), left)
        left -= found[state]
    rest = next((state for state in model.states or () if state not in named), [*named][-1])
    if not model.states and not math.isclose(sum(named.values()), 1):
        rest = None
    return found | {rest: found.get(rest, 0) + left}


def _state_named(model: Model, name: str) -> Any:
    species = list(model.species) if isinstance(model, ProcessModel) else []
    if name in species:
        return species.index(name)
    if species and not name.isdecimal():
        raise InputError(
            f"--composition: the model has no species {name!r}. {nearest(name, species)}"
        )
    if model.states and name in ("up", "down"):
        return max(model.states) if name == "up" else min(model.states)
    try:
        value = {"true": 1, "false": 0}[name] if name in ("true", "false") else float(name)
    except ValueError:
        value = math.nan
    if not (value in model.states if model.states else fits(model, value)):
        remedy = allowed_states(model)
        raise InputError(f"--composition: the model has no state {name!r}. Use {remedy}.")
    return value


def fill(piece: Piece, ring: Team, wanted: Mapping[Any, int], seed: int) -> None:
    """Fill a rank's piece of the lattices of all trials. Collective.

    The sites of the state None, which comes last, keep what they hold.
    """
    states = np.array([state for state in wanted if state is not None])
    shape = piece.whole_shape[1:]
    bounds, bins = np.cumsum([*wanted.values()]), math.isqrt(math.prod(shape))
    # If the model has drawn the others' states, take numbers that are independent of those.
    purpose = streams.INITIAL_STATE + math.prod(shape) * (None in wanted)

    def drawn(row: int) -> Iterator[tuple[Part, np.ndarray, np.ndarray]]:
        for chunk in chunks_of(piece, row):
            sites = chunk.numbers(shape)
            yield chunk, sites, streams.draws_at(seed, purpose, piece.rows[row], sites)

    def share_at(places: np.ndarray) -> np.ndarray:
        """Which of `wanted` the sites get that have these places in the order of their numbers."""
        return np.searchsorted(bounds[:-1], places, side="right")

    def assign(chunk: Part, within: np.ndarray, shares: np.ndarray) -> None:
        is_named = shares < len(states)
        chunk.values.flat[within[is_named]] = states[shares[is_named]]

    for row in range(len(piece.rows)):
        # No rank can sort all the numbers. A histogram places most sites well enough.
        histogram = np.zeros(bins, np.int64)
        for *_, draws in drawn(row):
            histogram += np.bincount((draws * bins).astype(int), minlength=bins)
        histogram = ring.reduce(histogram, "sum")
        first_place = histogram.cumsum() - histogram
        lowest, highest = share_at(first_place), share_at(first_place + histogram - 1)

        undecided, own = [], []
        for chunk, sites, draws in drawn(row):
            in_bin = (draws * bins).astype(int)
            is_mixed = lowest[in_bin] != highest[in_bin]
            mixed, clear = np.flatnonzero(is_mixed), np.flatnonzero(~is_mixed)
            assign(chunk, clear, lowest[in_bin[clear]])
            undecided.append((draws[mixed], sites[mixed]))
            own.append((chunk, mixed, sites[mixed]))

        # The sites of the few bins in which the state changes are sorted, on every rank.
        parts = [part for of_rank in ring.allgather(undecided) for part in of_rank]
        draws, sites = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((sites, draws))
        in_bin, sites = (draws[order] * bins).astype(int), sites[order]
        places = first_place[in_bin] + np.arange(len(sites)) - np.searchsorted(in_bin, in_bin)
        by_site = np.argsort(sites)
        for chunk, mixed, numbers in own:
            in_order = by_site[np.searchsorted(sites, numbers, sorter=by_site)]
            assign(chunk, mixed, share_at(places[in_order]))
