"""Whether a run fits in memory and on disk, estimated before anything is allocated."""

import contextlib
import math
import os
import re
import resource
import shutil
from collections.abc import Iterator
from pathlib import Path

from pdes_mpi.config.options import Config
from pdes_mpi.config.resolve import expected_steps, expected_utilization
from pdes_mpi.errors import InputError

_BYTES_PER_PE = 64  # in each trial: clocks, pending events and scratch
_BYTES_PER_ASYNC_PE = 900  # queues, for the trial in progress
_BYTES_PER_TRIAL = 3000  # steady-state blocks
_BYTES_PER_TRACED_EVENT = 200  # as text and then as a table
_LONGEST_INCREMENT = 23


def _memory_limits() -> Iterator[float]:
    yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError, IndexError):
        yield 1024 * int(re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())[0])
    with contextlib.suppress(OSError):  # SLURM and containers set their limits on control groups
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1])
            for level in (group, *group.parents):
                for limit in (f"{level}/memory.max", f"/memory{level}/memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        yield int(Path("/sys/fs/cgroup" + limit).read_text())


def _size(count: float) -> str:
    power = min(int(math.log(max(count, 1), 1000)), 5)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _refuse_unless_within(available: float, needs: dict[str, float], what: str) -> None:
    if (total := sum(needs.values())) > available:
        remedy = max(needs, key=needs.__getitem__)
        raise InputError(
            f"this run needs about {_size(total)} of {what}, and {_size(available)} is available."
            f" Most of it is for {remedy}."
        )


def _events_per_pe(config: Config) -> float:
    return config.steps * expected_utilization(config) if config.steps else config.last_tau


def check_memory(config: Config, cell_bytes: int, tallies: int, rings: int, on_host: int) -> None:
    trials = math.ceil(config.trials / rings)
    pes = math.ceil(config.pe_count / config.ring_ranks)
    block = (pes * config.slab + 2 * config.row) * cell_bytes
    spread = min(config.delta, math.sqrt(_events_per_pe(config))) + _LONGEST_INCREMENT
    bins = spread / (config.measure_every * config.slab) * config.has_model
    clocks = trials * (pes * _BYTES_PER_PE + _BYTES_PER_TRIAL)
    clocks += pes * _BYTES_PER_ASYNC_PE * (config.engine == "async")
    clocks += 32 * config.pe_count * config.has_links
    buffered = trials * bins * 32 * (tallies + 2)
    needs = {
        "the lattice: lower it (--pes × --sites) or --trials, or use more nodes": trials * block,
        "the PEs: lower --pes or --trials, or use more nodes": clocks,
        "--spins-at: give fewer times": len(config.spins_at) * block,
        "buffered samples: raise --measure-every or lower --delta": buffered,
    }
    needs = {remedy: size * on_host for remedy, size in needs.items()}
    events = config.trace * config.trials * config.pe_count * _events_per_pe(config)
    needs["the trace: leave out --trace, or shorten the run"] = events * _BYTES_PER_TRACED_EVENT
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    per_process = [address_space * on_host] if address_space > 0 else []
    _refuse_unless_within(min(*_memory_limits(), *per_process, math.inf), needs, "memory")


def check_disk(config: Config, cell_bytes: int, tallies: int, folder: Path) -> None:
    """Against the least that the run will write."""
    lattice, steps = math.prod(config.lattice) * cell_bytes, expected_steps(config)
    sweeps = _events_per_pe(config) / config.slab * config.has_model
    snapshots = steps / config.snapshot_every if config.snapshot_every else 0
    horizons = 8 * snapshots * config.pe_count
    rows = steps / config.log_every if config.log_every else 0
    needs = {
        "the lattice: make it smaller, or lower --trials": (
            2 * lattice * (config.trials + len(config.spins_at))
        ),
        "the observables: raise --measure-every": (
            config.trials * sweeps / config.measure_every * 5 * (tallies + 2)
        ),
        "horizon snapshots: raise --snapshot-every, or set it to 0": horizons,
        "the log: raise --log-every": 100 * rows,
    }
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    disk = shutil.disk_usage(existing)
    if disk.total:  # some file systems do not say
        _refuse_unless_within(disk.free, needs, f"disk in {existing}")
