"""`run`, `resume` and `sweep` with every option spelled out, for editors and for `help`.

Do not edit: scripts/write-signatures makes this from calls.py and the tables of options.
"""

# mypy: disable-error-code="empty-body"

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pdes_mpi.api import calls
from pdes_mpi.models.protocol import Model
from pdes_mpi.record.reading.result import Result
from pdes_mpi.record.reading.sweeps import Sweep


@calls.carried_out_by(calls.run)
def run(
    *,
    comm: Any = None,
    pes: int | str | Sequence[int] | None = None,
    sites: float | None = None,
    lattice: int | str | Sequence[int] | None = None,
    neighbourhood: str | None = None,
    boundary: str | Sequence[str] | None = None,
    delta: float | None = None,
    random_peers: int | float | None = None,
    small_world: float | None = None,
    initial_spread: float | None = None,
    resync_at: int | float | None = None,
    gvt_every: int | float | None = None,
    speeds: float | str | Sequence[float] | None = None,
    slice: float | None = None,
    jitter: float | None = None,
    slowdown: float | str | Sequence[float] | None = None,
    steps: int | float | None = None,
    time: float | None = None,
    stop_when: str | None = None,
    engine: str | None = None,
    trials: int | float | None = None,
    ring_ranks: int | float | None = None,
    seed: int | float | None = None,
    burn_in: int | float | None = None,
    model: str | Model | type[Model] | None = None,
    temperature: float | None = None,
    coupling: float | None = None,
    field: float | None = None,
    dynamics: str | None = None,
    wave: str | None = None,
    period: float | None = None,
    param: Mapping[str, Any] | str | Sequence[str] | None = None,
    spins: str | os.PathLike[str] | np.ndarray | Sequence[Any] | None = None,
    composition: Mapping[Any, Any] | str | Sequence[str] | None = None,
    measure_every: float | None = None,
    samples_per_decade: int | float | None = None,
    spins_at: float | str | Iterable[float] | None = None,
    spins_every: float | None = None,
    spins_trials: int | float | None = None,
    log_every: int | float | None = None,
    snapshot_every: int | float | None = None,
    trace: bool | None = None,
    timeline: bool | None = None,
    checkpoint_every: float | None = None,
    max_wall: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool | None = None,
    quiet: bool | None = None,
    config: str | os.PathLike[str] | None = None,
) -> Result:
    """Run one simulation, or an ensemble of trials, and return its `Result` on every rank.

    The keywords are the command line's options, and None means that one is not given. Times are in
    sweeps, of one attempt per site on average, or in the unit of a ProcessModel's rates. A PE
    (processing element) is a slab of the lattice with a clock τ of its own, and has one attempt per
    unit of τ on average.

    Example:
        >>> result = pdes_mpi.run(lattice="16x16", temperature=2.0, time=100, seed=1)
        >>> list(result.observables.columns)
        ['trial', 'time', 'magnetization', 'energy']

    Args:
        comm: an mpi4py communicator, all of whose ranks must make this call together (default: all
            the ranks that the launcher started)
        pes: PEs on the ring. With `lattice`, AxB or AxBxC cuts it into blocks, and auto picks
            blocks that fit the cache; without, AxB is a torus of PEs (default: one per rank of the
            ring)
        sites: sites per PE, N_V; inf is random deposition (default: 100)
        lattice: the whole lattice, N, RxC or AxBxC, in place of `sites`; the PEs divide it
            (default: none)
        neighbourhood: axial, moore, triangular, bcc, fcc, honeycomb, kagome, hcp, diamond (default:
            the model's offsets, or else axial)
        boundary: the edges of all axes, or of each, as in periodic/open (default: periodic)
        delta: the window Δ in units of τ, or inf (default: 10 in lockstep, one sweep in async, 16
            sweeps in rejection-free)
        random_peers: also wait for `random_peers` PEs drawn afresh at every step (default: 0)
        small_world: also wait for a fixed random partner, with probability `small_world` (default:
            0)
        initial_spread: start the clocks uniformly in [0, `initial_spread`), in units of τ (horizon
            only) (default: 0)
        resync_at: set all clocks to the latest at this step (horizon only) (default: none)
        gvt_every: lockstep: the window uses the GVT of the latest step that is a multiple of
            `gvt_every` (default: 1)
        speeds: lockstep: each PE's chance to take part in a step, repeated along the ring (default:
            1)
        slice: async: the longest slice of time, in sweeps (default: chosen for speed)
        jitter: each rank sleeps in every slice or step, for an exponential time with this mean in
            seconds (default: 0)
        slowdown: a factor on each rank's computing time, repeated along the ranks (default: 1)
        steps: stop after `steps` parallel steps (default: 10000)
        time: stop with exactly the events up to time `time` done; all times are in sweeps, or in
            the unit of a ProcessModel's rates (default: none)
        stop_when: end each trial at its first sample that meets this; also <, > and >= (default:
            none)
        engine: lockstep measures the algorithm, async is fast, rejection-free is faster in the cold
            (default: async if `time` is given; rejection-free for a ProcessModel on one PE)
        trials: independent trials (default: 1)
        ring_ranks: ranks per ring; the rings share out the trials (default: all ranks; 1 for a
            ProcessModel in rejection-free)
        seed: fixes the trajectory (default: drawn afresh)
        burn_in: steps left out of the steady-state means (default: half of the run)
        model: ising, kawasaki, potts, grains, contact, FILE.py:NAME, a `Model` or its class, or
            "none" for the horizon alone (default: ising; none with infinite `sites` or a torus)
        temperature: the temperature, with k_B = 1 (default: 2, or 0 for grains)
        coupling: the coupling, an energy (default: 1)
        field: the field, an energy (default: 0)
        dynamics: the rule that accepts a move (default: glauber)
        wave: multiply the field by a unit wave that starts with its positive half (default: none)
        period: the wave's period, in the unit of `time` (default: none)
        param: the model's other parameters, as in {"rate": 3.5} (default: none)
        spins: the initial state: random, up, down, an array of states or of species' names, a run's
            folder, or a file with an array, a table, a dump, an export or an image (default:
            random)
        composition: start at random with exactly these shares of the states, as in {1: 0.25}
            (default: none)
        measure_every: the time between samples (default: 1 sweep; for a ProcessModel, a power of
            ten that gives 100 to 1000)
        samples_per_decade: sample at time 0, then evenly in log t from `measure_every` on (default:
            none)
        spins_at: keep the lattice at these times (default: none)
        spins_every: keep the lattice at the times 0, `spins_every`, 2T, ... (default: none)
        spins_trials: keep those lattices for the first `spins_trials` trials (default: 1)
        log_every: steps between rows of the log (default: every step, up to 100000 rows)
        snapshot_every: steps (async: units of τ) between horizon snapshots; 0 for none (default:
            about 100)
        trace: record every event (small runs) (default: False)
        timeline: async: keep each rank's progress against the wall clock (default: False)
        checkpoint_every: seconds of wall time between checkpoints (default: 600)
        max_wall: stop with a checkpoint after this many seconds of wall time (default: none)
        out: the output folder (default: nothing stays on disk)
        overwrite: replace the run that `out` holds (default: False)
        quiet: show no progress (default: False)
        config: a TOML file of options, which the keywords override (default: none)

    Raises:
        InputError: on every rank, for bad input. Any other error aborts an MPI job.
    """


@calls.carried_out_by(calls.resume)
def resume(
    path: str | os.PathLike[str],
    *,
    comm: Any = None,
    steps: int | float | None = None,
    time: float | None = None,
    ring_ranks: int | float | None = None,
    model: str | Model | type[Model] | None = None,
    checkpoint_every: float | None = None,
    max_wall: float | None = None,
    quiet: bool | None = None,
) -> Result:
    """Continue the run in a folder, on any valid number of ranks, and return its `Result`.

    Give a later `steps` or `time` to extend the run, and `model` if that has moved or was given as
    a class. No option changes the trajectory. By default the run keeps its end, its model and its
    interval between checkpoints, fits its rings to the ranks, and has no limit on wall time.

    Example:
        >>> first = pdes_mpi.run(lattice="16x16", time=50, seed=1, out="quench")
        >>> longer = pdes_mpi.resume("quench", time=100)
        >>> print(longer.observables["time"].max())
        100.0

    Args:
        path: the folder that the run was given as `out`
        comm: an mpi4py communicator, as in `run`
        steps: stop after `steps` parallel steps
        time: stop with exactly the events up to time `time` done; all times are in sweeps, or in
            the unit of a ProcessModel's rates
        ring_ranks: ranks per ring; the rings share out the trials
        model: ising, kawasaki, potts, grains, contact, FILE.py:NAME, a `Model` or its class, or
            "none" for the horizon alone
        checkpoint_every: seconds of wall time between checkpoints
        max_wall: stop with a checkpoint after this many seconds of wall time
        quiet: show no progress

    Raises:
        InputError: on every rank, for bad input. Any other error aborts an MPI job.
    """


@calls.carried_out_by(calls.sweep)
def sweep(
    *,
    comm: Any = None,
    pes: int | str | Sequence[int] | Iterable[int | str | Sequence[int]] | None = None,
    sites: float | Iterable[float] | None = None,
    lattice: int | str | Sequence[int] | Iterable[int | str | Sequence[int]] | None = None,
    neighbourhood: str | Iterable[str] | None = None,
    boundary: str | Sequence[str] | Iterable[str | Sequence[str]] | None = None,
    delta: float | Iterable[float] | None = None,
    random_peers: int | float | Iterable[int | float] | None = None,
    small_world: float | Iterable[float] | None = None,
    initial_spread: float | Iterable[float] | None = None,
    resync_at: int | float | None = None,
    gvt_every: int | float | Iterable[int | float] | None = None,
    speeds: float | str | Sequence[float] | Iterable[float | str | Sequence[float]] | None = None,
    slice: float | Iterable[float] | None = None,
    jitter: float | Iterable[float] | None = None,
    slowdown: float | str | Sequence[float] | Iterable[float | str | Sequence[float]] | None = None,
    steps: int | float | Iterable[int | float] | None = None,
    time: float | Iterable[float] | None = None,
    stop_when: str | Iterable[str] | None = None,
    engine: str | Iterable[str] | None = None,
    trials: int | float | Iterable[int | float] | None = None,
    ring_ranks: int | float | None = None,
    seed: int | float | Iterable[int | float] | None = None,
    burn_in: int | float | None = None,
    model: str | Model | type[Model] | None = None,
    temperature: float | Iterable[float] | None = None,
    coupling: float | Iterable[float] | None = None,
    field: float | Iterable[float] | None = None,
    dynamics: str | Iterable[str] | None = None,
    wave: str | None = None,
    period: float | Iterable[float] | None = None,
    param: Mapping[str, Any] | str | Sequence[str] | None = None,
    spins: str | os.PathLike[str] | np.ndarray | Sequence[Any] | None = None,
    composition: Mapping[Any, Any] | str | Sequence[str] | None = None,
    measure_every: float | Iterable[float] | None = None,
    samples_per_decade: int | float | None = None,
    spins_at: float | str | Iterable[float] | None = None,
    spins_every: float | None = None,
    spins_trials: int | float | None = None,
    log_every: int | float | None = None,
    snapshot_every: int | float | None = None,
    trace: bool | None = None,
    timeline: bool | None = None,
    checkpoint_every: float | None = None,
    max_wall: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool | None = None,
    quiet: bool | None = None,
    tasks: int | None = None,
    task: int | None = None,
    config: str | os.PathLike[str] | None = None,
) -> Sweep:
    """Run every combination of the options that are lists, and return the `Sweep` on every rank.

    The keywords and their units are those of `run`. Those whose type is `Iterable` may be lists,
    as may the values in `param` and `composition`; `spins_at` is the same for all points. For
    `lattice`, `pes` and `boundary` a tuple is one value: (16, 32) is an oblong, and [16, 32] is two
    chains. With `out`, the same call continues a sweep that was stopped.

    Example:
        >>> found = pdes_mpi.sweep(lattice="8x8", temperature=[3, 4], time=2000, seed=1)
        >>> found.table["temperature"].tolist()
        [3.0, 4.0]

    Args:
        comm: an mpi4py communicator, as in `run`
        pes: PEs on the ring. With `lattice`, AxB or AxBxC cuts it into blocks, and auto picks
            blocks that fit the cache; without, AxB is a torus of PEs (default: one per rank of the
            ring)
        sites: sites per PE, N_V; inf is random deposition (default: 100)
        lattice: the whole lattice, N, RxC or AxBxC, in place of `sites`; the PEs divide it
            (default: none)
        neighbourhood: axial, moore, triangular, bcc, fcc, honeycomb, kagome, hcp, diamond (default:
            the model's offsets, or else axial)
        boundary: the edges of all axes, or of each, as in periodic/open (default: periodic)
        delta: the window Δ in units of τ, or inf (default: 10 in lockstep, one sweep in async, 16
            sweeps in rejection-free)
        random_peers: also wait for K PEs drawn afresh at every step (default: 0)
        small_world: also wait for a fixed random partner, with probability P (default: 0)
        initial_spread: start the clocks uniformly in [0, W), in units of τ (horizon only) (default:
            0)
        resync_at: set all clocks to the latest at this step (horizon only) (default: none)
        gvt_every: lockstep: the window uses the GVT of the latest step that is a multiple of N
            (default: 1)
        speeds: lockstep: each PE's chance to take part in a step, repeated along the ring (default:
            1)
        slice: async: the longest slice of time, in sweeps (default: chosen for speed)
        jitter: each rank sleeps in every slice or step, for an exponential time with this mean in
            seconds (default: 0)
        slowdown: a factor on each rank's computing time, repeated along the ranks (default: 1)
        steps: stop after N parallel steps (default: 10000)
        time: stop with exactly the events up to time T done; all times are in sweeps, or in the
            unit of a ProcessModel's rates (default: none)
        stop_when: end each trial at its first sample that meets this; also <, > and >= (default:
            none)
        engine: lockstep measures the algorithm, async is fast, rejection-free is faster in the cold
            (default: async if `time` is given; rejection-free for a ProcessModel on one PE)
        trials: independent trials (default: 1)
        ring_ranks: ranks per ring (default: 1)
        seed: fixes the trajectory (default: drawn afresh)
        burn_in: steps left out of the steady-state means (default: half of the run)
        model: ising, kawasaki, potts, grains, contact, FILE.py:NAME, a `Model` or its class, or
            "none" for the horizon alone (default: ising; none with infinite `sites` or a torus)
        temperature: the temperature, with k_B = 1 (default: 2, or 0 for grains)
        coupling: the coupling, an energy (default: 1)
        field: the field, an energy (default: 0)
        dynamics: the rule that accepts a move (default: glauber)
        wave: multiply the field by a unit wave that starts with its positive half (default: none)
        period: the wave's period, in the unit of `time` (default: none)
        param: the model's other parameters, as in {"rate": 3.5} (default: none)
        spins: the initial state: random, up, down, an array of states or of species' names, a run's
            folder, or a file with an array, a table, a dump, an export or an image (default:
            random)
        composition: start at random with exactly these shares of the states, as in {1: 0.25}
            (default: none)
        measure_every: the time between samples (default: 1 sweep; for a ProcessModel, a power of
            ten that gives 100 to 1000)
        samples_per_decade: sample at time 0, then evenly in log t from `measure_every` on (default:
            none)
        spins_at: keep the lattice at these times (default: none)
        spins_every: keep the lattice at the times 0, `spins_every`, 2T, ... (default: none)
        spins_trials: keep those lattices for the first `spins_trials` trials (default: 1)
        log_every: steps between rows of the log (default: every step, up to 100000 rows)
        snapshot_every: steps (async: units of τ) between horizon snapshots; 0 for none (default:
            about 100)
        trace: record every event (small runs) (default: False)
        timeline: async: keep each rank's progress against the wall clock (default: False)
        checkpoint_every: seconds of wall time between checkpoints (default: 600)
        max_wall: stop with a checkpoint after this many seconds of wall time (default: none)
        out: the output folder; the runs that it holds are not repeated (default: nothing stays on
            disk)
        overwrite: replace the sweep that `out` holds (default: False)
        quiet: show no progress (default: False)
        tasks: split the sweep into `tasks` tasks; without `task`, only set it up (default: none)
        task: do only task `task`, counted from 0 (default: none)
        config: a TOML file of options, which the keywords override (default: none)

    Raises:
        InputError: on every rank, for bad input. Any other error aborts an MPI job.
    """
