"""What the runner asks of an engine, and what all engines share."""

import abc
import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdes_mpi.config.options import Config
from pdes_mpi.engines.execution import Execution, trace_table, traced_by
from pdes_mpi.engines.samples import Grid, Samples, sweeps_at, tau_at, weight_of_sample
from pdes_mpi.engines.state import State
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.decomposition import Domain
from pdes_mpi.parallel.pieces import Piece
from pdes_mpi.parallel.stopwatch import Stopwatch
from pdes_mpi.parallel.wire import Wire

Table = dict[str, np.ndarray]

SEGMENT_SECONDS = 0.25  # kernels return this often, for signals and progress
TRACE_ROWS_PER_SEGMENT = 1 << 17
SNAPSHOT_TIMES_PER_SEGMENT = 1 << 21
FRAME_SITES_PER_SEGMENT = 1 << 24


@dataclass
class NewRows:
    """What one segment adds to the record. Only the root's is filled."""

    tables: dict[str, Table] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass
class OutputBuffer:
    """What one rank has for the collector after a segment."""

    samples: list[Samples] = field(default_factory=list)
    trace: list[np.ndarray] = field(default_factory=list)
    snapshots: np.ndarray | None = None  # (snapshot, PE of this rank), of trial 0
    snapshot_steps: np.ndarray | None = None
    log: np.ndarray | None = None  # lockstep's sums over this ring's trials

    def rows(self) -> int:
        """Of the trace and the samples. A sample of many totals counts as several."""
        samples = sum(
            len(totals) * weight_of_sample(totals.shape[1]) for *_, totals in self.samples
        )
        return sum(map(len, self.trace)) + samples


class Engine(abc.ABC):
    """Every public method is collective. Between calls, no message is in flight."""

    def __init__(self, state: State) -> None:
        self.state, self.config, self.share = state, state.config, state.share
        self.domain = state.domain
        self.wire = self._connect()
        self.stopwatch = Stopwatch(self.wire.watch, self.share.world.waited)
        self.peak_buffered_samples = 0
        self.earlier_changes = 0  # in jobs before this one
        self.uncounted_events = 0  # those of earlier jobs that did not count their changes
        self.progress = 0.0
        self.is_finished = False
        # Called within a long segment, with the progress. It says whether to end the segment.
        self.at_pause: Callable[[float], bool] = lambda _: False

    def _connect(self) -> Wire:
        return self.share.ring.wire()

    @staticmethod
    def halos(config: Config, domain: Domain) -> Sequence[int | None]:
        """How deep a halo the engine needs along each axis."""
        return [config.footprint.reach(axis) for axis in range(len(config.lattice))]

    @abc.abstractmethod
    def compile(self) -> None:
        """Compile the kernels, or load them. Not collective."""

    @abc.abstractmethod
    def advance(self) -> NewRows:
        """Run one segment."""

    @abc.abstractmethod
    def results(self) -> dict[str, Any]:
        """The engine's own figures for the run so far. Only the root's are complete."""

    @property
    def depends_on_end(self) -> bool:
        """Whether a longer run would not have passed through the present state."""
        return self.config.samples_end and bool(self.config.stop_when)

    def begin(self) -> None:
        """Get ready to run from the initial spins."""
        self.state.fill_halos()
        self.share.world.agree(self.state.count_initial_totals)

    def pieces(self) -> dict[str, Piece]:
        return self.state.pieces() | self.state.frames.pieces()

    def counters(self) -> dict[str, Any]:
        """The part of a checkpoint that is not arrays. Call it before `pieces`."""
        self.state.pool_last_changes()
        return {
            "sampling": [self.config.measure_every, self.config.time],
            "sample_span": self.state.pool_samples(),
            "open_frames": self.state.frames.trim(),
            "peak_buffered_samples": self.peak(),
            "changes": self.changes(),
            "uncounted_events": self.uncounted_events,
        }

    def restore(self, counters: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Get ready to run from a checkpoint."""
        state = self.state
        self.peak_buffered_samples = counters["peak_buffered_samples"]
        self.earlier_changes = counters["changes"]
        self.uncounted_events = counters["uncounted_events"]
        state.samples.widen(counters["sample_span"])
        state.frames.resize(counters["open_frames"])
        for name, piece in self.pieces().items():
            piece.fill_from(arrays[name])
        if self.config.samples_end:
            self._renumber_samples(self._earlier_grid(*counters["sampling"]))
        state.drop_duplicate_samples()
        state.fill_halos()
        state.frames.release(slice(None), state.gvt, state.samples.ends())

    def _earlier_grid(self, measure_every: float, end: float | None) -> Grid:
        return Grid.of(dataclasses.replace(self.config, measure_every=measure_every, time=end))

    def _renumber_samples(self, earlier: Grid) -> None:
        """An extension moves the last sample, and may widen the default interval."""
        self.state.samples.renumber(earlier)

    def frozen_times(self) -> np.ndarray:
        """For each trial of this rank, the time after which nothing can happen, or infinity."""
        self.state.pool_last_changes()
        times = self.state.last_change / self.config.tau_per_time
        return np.where(self.state.are_frozen(), times, np.inf)

    def peak(self) -> int:
        return int(self.share.world.largest(self.peak_buffered_samples)[0])

    def events(self) -> int:
        return self.state.events()

    def changes(self) -> int:
        """The events so far that changed something."""
        model = self.state.model
        mine = model.task["changes"].copy() if model else np.zeros(1, np.int64)
        return self.earlier_changes + int(self.share.world.reduce(mine, "sum")[0])

    def messages(self) -> int:
        sent = np.array([self.stopwatch.counts()["messages_sent"]])
        return int(self.share.world.reduce(sent, "sum")[0])

    def timings(self) -> list[dict[str, Any]]:
        """Where each rank's time went in this job, and what it sent. Only the root's is filled."""
        world, seconds, links = self.share.world, self.stopwatch.seconds(), self.wire.links
        own: dict[str, Any] = {"rank": world.rank}
        own |= {f"{name}_share": part / sum(seconds.values()) for name, part in seconds.items()}
        own |= self.stopwatch.counts() | {"waited_most_for": None}
        if links["waited"].any():
            first_of_ring = world.rank - self.share.ring.rank
            own["waited_most_for"] = first_of_ring + int(links["rank"][links["waited"].argmax()])
        return world.gather(own)

    def _stop_trials(self, rows: slice, bins: np.ndarray) -> None:
        """End each trial at the first sample, of those just passed, that meets --stop-when."""
        if not self.config.stop_when:
            return
        buffer, ring = self.state.samples, self.share.ring
        samples = buffer.passed(rows, bins, self.state.gvt[rows], ring)
        met = self._meet_condition(samples)
        times = tau_at(buffer.grid, samples.number[met])
        np.minimum.at(buffer.stopped_at, samples.trial[met] - self.share.trials.start, times)

    def _meet_condition(self, samples: Samples) -> np.ndarray:
        """Which of them meet --stop-when. The ring's root decides for all."""
        ring, is_met = self.share.ring, np.zeros(len(samples.trial), np.int64)
        if ring.is_root and len(is_met) and (condition := self.config.condition):
            with contextlib.suppress(InputError):  # the collector's root reports it for all
                is_met[:] = condition.is_met(self._observables(*samples))
        return ring.reduce(is_met, "max") > 0

    def _take_output(
        self, output: OutputBuffer, rows: slice, run: Execution, latest: np.ndarray
    ) -> None:
        """Take the samples, the frames and the trace from a kernel that has returned."""
        state, ring = self.state, self.share.ring
        samples = state.samples.close(rows, run.bins, state.gvt[rows], latest, ring)
        if samples is not None and ring.is_root:
            output.samples.append(samples)
        state.frames.release(rows, state.gvt[rows], state.samples.ends(rows))
        if self.config.trace:
            output.trace.append(traced_by(run, state))

    def _gathered(self, output: OutputBuffer) -> list[OutputBuffer]:
        """At the root, its own output with all snapshots, and that of each rank that has more."""
        world = self.share.world
        if self.config.snapshot_every:
            output.snapshots = world.concatenate(output.snapshots, axis=1)
        if output.snapshots is not None:
            output.snapshots = self.domain.by_number(output.snapshots)
        has_more = output.samples or any(map(len, output.trace)) or output.log is not None
        return world.collect(output if has_more or world.is_root else None)

    def _new_rows(self, outputs: list[OutputBuffer]) -> NewRows:
        """Collective, so that all ranks learn if the model has failed on any."""
        return self.share.world.agree(lambda: self._joined(outputs))

    def _joined(self, outputs: list[OutputBuffer]) -> NewRows:
        if self.state.model:
            self.state.model.check()
        new = NewRows()
        if samples := [part for output in outputs for part in output.samples]:
            new.tables["observables"] = self._observables(
                *map(np.concatenate, zip(*samples, strict=True))
            )
        if trace := [part for output in outputs for part in output.trace]:
            new.tables["events"] = trace_table(np.concatenate(trace), self.state)
        if outputs and outputs[0].snapshots is not None and outputs[0].snapshot_steps is not None:
            new.arrays = {
                "horizon": outputs[0].snapshots,
                "horizon_steps": outputs[0].snapshot_steps,
            }
        return new

    def _observables(self, trial: np.ndarray, number: np.ndarray, totals: np.ndarray) -> Table:
        assert self.state.model is not None
        sweeps = sweeps_at(self.state.samples.grid, number)
        return {"trial": trial, "time": sweeps} | self.state.model.columns(totals, sweeps)
