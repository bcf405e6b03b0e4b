"""Carrying out the events that wait for other ranks, together with those ranks.

In a round, two neighbours send each other the events that wait for the two of them alone. Both
carry out the merged list, and so get the same result. Between slabs, one round is mostly all.

An event that waits for several neighbours, as at a block's edge, is only announced, and so is one
that lies too deep for the neighbour's halo. Later events that conflict with it are held back. Each
rank then runs those of its own that nothing holds back, and the next round brings the results.
"""

from typing import Any

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import address, bits_of, float_of, never_inline
from pdes_mpi.engines.asynchronous import messages, states
from pdes_mpi.engines.asynchronous.deferral import border_at, clear, mark, mark_at
from pdes_mpi.engines.asynchronous.event_buffers import (
    EventBuffer,
    buffer_in,
    copy_event,
    execute,
    merge,
)
from pdes_mpi.engines.asynchronous.messages import (
    ANNOUNCED,
    ANNOUNCEMENTS,
    CLOCK,
    EVENTS,
    FINISHED,
    RESULTS,
    SENT,
    Mail,
    events_in,
    offered_on,
)
from pdes_mpi.engines.asynchronous.window import Window, wait_for_neighbours
from pdes_mpi.engines.execution import Execution
from pdes_mpi.parallel.stopwatch import COMPUTING, MESSAGING, switch
from pdes_mpi.parallel.wire import Wire, start_receive, start_send
from pdes_mpi.rules.tasks import HOLE


@outlined_kernel
def _hold_back(mail: Mail, link: int, region: Any, own: EventBuffer, count: int) -> int:
    """Leave in the merged list only what can run. Returns how many own events are taken back."""
    never_inline()
    neighbour, merged = mail.neighbours[link], buffer_in(mail.merged)
    held = events_in(mail.inbox[link])
    marked = taken_back = 0
    for i in range(count):
        site, draw, row = merged.site[i], merged.draw[i], merged.note[i]
        if draw == FINISHED:
            merged.site[i] = HOLE
        elif draw == ANNOUNCED or mark_at(region, site):
            mark(region, site, neighbour.code)
            merged.site[i], merged.note[marked], marked = HOLE, site, marked + 1
            if row < 0:
                held.tau[neighbour.held], held.site[neighbour.held] = merged.tau[i], site
                neighbour.held += 1
            elif draw != ANNOUNCED:
                own.note[row], taken_back = neighbour.code, taken_back + 1
    clear(region, merged.note, marked)
    return taken_back


@kernel
def _run_shared(mail: Mail, link: int, region: Any, run: Execution, own: EventBuffer) -> int:
    """Carry out both ranks' shared events, if nothing holds them back. Returns how many are own."""
    neighbour, mine, theirs = mail.neighbours[link], mail.outbox[link], mail.inbox[link]
    merged, count = buffer_in(mail.merged), mine[EVENTS] + theirs[EVENTS]
    offered, received = offered_on(mail, link), events_in(theirs)
    merge(region.grid, offered, mine[EVENTS], received, theirs[EVENTS], -1, merged)
    done = mine[EVENTS] - mine[ANNOUNCEMENTS] - mine[RESULTS]
    neighbour.is_open = mine[ANNOUNCEMENTS] + theirs[ANNOUNCEMENTS] > 0
    if neighbour.is_open or mine[RESULTS] + theirs[RESULTS]:
        done -= _hold_back(mail, link, region, own, count)
    execute(run, merged, count, address(mail.unseen) if neighbour.records else 0)
    return done


@outlined_kernel
def _run_alone(
    mail: Mail, region: Any, run: Execution, own: EventBuffer, count: int
) -> tuple[int, int]:
    """Carry out the own events that no earlier one holds back.

    `own` is left with the others, and with those finished ones that a neighbour must hear of.
    Returns the length of that list, and how many of its events still wait.
    """
    never_inline()
    merged, length = buffer_in(mail.merged), 0
    for i in range(count):
        copy_event(own, i, merged, length)
        length += (own.note[i] != SENT) & (own.draw[i] != FINISHED)
    for link in range(len(mail.neighbours)):
        neighbour, held = mail.neighbours[link], events_in(mail.inbox[link])
        if neighbour.held:
            merge(region.grid, merged, length, held, neighbour.held, -neighbour.code, own)
            length, neighbour.held = length + neighbour.held, 0
            for i in range(length):
                copy_event(own, i, merged, i)

    count = waiting = marked = 0
    for i in range(length):
        site, code = merged.site[i], -merged.note[i]
        if code < 0:  # it is this rank's
            code = mark_at(region, site)
            copy_event(merged, i, own, count)
            own.note[count] = code | border_at(region, site)
            if not code:
                own.draw[count], count = FINISHED, count + (own.note[count] != 0)
                continue
            code, count, waiting = own.note[count], count + 1, waiting + 1
        mark(region, site, code)
        merged.site[i], merged.note[marked], marked = HOLE, site, marked + 1
    clear(region, merged.note, marked)
    execute(run, merged, length, 0)
    return count, waiting


@outlined_kernel
def exchange_halos(
    mail: Mail, region: Any, run: Execution, wire: Wire, window: Window, own: EventBuffer,
    count: int, clock: float,
) -> float:  # fmt: skip
    """Carry out all of `own`. Returns the least `clock` of this rank and its neighbours."""
    links, least, waiting = range(len(mail.neighbours)), clock, count
    for link in links:
        mail.neighbours[link].is_open = True
    is_over = not len(links)
    while not is_over:
        switch(wire.watch, MESSAGING)
        wire.watch[0].rounds += 1
        for link in links:
            if mail.neighbours[link].is_open:
                start_receive(wire, link, mail.inbox[link])
                messages.write(mail, link, region.grid, own, count)
                length = states.pack(mail, link, region.grid, run)
                mail.outbox[link, CLOCK] = bits_of(clock)
                start_send(wire, link, mail.outbox[link, :length])
        wait_for_neighbours(window, wire)
        switch(wire.watch, MESSAGING)
        states.unpack(mail, region.grid, run)
        switch(wire.watch, COMPUTING)

        is_over = True
        for link in links:
            if mail.neighbours[link].is_open:
                least = min(least, float_of(mail.inbox[link, CLOCK]))
                waiting -= _run_shared(mail, link, region, run, own)
                is_over &= not mail.neighbours[link].is_open
        if waiting or not is_over:
            count, waiting = _run_alone(mail, region, run, own, count)
    return least
