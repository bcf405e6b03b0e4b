"""A GVT that is out of date, and slow PEs."""

import functools

import numpy as np

from pdes_mpi.analysis import Estimate
from validation.cases import Case, Row, over_trials
from validation.horizon import utilization

STEPS, TRIALS = 4096, 32


def numpy_ring(pes: int, sites: int, delta: float, every: int, speeds: str) -> Estimate:
    """The utilization over the second half, with NumPy's random numbers."""
    generator, shape = np.random.default_rng(1), (TRIALS, pes)
    chances = np.resize([float(speed) for speed in speeds.split("/")], pes)
    tau, site = generator.exponential(size=shape), generator.integers(sites, size=shape)
    gvt, updated = np.zeros((TRIALS, 1)), np.zeros(TRIALS)
    for step in range(1, STEPS):
        if step % every == 0:
            gvt = tau.min(axis=1, keepdims=True)
        waits = (site == 0) & (tau > np.roll(tau, 1, axis=1))
        waits |= (site == sites - 1) & (tau > np.roll(tau, -1, axis=1))
        free = ~waits & (tau <= gvt + delta) & (generator.random(shape) < chances)
        tau[free] += generator.exponential(size=free.sum())
        site[free] = generator.integers(sites, size=free.sum())
        updated += free.mean(axis=1) * (step >= STEPS // 2)
    return over_trials(updated / (STEPS // 2))


def beside_numpy(pes: int, sites: int, delta: float, every: int, speeds: str = "1") -> Case:
    options = f"--pes {pes} --sites {sites} --delta {delta} --gvt-every {every} --speeds {speeds}"
    return Case(
        f"{options} --model none --steps {STEPS} --trials {TRIALS}",
        Row(
            f"u of {pes} PEs, GVT every {every}" + f", speeds {speeds}" * (speeds != "1"),
            utilization,
            functools.partial(numpy_ring, pes, sites, delta, every, speeds),
        ),
    )


CASES = [
    beside_numpy(100, 10, 10, 4),
    beside_numpy(100, 10, 10, 32),
    beside_numpy(1000, 10, 10, 16),
    beside_numpy(100, 1, 5, 16),
    beside_numpy(99, 10, 10, 1, "1/1/0.5"),
    beside_numpy(99, 10, 10, 8, "1/1/0.5"),
    Case(
        "--pes 30 --sites inf --delta inf --speeds 1/1/0.4 --trials 32",
        Row("u of PEs that never wait: their mean speed", utilization, 0.8),
    ),
    Case(
        "--pes 10 --sites inf --delta 0 --gvt-every 5 --trials 32",
        Row("u at Δ = 0 with the GVT every N steps: 1/(NL)", utilization, 1 / 50),
    ),
]
