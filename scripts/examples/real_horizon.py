"""What the window does to real ranks.

Physics: each rank takes a random, exponential time over each slice of virtual time, and then waits
for its two neighbours. Their clocks form a rough surface, the horizon. The paper's claim is that a
window Δ bounds its width, and need cost little speed. This measures both on real MPI ranks, beside
a model of the same ring in which messages take no time.

Command: mpirun -n 16 python scripts/examples/real_horizon.py [--small]
Cost:    two minutes. The ranks mostly sleep, so two cores are enough if they are otherwise idle.
         Prints a table, and writes real_horizon.png.
"""

import sys

import numpy as np
from mpi4py import MPI

import pdes_mpi
from pdes_mpi import analysis

RANKS = MPI.COMM_WORLD.size
SLICES, JITTER = (20, 0.001) if "--small" in sys.argv else (800, 0.01)
SITES, SLICE = 800, 0.125  # of each rank, and in sweeps
SLICE_TAU = SITES * SLICE
WINDOWS = [1, 2, 3, 4, np.inf]  # in slices


def model(window, rng):
    """The share of time computing, and the mean width in slices, of one ideal run."""
    done = np.zeros((SLICES + 1, RANKS))  # when each rank has finished so many slices
    work = rng.exponential(size=done.shape)
    for n in range(1, SLICES + 1):
        window_opens = done[int(max(n - window, 0))].max()
        ready = np.maximum(done[n - 1], window_opens) + work[n]
        done[n] = np.max([np.roll(ready, 1), ready, np.roll(ready, -1)], axis=0)
    ticks = np.linspace(0, done.max(), 1000)
    tau = [np.searchsorted(times[1:], ticks) for times in done.T]
    return work[1:].sum(axis=0).mean() / done.max(), np.std(tau, axis=0).mean()


def show(results):
    import matplotlib.pyplot as plt

    rng, names = np.random.default_rng(1), [f"{n:g}".replace("inf", "∞") for n in WINDOWS]
    ideal = np.array([[model(window, rng) for _ in range(20)] for window in WINDOWS])
    (ideal_share, ideal_width), scatter = ideal.mean(axis=1).T, ideal.std(axis=1, ddof=1).T
    horizons = [analysis.real_horizon(result) for result in results]
    share = [result.summary["results"]["wall_utilization"] for result in results]
    width = [horizon["width"].mean() / SLICE_TAU for horizon in horizons]
    spread = [horizon["spread"].max() / SLICE_TAU for horizon in horizons]

    print(
        "| Δ, in slices | share computing | model | ratio | mean width | model | largest spread |"
    )
    print("| --- " * 7 + "|")
    for n, name in enumerate(names):
        print(
            f"| {name} | {share[n]:.3f} | {ideal_share[n]:.3f} | {share[n] / ideal_share[n]:.2f} "
            f"| {width[n]:.2f} | {ideal_width[n]:.2f} | {spread[n]:.1f} |"
        )

    figure, (speed, widths, spreads) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    for axes, measured, expected, error, label in (
        (speed, share, ideal_share, scatter[0], "share of time computing"),
        (widths, width, ideal_width, scatter[1], "mean width (slices)"),
    ):
        axes.errorbar(names, expected, error, color="#D55E00", capsize=3, label="model")
        axes.plot(names, measured, "o", color="#0072B2", label=f"{RANKS} real ranks", zorder=3)
        axes.set(ylabel=label)
    spreads.plot(names[:-1], WINDOWS[:-1], "k--", label="Δ")
    spreads.plot(names, spread, "o", color="#0072B2", label=f"{RANKS} real ranks")
    spreads.set(ylabel="largest spread (slices)")
    for axes in figure.axes:
        axes.set(xlabel="window Δ (slices)", ylim=(0, 1.08 * axes.get_ylim()[1]))
        axes.legend(loc="lower right")
    figure.savefig("real_horizon.png", dpi=90)


results = [
    pdes_mpi.run(
        pes=RANKS, sites=SITES, time=SLICES * SLICE, slice=SLICE, delta=window * SLICE_TAU,
        jitter=JITTER, timeline=True, seed=1, quiet=True,
    )
    for window in WINDOWS
]  # fmt: skip
if MPI.COMM_WORLD.rank == 0:
    show(results)
