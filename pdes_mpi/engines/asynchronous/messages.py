"""What two neighbouring ranks tell each other in a round of the halo exchange.

A message lists events in order of time, each with the states of the sites that it reads. Its sites
are indices of the receiver's subgrid. There are three kinds of event:

    shared      both ranks carry it out now
    announced   it waits for others too, so it only holds back later events
    finished    its owner has carried it out since the last round; the states are the result
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import address, never_inline, pointer
from pdes_mpi.engines.asynchronous.event_buffers import EventBuffer, buffer_in, room_for
from pdes_mpi.engines.asynchronous.places import narrowed, steps_on
from pdes_mpi.engines.asynchronous.regions import EVERY_NEIGHBOUR, codes_for
from pdes_mpi.lattice.addressing import in_three_axes, lengths_of, strides_of
from pdes_mpi.lattice.decomposition import Domain
from pdes_mpi.lattice.subgrid import Subgrid

# The header. The columns of times, sites and draws follow, and then the states.
EVENTS, ANNOUNCEMENTS, RESULTS, CLOCK = range(4)
ROWS, HEADER = 4, 8  # for each face of a slab: the first index of its rows, and their bytes
ANNOUNCED, FINISHED = -1.0, -2.0  # in place of a draw
SENT = 0  # as the mark of a shared event, once it is in a message

_HELD, _SHAREABLE = 1, 2

# One for each link. Places and strides are those of the neighbour's subgrid.
NEIGHBOUR = np.dtype(
    [
        ("code", np.int64),
        ("records", np.int64),  # whether it, and not this rank, records the shared events
        ("shift", np.int64, 3),  # from a place here to the same one there, modulo the lengths
        ("extents", np.int64, 3),
        ("shared_from", np.int64, 3),  # there it can carry out an event,
        ("shared_width", np.int64, 3),  # and sees all that conflict with it
        ("strides", np.int64, 3),
        ("first", np.int64),
        ("is_open", np.int64),  # the link needs another round
        ("held", np.int64),  # how many of its events wait in the inbox
    ]
)


class Mail(NamedTuple):
    """Arrays have a row for each link."""

    neighbours: np.ndarray
    outbox: np.ndarray
    inbox: np.ndarray
    offered: np.ndarray  # for each event of the outbox, its index here, and its row among the own
    reads: np.ndarray  # (sublattice, site read, column): a row of `steps_on`, and the sublattice
    merged: np.ndarray  # room for an event buffer
    unseen: np.ndarray  # a bin for the events that a neighbour records
    slab_sites: int  # 0 if whole rows cannot be sent
    rows_read: int  # by an event, on each side of its own

    @classmethod
    def of(
        cls, domain: Domain, subgrid_of: Callable[[Domain], Subgrid], capacity: int,
        cell_bytes: int, tallies: int,
    ) -> "Mail":  # fmt: skip
        links, reads = len(domain.neighbours), _reads(domain, subgrid_of(domain))
        words = HEADER + 1 + (3 + -(-reads.shape[1] * cell_bytes // 8)) * capacity
        cut = domain.decomposition
        # Only own rows are sent, so an event that reads a third rank's must never be shared.
        sends_rows = cut.is_slabs and cut.footprint.reach(0) <= cut.depths[0]
        return cls(
            neighbours=_neighbours(domain, subgrid_of),
            outbox=np.empty((links, words), np.int64),
            inbox=np.empty((links, words), np.int64),
            offered=np.empty((links, 2, capacity), np.int64),
            reads=reads,
            merged=room_for(capacity * (links + 1) * bool(links)),
            unseen=np.zeros(tallies + 1, np.int64),
            slab_sites=len(domain.sites) * sends_rows,
            rows_read=cut.footprint.reach(0),
        )


def _neighbours(domain: Domain, subgrid_of: Callable[[Domain], Subgrid]) -> np.ndarray:
    records, own = np.zeros(len(domain.neighbours), NEIGHBOUR), subgrid_of(domain)
    records["code"], span = codes_for(len(records)), domain.decomposition.footprint.span
    for record, other in zip(records, domain.neighbours, strict=True):
        theirs = subgrid_of(other)
        margins = tuple(np.multiply(span, np.logical_not(theirs.is_whole)))
        shifts = [
            (a.start - b.start) % n
            for a, b, n in zip(own.box, theirs.box, own.lattice, strict=True)
        ]
        record["records"], record["first"] = other.rank < domain.rank, theirs.first
        record["shift"], record["shared_from"] = in_three_axes([tuple(shifts), margins])
        record["extents"] = lengths_of(tuple(map(len, theirs.box)))
        record["strides"] = strides_of(theirs)
        if record["code"] != EVERY_NEIGHBOUR:
            record["shared_width"] = lengths_of(tuple(map(len, narrowed(theirs.box, margins))))
    return records


def _reads(domain: Domain, subgrid: Subgrid) -> np.ndarray:
    """Sites that read fewer than others repeat their last one."""
    accesses = domain.decomposition.footprint.accesses
    most, tables = max(len(access.reads) for access in accesses), []
    for own, access in enumerate(accesses):
        sites = (sorted(access.reads) + [max(access.reads)] * most)[:most]
        targets = [site.sublattice for site in sites]
        table = np.column_stack([steps_on(subgrid, (site.cell for site in sites)), targets])
        table[:, 3] += table[:, 4] - own
        tables.append(table)
    return np.array(tables)


@kernel
def events_in(message: np.ndarray) -> EventBuffer:
    """They have no notes."""
    tau_at, step = address(message) + 8 * HEADER, 8 * message[EVENTS]
    sites = pointer(tau_at + step, numba.int64)
    return EventBuffer(
        pointer(tau_at, numba.float64), sites, pointer(tau_at + 2 * step, numba.float64), sites
    )


@kernel
def offered_on(mail: Mail, link: int) -> EventBuffer:
    """The events of an outbox, with their indices here. A note is the row among the own events."""
    sent, kept = events_in(mail.outbox[link]), mail.offered[link]
    sites, rows = pointer(address(kept[0]), numba.int64), pointer(address(kept[1]), numba.int64)
    return EventBuffer(sent.tau, sites, sent.draw, rows)


@kernel
def _axis_of(neighbour: Any, grid: Any, axis: int) -> tuple[float, ...]:
    shared_from = neighbour.shared_from[axis]
    return (
        grid.inverses[axis], float(grid.strides[axis]), float(neighbour.shift[axis]),
        float(grid.lengths[axis]), float(neighbour.extents[axis]), float(shared_from),
        float(shared_from + neighbour.shared_width[axis]), float(neighbour.strides[axis]),
    )  # fmt: skip


@kernel
def _along(axis: Any, seen: Any) -> tuple[float, float, bool, bool]:
    """Move one axis's part of an index from this subgrid to the neighbour's."""
    inverse, stride, shift, length, extent, shared_from, shared_to, stride_there = axis
    rest, index, is_held, can_share = seen
    place = np.floor(rest * inverse)
    there = place + shift
    there = there - length if there >= length else there
    return (
        rest - place * stride, index + there * stride_there, is_held & (there < extent),
        can_share & (there >= shared_from) & (there < shared_to),
    )  # fmt: skip


@outlined_kernel
def _translate(neighbour: Any, grid: Any, sites: Any, count: int, found: Any) -> int:
    """Find each site's index in the neighbour's subgrid, times 4, plus _HELD and _SHAREABLE.

    Returns how many that subgrid holds. In floating point, this loop vectorises.
    """
    never_inline()
    first, middle, last = (
        _axis_of(neighbour, grid, 0), _axis_of(neighbour, grid, 1), _axis_of(neighbour, grid, 2)
    )  # fmt: skip
    here, there, held = grid.first + 0.5, -0.5 - neighbour.first, 0
    for i in range(count):
        seen = _along(last, _along(middle, _along(first, (sites[i] + here, there, True, True))))
        sublattice, index, is_held, can_share = seen
        found[i] = 4 * numba.int64(index + sublattice) + _HELD * is_held + _SHAREABLE * can_share
        held += is_held
    return held


@outlined_kernel
def write(mail: Mail, link: int, grid: Any, own: EventBuffer, count: int) -> None:
    """Fill an outbox with the events that concern its neighbour."""
    never_inline()
    neighbour, message, scratch = mail.neighbours[link], mail.outbox[link], buffer_in(mail.merged)
    code, chosen, found = neighbour.code, 0, pointer(address(scratch.tau), numba.int64)
    for row in range(count):  # listing them first saves a branch that cannot be predicted
        scratch.note[chosen], scratch.site[chosen] = row, own.site[row]
        chosen += own.note[row] & code == code
    message[EVENTS] = _translate(neighbour, grid, scratch.site, chosen, found)

    sent, offered = events_in(message), offered_on(mail, link)
    to = announcements = results = 0
    for i in range(chosen):
        row, seen = scratch.note[i], found[i]
        if not seen & _HELD:
            continue
        draw = own.draw[row]
        if draw == FINISHED:
            results += 1
        elif (seen & _SHAREABLE != 0) & (own.note[row] == code):
            own.note[row] = SENT
        else:
            draw, announcements = ANNOUNCED, announcements + 1
        sent.tau[to], sent.site[to], sent.draw[to] = own.tau[row], seen >> 2, draw
        offered.site[to], offered.note[to], to = scratch.site[i], row, to + 1
    message[ANNOUNCEMENTS], message[RESULTS] = announcements, results
