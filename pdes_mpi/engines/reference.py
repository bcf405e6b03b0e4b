"""The serial simulator that defines the right answer: every event in order of (τ, PE).

It shares nothing with the engines but the streams, the lattice's offsets, the cut and the model's
plain Python methods.
"""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdes_mpi import streams
from pdes_mpi.config.options import Config
from pdes_mpi.lattice.decomposition import Decomposition
from pdes_mpi.processes.interpreted import InterpretedProcesses
from pdes_mpi.rules.interpreted import InterpretedModel


class Trajectory(NamedTuple):
    spins: np.ndarray
    observables: dict[str, np.ndarray]
    events: list[tuple[Any, ...]]  # the columns of the trace, from τ on


def events_of(
    seed: int, trial: int, pe: int, cut: Decomposition, start: float
) -> Iterator[tuple[float, int, int, float]]:
    tau = start
    for first in itertools.count(0, 64):
        increments, own, draws = streams.events(seed, trial, pe, first, 64, cut.pe_sites)
        sites = cut.numbers_of(pe, own)
        for increment, site, draw in zip(increments, sites.tolist(), draws.tolist(), strict=True):
            tau += increment
            yield tau, pe, site, draw


def simulate(
    system: InterpretedModel | InterpretedProcesses,
    config: Config,
    trial: int,
    time: float,
    sample_times: Sequence[float] = (),
    start: float = 0.0,
) -> Trajectory:
    """Run one trial's `system` up to that time, with every clock starting at τ = `start`."""
    cut, tau_per_time = config.decomposition, config.tau_per_time
    totals: list[list[int]] = []
    events = []
    for tau, pe, site, draw in heapq.merge(
        *(events_of(config.seed, trial, k, cut, start) for k in range(config.pe_count))
    ):
        while len(totals) < len(sample_times) and sample_times[len(totals)] * tau_per_time < tau:
            totals.append(system.totals())
        if tau > time * tau_per_time:
            break
        events.append((tau, pe, site, *system.carry_out(site, draw, tau * (1 / tau_per_time))))

    times = np.array(sample_times, float)
    columns = system.columns(np.array(totals, np.int64), times) if totals else {}
    return Trajectory(system.spins, {"time": times} | columns, events)
