"""The rejection-free engine, beside the n-fold way in C and beside the async engine."""

from pathlib import Path

import numpy as np

from benchmarks.measuring import Timing, c_program, in_turns, launch, ratio, summary_of

ENGINE = "--engine rejection-free"
QUENCH = "--lattice 1024x1024 --dynamics metropolis --temperature 0.9 --time 2000"
ESCAPES = (
    "--lattice 16x16 --temperature 0.25 --field -1.5 --spins up --trials 2000 --time 1e12"
    " --stop-when magnetization<=0"
)


def _seconds(options: str, ranks: int = 1) -> Timing:
    return lambda: summary_of(options, ranks)["results"]["loop_seconds"]


def _nfold(program: Path, arguments: str) -> Timing:
    return lambda: float(launch(program, *arguments.split()).output.split()[0])


def quench() -> None:
    timings = {
        "nfold.c, 1024², 2000 sweeps": _nfold(c_program("nfold.c"), "1024 0.9 0 1 quench 2000"),
        "rejection-free, 1 rank": _seconds(f"{ENGINE} {QUENCH}"),
        "rejection-free, 2 ranks": _seconds(f"{ENGINE} {QUENCH}", 2),
    }
    baseline, one, two = in_turns(timings, "s")
    ratio("speed over nfold.c", baseline / one, at_least=1)
    ratio("2 ranks over 1", one / two, at_least=1.5)


def escapes() -> None:
    timings = {
        "nfold.c, 2000 escapes": _nfold(c_program("nfold.c"), "16 0.25 -1.5 0 escape 2000"),
        "a sample every 10⁸ sweeps": _seconds(f"{ENGINE} {ESCAPES} --measure-every 1e8"),
        "default samples, 900 a trial": _seconds(f"{ENGINE} {ESCAPES}"),
    }
    baseline, coarse, fine = in_turns(timings, "s")
    ratio("time over nfold.c", coarse / baseline, at_most=3)
    ratio("the same with default samples", fine / baseline)


def crossing() -> None:
    """The ordered phase of 256², from all up: the two engines against the temperature."""
    temperatures, gains, shares = (1.4, 1.6, 1.8, 2.0, 2.2), [], []
    for temperature in temperatures:
        options = f"--lattice 256x256 --spins up --temperature {temperature} --time 1000"
        plain, ours = (summary_of(f"{options} {more}")["results"] for more in ("", ENGINE))
        gains.append(plain["loop_seconds"] / ours["loop_seconds"])
        shares.append(plain["changed_share"])
        ratio(f"speed over async, T = {temperature}, {shares[-1]:.2%} flips", gains[-1])
    losses = -np.log(gains)
    ratio("they cross at T", np.interp(0, losses, temperatures, np.nan, np.nan))
    ratio("with flips in % of attempts", 100 * np.exp(np.interp(0, losses, np.log(shares))))
