"""How much more memory the ranks on this host may take, and what sets that limit."""

import contextlib
import errno
import os
import re
import resource
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# For each version of control groups: its folder, the limit's file, and what cannot be reclaimed.
_CGROUP_VERSIONS = (("", "memory.max", "anon"), ("memory", "memory.limit_in_bytes", "total_rss"))
_ULIMITS = {
    "ulimit -v": (resource.RLIMIT_AS, "VmSize"),
    "ulimit -d": (resource.RLIMIT_DATA, "VmData"),
}
# numba loads SciPy's BLAS on first use, which retries for ever if it cannot map its buffers.
_LIBRARY_BYTES = {"ulimit -v": 160e6, "ulimit -d": 80e6}
# How the loader and Python's threads report that they have met such a limit.
_SYMPTOMS = "failed to map segment|cannot map zero-fill|can't start new thread|allocate memory"


class Room(NamedTuple):
    size: float  # in bytes
    where: str  # completes "... is available"
    for_libraries: float = 0  # what of it the compiler has yet to map


def _entry(file: Path, name: str) -> int | None:
    """A number from one of the kernel's tables of names and values."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{name}:?\s+(\d+)", file.read_text(), re.MULTILINE):
            return int(found[1])
    return None


def _in_control_groups() -> Iterator[Room]:
    """SLURM and containers enforce their limits there."""
    is_job = "SLURM_JOB_ID" in os.environ
    where = "under this job's --mem" if is_job else "in this container or control group"
    with contextlib.suppress(OSError):
        for line in (_PROC / "self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for controller, limit, used in _CGROUP_VERSIONS:
                if controller not in controllers.split(","):
                    continue
                for level in (Path(group), *Path(group).parents):
                    folder = _CGROUPS / controller / level.relative_to("/")
                    with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                        taken = _entry(folder / "memory.stat", used) or 0
                        yield Room(int((folder / limit).read_text()) - taken, where)


def _under_ulimits(ranks: int) -> Iterator[Room]:
    for name, (kind, used) in _ULIMITS.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            taken = 1024 * (_entry(_PROC / "self/status", used) or 0)
            libraries = _LIBRARY_BYTES[name] * ("scipy.linalg" not in sys.modules)
            yield Room(
                (limit - taken) * ranks, f"under `{name} {limit // 1024}`", libraries * ranks
            )


def installed() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def room(ranks: int) -> Room:
    """The tightest limit that is enforced on a host's `ranks` ranks together."""
    rooms = [Room(installed(), "on this host")]
    if (free := _entry(_PROC / "meminfo", "MemAvailable")) is not None:
        rooms.append(Room(1024 * free, "on this host"))
    tightest = min([*rooms, *_in_control_groups(), *_under_ulimits(ranks)])
    return tightest._replace(size=max(tightest.size, 0))


def granted_by_slurm() -> float | None:
    """The bytes that the job asked for on this node. A site may or may not hold it to them."""
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return (per_node or per_cpu * cpus) * 2**20 or None


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether the error, or one that led to it, is a failed allocation."""
    if error is None:
        return False
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    if any(_under_ulimits(1)) and re.search(_SYMPTOMS, str(error)):
        return True
    return is_out_of_memory(error.__cause__ or error.__context__)


def out_of_memory() -> str:
    return (
        f"memory ran out {room(1).where}. Raise that limit, make the run smaller, or use more"
        " nodes. Any checkpoint is kept."
    )
