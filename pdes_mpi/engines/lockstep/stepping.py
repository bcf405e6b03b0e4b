"""The loop over parallel steps, for a bundle of trials that advance together.

The ranks *meet*, in a reduction, to find the least and the largest τ. They do so at the multiples
of --gvt-every, which move the window. In between they know only bounds, and meet again if those
leave a doubt whether the buffers have room. Such a meeting does not move the window, so the horizon
depends neither on the ranks nor on where the segments end.
"""

from typing import NamedTuple

import numba
import numpy as np

from pdes_mpi import streams
from pdes_mpi.compiler.jit import Entry, kernel, outlined_kernel
from pdes_mpi.compiler.primitives import address, bits_of, float_of, start_of
from pdes_mpi.engines.execution import Execution, bin_address, task_for, trace_event
from pdes_mpi.engines.frames import OpenFrames
from pdes_mpi.engines.lockstep.borders import (
    CLOCK,
    Borders,
    amend_frames,
    collect,
    halo_time,
    keep_frames,
    post,
)
from pdes_mpi.engines.lockstep.moments import (
    HEIGHT,
    IDLING,
    Accumulators,
    History,
    complete_statistics,
    keep_heights,
    over_ring,
)
from pdes_mpi.engines.lockstep.rule import FREE, Links, Speeds, decide, follow_links, toss_coins
from pdes_mpi.engines.pacing import Pace, linger
from pdes_mpi.engines.samples import Grid, first_sample_from
from pdes_mpi.lattice.decomposition import LEFT, RIGHT, SIDES
from pdes_mpi.parallel.stopwatch import COMPUTING, MESSAGING, WAITING_WINDOW, switch
from pdes_mpi.parallel.wire import (
    Wire,
    start_exchange,
    start_reduce,
    wait_for_neighbours,
    wait_for_reduction,
)
from pdes_mpi.rules.tasks import perform

Survey = tuple[int, int]  # the step after the last that had work, and the peak of the buffer


class Ring(NamedTuple):
    seed: streams.Word
    pes: int
    border: int
    delta: float
    gvt_every: int
    resync_at: int  # −1 for never
    counts_samples: bool


class Lanes(NamedTuple):
    """A bundle's arrays again, flat, so that one vector loop serves all its trials."""

    tau: np.ndarray
    taken: np.ndarray
    site: np.ndarray
    draw: np.ndarray
    cause: np.ndarray
    whose: np.ndarray


class Bundle(NamedTuple):
    """Arrays are (trial, PE), with a halo PE at both ends of each row."""

    tau: np.ndarray
    site: np.ndarray
    cause: np.ndarray
    lanes: Lanes
    window_gvt: np.ndarray  # (trial), of the latest step that moved the window
    ends: np.ndarray  # (trial): no later event is ever carried out,
    pauses: np.ndarray  # and none later than this until --stop-when has been tested there
    room: np.ndarray  # (trial): a later clock needs more bins or frames
    speeds: Speeds
    batch: streams.EventBatch
    reasons: np.ndarray  # scratch for `decide`
    chosen: np.ndarray  # scratch for the numbers of free PEs,
    bins: np.ndarray  # for the address of each one's bin,
    outcomes: np.ndarray  # and for the outcome of its event
    extremes: np.ndarray  # (trial, 2): the least τ and minus the largest, so that one MIN gets both
    ring_extremes: np.ndarray  # between meetings, bounds on them
    borders: Borders
    frames: OpenFrames


class Snapshots(NamedTuple):
    tau: np.ndarray  # (snapshot, PE); empty unless the bundle has trial 0
    first: int
    every: int


@kernel
def _extremes(tau: np.ndarray) -> tuple[float, float]:
    least = largest = bits_of(tau[0])
    for k in range(len(tau)):
        least, largest = min(least, bits_of(tau[k])), max(largest, bits_of(tau[k]))
    return float_of(least), float_of(largest)


@kernel
def _exchange(bundle: Bundle, run: Execution, wire: Wire, meets: bool) -> None:
    """Learn the neighbours' border times and states, and in a meeting the ring's extremes."""
    tau, borders, outbox = bundle.tau, bundle.borders, bundle.borders.outbox
    trials, pes = tau.shape[0], tau.shape[1] - 2
    found = bundle.ring_extremes if wire.ranks == 1 else bundle.extremes
    for trial in range(trials):
        least, largest = _extremes(tau[trial, 1:-1])
        found[trial, 0], found[trial, 1] = least, -largest
        outbox[LEFT, trial, CLOCK] = bits_of(tau[trial, 1])
        outbox[RIGHT, trial, CLOCK] = bits_of(tau[trial, pes])

    from_left, from_right = outbox[RIGHT], outbox[LEFT]
    if wire.ranks > 1:
        switch(wire.watch, MESSAGING)
        start_exchange(wire, outbox, borders.inbox)
        if meets:
            start_reduce(wire, 0, wire.minimum, found, bundle.ring_extremes)
        wait_for_neighbours(wire, WAITING_WINDOW if meets else COMPUTING)
        if meets:
            wait_for_reduction(wire)
        from_left, from_right = borders.inbox[LEFT], borders.inbox[RIGHT]

    for trial in range(trials):
        tau[trial, 0] = halo_time(borders, LEFT, from_left[trial])
        tau[trial, pes + 1] = halo_time(borders, RIGHT, from_right[trial])
        if borders.halo:
            for side in SIDES:
                collect(borders, run, bundle.frames, trial, side)
        if trial < len(bundle.frames.taus):
            keep_frames(bundle.frames, run, trial, tau[trial, 1:])


@kernel
def _share_horizon(bundle: Bundle, links: Links, first_pe: int, wire: Wire) -> None:
    target = links.horizon if wire.ranks == 1 else links.mine
    for trial in range(len(bundle.tau)):
        own, place = bundle.tau[trial, 1:-1], target[trial, first_pe:]
        for k in range(len(own)):
            place[k] = own[k]
    over_ring(wire, wire.minimum, links.mine, links.horizon)


@kernel
def _find_bins(run: Execution, grid: Grid, trial: int, tau: np.ndarray, bundle: Bundle) -> None:
    first_bin, bin_bytes = bin_address(run, trial, 0), 8 * run.bins.shape[2]
    chosen, bins = bundle.chosen, bundle.bins
    for i in range(run.task[0].count):
        bins[i] = first_bin + bin_bytes * first_sample_from(grid, tau[chosen[i]])


@kernel
def _carry_out(bundle: Bundle, run: Execution, trial: int) -> None:
    """Apply the pending event of every free PE."""
    tau, site, cause = bundle.tau[trial, 1:-1], bundle.site[trial, 1:], bundle.cause[trial, 1:]
    chosen, bins, task = bundle.chosen, bundle.bins, task_for(run, trial)
    task.tau_at, task.site_at = address(tau), address(site)
    task.draw_at = address(bundle.lanes.draw) + 8 * (trial * bundle.tau.shape[1] + 1)
    task.pes_at, task.bins_at = address(chosen), address(bins)
    task.outcomes_at = address(bundle.outcomes)
    for start in range(0, len(tau), len(chosen)):
        count = numba.uint64(0)  # listing the free PEs first saves a branch that cannot predict
        for pe in range(start, min(start + len(chosen), len(tau))):
            chosen[count] = pe
            count += numba.uint64(cause[numba.uint64(pe)] == FREE)
        task.count = count
        if run.apply:
            grid = run.grid
            if grid.per_decade == 0 and grid.last < 0:  # as constants, they let the loop vectorise
                even = Grid(grid[0], grid[1], grid[2], grid[3], 0, grid.table, -1, 0.0)
                _find_bins(run, even, trial, tau, bundle)
            else:
                _find_bins(run, grid, trial, tau, bundle)
            perform(run.apply_each, run.task)
        if task.count and not task.has_failed:
            _follow_up(bundle, run, trial, task.count)


@kernel
def _follow_up(bundle: Bundle, run: Execution, trial: int, count: int) -> None:
    """Pass on what the chosen PEs' events wrote: to the trace, the frames and the neighbours."""
    needs_all = len(run.trace) > 0 or (run.partners > 0 and trial < len(bundle.frames.taus))
    if not (needs_all or bundle.borders.halo):
        return
    width = bundle.tau.shape[1]
    for i in range(0, count, 1 if needs_all else max(count - 1, 1)):
        pe = numba.int64(bundle.chosen[i])
        tau, site = bundle.tau[trial, pe + 1], pe * run.pe_sites + bundle.site[trial, pe + 1]
        outcome = bundle.outcomes[i]
        partners = outcome[1 : 1 + run.partners]
        if len(run.trace):
            draw = bundle.lanes.draw[trial * width + pe + 1]
            trace_event(run, trial, tau, site, draw, outcome[1], outcome[0])
        for partner in partners:
            amend_frames(bundle.frames, run, trial, tau, partner)
        for side, outer in ((LEFT, 0), (RIGHT, width - 3)):
            if pe == outer:
                post(bundle.borders, run, trial, side, tau, site, partners)


@outlined_kernel
def take_next_events(seed: streams.Word, pe_sites: int, lanes: Lanes, scratch: np.ndarray) -> None:
    """Give every free PE its next event.

    The generator runs for the waiting PEs too: in vector lanes, that is cheaper than skipping them.
    """
    for start in range(0, len(lanes.tau), len(scratch)):
        part = slice(start, start + len(scratch))
        whose, taken, cause = lanes.whose[part], lanes.taken[part], lanes.cause[part]
        tau, site, draw = lanes.tau[part], lanes.site[part], lanes.draw[part]
        for k in range(len(tau)):
            # A waiting PE draws its pending event again, which leaves its site and draw the same.
            taken[k] += cause[k] == FREE
            scratch[k], site[k], draw[k] = streams.raw_event(seed, whose[k], taken[k] - 1, pe_sites)
        for k in range(len(tau)):
            later = tau[k] + streams.increment_from(scratch[k])
            tau[k] = later if cause[k] == FREE else tau[k]


@kernel
def _widen_bounds(ring: Ring, bundle: Bundle) -> bool:
    """Allow for a step with no meeting. Tell whether a clock may then be beyond the buffers."""
    lacks_room = False
    for trial in range(len(bundle.tau)):
        latest = -bundle.ring_extremes[trial, 1]
        last_to_update = min(latest, _window_end(ring, bundle, trial))
        latest = max(latest, last_to_update + streams.LONGEST_INCREMENT)
        bundle.ring_extremes[trial, 1] = -latest
        lacks_room |= latest > bundle.room[trial]
    return lacks_room


@kernel
def _window_end(ring: Ring, bundle: Bundle, trial: int) -> float:
    return min(bundle.window_gvt[trial] + ring.delta, bundle.pauses[trial])


@kernel
def _move_window(bundle: Bundle) -> None:
    for trial in range(len(bundle.tau)):
        bundle.window_gvt[trial] = bundle.ring_extremes[trial, 0]


@kernel
def _needs_caller(bundle: Bundle) -> bool:
    """The caller makes room for more bins or frames, and tests --stop-when."""
    found = False
    for trial in range(len(bundle.tau)):
        found |= bundle.pauses[trial] < min(bundle.window_gvt[trial], bundle.ends[trial])
        found |= bundle.room[trial] < -bundle.ring_extremes[trial, 1]
    return found


@kernel
def _survey(
    ring: Ring, ends: np.ndarray, grid: Grid, extremes: np.ndarray, step: int, found: Survey
) -> Survey:
    """Take in one step's extremes, unless no trial has events left."""
    has_work, buffered = False, 0
    for trial in range(len(ends)):
        gvt, latest = extremes[trial, 0], min(-extremes[trial, 1], ends[trial])
        has_work |= gvt <= ends[trial]
        if ring.counts_samples:
            buffered = max(buffered, first_sample_from(grid, latest) - first_sample_from(grid, gvt))
    return (max(found[0], step + 1), max(found[1], buffered)) if has_work else found


@kernel
def _remember(bundle: Bundle, history: History, slot: int, has_met: bool, is_flat: bool) -> None:
    known = bundle.ring_extremes if has_met else bundle.extremes
    for trial in range(len(bundle.tau)):
        extremes, heights = history.extremes[slot, trial], history.heights[slot, trial]
        extremes[0], extremes[1] = known[trial, 0], known[trial, 1]
        # Rounding must not put the mean of equal clocks below them all.
        base = known[trial, 0] if is_flat else bundle.window_gvt[trial]
        history.base[slot, trial, 0] = base
        history.sums[slot, trial, HEIGHT] = keep_heights(bundle.tau[trial, 1:], base, heights)


@kernel
def _decide_all(
    ring: Ring, bundle: Bundle, links: Links, run: Execution, history: History, slot: int, step: int
) -> None:
    for trial in range(len(bundle.tau)):
        tau, cause = bundle.tau[trial], bundle.cause[trial, 1:-1]
        sums, number, speeds = history.sums[slot, trial], run.first_trial + trial, bundle.speeds
        if step in (0, ring.resync_at):  # every PE takes an event, and none is carried out
            cause[:] = FREE
            sums[:HEIGHT] = 0
            continue
        if links.are_used:
            follow_links(links, trial, ring.seed, number, run.first_pe, step, bundle.batch)
        if len(speeds.chances):
            sums[IDLING] = toss_coins(speeds, ring.seed, number, run.first_pe, step)
        site, window_end = bundle.site[trial, 1:-1], _window_end(ring, bundle, trial)
        sums[0], sums[1], sums[2], sums[3] = decide(
            len(cause), start_of(tau), start_of(site), start_of(links.holds),
            start_of(speeds.idles), start_of(cause), start_of(bundle.reasons), run.pe_sites,
            ring.border, window_end,
        )  # fmt: skip


def _run_steps(
    ring: Ring,
    bundle: Bundle,
    links: Links,
    run: Execution,
    history: History,
    totals: Accumulators,
    snapshots: Snapshots,
    wire: Wire,
    pace: Pace,
    step: int,
    stop: int,
) -> tuple[int, int, int]:
    """Do the steps up to `stop`, or fewer if the caller is needed.

    Returns the step reached, and then the `Survey`.
    """
    first, slot, found, to_window = step, 0, (0, 0), -step % ring.gvt_every
    while True:
        is_due = wire.ranks == 1 or to_window == 0 or step in (first, stop, ring.resync_at)
        meets = is_due or _widen_bounds(ring, bundle)
        _exchange(bundle, run, wire, meets)
        if to_window == 0:
            _move_window(bundle)
        is_over = step == stop or _needs_caller(bundle)
        if slot == len(history.sums) or (slot and is_over):
            extremes = history.extremes[:slot]
            if ring.gvt_every > 1:
                extremes = over_ring(wire, wire.minimum, extremes, history.ring_extremes[:slot])
            for at in range(slot):
                found = _survey(ring, bundle.ends, run.grid, extremes[at], step - slot + at, found)
            complete_statistics(history, extremes, step - slot, ring.pes, bundle.ends, totals, wire)
            slot = 0
        if is_over:
            return step, found[0], found[1]

        if step == ring.resync_at:
            found = _survey(ring, bundle.ends, run.grid, bundle.ring_extremes, step, found)
            for trial in range(len(bundle.tau)):
                bundle.tau[trial] = bundle.ring_extremes[trial, 0] = -bundle.ring_extremes[trial, 1]
            if to_window == 0:
                _move_window(bundle)
        if len(snapshots.tau) and step % snapshots.every == 0:
            _copy(bundle.tau[0, 1:], snapshots.tau[step // snapshots.every - snapshots.first])
        if links.are_used:
            _share_horizon(bundle, links, run.first_pe, wire)

        _remember(bundle, history, slot, meets, step == ring.resync_at)
        _decide_all(ring, bundle, links, run, history, slot, step)
        if (run.apply or len(run.trace)) and step not in (0, ring.resync_at):
            for trial in range(len(bundle.tau)):
                _carry_out(bundle, run, trial)
        take_next_events(ring.seed, run.pe_sites, bundle.lanes, bundle.batch.increment)
        linger(pace, wire)
        step, slot, to_window = step + 1, slot + 1, (to_window or ring.gvt_every) - 1


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(target)):
        target[k] = source[k]


run_steps = Entry(_run_steps)
