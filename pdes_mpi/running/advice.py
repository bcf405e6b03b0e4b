"""What a user should know about the options of a run, and what would have been much faster."""

import dataclasses
import functools
import sys
from typing import Any

import numpy as np

from pdes_mpi.config.engines import REJECTION_FREE
from pdes_mpi.config.options import Config, flag_of
from pdes_mpi.errors import listing, warn
from pdes_mpi.lattice.automatic import automatic_cut
from pdes_mpi.lattice.cells import UnitCell
from pdes_mpi.models.members import rule
from pdes_mpi.models.protocol import Model
from pdes_mpi.parallel.team import Team
from pdes_mpi.running import costs
from pdes_mpi.running.job import Job

LONE_PE = "each ring has one rank, and so by default one PE, which never waits. Set --pes."

# A rejection-free event costs as much as some 20 attempts. Beyond these shares of the attempts, one
# engine is thus over twice as fast as the other. `scripts/benchmark crossing` measures that.
_COLD, _HOT = 0.02, 0.12

# Nanoseconds for a list of processes. `scripts/benchmark oxidation attempts` measures such.
_ATTEMPT, _CHANGE, _REJECTION_FREE_EVENT = 12, 30, 110
_ON_ONE_PE = "--engine rejection-free --pes 1"

_FEW_SAMPLES = 20
_NEAR_MISS = 1.005  # what positions with three digits can be off by

_WORTH_ANOTHER_CUT = 0.75  # of the time
_LEAST_SITES_TO_CUT = 1 << 20


def warn_of_options(world: Team, job: Job, given: dict[str, Any]) -> None:
    if not world.is_root:
        return
    config = job.config
    for name in ("burn_in", "log_every"):
        if not config.traits.has_steps and given.get(name) is not None:
            warn(f"{flag_of(name)} counts steps, which only --engine lockstep has.")
    if isinstance(cell := config.kinetics.offsets, UnitCell):
        _warn_of_cell(cell, config)
    if config.traits.has_steps and config.pe_count == 1 < world.size and "pes" not in given:
        warn(LONE_PE)
    if config.steps and config.resync_at and config.resync_at >= config.steps:
        warn(f"--resync-at {config.resync_at} lies beyond the last step.")
    if config.traits.has_steps and config.stop_when:
        warn("with --stop-when the PEs also wait at every sample, which lowers the utilization.")
    if given.get("pes") is None and config.pe_count > config.ring_ranks:
        _note(
            f"{config.ring_ranks} ranks do not divide the {config.lattice[0]} rows, so this run has"
            f" --pes {config.pe_count}. Give that to repeat it on other ranks."
        )
    if job.model and not config.quiet and (gain := _gain_of_auto(config)):
        lattice = f"--lattice {config.stored()['lattice']} " * (given.get("lattice") is None)
        _note(
            f"{lattice}--pes auto would be about {gain:.2g} times as fast. It gives another"
            " trajectory, of the same law."
        )
    if idle := world.size - config.busy_ranks(world.size):
        cause = (
            "this engine runs each trial on one. Raise --trials, or let them share one lattice with"
            " --engine async"
            if config.traits.is_serial
            else f"--pes auto makes {config.pe_count} PE(s) of this lattice. To use them all,"
            " give --pes a finer cut"
        )
        _note(f"{idle} of the {world.size} ranks idle, as {cause}.")
    if job.model and job.keeps_drawn_composition:
        _note_once(
            "each trial draws its own number of sites in each state, and this model conserves it."
            " For an exact number, give --composition STATE=SHARE, as in --composition"
            f" {max(job.model.states or (1,))}=0.5."
        )
    if world.is_crowded and not config.quiet:
        warn(
            "there are more ranks than cores. One rank per core, with"
            f" --pes {config.stored()['pes']}, gives the same result sooner."
        )


def _warn_of_cell(cell: UnitCell, config: Config) -> None:
    if config.neighbourhood:
        _note_once(f"--neighbourhood {config.neighbourhood} takes the place of the model's cell.")
    elif cell.next_distance() < _NEAR_MISS * cell.cutoff:
        warn(
            f"some sites of the cell are {cell.next_distance():.6g} apart, and so just miss the"
            f" cutoff {cell.cutoff:g}. Its sites have {listing(config.lattice.degrees)} neighbours."
            " Put the cutoff well between two shells."
        )


def warn_of_coarse_stops(config: Config, stops: np.ndarray) -> None:
    """The default samples follow --time, which with --stop-when is often just a generous limit."""
    if len(stops) and 0 < (typical := np.median(stops)) < _FEW_SAMPLES * config.measure_every:
        warn(
            f"--stop-when is tested only at samples, which lie {config.measure_every:g} apart, and"
            f" trials stop at about {typical:g}. So those times may be much too late. Give"
            f" --measure-every {typical / 100:.1g}."
        )


def _note(message: str) -> None:
    print(f"pdes-mpi: {message}", file=sys.stderr, flush=True)


_note_once = functools.cache(_note)  # not again for each point of a sweep


def _gain_of_auto(config: Config) -> float | None:
    """By the cost model, if it is worth another trajectory."""
    if not config.traits.takes_blocks or config.lattice.sites < _LEAST_SITES_TO_CUT:
        return None
    cut = automatic_cut(config.footprint, config.kinetics.cell_bytes)
    other = dataclasses.replace(
        config,
        pes=cut.grid,
        delta=config.delta * cut.pe_sites / config.tau_per_sweep,
        ring_ranks=min(config.ring_ranks, cut.pe_count),
    )
    now, then = (costs.Work.of(each).nanoseconds(costs.Prices()) for each in (config, other))
    return now / then if then < _WORTH_ANOTHER_CUT * now else None


def faster_way(config: Config, model: Model, results: dict[str, Any], ranks: int) -> str | None:
    if results["events"] and config.kinetics.families:
        return _faster_on_tables(config, results, ranks)
    if results["events"] and config.model == "kawasaki" and config.traits.works_in_slices:
        is_cold = (results["changed_share"] or 0) * config.ring_ranks < _COLD
        return _ON_ONE_PE if is_cold else None
    if not results["events"] or config.footprint.most_changed > REJECTION_FREE.most_changed:
        return None
    if config.traits.works_in_slices and (share := results["changed_share"]) is not None:
        needs = "" if rule(model, "activity") else ", once the model has an `activity`"
        return f"--engine rejection-free{needs}" if share < _COLD else None
    if not config.traits.skips_attempts:
        return None
    if (results["mean_activity"] or 0) > _HOT:
        return "--engine async"
    if config.ring_ranks > 1 and results["serial_share"] > 0.1:
        return "--ring-ranks 1" if config.trials >= ranks else "one rank"
    return None


def _faster_on_tables(config: Config, results: dict[str, Any], ranks: int) -> str | None:
    """Async pays for every attempt, but can put all the ranks to work on one lattice."""
    if config.traits.skips_attempts:
        share = (results["mean_activity"] or 0) / config.kinetics.attempt_rate
    else:
        share = results["changed_share"] or 0
    in_async = (_ATTEMPT + _CHANGE * share) / ranks
    rejection_free = _REJECTION_FREE_EVENT * share / min(ranks, config.trials)
    if config.traits.skips_attempts:
        return "--engine async" if 1.5 * in_async < rejection_free else None
    if 1.5 * rejection_free < in_async or (config.traits.has_steps and rejection_free < in_async):
        return _ON_ONE_PE if config.time is not None else None
    return "--engine async" if config.traits.has_steps and config.time is not None else None
