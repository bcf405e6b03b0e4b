"""What a run will need on so many ranks, found in one process and without MPI."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from pdes_mpi.config import capacity, options, resolve
from pdes_mpi.config.options import Config
from pdes_mpi.errors import InputError, warn
from pdes_mpi.initial import filling
from pdes_mpi.parallel import memory
from pdes_mpi.parallel.team import Team
from pdes_mpi.record import summary
from pdes_mpi.record.storage import files
from pdes_mpi.record.writing import folder
from pdes_mpi.running import advice, costs, simulation
from pdes_mpi.running.job import Job
from pdes_mpi.studies.options import PLAN

_PILOT_SECONDS = 1.0
_PILOT_CELLS = 1 << 18, 1 << 9, 1 << 6  # along each axis, in 1-d, 2-d and 3-d
_PILOT_PES = 1 << 14
# What a pilot run keeps of the options: all that decides the cost of an event.
_OF_THE_PILOT = (
    "engine", "neighbourhood", "boundary", "model", "param", "composition", "seed",
    *options.MODEL_SHORTHANDS, "random_peers", "small_world",
)  # fmt: skip
# The model of the cost model's fit, by which to tell how fast this core is.
_YARDSTICK = {"lattice": "64x64x64", "time": 1e4, "measure_every": 1e4, "snapshot_every": 0}
_SECONDS_PER_HOP = 12e-6  # over TCP; a reduction takes log₂(ranks) of them


class Plan(NamedTuple):
    config: Config
    ranks: int
    memory: float  # bytes, for each rank
    disk: float
    seconds: float | None  # None if the pilot run failed
    efficiency: float | None  # of async on several ranks


class _Imagined(Team):
    """The root of a team that is not there. It serves only to ask for advice."""

    def __init__(self, size: int) -> None:
        self.size = size


def plan(given: dict[str, Any]) -> Plan:
    """Refuse what the ranks would refuse, and leave all that they need in the compiler's cache."""
    own = options.parse({name: given.get(name) for name in PLAN.keys() - options.OPTIONS}, PLAN)
    ranks, given = own.get("ranks", 1), {k: v for k, v in given.items() if k in options.OPTIONS}
    job = Job.of(given, ranks)
    config, rings = job.config, ranks // job.config.ring_ranks
    needs = capacity.held_by_a_rank(config, job.cell_bytes, job.tallies, rings)
    _check_memory(needs, own.get("rank_memory"))
    _check_folder(job)
    if job.model:
        filling.check(job.model, job.spins, config.lattice, config.trials)
    advice.warn_of_options(_Imagined(ranks), job, given)
    job.compile_model(Team())

    seconds, efficiency = None, None
    try:
        seconds, efficiency = _predicted(config, _pilot(job, given))
    except InputError as problem:
        warn(f"no time is predicted, as a short run on a smaller lattice failed: {problem}")
    trials, busy = math.ceil(config.trials / rings), config.busy_ranks(ranks) / ranks
    disk = capacity.written(config, job.cell_bytes, job.tallies, 1.0)
    return Plan(
        config, ranks, sum(needs.values()), sum(disk.values()), seconds and seconds * trials,
        efficiency * busy if efficiency and config.ring_ranks > 1 else None,
    )  # fmt: skip


def _check_memory(needs: capacity.Needs, gigabytes: float | None) -> None:
    if gigabytes:
        capacity.refuse_unless_within(needs, "memory", 1e9 * gigabytes, "to each rank")
    else:
        where = "on this host (for other nodes, give --rank-memory)"
        capacity.refuse_unless_within(needs, "memory on each rank", memory.installed(), where)


def _check_folder(job: Job) -> None:
    config = job.config
    if config.out:
        folder.check_is_free(Path(config.out), config.overwrite)
    try:
        capacity.check_disk(
            config, job.cell_bytes, job.tallies, Path(config.out or folder.new_path())
        )
    except InputError as problem:
        if config.out:
            raise
        warn(f"{problem} To check another place, give --out.")


def _pilot(job: Job, given: dict[str, Any]) -> dict[str, Any]:
    """The summary of about a second of the same kind of run, on a lattice that fits the cache."""
    config = job.config
    small = {name: given.get(name) for name in _OF_THE_PILOT} | {"engine": config.engine}
    small |= {"spins": job.spins if filling.is_word(job.spins) else None}
    if config.traits.has_steps:
        pes = min(math.ceil(config.pe_count / config.ring_ranks), _PILOT_PES)
        small |= {"delta": config.delta, "steps": 10**7, "model": given.get("model")}
        if config.is_torus:
            small["pes"] = [min(length, 24) for length in config.pes]
        elif config.is_deposition:
            small |= {"pes": max(pes, 2), "sites": math.inf}
        else:
            most = _PILOT_CELLS[len(config.lattice) - 1]
            rows, *rest = (min(cells, most) for cells in config.decomposition.block)
            pes = max(min(pes, _PILOT_CELLS[0] // (rows * math.prod(rest))), 2)
            small |= {"pes": pes, "lattice": (rows * pes, *rest)}
    else:
        most = _PILOT_CELLS[len(config.lattice) - 1]
        small |= {"pes": 1, "lattice": [min(cells, most) for cells in config.lattice]}
        small |= {"time": config.time, "measure_every": config.time or None, "snapshot_every": 0}
    return _briefly(small)


def _briefly(given: dict[str, Any]) -> dict[str, Any]:
    with files.scratch_folder() as scratch:
        settings = simulation.Settings(is_extendable=False, most_seconds=_PILOT_SECONDS)
        simulation.start(Team(), given | {"quiet": True}, Path(scratch, "pilot"), settings)
        return summary.read(Path(scratch, "pilot"))


def _computing_seconds(run: dict[str, Any]) -> float:
    return run["results"]["loop_seconds"] * run["results"]["ranks"][0]["computing_share"]


def _nanoseconds_per_event(run: dict[str, Any]) -> float:
    return 1e9 * _computing_seconds(run) / max(run["results"]["events"], 1)


def _predicted(config: Config, pilot: dict[str, Any]) -> tuple[float, float | None]:
    """The seconds of one trial, and the efficiency if there is a model for it."""
    results, ranks, seconds = pilot["results"], config.ring_ranks, _computing_seconds(pilot)
    if config.traits.has_steps:
        pes = math.prod(options.OPTIONS["pes"].parse(pilot["config"]["pes"]))
        own = seconds / (results["steps"] * pes) * math.ceil(config.pe_count / ranks)
        step = own + _SECONDS_PER_HOP * (ranks > 1) * (1 + math.log2(ranks) / config.gvt_every)
        return step * resolve.expected_steps(config), None
    if config.traits.skips_attempts:
        cells = math.prod(options.OPTIONS["lattice"].parse(pilot["config"]["lattice"]))
        of_pilot = seconds / (results["progress"] or 1)
        return of_pilot * math.prod(config.lattice) / cells / ranks, None
    prices = costs.Prices().for_core(_nanoseconds_per_event(_briefly(_YARDSTICK)))
    prices = prices.for_model(_nanoseconds_per_event(pilot))
    sweep = 1e-9 * costs.Work.of(config).nanoseconds(prices)
    return sweep * config.last_tau / config.tau_per_sweep, costs.efficiency(config, prices)
