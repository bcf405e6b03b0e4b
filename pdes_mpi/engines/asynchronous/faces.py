"""Lookahead by site: which border events of a PE are safe to carry out.

A slab has two faces, its first and its last row. Event times do not depend on the spins, so each
face announces its coming events before they happen. A border event is safe once the face across
has announced past its time, and has done every earlier event in the same column.

Faces are numbered along the ring. The first and the last mirror the faces of other ranks.
"""

from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import bits_of, float_of
from pdes_mpi.engines.execution import Execution, read_cell, write_cell
from pdes_mpi.parallel.wire import LEFT, RIGHT

# The counters count the face's border events since the start of the leg.
FACE = np.dtype(
    [
        ("across", np.int64),
        ("loses_ties", np.int64),
        ("is_remote", np.int64),  # the face across is on another rank
        ("horizon", np.float64),  # every event before this time has been announced
        ("announced", np.int64),
        ("cleared", np.int64),  # known to be safe
        ("done", np.int64),
        ("retired", np.int64),  # done, and told to the face across: their slots are free
        ("told", np.int64),  # announced to the other rank
        ("horizon_told", np.float64),
        ("seen", np.int64),  # how many events of the face across are entered in `latest`
    ]
)
BORDER_EVENT = np.dtype([("tau", np.int64), ("column", np.int64), ("number", np.int64)])

# A message is this header, then (column, state) for each event done, then (τ, column) for each
# event announced and not yet done.
HORIZON, DONE, ANNOUNCED, GOODBYE = range(4)
HEADER = 4


class Faces(NamedTuple):
    face: np.ndarray
    queue: np.ndarray  # (face, slot): a circular queue of border events, τ as its bits
    latest: np.ndarray  # (face, column): how many events across must be done first

    @classmethod
    def of(cls, pes: range, ring_pes: int, slots: int, columns: int) -> "Faces":
        """Columns that differ by a multiple of `columns` count as one, which only adds waiting."""
        count = 2 * len(pes) + 2
        face = np.zeros(count, FACE)
        face["across"] = np.arange(count) ^ 1
        pe = (pes.start + (np.arange(count) - 1) // 2) % ring_pes
        face["loses_ties"] = pe[face["across"]] < pe
        if len(pes) == ring_pes:
            face["across"][[1, -2]] = count - 2, 1
        else:
            face["is_remote"][[1, -2]] = True
        queue = np.empty((count, slots), BORDER_EVENT)
        return cls(face, queue, np.zeros((count, columns), np.int64))


@kernel
def face_of(pe: int, side: int) -> int:
    return 2 * pe + 1 + side


@kernel
def _slot(faces: Faces, face: int, count: int) -> Any:
    return faces.queue[np.uint64(face), np.uint64(count & (faces.queue.shape[1] - 1))]


@kernel
def free_slots(faces: Faces, face: int) -> int:
    return faces.queue.shape[1] - (faces.face[face].announced - faces.face[face].retired)


@kernel
def announce(faces: Faces, face: int, tau: float, column: int, number: int) -> None:
    mine = faces.face[np.uint64(face)]
    event = _slot(faces, face, mine.announced)
    event.tau, event.column, event.number = bits_of(tau), column, number
    mine.announced += 1


@kernel
def first_unsafe(faces: Faces, face: int, stop: int) -> int:
    """The number of the PE's first event that this face holds up, or `stop` if that is earlier."""
    mine, latest = faces.face[face], faces.latest[face]
    theirs = faces.face[mine.across]
    last_column = len(latest) - 1
    seen = max(mine.seen, theirs.done)
    while mine.cleared < mine.announced:
        event = _slot(faces, face, mine.cleared)
        if event.number >= stop:
            break
        while seen < theirs.announced:
            other = _slot(faces, mine.across, seen)
            if other.tau >= event.tau + mine.loses_ties:
                break
            seen += 1
            latest[np.uint64(other.column & last_column)] = seen
        is_known = event.tau < bits_of(theirs.horizon)
        if not is_known or latest[np.uint64(event.column & last_column)] > theirs.done:
            stop = event.number
            break
        mine.cleared += 1
    mine.seen = seen
    return stop


@kernel
def mark_done(faces: Faces, face: int, stop: int) -> None:
    """Note that the PE has carried out its events before number `stop`."""
    mine = faces.face[face]
    done = mine.cleared
    while done > mine.done and _slot(faces, face, done - 1).number >= stop:
        done -= 1
    mine.done = done
    if not mine.is_remote:
        mine.retired = done


@kernel
def _outer_face(faces: Faces, side: int) -> int:
    return 1 if side == LEFT else len(faces.face) - 2


@kernel
def has_news(faces: Faces, side: int) -> bool:
    """Events are always news. The horizon is news only to an event across that waits for it."""
    mine = faces.face[_outer_face(faces, side)]
    theirs = faces.face[mine.across]
    last_across = float_of(_slot(faces, mine.across, theirs.announced - 1).tau)
    is_awaited = theirs.done < theirs.announced and last_across >= mine.horizon_told
    has_moved = mine.horizon > mine.horizon_told
    return mine.retired < mine.done or mine.told < mine.announced or (is_awaited and has_moved)


@outlined_kernel
def write_message(faces: Faces, run: Execution, side: int, words: np.ndarray) -> int:
    """Put all that the neighbour has not heard into `words`, and return their count."""
    face = _outer_face(faces, side)
    mine, at = faces.face[face], HEADER
    block = (len(faces.face) // 2 - 1) * run.slab
    row_start = block - run.ghost if side == RIGHT else 0
    words[HORIZON], words[DONE], words[ANNOUNCED] = bits_of(mine.horizon), mine.done, mine.announced
    # The state of now will do: an event across that needed an older one would have held us up.
    for count in range(mine.retired, mine.done):
        column = _slot(faces, face, count).column
        words[at], words[at + 1] = column, read_cell(run, 0, row_start + column)
        at += 2
    for count in range(max(mine.told, mine.done), mine.announced):
        words[at], words[at + 1] = _slot(faces, face, count).tau, _slot(faces, face, count).column
        at += 2
    mine.retired, mine.told, mine.horizon_told = mine.done, mine.announced, mine.horizon
    return at


@outlined_kernel
def read_message(faces: Faces, run: Execution, side: int, words: np.ndarray) -> None:
    """Bring the mirror of the neighbour's face, and the ghost row, up to date."""
    face = faces.face[_outer_face(faces, side)].across
    mirror, at = faces.face[face], HEADER
    block = (len(faces.face) // 2 - 1) * run.slab
    row_start = block if side == RIGHT else -run.ghost
    for _ in range(mirror.done, words[DONE]):
        write_cell(run, 0, row_start + words[at], words[at + 1])
        at += 2
    for count in range(max(mirror.announced, words[DONE]), words[ANNOUNCED]):
        event = _slot(faces, face, count)
        event.tau, event.column = words[at], words[at + 1]
        at += 2
    mirror.horizon = float_of(words[HORIZON])
    mirror.done, mirror.announced = words[DONE], words[ANNOUNCED]
