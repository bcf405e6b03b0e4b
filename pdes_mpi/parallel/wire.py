"""MPI for compiled code. Kernels call the library directly, and so never return for a message.

Function addresses and handles travel as data, so one cached kernel serves every MPI library.
A *link* leads to a neighbouring rank. On a ring there are two, which are numbered by side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import address, call, nanoseconds, sched_yield, sleep
from pdes_mpi.lattice.decomposition import SIDES
from pdes_mpi.parallel.stopwatch import (
    COMPUTING,
    WAITING_NEIGHBOUR,
    WAITING_WINDOW,
    new_watch,
    switch,
)

LINK = np.dtype(
    [
        ("rank", np.int64),
        ("tag_out", np.int64),
        ("tag_in", np.int64),
        ("waited", np.int64),  # the nanoseconds of all waits that its message was the last to end
    ]
)
_ANSWER_WORDS = 16  # MPI_Test's flag and status
_LONG_WAIT, _NAP = 2_000_000, 50_000  # nanoseconds


class Wire(NamedTuple):
    """A link has one send and one receive open at most. Reductions have numbered slots."""

    links: np.ndarray
    requests: np.ndarray  # two for each link, and then the slots
    is_open: np.ndarray  # for each request
    answer: np.ndarray
    watch: np.ndarray  # one STOPWATCH
    ranks: int = 1
    spins_before_yield: int = 0
    isend: int = 0
    irecv: int = 0
    iallreduce: int = 0
    test: int = 0
    comm: int = 0
    int64: int = 0
    float64: int = 0
    minimum: int = 0
    total: int = 0


def unconnected(links: Sequence[tuple[int, int, int]] = (), slots: int = 1) -> Wire:
    count = 2 * len(links) + slots
    return Wire(
        links=np.array([(*link, 0) for link in links], LINK),
        requests=np.zeros(count, np.int64),
        is_open=np.zeros(count, np.bool_),
        answer=np.zeros(_ANSWER_WORDS, np.int64),
        watch=new_watch(),
    )


@kernel
def sending(link: int) -> int:
    return 2 * link


@kernel
def receiving(link: int) -> int:
    return 2 * link + 1


@kernel
def reducing(wire: Wire, slot: int) -> int:
    return 2 * len(wire.links) + slot


@kernel
def _open(wire: Wire, request: int) -> int:
    wire.is_open[request] = True
    return address(wire.requests) + 8 * request


@kernel
def start_send(wire: Wire, link: int, words: np.ndarray) -> None:
    to, request = wire.links[link], _open(wire, sending(link))
    call(
        wire.isend,
        (address(words), words.size, wire.int64, to.rank, to.tag_out, wire.comm, request),
    )
    wire.watch[0].messages_sent += 1
    wire.watch[0].bytes_sent += 8 * words.size


@kernel
def start_receive(wire: Wire, link: int, words: np.ndarray) -> None:
    to, request = wire.links[link], _open(wire, receiving(link))
    call(
        wire.irecv, (address(words), words.size, wire.int64, to.rank, to.tag_in, wire.comm, request)
    )
    wire.watch[0].messages_received += 1


@kernel
def start_exchange(wire: Wire, outbox: np.ndarray, inbox: np.ndarray) -> None:
    """On a ring, start one message to and from each neighbour. Both boxes are indexed by side."""
    for side in SIDES:
        start_receive(wire, side, inbox[side])
        start_send(wire, side, outbox[side])


@kernel
def start_reduce(
    wire: Wire, slot: int, operation: int, mine: np.ndarray, result: np.ndarray
) -> None:
    """Start an allreduce of floats, with `wire.minimum` or `wire.total`."""
    buffers = address(mine), address(result), mine.size, wire.float64
    call(wire.iallreduce, (*buffers, operation, wire.comm, _open(wire, reducing(wire, slot))))
    wire.watch[0].reductions += 1


@kernel
def is_done(wire: Wire, request: int) -> bool:
    """Whether the request has completed, or was not open."""
    if wire.is_open[request]:
        wire.answer[0], flag_at = 0, address(wire.answer)
        call(wire.test, (address(wire.requests) + 8 * request, flag_at, flag_at + 8))
        wire.is_open[request] = wire.answer[0] == 0
    return not wire.is_open[request]


@kernel
def rest(wire: Wire, idle_polls: int) -> None:
    """Give the core away if waiting drags on: the rank waited for may need it."""
    # With many ranks to a core, yielding mostly wakes another that only waits. But a nap makes the
    # neighbours wait longer and nap too, so it must be short beside the wait so far.
    if not wire.spins_before_yield and nanoseconds() - wire.watch[0].since > _LONG_WAIT:
        sleep(_NAP)
    elif idle_polls >= wire.spins_before_yield:
        sched_yield()


@kernel
def unfinished_link(wire: Wire) -> int:
    """One whose messages are still on their way, or −1."""
    for link in range(len(wire.links)):
        if not (is_done(wire, receiving(link)) and is_done(wire, sending(link))):
            return link
    return -1


@kernel
def blame(wire: Wire, link: int, waited: int) -> None:
    wire.links[link].waited += waited


@kernel
def wait_for_neighbours(wire: Wire, then: int = COMPUTING) -> None:
    """Afterwards the stopwatch is at the activity `then`."""
    switch(wire.watch, WAITING_NEIGHBOUR)
    polls, last, link = 0, 0, unfinished_link(wire)
    while link >= 0:
        rest(wire, polls)
        polls, last, link = polls + 1, link, unfinished_link(wire)
    blame(wire, last, switch(wire.watch, then) * (polls > 0))


@kernel
def wait_for_reduction(wire: Wire) -> None:
    """The one in slot 0. Afterwards the stopwatch is at computing."""
    if wire.watch[0].activity != WAITING_WINDOW:  # in a short step, each look at the clock counts
        switch(wire.watch, WAITING_WINDOW)
    polls = 0
    while not is_done(wire, reducing(wire, 0)):
        rest(wire, polls)
        polls += 1
    switch(wire.watch, COMPUTING)
