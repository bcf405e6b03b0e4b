"""Carrying out the deferred events at a rank's two boundaries, together with its neighbours.

A *boundary* is the cut between two ranks. In a round, both ranks send the events that wait for each
other, and the rows that those touch. Both then carry out the merged list, and so get the same
result. Nearly always, one round is all.

An event that waits for both neighbours, or lies deeper than the halo, is *private*: the neighbour
cannot carry it out. It is only announced, so that later events wait for it. Its owner runs it
between rounds, and the boundary then needs another round.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import address, bits_of, copy_bytes, float_of, pointer
from pdes_mpi.engines.asynchronous import event_buffers
from pdes_mpi.engines.asynchronous.deferral import DONE, PRIVATE, awaited_at, begin, clear, mark
from pdes_mpi.engines.asynchronous.event_buffers import (
    FIELDS,
    EventBuffer,
    buffer_in,
    copy_event,
    execute,
    merge,
)
from pdes_mpi.engines.execution import Execution, cell_address
from pdes_mpi.lattice.decomposition import LEFT, RIGHT, SIDES
from pdes_mpi.parallel.stopwatch import MESSAGING, switch
from pdes_mpi.parallel.wire import Wire, start_receive, start_send, wait_for_neighbours
from pdes_mpi.rules.tasks import HOLE

# A message is this header, the patch, the rows and the events. Sites count from the boundary.
_EVENTS, _PRIVATE, _PATCH_BYTES, _ROW_BYTES, _CLOCK = range(5)
_HEADER = 5
_ANNOUNCED = -1.0  # in place of the draw of an event that is not to be carried out here


class Boundaries(NamedTuple):
    """Arrays are indexed by side."""

    exists: np.ndarray  # not at an open edge
    is_lower: np.ndarray  # this rank has the lower PE there: it wins ties, and records the events
    is_open: np.ndarray  # it needs another round
    held: np.ndarray  # how many of the neighbour's events wait in the inbox
    row: int
    reach: int  # how far an event reads beyond its row, in sites
    patch: np.ndarray  # the bits that private events flipped in the halo rows
    outbox: np.ndarray
    inbox: np.ndarray
    merged: np.ndarray  # room for an event buffer
    unseen: np.ndarray  # a bin for the events that the neighbour records


def words_per_message(events: int, row_bytes: int) -> int:
    return _HEADER + 2 * (row_bytes // 8 + 1) + FIELDS * events


@kernel
def _words_before_events(message: np.ndarray) -> int:
    return _HEADER + (message[_PATCH_BYTES] + message[_ROW_BYTES] + 7) // 8


@kernel
def _events_in(message: np.ndarray) -> EventBuffer:
    start = address(message) + 8 * _words_before_events(message)
    return event_buffers.buffer_at(start, message[_EVENTS])


@kernel
def _beside(run: Execution, size: int, side: int, length: int, is_halo: bool) -> int:
    """The address of the `length` bytes next to a boundary, in the block or in the halo rows."""
    return cell_address(run, 0, size * side) - length * ((side == RIGHT) != is_halo)


@kernel
def _flip_bits(target_at: int, bits_at: int, length: int) -> None:
    target, bits = pointer(target_at, numba.uint8), pointer(bits_at, numba.uint8)
    for i in range(length):
        target[i] ^= bits[i]


@kernel
def _offer(own: EventBuffer, i: int, side: int, size: int, border: int) -> tuple[int, int]:
    """Whether the neighbour is told of an event, and how deep it lies if it is shared."""
    inward = own.site[i] + 1 if side == LEFT else size - own.site[i]
    is_shared = own.note[i] == 1 << side
    return is_shared | ((own.note[i] == PRIVATE) & (inward <= border)), inward * is_shared


@kernel
def _write(
    boundaries: Boundaries,
    region: Any,
    run: Execution,
    side: int,
    own: EventBuffer,
    count: int,
    patch_bytes: int,
) -> int:
    """Fill the outbox, and give its length. The shared events count as done from here on."""
    message, size, border = boundaries.outbox[side], region.size, region.borders[side]
    chosen, offered, private, depth = buffer_in(boundaries.merged).note, 0, 0, 0
    for i in range(count):  # listing them first saves a branch that cannot predict
        is_offered, inward = _offer(own, i, side, size, border)
        chosen[offered] = i
        offered, depth = offered + is_offered, max(depth, inward)
        private += own.note[i] == PRIVATE
    row_bytes = (-(-depth // boundaries.row) * boundaries.row + boundaries.reach) * run.cell_bytes
    message[_EVENTS], message[_PRIVATE] = offered, private
    message[_PATCH_BYTES], message[_ROW_BYTES] = patch_bytes, row_bytes
    patch_at = address(message) + 8 * _HEADER
    copy_bytes(patch_at, address(boundaries.patch[side]), patch_bytes)
    copy_bytes(patch_at + patch_bytes, _beside(run, region.size, side, row_bytes, False), row_bytes)

    offer = _events_in(message)
    for to in range(offered):
        i = offer.note[to] = chosen[to]
        offer.tau[to], offer.site[to] = own.tau[i], own.site[i] - size * side
        if own.note[i] == PRIVATE:
            offer.draw[to] = _ANNOUNCED
        else:
            offer.draw[to], own.note[i] = own.draw[i], DONE
    return _words_before_events(message) + (FIELDS - 1) * offered  # the notes stay here


@kernel
def _read_rows(boundaries: Boundaries, run: Execution, size: int, side: int) -> None:
    """Each side's rows were sent before the other's patch reached them."""
    message = boundaries.inbox[side]
    patch_at, patch_bytes = address(message) + 8 * _HEADER, message[_PATCH_BYTES]
    row_bytes = message[_ROW_BYTES]
    copy_bytes(_beside(run, size, side, row_bytes, True), patch_at + patch_bytes, row_bytes)
    _flip_bits(
        _beside(run, size, side, patch_bytes, True), address(boundaries.patch[side]), patch_bytes
    )
    _flip_bits(_beside(run, size, side, patch_bytes, False), patch_at, patch_bytes)


@kernel
def _merge_across(
    boundaries: Boundaries,
    side: int,
    mine: EventBuffer,
    count: int,
    theirs_count: int,
    target: EventBuffer,
    shift: int,
) -> int:
    theirs = _events_in(boundaries.inbox[side])
    if boundaries.is_lower[side]:
        return merge(mine, count, theirs, theirs_count, target, shift)
    return merge(theirs, theirs_count, mine, count, target, shift)


@kernel
def _cross(
    boundaries: Boundaries, region: Any, run: Execution, side: int, own: EventBuffer
) -> None:
    """Carry out both sides' shared events, but for those that a private one holds back."""
    mine, theirs, merged = (
        boundaries.outbox[side],
        boundaries.inbox[side],
        buffer_in(boundaries.merged),
    )
    _read_rows(boundaries, run, region.size, side)
    count = _merge_across(
        boundaries,
        side,
        _events_in(mine),
        mine[_EVENTS],
        theirs[_EVENTS],
        merged,
        region.size * side,
    )
    boundaries.is_open[side] = mine[_PRIVATE] + theirs[_PRIVATE] > 0
    if boundaries.is_open[side]:
        begin(region, 0)
        for i in range(count):
            site, is_shared = merged.site[i], merged.draw[i] != _ANNOUNCED
            if awaited_at(region, site) or not is_shared:
                mark(region, site)
                if not 0 <= site < region.size:
                    copy_event(merged, i, _events_in(theirs), boundaries.held[side])
                    boundaries.held[side] += 1
                elif is_shared:
                    own.note[merged.note[i]] = 1 << side
                merged.site[i] = HOLE
        clear(region)
    execute(run, merged, count, 0 if boundaries.is_lower[side] else address(boundaries.unseen))


@kernel
def _go_alone(
    boundaries: Boundaries, region: Any, run: Execution, own: EventBuffer, count: int
) -> int:
    """Carry out the own events that no earlier one holds back. Returns how many are left."""
    merged, left = buffer_in(boundaries.merged), 0
    for i in range(count):
        copy_event(own, i, merged, left)
        left += own.note[i] != DONE
    count = _merge_across(boundaries, LEFT, merged, left, boundaries.held[LEFT], own, 0)
    count = _merge_across(boundaries, RIGHT, own, count, boundaries.held[RIGHT], merged, 0)

    left = 0
    begin(region, 0)
    for i in range(count):
        site = merged.site[i]
        is_own = 0 <= site < region.size
        if awaited_at(region, site) or not is_own:
            copy_event(merged, i, own, left)
            own.note[left], merged.site[i] = mark(region, site), HOLE
            left += is_own
    clear(region)

    length = boundaries.patch.shape[1]
    for side in SIDES:
        copy_bytes(
            address(boundaries.patch[side]), _beside(run, region.size, side, length, True), length
        )
    execute(run, merged, count, 0)
    for side in SIDES:
        _flip_bits(
            address(boundaries.patch[side]), _beside(run, region.size, side, length, True), length
        )
    return left


@outlined_kernel
def exchange_halos(
    boundaries: Boundaries, region: Any, run: Execution, wire: Wire, own: EventBuffer,
    count: int, clock: float,
) -> float:  # fmt: skip
    """Carry out all of `own`. Returns the least `clock` of this rank and its two neighbours."""
    boundaries.is_open[LEFT], boundaries.is_open[RIGHT] = (
        boundaries.exists[LEFT],
        boundaries.exists[RIGHT],
    )
    least, patch_bytes = clock, 0
    while True:
        switch(wire.watch, MESSAGING)
        wire.watch[0].rounds += 1
        for side in SIDES:
            boundaries.held[side] = 0
            if boundaries.is_open[side]:
                length = _write(boundaries, region, run, side, own, count, patch_bytes)
                boundaries.outbox[side, _CLOCK] = bits_of(clock)
                start_receive(wire, side, boundaries.inbox[side])
                start_send(wire, side, boundaries.outbox[side, :length])

        wait_for_neighbours(wire)
        for side in SIDES:
            if boundaries.is_open[side]:
                least = min(least, float_of(boundaries.inbox[side, _CLOCK]))
                _cross(boundaries, region, run, side, own)

        if not (boundaries.is_open[LEFT] or boundaries.is_open[RIGHT]):
            return least
        count, patch_bytes = (
            _go_alone(boundaries, region, run, own, count),
            boundaries.patch.shape[1],
        )
