"""This code against earlier releases, which are taken from the clone's history."""

import shutil
from pathlib import Path

from benchmarks.measuring import (
    BASELINES,
    CHAIN,
    CRITICAL,
    CUBE,
    SCRATCH,
    SQUARE,
    in_turns,
    launch,
    per_event,
    ratio,
)
from benchmarks.stepping import LARGE_RING, WITH_MODELS

_RELEASE, _THE_ONE_BEFORE = "660afac", "24cd58e"
_COLD = "--engine rejection-free --lattice 512x512 --temperature 0.9 --dynamics metropolis"
# For each: its options, and the ranks to run it on.
_CASES = {
    "chain": (f"{CHAIN} --time 75", (1, 2)),
    "1024²": (f"{SQUARE} --time 75", (1, 2)),
    "1024², 64 PEs": (f"{SQUARE} --time 45 --pes 64", (1, 2)),
    "256²": (f"--temperature {CRITICAL} --lattice 256x256 --time 1200", (2,)),
    "64×1024": (f"--temperature {CRITICAL} --lattice 64x1024 --time 900", (2,)),
    "128³": (f"{CUBE} 128x128x128 --time 30", (1, 2)),
    "Kawasaki": (f"{SQUARE} --model kawasaki --time 45", (2,)),
    "narrow window": ("--pes 64 --sites 100 --delta 10 --time 1500", (1, 2)),
    "rejection-free": (f"{_COLD} --pes 2 --time 300", (1, 2)),
    "lockstep, no model": (f"{LARGE_RING} --steps 12000", (1, 2)),
    "lockstep, the default": ("--steps 200000", (1, 2)),
    "lockstep, 1000 PEs": ("--pes 1000 --steps 60000", (1, 2)),
    "lockstep, more ranks than cores": ("--steps 3000", (8,)),
}


def _compare(commit: str, cases: dict[str, tuple[str, tuple[int, ...]]]) -> None:
    archive, folder = Path(SCRATCH.name, "release.tar"), Path(SCRATCH.name, commit)
    launch("git", "-C", BASELINES.parent.parent, "archive", "-o", archive, commit, "pdes_mpi")
    shutil.unpack_archive(archive, folder)
    for name, (options, counts) in cases.items():
        for ranks in counts:
            timings = {
                f"{name}, {ranks} rank(s)": per_event(options, ranks),
                f"release {commit}": per_event(options, ranks, PYTHONPATH=str(folder)),
            }
            now, then = in_turns(timings, "ns per event", more=2)
            ratio("time over the release's", now / then, at_most=1)


def release() -> None:
    _compare(_RELEASE, _CASES)


def regained() -> None:
    """Lockstep with a model was faster in the release before."""
    options = "--steps 60000 --log-every 1000"
    _compare(_THE_ONE_BEFORE, {name: (f"{ring} {options}", (1,)) for name, ring, _ in WITH_MODELS})
