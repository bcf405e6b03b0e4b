"""One segment of one trial: slices of time, each inside the window.

docs/algorithm.md shows why this is exact, and why it cannot deadlock.
"""

from typing import Any, NamedTuple

import numpy as np

from pdes_mpi import streams
from pdes_mpi.compiler.jit import Entry, kernel
from pdes_mpi.compiler.primitives import moved
from pdes_mpi.engines.asynchronous import event_buffers, window
from pdes_mpi.engines.asynchronous.deferral import clear_deferred, defer_conflicts
from pdes_mpi.engines.asynchronous.event_buffers import EventBuffer, buffer_in, count_until, execute
from pdes_mpi.engines.asynchronous.halo_exchange import exchange_halos
from pdes_mpi.engines.asynchronous.messages import Mail
from pdes_mpi.engines.asynchronous.places import spread_out
from pdes_mpi.engines.asynchronous.regions import OF_BLOCK, OF_DOMAIN
from pdes_mpi.engines.asynchronous.window import Window
from pdes_mpi.engines.execution import Execution
from pdes_mpi.engines.pacing import Pace
from pdes_mpi.engines.samples import first_sample_from
from pdes_mpi.parallel.stopwatch import note_progress
from pdes_mpi.parallel.wire import Wire

CHUNK = 512  # events that are generated at a time
_VECTOR = 16  # so many take the generator no longer than a few
_EVENTS_PER_HOLE = 24  # so many are moved in the time that it takes to run past one hole
_EVENTS_BETWEEN_POLLS = 1 << 15


class Segment(NamedTuple):
    stop: float  # no later event is carried out
    length: float  # of a slice, at most
    last_tau: float
    clock: np.ndarray  # (PE): the time of the pending event
    taken: np.ndarray  # (PE): events so far, the pending one too
    snapshot_taus: np.ndarray
    snapshots: np.ndarray  # (snapshot, PE)


class Workspace(NamedTuple):
    """What stays the same from segment to segment."""

    seed: streams.Word
    numbers: np.ndarray  # of the rank's PEs
    corners: np.ndarray  # the index of each one's first site
    spread: np.ndarray  # one SPREAD, or none if a block is one range of indices
    is_tested: bool  # a block has a border,
    defers_all: bool  # or is so thin that every event may as well be deferred
    regions: np.ndarray
    chunk: np.ndarray  # room for three event buffers
    deferred: np.ndarray
    ordered: np.ndarray
    window: Window
    pace: Pace


@kernel
def _events_to_generate(span: float) -> int:
    """Most likely enough to pass the end of a span of τ. The surplus is generated again later."""
    wanted = int(min(span + 1.5 * np.sqrt(span), CHUNK - 3)) + 3
    return wanted if wanted < _VECTOR // 2 else -(-wanted // _VECTOR) * _VECTOR


@kernel
def _visit(
    segment: Segment, work: Workspace, run: Execution, wire: Wire, region: Any, pe: int,
    end: float, snapshots: range, kept: int,
) -> int:  # fmt: skip
    """Take one PE's events up to `end`, and run or defer each. Returns how many are deferred."""
    now, taken, deferred = segment.clock[pe], segment.taken[pe], buffer_in(work.deferred)
    whose, corner = streams.owner(run.first_trial, work.numbers[pe]), work.corners[pe]
    first = 0 if len(work.spread) else corner
    sites, snapshot, earlier = range(first, first + run.pe_sites), snapshots.start, kept
    region.start = corner
    while now <= end:
        if work.defers_all and kept > region.capacity - CHUNK:
            raise RuntimeError("too many events wait for another PE. Lower --delta.")
        events: EventBuffer = (
            event_buffers.after(deferred, kept) if work.defers_all else buffer_in(work.chunk)
        )
        count = _events_to_generate(end - now)
        streams.fill_times(work.seed, whose, taken - 1, count, sites, now, events)
        due = count_until(events, count - 1, end)  # one stays pending, as the PE's clock
        now, taken = events.tau[due], taken + due
        if work.window.progress[0].may_bind and taken % _EVENTS_BETWEEN_POLLS < due:
            window.poll(work.window, wire)
        if len(work.spread):
            spread_out(work.spread[0], events.site, count, corner)
        while snapshot < snapshots.stop and segment.snapshot_taus[snapshot] < now:
            passing = count_until(events, due, segment.snapshot_taus[snapshot])
            segment.snapshots[snapshot, pe] = events.tau[passing]
            snapshot += 1
        if work.defers_all:
            kept += due
            continue
        if work.is_tested:
            holes = defer_conflicts(region, events, due, deferred, kept) - kept
            kept += holes
            if holes * _EVENTS_PER_HOLE > due:
                due = event_buffers.close_holes(events, due)
        execute(run, events, due, 0)
    if work.is_tested and kept > earlier:
        clear_deferred(region, moved(deferred.site, earlier), kept - earlier)
    for later in range(snapshot, snapshots.stop):
        segment.snapshots[later, pe] = now
    segment.clock[pe], segment.taken[pe] = now, taken
    return kept


@kernel
def _within_rank(
    segment: Segment, work: Workspace, run: Execution, wire: Wire, start: float, end: float,
    snapshots: range,
) -> tuple[int, float, float]:  # fmt: skip
    """Carry out all of a slice that needs no other rank.

    Returns how many events are deferred for other ranks, and its least and largest clock.
    """
    pes, of_domain = len(segment.clock), work.regions[OF_DOMAIN]
    region = of_domain if pes == 1 else work.regions[OF_BLOCK]
    kept, least, latest = 0, np.inf, 0.0
    for pe in range(pes):
        if segment.clock[pe] <= end or len(snapshots):
            kept = _visit(segment, work, run, wire, region, pe, end, snapshots, kept)
        least, latest = min(least, segment.clock[pe]), max(latest, segment.clock[pe])
    if pes > 1 and kept:
        # In order of time, the events between the rank's own blocks need not wait for each other.
        deferred, ordered, count, kept = buffer_in(work.deferred), buffer_in(work.ordered), kept, 0
        event_buffers.sort(deferred, count, start, end, ordered)
        if len(wire.links):
            kept = defer_conflicts(of_domain, ordered, count, deferred, 0)
            clear_deferred(of_domain, deferred.site, kept)
        execute(run, ordered, count, 0)
    return kept, least, latest


def _run_slices(
    segment: Segment, work: Workspace, mail: Mail, run: Execution, wire: Wire, pause: float,
    deadline: int,
) -> bool:  # fmt: skip
    """Go on up to the τ of `pause`, or until the wall clock passes `deadline`.

    Returns whether the segment is over. If not, reductions may be in flight.
    """
    progress = work.window.progress[0]
    while progress.end < segment.stop and progress.begun < progress.last:
        start, end = window.begin_slice(work.window, wire, segment.length, min(pause, segment.stop))
        if end < 0:
            break
        gvt, passed = progress.gvt, progress.snapshots
        if wire.watch[0].most_rows:
            note_progress(wire.watch, min(start, end), min(gvt, start, end))
        while passed < len(segment.snapshot_taus) and segment.snapshot_taus[passed] <= end:
            passed += 1
        snapshots, progress.snapshots = range(progress.snapshots, passed), passed
        kept, least, latest = _within_rank(segment, work, run, wire, start, end, snapshots)
        if run.pe_sites < run.all_sites:
            reached = first_sample_from(run.grid, min(latest, segment.last_tau))
            progress.peak = max(progress.peak, reached - first_sample_from(run.grid, gvt))
        if work.pace.is_delayed:
            window.linger(work.window, wire, work.pace)
        if len(wire.links):
            region, own = work.regions[OF_DOMAIN], buffer_in(work.deferred)
            least = exchange_halos(mail, region, run, wire, work.window, own, kept, least)
        now = note_progress(wire.watch, end, min(progress.gvt, end))  # before others can know it
        window.end_slice(work.window, wire, end, least)
        if end == pause or now > deadline:
            return False
    window.close(work.window, wire)
    return True


run_slices = Entry(_run_slices)
