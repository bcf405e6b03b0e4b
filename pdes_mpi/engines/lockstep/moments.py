"""Statistics of the horizon at each step.

The slow and the fast group are defined by the mean τ, which no rank knows until the sums are
reduced. So ranks keep the horizon of the last few steps, and reduce their sums in batches.
The same goes for the true GVT of the steps that --gvt-every lets pass without a reduction.
"""

from typing import NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel, summing_kernel
from pdes_mpi.compiler.primitives import never_inline
from pdes_mpi.parallel.stopwatch import MESSAGING, switch
from pdes_mpi.parallel.wire import Wire, start_reduce, wait_for_reduction

# One value of each for every trial and step. `measured` is 1, so that its sum counts steps.
QUANTITIES = np.dtype(
    [
        (name, np.float64)
        for name in (
            "measured", "updated", "width", "width_sq", "width_abs", "progress", "above_mean",
            "below_mean", "slow", "wait_neighbour", "wait_window", "began_neighbour",
            "began_window",
            # The rest are logged, but have no steady-state mean.
            "updated_sq", "width_sq_sq", "width_abs_sq", "gvt", "mean_tau", "max_tau",
            "slow_width_sq", "fast_width_sq", "slow_width_abs", "fast_width_abs",
        )
    ]
)  # fmt: skip
NAMES: tuple[str, ...] = QUANTITIES.names or ()
STEADY_NAMES = NAMES[: NAMES.index("updated_sq")]

IDLING, HEIGHT = 4, 5  # their places in `sums`
SUMS, SPLITS = 6, 4

_TIMES_IN_CACHE, _MOST_TIMES = 1 << 12, 1 << 18
_GVTS_PER_BATCH = 16


def batch_steps(trials: int, pes: int, gvt_every: int, ranks: int) -> int:
    """The steps of a batch: few enough for the cache, unless its reductions spoil --gvt-every."""
    times, wanted = trials * max(pes, 16), _GVTS_PER_BATCH * (gvt_every - 1) * (ranks > 1)
    return max(_TIMES_IN_CACHE // times, min(wanted, _MOST_TIMES // times), 1)


def reductions_per_step(pes: int, gvt_every: int, ranks: int) -> float:
    """Those that the statistics of one trial take, with so many PEs on each of several ranks."""
    return (2 + (gvt_every > 1)) / batch_steps(1, pes, gvt_every, ranks)


class History(NamedTuple):
    """The steps whose statistics are still to be completed. Indexed by (slot, trial, ...)."""

    heights: np.ndarray  # τ − base for this rank's PEs
    base: np.ndarray  # the GVT that the window uses
    extremes: np.ndarray  # the least τ and minus the largest: the ring's, or else this rank's
    ring_extremes: np.ndarray
    sums: np.ndarray  # this rank's four counts of waits, its idle PEs, and its sum of heights
    ring_sums: np.ndarray
    splits: np.ndarray  # this rank's sums from `_split_at`
    ring_splits: np.ndarray

    @classmethod
    def of_size(cls, slots: int, trials: int, pes: int) -> "History":
        widths = pes, 1, 2, 2, SUMS, SUMS, SPLITS, SPLITS
        return cls(*(np.zeros((slots, trials, width)) for width in widths))


class Accumulators(NamedTuple):
    """Where the quantities are added up."""

    quantities: np.ndarray  # scratch for one trial and step,
    as_floats: np.ndarray  # and the same memory as a vector
    log: np.ndarray  # (row, quantity), summed over trials
    first_row: int
    log_every: int
    blocks: np.ndarray  # (trial, block, steady quantity), summed over steps
    first_measured: int
    block_length: int
    gvt: np.ndarray  # (trial), at the last step that was added


@summing_kernel
def keep_heights(tau: np.ndarray, base: float, heights: np.ndarray) -> float:
    total = 0.0
    for k in range(len(heights)):
        heights[k] = tau[k] - base
        total += heights[k]
    return total


@summing_kernel
def _split_at(mean: float, heights: np.ndarray) -> tuple[float, float, float, float]:
    """The slow group's size, its sum of |τ − mean|, and the sums of squares of both groups."""
    slow = depth = slow_squares = squares = 0.0
    for k in range(len(heights)):
        below = mean - heights[k]
        slow += 1.0 if below >= 0 else 0.0
        clipped = below if below > 0 else 0.0
        depth += clipped
        slow_squares += clipped * clipped
        squares += below * below
    return slow, depth, slow_squares, squares


@kernel
def over_ring(wire: Wire, operation: int, mine: np.ndarray, result: np.ndarray) -> np.ndarray:
    if wire.ranks == 1:
        return mine
    switch(wire.watch, MESSAGING)
    start_reduce(wire, 0, operation, mine, result)
    wait_for_reduction(wire)
    return result


@outlined_kernel
def complete_statistics(
    history: History,
    extremes: np.ndarray,
    first_step: int,
    pes: int,
    ends: np.ndarray,
    totals: Accumulators,
    wire: Wire,
) -> None:
    """Complete the steps for which the ring's `extremes` are given, and add them to the totals."""
    never_inline()  # the loop over steps is short of registers
    steps, trials, _ = extremes.shape
    sums = over_ring(wire, wire.total, history.sums[:steps], history.ring_sums[:steps])
    for slot in range(steps):
        for trial in range(trials):
            mean, split = sums[slot, trial, HEIGHT] / pes, history.splits[slot, trial]
            split[0], split[1], split[2], split[3] = _split_at(mean, history.heights[slot, trial])
    splits = over_ring(wire, wire.total, history.splits[:steps], history.ring_splits[:steps])

    for slot in range(steps):
        step = first_step + slot
        row = step // totals.log_every - totals.first_row if step % totals.log_every == 0 else -1
        block = (step - totals.first_measured) // totals.block_length
        for trial in range(trials):
            gvt, latest = extremes[slot, trial, 0], -extremes[slot, trial, 1]
            times = gvt, latest, totals.gvt[trial], history.base[slot, trial, 0]
            totals.gvt[trial] = gvt
            if row >= 0 or block >= 0:
                _derive(totals.quantities, pes, times, sums[slot, trial], splits[slot, trial])
            if row >= 0:
                _add(totals.as_floats, totals.log[row])
            # Once a PE has reached the end of a --time run, the ring is no longer in steady state.
            if block >= 0 and latest <= ends[trial]:
                _add(totals.as_floats, totals.blocks[trial, block])


@kernel
def _add(values: np.ndarray, totals: np.ndarray) -> None:
    for i in range(len(totals)):
        totals[i] += values[i]


@kernel
def _derive(
    quantities: np.ndarray, pes: int, times: tuple[float, ...], sums: np.ndarray, split: np.ndarray
) -> None:
    """Counts stay whole numbers here, so that their sums are exact."""
    q = quantities[0]
    q.measured = 1
    q.wait_neighbour, q.wait_window = sums[0], sums[1]
    q.began_neighbour, q.began_window = sums[2], sums[3]
    q.updated = pes - q.wait_neighbour - q.wait_window - sums[IDLING]
    q.gvt, q.max_tau, previous_gvt, base = times
    q.progress = q.gvt - previous_gvt
    q.below_mean = sums[HEIGHT] / pes - (q.gvt - base)
    q.mean_tau = q.gvt + q.below_mean
    q.above_mean = (q.max_tau - q.gvt) - q.below_mean

    # Deviations from the mean sum to zero, so both groups have the same sum of |τ − mean|.
    slow, depth, slow_squares, squares = split[0], split[1], split[2], split[3]
    per_slow, per_fast = 1 / slow, 1 / (pes - slow) if slow < pes else 0.0
    q.slow = slow
    q.width_sq, q.width_abs = squares / pes, 2 * depth / pes
    q.width = np.sqrt(q.width_sq)
    q.slow_width_sq, q.fast_width_sq = slow_squares * per_slow, (squares - slow_squares) * per_fast
    q.slow_width_abs, q.fast_width_abs = depth * per_slow, depth * per_fast
    q.updated_sq, q.width_sq_sq, q.width_abs_sq = q.updated**2, q.width_sq**2, q.width_abs**2


def log_table(sums: np.ndarray, steps: np.ndarray, pes: int, trials: int) -> dict[str, np.ndarray]:
    """The rows of steps.csv, from sums over all trials."""
    total = dict(zip(NAMES, sums.T, strict=True))
    table = {"step": steps, "utilization": total["updated"] / (pes * trials)}
    for name in ("width", "width_sq", "width_abs", "gvt", "mean_tau", "max_tau"):
        table[name] = total[name] / trials
    table["slow_fraction"] = total["slow"] / (pes * trials)
    table["fast_fraction"] = (pes * trials - total["slow"]) / (pes * trials)
    for name in ("slow_width_sq", "fast_width_sq", "slow_width_abs", "fast_width_abs"):
        table[name] = total[name] / trials
    for name in ("wait_neighbour", "wait_window"):
        table[name] = total[name] / (pes * trials)
    if trials > 1:
        for name, squares in (
            ("utilization", total["updated_sq"] / pes**2),
            ("width", total["width_sq"]),
            ("width_sq", total["width_sq_sq"]),
            ("width_abs", total["width_abs_sq"]),
        ):
            variance = np.maximum(squares / trials - table[name] ** 2, 0)
            table[f"{name}_error"] = np.sqrt(variance / (trials - 1))
    return table
