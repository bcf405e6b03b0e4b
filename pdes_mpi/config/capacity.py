"""Whether a run fits in memory and on disk, estimated before anything is allocated."""

import contextlib
import functools
import math
import shutil
from pathlib import Path

from pdes_mpi.config.options import Config
from pdes_mpi.config.resolve import expected_steps, expected_utilization
from pdes_mpi.errors import InputError, warn
from pdes_mpi.estimates.formatting import in_bytes
from pdes_mpi.lattice.decomposition import Domain
from pdes_mpi.lattice.subgrid import Subgrid, deep_halos
from pdes_mpi.parallel import launcher, memory

Needs = dict[str, float]  # bytes, by what they are for and how to need fewer

_BYTES_PER_PE = 64  # in each trial: clocks, pending events and scratch
_BYTES_PER_ASYNC_PE = 16  # for the trial in progress
_EVENT_BYTES_PER_SITE = 0.6  # async: a slice's events, for the trial in progress
_BYTES_PER_TRIAL = 3000  # steady-state blocks
_BYTES_PER_LISTED_SITE = 4  # rejection-free: its place in the lists, in each trial and checkpoint
_BYTES_PER_WORKING_SITE = 6  # rejection-free: more for the trial in progress
_BYTES_PER_FAMILY = 10  # the same for a list of processes, for each family at a site
_BYTES_PER_LISTING_PE = 7000  # rejection-free: the classes, for the trial in progress
_BYTES_PER_TRACED_EVENT = 200  # as text and then as a table
_LEAST_BYTES_PER_NUMBER = 5  # in a CSV file
_LONGEST_INCREMENT = 23

_warn_once = functools.cache(warn)  # a sweep asks for every point


def check_memory(config: Config, cell_bytes: int, tallies: int, rings: int, on_host: int) -> None:
    needs = {
        remedy: size * on_host
        for remedy, size in held_by_a_rank(config, cell_bytes, tallies, rings).items()
    }
    events = config.trace * config.trials * config.pe_count * _events_per_pe(config)
    events *= not config.traits.skips_attempts  # how many it carries out is not known in advance
    needs["the trace: leave out --trace, or shorten the run"] = (
        events * _sure_share(config) * _BYTES_PER_TRACED_EVENT
    )
    room = memory.room(on_host)
    libraries = {"the compiler's libraries: raise the limit": room.for_libraries}
    refuse_unless_within(needs | libraries, "memory", room.size, room.where)
    granted = memory.granted_by_slurm()
    if granted and sum(needs.values()) > granted and launcher.is_first():
        _warn_once(_shortage(needs, "memory", granted, "under this job's --mem"))


def check_disk(
    config: Config, cell_bytes: int, tallies: int, folder: Path, *, is_resumed: bool = False
) -> None:
    """What the folder already holds counts as free: a run either continues it or replaces it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    disk, held = shutil.disk_usage(existing), 0
    with contextlib.suppress(OSError):
        files = (*folder.glob("*.*"), *folder.glob("checkpoints/*/*"))
        held = sum({s.st_ino: s.st_size for s in map(Path.stat, files)}.values())  # links once
    if not disk.total:  # some file systems do not say
        return
    room, where = disk.free + held, f"in {existing}"
    way_out = _for_a_resume(config, folder) if is_resumed else " Or make room on the disk."
    needs = written(config, cell_bytes, tallies, _sure_share(config))
    if sum(needs.values()) > room:
        raise InputError(_shortage(needs, "disk", room, where) + way_out)
    # This engine skips quiet times, and then writes their samples as fast as the disk takes them.
    needs = written(config, cell_bytes, tallies, 1.0) if config.traits.skips_attempts else {}
    if sum(needs.values()) > room:
        shortage = _shortage(needs, "disk", room, where)
        _warn_once(f"unless --stop-when ends it early, {shortage}{way_out}")


def _for_a_resume(config: Config, folder: Path) -> str:
    start = f", which can start from this one's last state with --spins {folder}" * config.has_model
    return f" That takes a new run{start}. To resume, make room, or extend it by less."


def check_result(config: Config, cell_bytes: int, tallies: int, on_host: int) -> None:
    """A result with no folder is read whole, on every rank, and would fail only at the end."""
    kept = written(config, cell_bytes, tallies, _sure_share(config), is_checkpointed=False)
    needs = {
        f"{remedy}; or give out=, so that the result stays on disk": size * on_host
        for remedy, size in kept.items()
    }
    room = memory.room(on_host)
    refuse_unless_within(needs, "memory", room.size, room.where)


def held_by_a_rank(config: Config, cell_bytes: int, tallies: int, rings: int) -> Needs:
    trials = math.ceil(config.trials / rings)
    pes = math.ceil(config.pe_count / config.ring_ranks)
    cut = config.decomposition
    block = (pes * cut.pe_sites + 2 * cut.row) * cell_bytes
    lattices: float = trials * block
    if config.traits.skips_attempts:
        listed, families = _listed_bytes(config), config.kinetics.families
        per_site = trials * listed + (families * _BYTES_PER_FAMILY or _BYTES_PER_WORKING_SITE)
        per_site += bool(config.stop_when) * (cell_bytes + listed)
        lattices += pes * cut.pe_sites * per_site
        clocks, bins = pes * _BYTES_PER_LISTING_PE + trials * (200 + 50 * pes), 0.0
    else:
        clocks = trials * (pes * _BYTES_PER_PE + _BYTES_PER_TRIAL)
        if config.traits.works_in_slices:
            clocks += pes * _BYTES_PER_ASYNC_PE
            lattices = _held_in_slices(config, cell_bytes, trials)
        clocks += 32 * config.pe_count * config.has_links
        spread = min(config.delta, math.sqrt(_events_per_pe(config))) * (config.pe_count > 1)
        bins = _samples_within(config, (spread + _LONGEST_INCREMENT) / config.tau_per_time)
    # Only an engine with steps has all its trials in progress at once.
    filling = min(config.spins_trials, trials) if config.traits.has_steps else 1
    return {
        "the lattice: lower it (--pes × --sites) or --trials, or use more nodes": lattices,
        "the PEs: lower --pes or --trials, or use more nodes": clocks,
        "the frames being filled: lower --spins-trials, or use more nodes": (
            filling * config.has_frames * block
        ),
        "buffered samples: raise --measure-every or lower --delta": (
            trials * bins * 32 * (tallies + 2)
        ),
    }


def _held_in_slices(config: Config, cell_bytes: int, trials: int) -> float:
    """Async: the busiest rank's lattices with their halos, and a slice's events and marks."""
    cut, ranks = config.decomposition, config.ring_ranks
    domain = Domain(cut, ranks - 1, ranks)
    size = Subgrid.around(domain, deep_halos(domain, config.trials), max(cell_bytes, 1)).size
    events = len(domain.sites) * _EVENT_BYTES_PER_SITE * bool(cut.border_share)
    marks = 2 * size * (ranks > 1 and not cut.is_slabs)  # those of slabs take only a few rows
    return trials * size * cell_bytes + events + marks


def written(
    config: Config, cell_bytes: int, tallies: int, share: float, *, is_checkpointed: bool = True
) -> Needs:
    """The least that the run will write, if it lasts for this share of its length."""
    lattice = config.lattice.sites * cell_bytes
    steps = expected_steps(config) * share
    sweeps = _events_per_pe(config) / config.tau_per_time * share
    samples = config.trials * _samples_within(config, sweeps)
    frames = copied = sum(time <= sweeps for time in config.spins_at)  # into spins_at.npy
    frames += math.floor(sweeps / config.spins_every) + 1 if config.spins_every else 0
    frames *= config.spins_trials
    copied *= frames > copied  # or else it shares a file with the frames
    snapshots = steps / config.snapshot_every if config.snapshot_every else 0
    rows = steps / config.log_every if config.log_every else 0

    fewer_samples = (
        "lower --samples-per-decade"
        if config.samples_per_decade
        else "raise --measure-every, or use --samples-per-decade"
    )
    fewer_frames = "raise --spins-every" if config.spins_every else "give --spins-at fewer times"
    fewer_frames += ", or lower --spins-trials" * (config.spins_trials > 1)
    lists = config.lattice.sites * _listed_bytes(config) * config.traits.skips_attempts
    state = lattice + lists * is_checkpointed  # the last state and its checkpoint share a file
    return {
        "the lattice: make it smaller, or lower --trials": state * config.trials,
        f"{frames:.3g} frames: {fewer_frames}": (
            frames * (lattice + _LEAST_BYTES_PER_NUMBER) + copied * lattice
        ),
        f"{samples:.3g} samples of the observables: {fewer_samples}": (
            samples * _LEAST_BYTES_PER_NUMBER * (tallies + 2)
        ),
        "horizon snapshots: raise --snapshot-every, or set it to 0": (
            8 * snapshots * config.pe_count
        ),
        "the log: raise --log-every": 100 * rows,
    }


def _listed_bytes(config: Config) -> int:
    return _BYTES_PER_LISTED_SITE * max(config.kinetics.families, 1)


def _events_per_pe(config: Config) -> float:
    return config.steps * expected_utilization(config) if config.steps else config.last_tau


def _sure_share(config: Config) -> float:
    """How much of its length a run is sure to last. A condition may be met at the first sample."""
    return 0.0 if config.stop_when else 1.0


def _samples_within(config: Config, sweeps: float) -> float:
    """The most samples that a stretch of so many sweeps can hold: those of the first such."""
    if not config.has_model:
        return 0
    intervals = sweeps / config.measure_every
    if config.samples_per_decade and intervals > 1:
        return 2 + config.samples_per_decade * math.log10(intervals)
    return 1 + intervals


def refuse_unless_within(needs: Needs, what: str, available: float, where: str) -> None:
    if sum(needs.values()) > available:
        raise InputError(_shortage(needs, what, available, where))


def _shortage(needs: Needs, what: str, available: float, where: str) -> str:
    total, largest = in_bytes(sum(needs.values())), max(needs, key=needs.__getitem__)
    return (
        f"this run needs about {total} of {what}, and {in_bytes(available)} is available {where}."
        f" Most of it is for {largest}."
    )
