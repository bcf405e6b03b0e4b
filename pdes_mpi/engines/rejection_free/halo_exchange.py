"""One slice of a parallel phase, and the messages between neighbouring ranks during it.

A slice is what the ranks run between two of their meetings. Meanwhile each keeps telling its
neighbours how far its border attempts have come, and which sites of their halos it has changed.
"""

from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.engines.rejection_free.borders import (
    MOST_CHANGES,
    follow_to_limit,
    most_unsent,
    neighbours_stream,
)
from pdes_mpi.engines.rejection_free.clocks import ATTEMPT, clock_of
from pdes_mpi.engines.rejection_free.events import AT_LIMIT, IS_BLOCKED, run_tries
from pdes_mpi.engines.rejection_free.meetings import Meeting
from pdes_mpi.engines.rejection_free.sites import set_state
from pdes_mpi.engines.samples import Grid
from pdes_mpi.lattice.decomposition import RIGHT
from pdes_mpi.parallel.stopwatch import (
    COMPUTING,
    MESSAGING,
    WAITING_NEIGHBOUR,
    WAITING_WINDOW,
    switch,
)
from pdes_mpi.parallel.wire import (
    Wire,
    blame,
    is_done,
    receiving,
    rest,
    sending,
    start_receive,
    start_send,
)

# A message is this header, and then (site, state) for each change. Sites are counted from the cut
# between the two ranks, so that those before it are negative.
_DONE_BEFORE, _CHANGES, _IS_LAST = range(3)
_HEADER = 3
_TRIES_BETWEEN_MESSAGES = 256


class Mailboxes(NamedTuple):
    """The connection to the ranks that share the lattice, and the buffers of all messages."""

    wire: Wire
    outbox: np.ndarray  # a message for each neighbouring rank
    inbox: np.ndarray
    meeting: Meeting

    @classmethod
    def on(cls, wire: Wire) -> "Mailboxes":
        boxes = np.zeros((2, 2, _HEADER + 2 * MOST_CHANGES), np.int64)
        return cls(wire, boxes[0], boxes[1], Meeting.on(wire))


@kernel
def _receive(work: Any, mail: Mailboxes, side: int) -> bool:
    """Bring the halo up to date with every message from one neighbour. Say whether any came."""
    wire, words, has_come = mail.wire, mail.inbox[side], False
    while wire.is_open[receiving(side)] and is_done(wire, receiving(side)):
        cut = work.domains.rank_sites if side == RIGHT else 0
        for at in range(_HEADER, _HEADER + 2 * words[_CHANGES], 2):
            set_state(work.lattice, cut + words[at], words[at + 1])
        work.halo.done_before[side] = words[_DONE_BEFORE]
        has_come = True
        if not words[_IS_LAST]:
            start_receive(wire, side, words)
    return has_come


@kernel
def _attempts_made(work: Any) -> int:
    """It grows whenever a PE at either end of this rank gets past a border attempt."""
    first, last = ATTEMPT, 2 * (work.domains.pes - 1) + ATTEMPT
    return clock_of(work.clocks, first).number + clock_of(work.clocks, last).number


@kernel
def _settle_blame(wire: Wire, side: int, settled: int) -> int:
    """Put the waiting since `settled` down to one neighbour. Return the waiting so far."""
    waited = wire.watch[0].spent[WAITING_NEIGHBOUR] + wire.watch[0].spent[WAITING_WINDOW]
    blame(wire, side, (waited - settled) * (settled >= 0))
    return waited


@kernel
def _send(work: Any, mail: Mailboxes, side: int, is_last: bool) -> bool:
    """Send one neighbour this rank's progress and changes, and return whether that was done.

    Nothing is sent while the previous message is on its way. Nor is it if no attempt has been made
    since, unless this is to be the last message of the slice.
    """
    domains, halo = work.domains, work.halo
    pe, cut = (domains.pes - 1, domains.rank_sites) if side == RIGHT else (0, 0)
    pending, changes = clock_of(work.clocks, 2 * pe + ATTEMPT).number, halo.unsent[side]
    if not (
        (is_last or pending > halo.reported_before[side]) and is_done(mail.wire, sending(side))
    ):
        return False
    words = mail.outbox[side]
    words[_DONE_BEFORE], words[_CHANGES], words[_IS_LAST] = pending, changes, is_last
    for i in range(changes):
        words[_HEADER + 2 * i] = halo.changes[side, i, 0] - cut
        words[_HEADER + 2 * i + 1] = halo.changes[side, i, 1]
    start_send(mail.wire, side, words[: _HEADER + 2 * changes])
    halo.reported_before[side], halo.unsent[side] = pending, 0
    return True


@outlined_kernel
def run_slice(work: Any, grid: Grid, mail: Mailboxes) -> None:
    """Make all of this rank's tries up to the limits. Afterwards no message is in flight."""
    domains, halo, wire, why, idle = work.domains, work.halo, mail.wire, IS_BLOCKED, 0
    if domains.ranks == 1:
        run_tries(work, grid, 1 << 62)
        return
    for side in range(2):
        halo.done_before[side] = clock_of(work.clocks, neighbours_stream(domains, side)).number
        halo.reported_before[side] = 0
        start_receive(wire, side, mail.inbox[side])

    to_finish = 3  # a bit for each neighbour that has yet to get its last message
    heard_from, has_news, settled = 0, True, _settle_blame(wire, 0, -1)
    while to_finish or wire.is_open.any():
        if why != AT_LIMIT:
            switch(wire.watch, COMPUTING)
            room, reached = MOST_CHANGES - most_unsent(halo), _attempts_made(work)
            why = run_tries(work, grid, min(room, _TRIES_BETWEEN_MESSAGES)) if room else IS_BLOCKED
            if why != IS_BLOCKED or _attempts_made(work) > reached:
                settled = _settle_blame(wire, heard_from, settled)  # its message ended the wait
            elif not has_news:  # it only found that it must wait on
                wire.watch[0].activity = WAITING_NEIGHBOUR
        waiting = WAITING_NEIGHBOUR if why == IS_BLOCKED else WAITING_WINDOW
        idle, has_news = idle + 1 if why in (AT_LIMIT, IS_BLOCKED) else 0, False
        switch(wire.watch, waiting if idle else MESSAGING)
        for side in range(2):
            if not to_finish >> side & 1:
                is_done(wire, sending(side))
            elif _send(work, mail, side, why == AT_LIMIT) and why == AT_LIMIT:
                to_finish ^= 1 << side
            if _receive(work, mail, side):
                heard_from, has_news = side, True
        if idle:
            rest(wire, idle)
    switch(wire.watch, COMPUTING)
    _settle_blame(wire, heard_from, settled)
    follow_to_limit(domains, work.clocks, work.limits)
