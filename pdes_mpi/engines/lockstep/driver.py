"""The lockstep engine: it cuts the run into segments, and the trials into bundles."""

import time
from typing import Any

import numpy as np

from pdes_mpi import streams
from pdes_mpi.config import values
from pdes_mpi.engines import engine
from pdes_mpi.engines.engine import Engine, NewRows, OutputBuffer
from pdes_mpi.engines.execution import Execution
from pdes_mpi.engines.frames import OpenFrames
from pdes_mpi.engines.lockstep import borders, moments, rule, steady, stepping
from pdes_mpi.engines.lockstep.moments import Accumulators, History
from pdes_mpi.engines.lockstep.stepping import Bundle, Ring, Snapshots, run_steps
from pdes_mpi.engines.pacing import Pace
from pdes_mpi.engines.samples import tau_at
from pdes_mpi.engines.state import State
from pdes_mpi.parallel.pieces import Piece
from pdes_mpi.rules.tasks import OUTCOME_WORDS

_PES_PER_BUNDLE = 2048  # small rings share the generator's vector lanes, and stay in cache
_BATCH = 512
_LOG_ROWS_PER_SEGMENT = 1 << 13


class Lockstep(Engine):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        config = self.config
        self.step = 0
        self.site = np.zeros(state.tau.shape, np.uint32)  # of each PE's pending event
        self.draw = np.zeros(state.tau.shape)
        self.cause = np.zeros(state.tau.shape, np.uint8)
        self.cause[:, [0, -1]] = rule.NEIGHBOUR  # halos never update
        self.gvt_at_last_step = np.zeros_like(state.gvt)
        self.window_gvt = np.zeros_like(state.gvt)
        self.pace = Pace.of(config, self.share.world.rank)
        self.blocks = steady.Blocks(config, len(state.gvt))
        self.latest = np.zeros_like(state.gvt)  # each trial's largest τ, as last seen
        self.latest_tau = 0.0  # over all rings
        self.segment_steps = 1

        size = max(_PES_PER_BUNDLE // self.domain.most_pes, 1)
        trials = len(self.share.trials)
        self.bundles = [slice(at, min(at + size, trials)) for at in range(0, trials, size)]
        self.ring = Ring(
            seed=np.uint64(config.seed),
            pes=config.pe_count,
            border=config.decomposition.border,
            delta=config.delta,
            gvt_every=config.gvt_every,
            resync_at=config.resync_at or -1,
            counts_samples=not config.is_deposition,
        )
        speeds = np.array(values.numbers_in(config.speeds))
        chances = speeds[self.domain.numbers % len(speeds)] if speeds.min() < 1 else np.zeros(0)
        self.speeds = rule.Speeds(chances, np.zeros(len(self.domain.pes), np.uint8))
        self.torus = np.zeros((len(self.domain.pes) * config.has_links, 0), np.uint32)
        if config.is_torus:
            self.torus = rule.torus_neighbours(config.pes, self.domain.pes)
        self.partner = np.zeros(
            (trials, len(self.domain.pes) * bool(config.small_world)), np.uint32
        )
        for row, trial in enumerate(self.share.trials if config.small_world else ()):
            partners = rule.random_partners(config.seed, trial, config.pe_count)
            self.partner[row] = partners[self.domain.pes.start : self.domain.pes.stop]

    @property
    def depends_on_end(self) -> bool:
        return super().depends_on_end or self.latest_tau > self.config.last_tau

    def compile(self) -> None:
        rows, output = self.bundles[0], self._empty_output(0)
        run_steps.compile_for(*self._arguments(rows, output, 0), 0, 0)

    def begin(self) -> None:
        super().begin()
        pes, spread = self.domain.pes, self.config.initial_spread
        for tau, trial in zip(self.state.tau, self.share.trials if spread else (), strict=False):
            draws = streams.draws(
                self.config.seed, streams.INITIAL_HORIZON, trial, pes[0], len(pes)
            )
            tau[1:-1] = spread * draws

    def advance(self) -> NewRows:
        started, stop = time.perf_counter(), self._segment_stop()
        output, worked_until = self._empty_output(stop), self.step
        for rows in self.bundles:
            step = self.step
            while step < stop:
                arguments = self._arguments(rows, output, stop - step)
                with self.stopwatch.computing():
                    step, worked, peak = run_steps(*arguments, step, stop)
                worked_until = max(worked_until, worked)
                self.peak_buffered_samples = max(self.peak_buffered_samples, peak)
                _, bundle, _, run, *_ = arguments
                self.state.gvt[rows] = self._gvt_for_samples(bundle)
                self.latest[rows] = -bundle.ring_extremes[:, 1]
                self._stop_trials(rows, run.bins)
                self._take_output(output, rows, run, self.latest[rows])

        seconds, worked, self.latest_tau = self.share.world.largest(
            time.perf_counter() - started, worked_until, self.latest.max(initial=0)
        )
        pace = engine.SEGMENT_SECONDS / seconds * (stop - self.step)
        self.segment_steps = max(int(min(pace, 16 * self.segment_steps)), 1)
        first, self.step = self.step, int(worked)
        self._note_progress()
        return self._collect(output, first)

    def _gvt_for_samples(self, bundle: Bundle) -> np.ndarray:
        """With --stop-when a sample holds up the PEs, so it must not pass at a segment's whim."""
        gvt = bundle.ring_extremes[:, 0]
        if not self.config.stop_when:
            return gvt
        return np.where(gvt > bundle.ends, gvt, bundle.window_gvt)

    def _note_progress(self) -> None:
        config, gvt = self.config, self.state.gvt
        minus_gvt = self.share.world.largest(
            -gvt[gvt <= self.state.samples.ends()].min(initial=np.inf)
        )[0]
        self.is_finished = minus_gvt == -np.inf or self.step == config.steps
        if self.is_finished:
            self.progress = 1.0
        elif config.steps is None:
            self.progress = -minus_gvt / (config.last_tau or 1)
        else:
            self.progress = self.step / config.steps

    def _segment_stop(self) -> int:
        """The step at which to return: in good time, and before any buffer is large."""
        config, share = self.config, self.share
        self.blocks.make_room(self.step + 1)
        limits = [
            self.segment_steps,
            max(_LOG_ROWS_PER_SEGMENT // share.rings, 64) * self._log_every,
        ]
        if config.snapshot_every:
            limits.append(
                engine.SNAPSHOT_TIMES_PER_SEGMENT * config.snapshot_every // config.pe_count
            )
        if config.trace:
            limits.append(engine.TRACE_ROWS_PER_SEGMENT // (config.pe_count * config.trials))
        if config.spins_every:  # in a step, a clock advances by 1 at most, in the mean
            sites_per_step = config.spins_trials * config.pe_count / config.spins_every
            limits.append(int(engine.FRAME_SITES_PER_SEGMENT / sites_per_step))
        stop = min(self.step + max(min(limits), 1), self.blocks.stop)
        return min(stop, config.steps or stop)

    @property
    def _log_every(self) -> int:
        return self.config.log_every or 1

    def _empty_output(self, stop: int) -> OutputBuffer:
        output = OutputBuffer()
        rows = len(_multiples(self._log_every, self.step, stop))
        output.log = np.zeros((rows, len(moments.NAMES)))
        if self.config.snapshot_every and 0 in self.share.trials:
            output.snapshot_steps = _multiples(self.config.snapshot_every, self.step, stop)
            output.snapshots = np.zeros((len(output.snapshot_steps), len(self.domain.pes)))
        return output

    def _arguments(self, rows: slice, output: OutputBuffer, steps: int) -> tuple[Any, ...]:
        """What `run_steps` needs to take one bundle through this segment."""
        state, trials, pes = self.state, rows.stop - rows.start, len(self.domain.pes)
        tau, site, draw, cause = state.tau[rows], self.site[rows], self.draw[rows], self.cause[rows]
        numbers = np.array(self.share.trials[rows])[:, np.newaxis]
        whose = streams.owner(numbers, 0) + np.arange(-1, pes + 1) + self.domain.pes.start
        lanes = (array.ravel() for array in (tau, state.taken[rows], site, draw, cause, whose))
        ends = pauses = state.samples.ends(rows)
        if self.config.stop_when:
            pauses = np.minimum(ends, tau_at(state.samples.grid, state.samples.released[rows]))
        reach = state.gvt[rows].max() + steps + 2 * min(self.config.delta, steps)
        reach += streams.LONGEST_INCREMENT * min(self.config.gvt_every - 1, steps)
        bins = state.samples.open(rows, until=min(reach, pauses.max()))
        frames = state.frames.open(rows, self.latest[rows])
        bundle = Bundle(
            tau=tau,
            site=site,
            cause=cause,
            lanes=stepping.Lanes(*lanes),
            window_gvt=self.window_gvt[rows],
            ends=ends,
            pauses=pauses,
            room=self._room(rows, bins, frames),
            speeds=self.speeds,
            batch=streams.EventBatch.of_size(_BATCH),
            reasons=np.zeros(pes, np.uint8),
            chosen=np.zeros(_BATCH, np.uint32),
            bins=np.zeros(_BATCH, np.int64),
            outcomes=np.zeros((_BATCH, OUTCOME_WORDS), np.int64),
            extremes=np.zeros((trials, 2)),
            ring_extremes=np.zeros((trials, 2)),
            borders=self._borders(trials),
            frames=frames,
        )
        run = Execution.of(state, rows, bins, trace_rows=max(steps, 1) * trials * pes)
        slots = moments.batch_steps(
            trials, self.domain.most_pes, self.config.gvt_every, self.wire.ranks
        )
        history = History.of_size(max(min(slots, steps), 1), trials, pes)

        quantities, blocks = np.zeros(1, moments.QUANTITIES), self.blocks
        assert output.log is not None
        totals = Accumulators(
            quantities, quantities.view(np.float64),
            output.log, -(-self.step // self._log_every), self._log_every,
            blocks.sums[rows], blocks.first_step, blocks.length, self.gvt_at_last_step[rows],
        )  # fmt: skip
        every = self.config.snapshot_every or 1
        kept = output.snapshots if output.snapshots is not None and rows.start == 0 else None
        snapshots = Snapshots(
            np.zeros((0, 0)) if kept is None else kept, -(-self.step // every), every
        )
        links = self._links(rows)
        return self.ring, bundle, links, run, history, totals, snapshots, self.wire, self.pace

    def _room(self, rows: slice, bins: np.ndarray, frames: OpenFrames) -> np.ndarray:
        """For each trial, the latest τ for which there are bins and frames."""
        samples = self.state.samples
        room = tau_at(samples.grid, samples.released[rows] + bins.shape[1] - 1)
        room[(room >= samples.ends(rows)) | (not samples.is_used)] = np.inf
        with_frames = room[: len(frames.taus)]
        np.minimum(with_frames, frames.taus[:, -1], out=with_frames)
        return room

    def _borders(self, trials: int) -> borders.Borders:
        outbox, inbox = borders.empty_boxes(trials, self.config.footprint.most_changed)
        return borders.Borders(
            block=len(self.domain.sites),
            halo=self.state.halo,
            closes_ring=self.domain.closes_ring,
            has_neighbour=self.domain.has_neighbour,
            outbox=outbox,
            inbox=inbox,
        )

    def _links(self, rows: slice) -> rule.Links:
        shape = rows.stop - rows.start, self.config.pe_count * self.config.has_links
        return rule.Links(
            are_used=self.config.has_links,
            horizon=np.zeros(shape),
            mine=np.full(shape if self.wire.ranks > 1 else (0, 0), np.inf),
            torus=self.torus,
            peers=self.config.random_peers,
            partner=self.partner[rows],
            partner_chance=float(self.config.small_world),
            holds=np.zeros(len(self.domain.pes), np.uint8),
        )

    def _collect(self, output: OutputBuffer, first_step: int) -> NewRows:
        """Gather the segment, without the idle steps after the end of a --time run."""
        if output.snapshot_steps is not None and output.snapshots is not None:
            done = output.snapshot_steps < self.step
            output.snapshot_steps = output.snapshot_steps[done]
            output.snapshots = output.snapshots[done]
        if not self.share.ring.is_root:
            output.log = None
        outputs = self._gathered(output)
        new = self._new_rows(outputs)
        if logs := [output.log for output in outputs if output.log is not None]:
            steps = _multiples(self._log_every, first_step, self.step)
            sums = np.sum(logs, axis=0)[: len(steps)]
            new.tables["steps"] = moments.log_table(sums, steps, self.ring.pes, self.config.trials)
        return new

    def results(self) -> dict[str, Any]:
        wanted = self.step // 2 if self.config.burn_in is None else self.config.burn_in
        blocks, burn_in = self.blocks.after(wanted)
        parts = self.share.world.collect(blocks if self.share.ring.is_root else None)
        found = steady.results(self.config, np.concatenate(parts), burn_in) if parts else {}
        return {"steps": self.step} | found

    def pieces(self) -> dict[str, Piece]:
        pieces = super().pieces()
        if self.config.gvt_every > 1:
            pieces["window_gvt"] = self.share.per_trial(self.window_gvt)
        return pieces | {
            "cause": self.share.per_pe(self.cause[:, 1:-1]),
            "gvt_at_last_step": self.share.per_trial(self.gvt_at_last_step),
            "blocks": self.share.per_trial(self.blocks.sums),
        }

    def counters(self) -> dict[str, Any]:
        return super().counters() | {
            "step": self.step,
            "first_block_step": self.blocks.first_step,
            "block_length": self.blocks.length,
        }

    def restore(self, counters: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        super().restore(counters, arrays)
        self.step = counters["step"]
        self.blocks.first_step = counters["first_block_step"]
        self.blocks.length = counters["block_length"]
        if (self.config.burn_in or 0) >= self.step:
            self.blocks.restart(self.config)
        self.blocks.make_room(self.config.steps or 0)
        for row, trial in enumerate(self.share.trials):
            _, self.site[row, 1:-1], self.draw[row, 1:-1] = streams.one_event_each(
                self.config.seed,
                trial,
                self.domain.numbers,
                self.state.taken[row, 1:-1] - 1,
                self.config.decomposition.pe_sites,
            )
        self.latest_tau = self.share.world.largest(self.state.tau.max())[0]
        self._note_progress()


def _multiples(interval: int, start: int, stop: int) -> np.ndarray:
    return np.arange(-(-start // interval) * interval, stop, interval)
