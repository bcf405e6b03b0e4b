"""The Python side of the asynchronous engine: it plans each segment, and collects its output."""

import math
import time
from typing import Any

import numpy as np

from pdes_mpi import streams
from pdes_mpi.engines import engine
from pdes_mpi.engines.asynchronous import event_buffers, slicing
from pdes_mpi.engines.asynchronous.messages import Mail
from pdes_mpi.engines.asynchronous.places import spread_of
from pdes_mpi.engines.asynchronous.regions import Regions
from pdes_mpi.engines.asynchronous.segment import CHUNK, Segment, Workspace, run_slices
from pdes_mpi.engines.asynchronous.window import SLOTS, Window
from pdes_mpi.engines.engine import OutputBuffer
from pdes_mpi.engines.execution import Execution
from pdes_mpi.engines.pacing import Pace
from pdes_mpi.engines.samples import first_sample_from, tau_at
from pdes_mpi.engines.state import State
from pdes_mpi.engines.trial_by_trial import TrialByTrial, Undo
from pdes_mpi.parallel.stopwatch import COMPUTING
from pdes_mpi.parallel.wire import Wire

_SNAPSHOTS_PER_SEGMENT = _FRAMES_PER_SEGMENT = 4096
_FIRST_TEST_EVENTS = 1 << 16  # of whether a trial has frozen
# Ranks that share a lattice meet only this rarely, in units of SEGMENT_SECONDS, unless one asks to.
# Such a wish is passed on by a reduction, of which there is at least one in the second time.
_FREE_SEGMENT, _BETWEEN_REDUCTIONS = 20, 0.4
_LEAST_RUN_AHEAD, _MOST_RUN_AHEAD = 1 << 15, 1 << 20  # events that --stop-when may have to undo


class Asynchronous(TrialByTrial):
    halos = staticmethod(slicing.halos)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        config = self.config
        self.next_mark = 0  # the τ of the next snapshot
        is_one_host = self.share.world.ranks_on_host == self.share.world.size
        longest, defers_all, capacity = slicing.Slicing.of(config, self.domain, is_one_host)
        self.tempo = slicing.Tempo(config, longest, self.domain.most_pes)

        cut, subgrid, domain = config.decomposition, state.subgrid, self.domain
        cell_bytes, tallies = state.cells.itemsize * config.has_model, state.samples.held.shape[2]
        self.mail = Mail.of(domain, state.subgrid_of, capacity, cell_bytes, tallies)
        self.regions = Regions(domain, subgrid, capacity)
        corners = np.multiply(np.unravel_index(domain.numbers, cut.grid), np.c_[[*cut.block]])
        has_others = len(domain.pes) > 1 or bool(domain.neighbours)
        self.work = Workspace(
            seed=np.uint64(config.seed),
            numbers=domain.numbers,
            corners=np.array(subgrid.strides) @ (corners - np.c_[[*subgrid.corner]]),
            spread=spread_of(subgrid, cut)[: int(not cut.is_slabs)],
            is_tested=has_others and cut.border_share > 0 and not defers_all,
            defers_all=defers_all,
            regions=self.regions.records,
            chunk=event_buffers.room_for(CHUNK),
            deferred=event_buffers.room_for(capacity * (1 + len(domain.neighbours))),
            ordered=event_buffers.room_for(capacity),
            window=Window.closed(),
            pace=Pace.of(config, self.share.world.rank),
        )

    def _connect(self) -> Wire:
        return self.share.ring.wire([other.rank for other in self.domain.neighbours], SLOTS)

    @property
    def row(self) -> int:
        """The trial in progress, or the first if all are finished."""
        return int(self.unfinished[0]) if len(self.unfinished) else 0

    @property
    def segment_seconds(self) -> float:
        """If there are several rings, one with much to record must not wait long for the others."""
        is_even = self.share.rings == 1 or not (self.config.has_frames or self.config.trace)
        runs_free = self.share.ring.size > 1 and is_even
        return engine.SEGMENT_SECONDS * (_FREE_SEGMENT if runs_free else 1)

    def compile(self) -> None:
        segment, run = self._plan()
        run_slices.compile_for(segment, self.work, self.mail, run, self.wire, 0.0, 0)

    def begin(self) -> None:
        super().begin()
        state = self.state
        state.taken[...] = 1
        for tau, trial in zip(state.tau, self.share.trials, strict=True):
            tau[1:-1] = streams.one_event_each(self.config.seed, trial, self.domain.numbers, 0)[0]

    def _advance_trials(self, output: OutputBuffer, seconds: float) -> int:
        state, rows = self.state, slice(self.row, self.row + 1)
        segment, run = self._plan()
        next_test, undo = self._next_test_for_freezing(state.gvt[self.row]), None
        if self.config.stop_when and tau_at(run.grid, run.released[0]) < segment.stop:
            by_trial = state.cells, state.tau, state.taken, state.gvt, state.last_change
            undo = Undo(self.unfinished[:1], by_trial, (run.task, run.bins, run.traced))

        end, snapshots, peak, latest = self._run(segment, run, seconds)
        self._stop_trials(rows, run.bins)
        if undo and (stop := state.samples.stopped_at[self.row]) < end:
            undo.restore_trials()
            undo.restore_shared()
            end, snapshots, peak, latest = self._run(segment._replace(stop=stop), run, math.inf)

        if state.gvt[self.row] > next_test and state.are_frozen(rows)[0]:
            segment.clock[...] = np.inf
        self._take_output(output, rows, run, np.array([latest]))
        self.peak_buffered_samples = max(self.peak_buffered_samples, peak)
        if snapshots:
            marks, clocks = (
                segment.snapshot_taus[:snapshots].astype(np.int64),
                segment.snapshots[:snapshots],
            )
            self.next_mark = int(marks[-1]) + self.config.snapshot_every
            if output.snapshots is not None and output.snapshot_steps is not None:
                marks = np.concatenate([output.snapshot_steps, marks])
                clocks = np.concatenate([output.snapshots, clocks])
            output.snapshot_steps, output.snapshots = marks, clocks
        return 1

    def _run(
        self, segment: Segment, run: Execution, seconds: float
    ) -> tuple[float, int, int, float]:
        """Run up to the segment's stop, or for about so long unless that is infinite.

        Returns the τ reached, the snapshots taken, the buffer's peak and the latest clock.
        """
        state, row, progress = self.state, self.row, self.work.window.progress[0]
        if self._is_frozen:  # only time passes
            state.gvt[row] = max(np.nextafter(segment.stop, np.inf), state.gvt[row])
            passed = int((segment.snapshot_taus <= segment.stop).sum())
            segment.snapshots[...] = segment.snapshot_taus[:, np.newaxis]
            return segment.stop, passed, 0, state.gvt[row]

        delta = self.config.delta if self.config.pe_count > 1 else math.inf
        slices = 1 if self.tempo.is_on_trial and seconds < math.inf else 2**62
        between = self.tempo.slices_in(_BETWEEN_REDUCTIONS * engine.SEGMENT_SECONDS)
        self.work.window.open(
            self.wire, state.gvt[row], delta, segment.length, self.config.pe_count, slices, between
        )
        self.stopwatch.note_trial(self.share.trials[row], min(state.gvt[row], segment.stop))
        began, worked = time.monotonic(), self._worked()
        self._run_slices(segment, run, began + seconds)

        minus_gvt, latest, wall, worked = self.share.ring.largest(
            -segment.clock.min(),
            segment.clock.max(),
            (time.monotonic() - began) / progress["begun"],
            (self._worked() - worked) / progress["begun"],
        )
        state.gvt[row] = -minus_gvt
        is_whole = progress["end"] < segment.stop or progress["begun"] > 1
        self.tempo.adapt(wall, worked, is_whole=is_whole)
        return float(progress["end"]), int(progress["snapshots"]), int(progress["peak"]), latest

    def _worked(self) -> float:
        """The seconds of computing so far, less the sleep of this segment."""
        computing = self.wire.watch["spent"][0, COMPUTING]
        return (computing - self.work.window.progress["slept"][0]) / 1e9

    def _run_slices(self, segment: Segment, run: Execution, due: float) -> None:
        """Each rank comes back to Python by itself, for frames, signals and progress."""
        frames, row, progress = self.state.frames, self.row, self.work.window.progress[0]
        while True:
            pause = math.inf
            if row < frames.rows and not self.config.stop_when:
                pause = float(frames.upcoming(row, 1)[0] * self.config.tau_per_time)
            deadline = min(due, time.monotonic() + engine.SEGMENT_SECONDS)
            if progress["wishes_end"]:
                deadline = time.monotonic() + engine.SEGMENT_SECONDS
            arguments = segment, self.work, self.mail, run, self.wire, pause, int(1e9 * deadline)
            with self.stopwatch.computing():
                if run_slices(*arguments):
                    return
            if (end := progress["end"]) == pause:
                frames.release(slice(row, row + 1), np.nextafter([end], np.inf), np.array([end]))
            done = (row + end / (self.config.last_tau or 1)) / len(self.share.trials)
            if (self.at_pause(done) and due < math.inf) or time.monotonic() > due:
                progress["wishes_end"] = True
                if self.wire.ranks == 1:
                    return

    def _plan(self) -> tuple[Segment, Execution]:
        """The next segment. It ends before any buffer is large."""
        config, state, row = self.config, self.state, self.row
        rows, gvt, grid = slice(row, row + 1), state.gvt[row], state.samples.grid
        stop = last_tau = state.samples.ends(rows)[0]
        if row < state.frames.rows:
            sites = self.domain.most_pes * config.decomposition.pe_sites
            most = engine.FRAME_SITES_PER_SEGMENT // sites
            most = 1 if config.stop_when else min(most + 1, _FRAMES_PER_SEGMENT)  # none is undone
            stop = min(stop, state.frames.upcoming(row, most)[-1] * config.tau_per_time)
        stop = min(stop, self._next_test_for_freezing(gvt))
        if config.trace and not self._is_frozen:
            stop = min(stop, gvt + engine.TRACE_ROWS_PER_SEGMENT / config.pe_count)
        if config.stop_when and not self._is_frozen:
            stop = min(stop, self._sample_within_reach(gvt))
        marks = np.zeros(0)
        if (every := config.snapshot_every) and self.share.trials[row] == 0:
            most = min(
                engine.SNAPSHOT_TIMES_PER_SEGMENT // config.pe_count + 1, _SNAPSHOTS_PER_SEGMENT
            )
            count = min(max(math.floor((stop - self.next_mark) / every) + 1, 0), most)
            marks = self.next_mark + every * np.arange(count, dtype=float)
            stop = min(stop, marks[-1]) if count == most else stop

        bins = state.samples.open(rows, until=stop)
        if state.model:
            stop = min(stop, tau_at(grid, state.samples.released[row] + bins.shape[1] - 1))
        segment = Segment(
            stop=float(stop),
            length=self.tempo.length,
            last_tau=float(last_tau),
            clock=state.tau[row, 1:-1],
            taken=state.taken[row, 1:-1],
            snapshot_taus=marks,
            snapshots=np.empty((len(marks), len(self.domain.pes))),
        )
        return segment, Execution.of(state, rows, bins, 2 * engine.TRACE_ROWS_PER_SEGMENT + 4096)

    @property
    def _is_frozen(self) -> bool:
        """The PEs of a trial in which nothing can happen any more have no next event."""
        return bool(np.isinf(self.state.tau[self.row, 1]))

    def _next_test_for_freezing(self, gvt: float) -> float:
        """These τ are fixed, so the count of events does not depend on the ranks or their speed."""
        if not self.config.kinetics.families or self._is_frozen:
            return math.inf
        earliest = max(self.config.tau_per_sweep, _FIRST_TEST_EVENTS / self.config.pe_count)
        fraction, exponent = math.frexp(max(gvt, earliest))
        return math.ldexp(math.ceil(8 * fraction) / 8, exponent)

    def _sample_within_reach(self, gvt: float) -> float:
        """The τ of the next sample, or of a later one if that risks little work."""
        grid, pes = self.state.samples.grid, self.domain.most_pes
        events = min(max(gvt * pes, _LEAST_RUN_AHEAD), _MOST_RUN_AHEAD)
        if self.share.ring.size > 2:  # each test is a barrier, so they get rarer
            events = max(events, gvt * pes / 8)
        reach = gvt + max(events / pes, self.config.tau_per_sweep / 4)  # saving the state costs too
        sample = max(first_sample_from(grid, reach) - 1, self.state.samples.released[self.row])
        return tau_at(grid, sample)

    def _have_work(self, rows: np.ndarray) -> np.ndarray:
        """A short extension may bring a trial a new sample or frame, and yet no event."""
        state, samples = self.state, self.state.samples
        due = np.minimum(state.gvt[rows], state.frames.next_times(rows) * self.config.tau_per_time)
        if state.model:
            due = np.minimum(due, tau_at(samples.grid, samples.released[rows]))
        return due <= samples.ends(rows)

    def _reached(self, rows: np.ndarray) -> np.ndarray:
        return self.state.gvt[rows]

    def results(self) -> dict[str, Any]:
        seconds, world = self.stopwatch.seconds(), self.share.world
        share = np.array([seconds["computing"] / sum(seconds.values())])
        return {"wall_utilization": float(world.reduce(share, "sum")[0]) / world.size}

    def counters(self) -> dict[str, Any]:
        return super().counters() | {"next_mark": self.next_mark}

    def restore(self, counters: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        super().restore(counters, arrays)
        every = self.config.snapshot_every or 1
        self.next_mark = -(-counters["next_mark"] // every) * every
