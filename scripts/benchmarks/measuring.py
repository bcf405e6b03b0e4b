"""Launching programs, timing them in turns, and printing ratios."""

import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

REPEATS = 9
BASELINES = Path(__file__).resolve().parent.parent / "baselines"
TWO_HOSTS = BASELINES.parent / "two-hosts"
MPIRUN = Path(sys.executable).parent / "mpirun"
SCRATCH = tempfile.TemporaryDirectory()
CRITICAL, CRITICAL_CUBIC = 2.269185, 4.5115
CUBE = f"--temperature {CRITICAL_CUBIC} --lattice"
CHAIN, SQUARE = "--lattice 1048576", f"--lattice 1024x1024 --temperature {CRITICAL}"

Timing = Callable[[], float]

# A child's peak memory starts at its parent's size, so a small process must start the command.
_METER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("meter", time.perf_counter() - began, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""
# Between commands its ranks sleep on their pipes, and so leave the cores to others.
_RESIDENT = """
import json, os, sys
rank = os.environ.get("PMI_RANK", "0")
for line in open(f"{sys.argv[1]}/{rank}"):
    from pdes_mpi.cli import main
    status = main(json.loads(line))
    if rank == "0":
        print("status", status, flush=True)
"""
residents = contextlib.ExitStack()  # closing it ends those jobs


class Outcome(NamedTuple):
    output: str
    seconds: float
    megabytes: float  # the largest resident size of any one process


def _start(
    *command: object, ranks: int, under: tuple[str, ...] = (), **variables: str
) -> subprocess.Popen[str]:
    words = [MPIRUN, "-n", ranks, *command] if ranks > 1 else command
    if "TWO_HOSTS" in variables:
        words = [TWO_HOSTS, *command]
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | variables
    words = [*under, *map(str, words)]
    return subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=variables)


def launch(*command: object, ranks: int = 1, **variables: str) -> Outcome:
    meter = sys.executable, "-S", "-c", _METER
    with _start(*command, ranks=ranks, under=meter, **variables) as process:
        output, _, readings = process.communicate()[0].rpartition("meter")
    if process.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return Outcome(output, *map(float, readings.split()))


def pdes(options: str, ranks: int = 1, *more: object, **variables: str) -> tuple[dict, Outcome]:
    with tempfile.TemporaryDirectory() as out:
        words = *options.split(), *more, "--seed", 1, "--quiet", "--out", out
        outcome = launch(sys.executable, "-m", "pdes_mpi", *words, ranks=ranks, **variables)
        return json.loads(Path(out, "summary.json").read_text()), outcome


@functools.cache
def _resident(ranks: int, **variables: str) -> tuple[IO[str], list[IO[str]]]:
    """A job that runs one command after another: its output, and a pipe to each of its ranks."""
    folder = Path(residents.enter_context(tempfile.TemporaryDirectory()))
    residents.callback(_resident.cache_clear)
    for rank in range(ranks):
        os.mkfifo(folder / str(rank))
    job = _start(sys.executable, "-P", "-c", _RESIDENT, folder, ranks=ranks, **variables)
    output = residents.enter_context(job).stdout
    return output, [residents.enter_context((folder / str(n)).open("w")) for n in range(ranks)]


def summary_of(options: str, ranks: int = 1, *more: object, **variables: str) -> dict:
    """As `pdes`, but with no start-up in between, the runs of a pair meet more nearly one noise."""
    output, pipes = _resident(ranks, **variables)
    with tempfile.TemporaryDirectory() as out:
        words = [*options.split(), *map(str, more), "--seed", "1", "--quiet", "--out", out]
        for pipe in pipes:
            print(json.dumps(words), file=pipe, flush=True)
        if next((line for line in output if line.startswith("status")), "") != "status 0\n":
            sys.exit(f"failed: {' '.join(words)}")
        return json.loads(Path(out, "summary.json").read_text())


@contextlib.contextmanager
def two_hosts() -> Iterator[dict[str, str]]:
    """The variables that make `launch` put one rank on each of two hosts, joined by TCP."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([TWO_HOSTS, "--hold"], text=True, **pipes) as holder:
        if not (name := holder.stdout.readline().strip()):
            sys.exit("failed: scripts/two-hosts")
        with residents:
            yield {"TWO_HOSTS": name, "MPIRUN": str(MPIRUN)}


def per_event(options: str, ranks: int = 1, *more: object, **variables: str) -> Timing:
    def timing() -> float:
        return 1e9 / summary_of(options, ranks, *more, **variables)["results"]["events_per_second"]

    return timing


def side_by_side(options: str) -> Timing:
    """Two separate runs at once, at the pace of the slower: the best that two ranks can do."""

    def both() -> float:
        with ThreadPoolExecutor() as pool:
            copies = [pool.submit(per_event(options, COPY=name)) for name in "ab"]
            return max(copy.result() for copy in copies) / 2

    return both


def per_pe_step(options: str, ranks: int = 1, **variables: str) -> Timing:
    def timing() -> float:
        summary = summary_of(options, ranks, **variables)
        config = summary["config"]
        work = config["pes"] / ranks * config["steps"] * config["trials"]
        return 1e9 * summary["results"]["loop_seconds"] / work

    return timing


def script(name: str, ranks: int = 1) -> Timing:
    return lambda: float(launch(sys.executable, BASELINES / name, ranks=ranks).output)


def c_program(source: str, *flags: str, processor: str = "native") -> Path:
    """Compile one of the baselines."""
    program = Path(SCRATCH.name, "".join((source, processor, *flags)))
    launch("cc", "-O3", f"-march={processor}", *flags, BASELINES / source, "-o", program, "-lm")
    return program


def c_loop(dimensions: int, *, clock: bool, processor: str = "native") -> Timing:
    program = c_program(
        "serial.c", f"-DDIM={dimensions}", f"-DCLOCK={clock:d}", processor=processor
    )
    return lambda: float(launch(program).output.split()[0])


def in_turns(timings: dict[str, Timing], unit: str, more: int = 1) -> np.ndarray:
    """Each one's times, over repeats that take turns, so that all meet the same noise.

    A difference of a few per cent needs `more` times the usual repeats, of shorter runs.
    """
    times = np.array([[timing() for timing in timings.values()] for _ in range(more * REPEATS)]).T
    for name, row in zip(timings, times, strict=True):
        print(f"  {name:<44}{np.median(row):10.2f} {unit} (least {row.min():.2f})", flush=True)
    return times


def ratio(name: str, values: ArrayLike, *, at_least: float = 0, at_most: float = 0) -> None:
    """The median of ratios that were each taken within one turn."""
    value, target = np.median(values), f"≥ {at_least}" if at_least else f"≤ {at_most}"
    is_met = value >= at_least if at_least else value <= at_most
    verdict = f"target {target}: {'met' if is_met else 'MISSED'}" if at_least or at_most else ""
    spread = f"({np.min(values):.2f} to {np.max(values):.2f})" if np.size(values) > 1 else ""
    print(f"  → {name:<42}{value:10.2f} {spread} {verdict}", flush=True)
