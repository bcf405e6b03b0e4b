"""What an out-of-date GVT costs, and how often to find it.

Physics: with --gvt-every N the window moves only at every Nth step, so the utilization u falls
with N, and sooner on a larger ring. A step takes 1 + c/N, where c is the time of an allreduce over
that of the rest of a step. The best N makes u / (1 + c/N) largest.

Command: mpirun -n 2 python scripts/examples/stale_gvt.py [--small]
Cost:    some 10⁹ PE-steps, and 10⁸ more in NumPy. Writes stale_gvt.png.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

import pdes_mpi

SITES, DELTA, STEPS = 10, 10, 3072
SIZES, INTERVALS = [10, 100, 1000, 10_000], [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64]
if "--small" in sys.argv:
    SIZES, INTERVALS, STEPS = [10, 100], [1, 16], 768


def numpy_ring(pes, every, generator):
    """The utilization of a ring that shares no code and no random numbers with pdes_mpi."""
    shape = max(1000 // pes, 1), pes  # small rings need several trials
    tau, site = generator.exponential(size=shape), generator.integers(SITES, size=shape)
    gvt, updated = 0.0, []
    for step in range(1, STEPS):
        if step % every == 0:
            gvt = tau.min(axis=1, keepdims=True)
        waits = (site == 0) & (tau > np.roll(tau, 1, axis=1))
        waits |= (site == SITES - 1) & (tau > np.roll(tau, -1, axis=1))
        free = ~waits & (tau <= gvt + DELTA)
        tau[free] += generator.exponential(size=free.sum())
        site[free] = generator.integers(SITES, size=free.sum())
        updated.append(free.mean())
    return np.mean(updated[-STEPS // 2 :])


table = pdes_mpi.sweep(
    pes=SIZES, gvt_every=INTERVALS, sites=SITES, delta=DELTA, model="none", steps=STEPS,
    log_every=STEPS, snapshot_every=0, trials=8, seed=1, quiet=True,
).table  # fmt: skip

if MPI.COMM_WORLD.rank == 0:
    generator, costs = np.random.default_rng(1), np.geomspace(0.01, 100, 200)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for pes, colour in zip(SIZES, ["#0072B2", "#D55E00", "#009E73", "#CC79A7"], strict=False):
        rows = table.query(f"pes == {pes}").sort_values("gvt_every")
        every, ours = rows["gvt_every"].to_numpy(), rows["utilization"].to_numpy()
        checked = every[np.isin(every, [1, 4, 16, 64])]
        plain = [numpy_ring(pes, interval, generator) for interval in checked]
        left.errorbar(every, ours, rows["utilization_error"], color=colour, label=f"L = {pes}")
        left.plot(checked, plain, "o", color=colour, markerfacecolor="none")

        def best(cost, every=every, ours=ours):
            return every[np.argmax(ours / (1 + cost / every))]

        right.plot(costs, [best(cost) for cost in costs], color=colour)
        print(f"L = {pes}: the best N at c = 0.1, 1, 10 is {best(0.1)}, {best(1)}, {best(10)}")
        for interval, value in zip(checked, plain, strict=True):
            print(f"  N = {interval:2}: u = {ours[every == interval][0]:.4f}, NumPy {value:.4f}")

    left.plot([], [], "o", color="black", markerfacecolor="none", label="plain NumPy")
    left.set(xscale="log", xlabel="steps between GVTs, N", ylabel="utilization", ylim=0)
    left.set_title(f"$N_V$ = {SITES}, Δ = {DELTA}")
    left.legend()
    right.set(xscale="log", yscale="log", ylabel="best N")
    right.set_xlabel("time of an allreduce / time of the rest of a step, c")
    figure.savefig("stale_gvt.png", dpi=90)
