"""The states that travel with a message's events: those of all the sites that each one reads.

They are copied event by event. Between slabs they lie in a few rows, and it is mostly quicker to
send these whole.
"""

from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import address, copy_bytes, moved, never_inline, pointer, rarely
from pdes_mpi.engines.asynchronous.messages import (
    ANNOUNCEMENTS,
    EVENTS,
    FINISHED,
    HEADER,
    RESULTS,
    ROWS,
    Mail,
    events_in,
    offered_on,
)
from pdes_mpi.engines.asynchronous.places import place_of, stepped
from pdes_mpi.engines.execution import Execution, cell_address
from pdes_mpi.lattice.zones import is_outside, values_of
from pdes_mpi.rules.tasks import HOLE

PACK, UNPACK_SHARED, UNPACK_FINISHED = range(3)  # the jobs of `copy_states`
_BYTES_PER_EVENT = 64  # so many of whole rows take as long as the states of one event


@kernel
def _states_at(message: np.ndarray) -> int:
    return address(message) + 8 * (HEADER + 3 * message[EVENTS])


@kernel
def _copy_as(
    kind: Any, mail: Mail, grid: Any, run: Execution, message: np.ndarray, sites: Any, job: int
) -> None:
    count, draws, each = message[EVENTS], events_in(message).draw, mail.reads.shape[1]
    cells, plain = pointer(cell_address(run, 0, 0), kind), values_of(grid.plain)
    states, cell_sites = pointer(_states_at(message), kind), len(mail.reads)
    for i in range(count):
        if job != PACK and not (draws[i] >= 0 if job == UNPACK_SHARED else draws[i] == FINISHED):
            continue
        site, carried = sites[i], moved(states, i * each)
        reads = pointer(address(mail.reads), numba.int64)
        if rarely(cell_sites > 1):
            reads = moved(reads, 5 * each * (site % cell_sites))
        if rarely(is_outside(site, plain, 3)):
            place = place_of(grid, site)
            for n in range(each):
                cell = stepped(grid, place, moved(reads, 5 * n))
                if cell != HOLE and job == PACK:
                    carried[n] = cells[cell + reads[5 * n + 4]]
                elif cell != HOLE:
                    cells[cell + reads[5 * n + 4]] = carried[n]
        elif job == PACK:
            for n in range(each):
                carried[n] = cells[site + reads[5 * n + 3]]
        else:
            for n in range(each):
                cells[site + reads[5 * n + 3]] = carried[n]


@outlined_kernel
def copy_states(
    mail: Mail, grid: Any, run: Execution, message: np.ndarray, sites: Any, job: int
) -> None:
    """Copy the states that a message's events read, at these `sites`, into it or out of it."""
    never_inline()
    if run.cell_bytes == 1:
        _copy_as(numba.uint8, mail, grid, run, message, sites, job)
    elif run.cell_bytes == 2:
        _copy_as(numba.uint16, mail, grid, run, message, sites, job)
    elif run.cell_bytes == 4:
        _copy_as(numba.uint32, mail, grid, run, message, sites, job)
    elif run.cell_bytes == 8:
        _copy_as(numba.uint64, mail, grid, run, message, sites, job)


@kernel
def _rows_read(
    mail: Mail, row: int, here: Any, there: Any, count: int, shift: int
) -> tuple[int, int]:
    """The range of own sites in the rows that are read by the events with this shift."""
    least, most = mail.slab_sites, 0
    for i in range(count):
        is_chosen = there[i] - here[i] == shift
        least = min(least, here[i] if is_chosen else mail.slab_sites)
        most = max(most, here[i] if is_chosen else 0)
    first, stop = least // row - mail.rows_read, most // row + 1 + mail.rows_read
    return max(first * row, 0), min(stop * row, mail.slab_sites)


@outlined_kernel
def _pack_rows(mail: Mail, row: int, run: Execution, message: np.ndarray, here: Any) -> int:
    """Returns their bytes, or 0 if they are too many."""
    never_inline()
    count, there = message[EVENTS], events_in(message).site
    # The neighbour may touch both faces. Each has one shift from an index here to that there.
    lower = upper = there[0] - here[0]
    for i in range(count):
        lower, upper = min(lower, there[i] - here[i]), max(upper, there[i] - here[i])
    size, room = 0, min(_BYTES_PER_EVENT * count, 8 * (len(message) - HEADER - 3 * count))
    for face in range(1 + (lower < upper)):
        shift = upper if face else lower
        first, stop = _rows_read(mail, row, here, there, count, shift)
        length = (stop - first) * run.cell_bytes
        if size + length > room:
            return 0
        copy_bytes(_states_at(message) + size, cell_address(run, 0, first), length)
        message[ROWS + 2 * face], message[ROWS + 2 * face + 1] = first + shift, length
        size += length
    return size


@kernel
def _unpack_rows(run: Execution, message: np.ndarray) -> None:
    source = _states_at(message)
    for face in range(2):
        first, length = message[ROWS + 2 * face], message[ROWS + 2 * face + 1]
        copy_bytes(cell_address(run, 0, first), source, length)
        source += length


@kernel
def pack(mail: Mail, link: int, grid: Any, run: Execution) -> int:
    """Add the states to an outbox that has its events. Returns the length of the message."""
    message, sites, size = mail.outbox[link], offered_on(mail, link).site, 0
    message[ROWS + 3] = 0
    if mail.slab_sites and message[EVENTS] and not message[RESULTS] + message[ANNOUNCEMENTS]:
        size = _pack_rows(mail, grid.strides[0], run, message, sites)
    if not size:
        copy_states(mail, grid, run, message, sites, PACK)
        size, message[ROWS + 1] = message[EVENTS] * mail.reads.shape[1] * run.cell_bytes, 0
    return HEADER + 3 * message[EVENTS] + (size + 7) // 8


@kernel
def unpack(mail: Mail, grid: Any, run: Execution) -> None:
    """A shared event's states were packed before the results that crossed it, so those go last."""
    for link in range(len(mail.neighbours)):
        theirs = mail.inbox[link]
        if mail.neighbours[link].is_open and theirs[ROWS + 1]:
            _unpack_rows(run, theirs)
        elif mail.neighbours[link].is_open:
            copy_states(mail, grid, run, theirs, events_in(theirs).site, UNPACK_SHARED)
    for link in range(len(mail.neighbours)):
        mine, theirs = mail.outbox[link], mail.inbox[link]
        if mail.neighbours[link].is_open and mine[RESULTS] + theirs[RESULTS]:
            copy_states(mail, grid, run, theirs, events_in(theirs).site, UNPACK_FINISHED)
            copy_states(mail, grid, run, mine, offered_on(mail, link).site, UNPACK_FINISHED)
