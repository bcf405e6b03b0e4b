"""The loop of segments."""

import contextlib
import math
import time
from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.compiler import arithmetic_faults
from pdes_mpi.engines.engine import Engine, NewRows
from pdes_mpi.errors import warn
from pdes_mpi.record.storage import layout
from pdes_mpi.record.writing.checkpoints import Saved
from pdes_mpi.record.writing.collector import Collector
from pdes_mpi.rules.runnable import RunnableModel
from pdes_mpi.running import advice, interruption, timeline
from pdes_mpi.running.job import Job
from pdes_mpi.running.progress import Progress

_PUBLISH_EVERY_SECONDS = 1.0


class Settings(NamedTuple):
    """How a study wants one of its runs handled."""

    is_extendable: bool = True  # if not, a complete run keeps no checkpoint
    progress: Progress | None = None  # in place of the run's own
    job: Job | None = None  # ready-made, so that a file edited meanwhile is not read again
    is_detached: bool = False  # the result will be read into memory, and its folder removed
    most_seconds: float = math.inf  # in the loop; unlike --max-wall, this leaves out the start-up


class Loop:
    """Runs the engine segment by segment. In between it records, saves, and may stop."""

    def __init__(self, engine: Engine, collector: Collector, settings: Settings) -> None:
        self.engine, self.collector, self.settings = engine, collector, settings
        self.config, self.world = engine.config, engine.share.world
        self.seconds = 0.0
        self.model_warning: str | None = None  # the first, in this job or an earlier one

    def run(self) -> None:
        engine, config, model = self.engine, self.config, self.engine.state.model
        is_shown = self.world.is_root and not config.quiet
        label = f"{config.engine}, seed {config.seed}:"
        progress = self.settings.progress or Progress(
            label, is_shown=is_shown, done_before=engine.progress
        )
        with interruption.watching() as watch:
            now = saved = published = time.perf_counter()

            def at_pause(done: float) -> bool:
                progress.update(done)
                is_due = time.perf_counter() - saved >= config.checkpoint_every
                return is_due or watch.is_due(config.max_wall)

            engine.at_pause = at_pause
            engine.stopwatch.restart()
            if config.timeline:
                timeline.start(engine.stopwatch, self.world)
            must_stop = 0.0
            self._record(NewRows())  # a checkpoint may have brought frames
            while not (engine.is_finished or must_stop):
                with model.noting_exceptions() if model else contextlib.nullcontext():
                    self._record(engine.advance())
                progress.update(engine.progress)

                before, now = now, time.perf_counter()
                self.seconds += now - before
                must_stop, must_save, must_publish = self.world.largest(
                    watch.is_due(config.max_wall) or self.seconds > self.settings.most_seconds,
                    now - saved >= config.checkpoint_every,
                    now - published >= _PUBLISH_EVERY_SECONDS,
                )
                if must_save and not (engine.is_finished or must_stop):
                    self._checkpoint()
                    saved = time.perf_counter()
                if must_save or must_publish:
                    self.collector.publish(self.results())
                    published = now
            progress.close()
            self._finish()

    def _record(self, new: NewRows) -> None:
        self.collector.append(new.tables, new.arrays)
        if self.config.has_frames:
            self.collector.append_frames(self.engine.state.frames.take(), self.config.lattice.shape)

    def results(self) -> dict[str, Any]:
        engine, events = self.engine, self.engine.events()
        results: dict[str, Any] = {
            "events": events,
            "loop_seconds": self.seconds,
            "events_per_second": events / self.seconds if self.seconds else None,
            "peak_buffered_samples": engine.peak(),
            "progress": engine.progress,
            "messages": engine.messages(),
        }
        if model := engine.state.model:
            results["peak_buffered_bytes"] = 8 * model.tallies * results["peak_buffered_samples"]
            changes, counted = engine.changes(), events - engine.uncounted_events
            results["changed_share"] = changes / counted if counted else None
            results |= {"model_warning": self.model_warning} if self._warn_of_model() else {}
        if self.config.stop_when:
            results["stopped_trials"] = len(self._of_all_trials(engine.state.samples.stopped_at))
        if self.config.kinetics.families and engine.is_finished:
            results |= self._of_frozen_trials()
        results |= engine.results()
        if model and (way := advice.faster_way(self.config, model.model, results, self.world.size)):
            results["faster_with"] = way
        return results

    def _of_all_trials(self, times: np.ndarray) -> np.ndarray:
        """The finite ones among a time for each trial. Empty but on the root."""
        mine = times[np.isfinite(times) & self.engine.share.ring.is_root]
        return np.concatenate([mine[:0], *self.world.collect(mine if len(mine) else None)])

    def _of_frozen_trials(self) -> dict[str, Any]:
        """In how many trials nothing can happen any more, and since when in the last of them."""
        frozen = self._of_all_trials(self.engine.frozen_times())
        return {
            "frozen_trials": len(frozen),
            "frozen_at": float(frozen.max()) if len(frozen) else None,
        }

    def _warn_of_model(self) -> str | None:
        if (model := self.engine.state.model) and not self.model_warning:
            self.model_warning = self._warning_about(model)
            if self.model_warning and self.world.is_root:
                warn(self.model_warning)
        return self.model_warning

    def _warning_about(self, model: RunnableModel) -> str | None:
        invalid, fault = model.first_invalid_state(), arithmetic_faults.take()
        if not self.world.largest(bool(invalid or fault))[0]:
            return None
        if invalid_states := list(filter(None, self.world.allgather(invalid))):
            when, value = min(invalid_states)
            allowed = "is not one of its `states`, or " * bool(model.model.states)
            return (
                f"at sweep {when:.6g} the model gave a site the state {value:g}, which"
                f" {allowed}does not fit its dtype, {model.dtype}. Results from then on may be"
                " wrong. Mend the rule, or widen those."
            )
        fault = next(filter(None, self.world.allgather(fault)))
        return (
            "the compiled model went on where its Python would fail or differ, so the results may"
            f" be wrong. Mend it.\n    {fault}"
        )

    def _checkpoint(self) -> dict[str, Saved]:
        facts = {
            "counters": self.engine.counters()
            | {"loop_seconds": self.seconds, "model_warning": self._warn_of_model()},
            "only_for_time": self.config.time if self.engine.depends_on_end else None,
        }
        return self.collector.checkpoint(self.engine.pieces(), facts)

    def _finish(self) -> None:
        engine, state = self.engine, self.engine.state
        results = self.results() | {"ranks": engine.timings()}
        if self.config.timeline:
            self.collector.write_lattices(
                layout.TIMELINE, timeline.piece_of(engine.stopwatch, self.world)
            )
        saved = self._checkpoint() if self.settings.is_extendable or not engine.is_finished else {}
        if state.model:
            self.collector.write_lattices(layout.SPINS, state.spins, saved.get("spins"))
        if engine.is_finished and self.world.is_root and (missed := state.frames.first_missed()):
            remedy = "" if self.config.stop_when else " Extend it with `resume --steps`."
            warn(f"the run ended before --spins-at {missed:g}.{remedy}")
        if self.config.stop_when and self.config.samples_end:
            stops = self._of_all_trials(state.samples.stopped_at) / self.config.tau_per_time
            advice.warn_of_coarse_stops(self.config, stops)
        self.collector.finish(results, "complete" if engine.is_finished else "stopped")
