"""Lists of processes with rates, beside the same two models written by hand in C."""

from pathlib import Path

from benchmarks.measuring import (
    BASELINES,
    Timing,
    c_program,
    in_turns,
    launch,
    pdes,
    ratio,
    summary_of,
)

_EXAMPLES = BASELINES.parent / "examples"
OXIDATION, ISLANDS = f"{_EXAMPLES}/oxidation.py:Oxidation", f"{_EXAMPLES}/islands.py:Islands"


def _ours(model: object, options: str, ranks: int = 1) -> Timing:
    return lambda: summary_of(options, ranks, "--model", model)["results"]["loop_seconds"]


def _c(program: Path, arguments: str) -> Timing:
    return lambda: float(launch(program, *arguments.split(), 1).output.split()[0])


def oxidation() -> None:
    program, small = c_program("processes.c"), "--lattice 256x256 --time 200"
    timings = {
        "processes.c, 256² to t = 200": _c(program, "oxidation 256 200"),
        "ours": _ours(OXIDATION, small),
        "ours, as 100 processes": _ours(BASELINES / "many_processes.py", small),
        "ours, with k = 10¹⁵": _ours(OXIDATION, f"{small} --param k=1e15"),
        "processes.c, 2048² to t = 2": _c(program, "oxidation 2048 2"),
        "ours, 2048²": _ours(OXIDATION, "--lattice 2048x2048 --time 2"),
    }
    baseline, plain, many, stiff, large_baseline, large = in_turns(timings, "s")
    ratio("time over C", plain / baseline, at_most=2)
    ratio("100 processes over 3", many / plain, at_most=1.5)
    ratio("k = 10¹⁵ over k = 10³", stiff / plain)
    ratio("time over C, 2048²", large / large_baseline)


def islands() -> None:
    timings = {
        "processes.c, 512², D/F = 10⁹": _c(c_program("processes.c"), "islands 512 1e9"),
        "ours": _ours(ISLANDS, "--lattice 512x512 --time 0.1 --param ratio=1e9"),
    }
    baseline, ours = in_turns(timings, "s")
    ratio("time over C", ours / baseline, at_most=4)


def attempts() -> None:
    """A model that is not stiff, where async can put a second rank to use."""
    options = "--lattice 1024x1024 --time 10 --param k=5"
    timings = {
        "oxidation, k = 5, 1024², async": _ours(OXIDATION, f"{options} --engine async"),
        "the same on 2 ranks": _ours(OXIDATION, f"{options} --engine async", 2),
        "rejection-free": _ours(OXIDATION, options),
    }
    one, two, rejection_free = in_turns(timings, "s")
    ratio("2 ranks over 1", one / two, at_least=1.5)
    ratio("speed of rejection-free over async", one / rejection_free)


def overheads() -> None:
    def outcome(lattice: str) -> tuple[float, float]:
        return pdes(f"--lattice {lattice} --time 0.01", 1, "--model", OXIDATION)[1][1:]

    in_turns({"a whole run of a few events": lambda: outcome("16x16")[0]}, "s")
    more = outcome("4096x4096")[1] - outcome("16x16")[1]
    ratio("bytes for each site", more * 2**20 / 4096**2)
