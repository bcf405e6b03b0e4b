"""One run from start to end, on a team of ranks."""

import dataclasses
from pathlib import Path
from typing import Any

from pdes_mpi.config import options
from pdes_mpi.config.engines import (
    ASYNC,
    ENGINES,
    LOCKSTEP,
    REJECTION_FREE,
    REJECTION_FREE_ON_TABLES,
    Traits,
)
from pdes_mpi.config.options import OPTIONS, RESUME_OPTIONS, Config
from pdes_mpi.engines.asynchronous.driver import Asynchronous
from pdes_mpi.engines.engine import Engine
from pdes_mpi.engines.lockstep.driver import Lockstep
from pdes_mpi.engines.rejection_free.processes.driver import RejectionFreeProcesses
from pdes_mpi.engines.rejection_free.rule_driver import RejectionFreeRules
from pdes_mpi.engines.state import State
from pdes_mpi.initial import filling
from pdes_mpi.lattice.decomposition import Domain
from pdes_mpi.parallel.pieces import Share
from pdes_mpi.parallel.team import Team
from pdes_mpi.record import summary
from pdes_mpi.record.storage import layout
from pdes_mpi.record.writing import folder
from pdes_mpi.record.writing.collector import Collector, Origin
from pdes_mpi.rules.runnable import RunnableModel
from pdes_mpi.running import advice, interruption, resuming
from pdes_mpi.running.job import Job
from pdes_mpi.running.loop import Loop, Settings
from pdes_mpi.running.progress import announcing_the_compiler

_DRIVERS: dict[Traits, type[Engine]] = {
    LOCKSTEP: Lockstep,
    ASYNC: Asynchronous,
    REJECTION_FREE: RejectionFreeRules,
    REJECTION_FREE_ON_TABLES: RejectionFreeProcesses,
}
_ALONE = Settings()


def start(world: Team, given: dict[str, Any], path: Path, settings: Settings = _ALONE) -> None:
    """Run what the options describe into the folder `path`. `given` is the same on all ranks."""
    job = settings.job or world.agree(lambda: Job.of(given, world.size))
    config = job.config
    world.at_root(lambda: folder.check_is_free(path, config.overwrite))
    _check_capacity(world, job, path, settings)
    model = job.compile_model(world)

    with world.split(config.ring_ranks) as ring:
        engine = _engine(config, world, ring, model)
        world.agree(lambda: engine.state.set_initial_spins(job.spins))
        origin = Origin(
            job.derived, job.model_identity, job.model_file, job.neighbours, job.about_model
        )
        with Collector.for_new_run(world, path, config, origin) as collector:
            if not filling.is_word(job.spins):
                collector.write_lattices(layout.INITIAL, engine.state.spins)
            advice.warn_of_options(world, job, given)
            _compile(engine)
            engine.begin()
            Loop(engine, collector, settings).run()


def resume(world: Team, path: Path, given: dict[str, Any], settings: Settings = _ALONE) -> None:
    """Continue the run in `path` from its newest sound checkpoint, or else from its start."""
    changes = world.agree(lambda: options.parse(given, {k: OPTIONS[k] for k in RESUME_OPTIONS}))
    stored = world.at_root(lambda: summary.read(path))
    if not resuming.is_extension(stored, changes) and stored["status"] == "complete":
        return

    with Collector.for_existing_run(world, path) as collector:
        stored = collector.summary()  # now that no other job can change it
        wanted = world.at_root(lambda: resuming.resumed_options(stored, path, changes, world.size))
        may_idle = resuming.had_idle_ranks(stored)
        job = world.agree(lambda: Job.of(wanted | changes, world.size, may_idle=may_idle))
        _check_capacity(world, job, path, settings, is_resumed=True)
        model = job.compile_model(world)
        world.agree(lambda: resuming.check_same_model(stored, path, job))
        # The record keeps the names of the run's input, wherever this job found it.
        names = {name: stored["config"][name] for name in ("model", "spins")}
        config = dataclasses.replace(job.config, **names)
        checkpoint = collector.newest_checkpoint(config)

        with world.split(config.ring_ranks) as ring:
            engine = _engine(config, world, ring, model)
            loop = Loop(engine, collector, settings)
            _compile(engine)
            if checkpoint:
                counters, arrays = world.agree(lambda: checkpoint.contents(config))
                engine.restore(counters, arrays)
                loop.seconds = counters["loop_seconds"]
                loop.model_warning = counters.get("model_warning")
                del arrays
            else:
                world.agree(lambda: engine.state.set_initial_spins(job.spins))
                engine.begin()
            collector.rewind(checkpoint, config, loop.results())
            loop.run()


def _check_capacity(
    world: Team, job: Job, path: Path, settings: Settings, *, is_resumed: bool = False
) -> None:
    rings, place = world.size // job.config.ring_ranks, path if world.is_root else None
    on_host, is_detached = world.ranks_on_host, settings.is_detached
    world.agree(lambda: job.check_capacity(on_host, rings, place, is_detached, is_resumed))


def _engine(config: Config, world: Team, ring: Team, model: RunnableModel | None) -> Engine:
    interruption.current().heartbeat = model.heartbeat if model else None
    kind = _DRIVERS[config.traits]
    domain = Domain(config.decomposition, ring.rank, config.ring_ranks)
    share = Share(world, ring, config.trials, domain)
    return kind(State(config, share, model, kind.halos))


def _compile(engine: Engine) -> None:
    def compile_kernels() -> None:
        engine.stopwatch.compile()
        if engine.share.trials:
            engine.compile()

    world = engine.share.world
    with announcing_the_compiler(is_shown=world.is_root and not engine.config.quiet):
        world.root_first(compile_kernels)


def compile_engine(name: str, *, on_tables: bool = False) -> None:
    """Fill the cache, ahead of ranks that will each run by themselves."""
    model = ("kawasaki" if on_tables else "ising") if ENGINES[name].skips_attempts else "none"
    job = Job.of({"engine": name, "time": 1.0, "model": model, "quiet": True}, ranks=1)
    _compile(_engine(job.config, Team(), Team(), job.compile_model(Team())))
