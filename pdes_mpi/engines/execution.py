"""Carrying out events: the model's update, the sample bins, lattice frames and the trace."""

from typing import NamedTuple

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import address, call, copy_bytes, load_bytes, store_bytes
from pdes_mpi.engines.samples import Grid, first_sample_from
from pdes_mpi.engines.state import State

TRACE = np.dtype(
    [("trial", "i8"), ("pe", "i8"), ("tau", "f8"), ("site", "i8"), ("draw", "f8"), ("state", "i8")]
)


class Events(NamedTuple):
    """Flat arrays of events. For `execute`, pad `site` by PREFETCH_DISTANCE."""

    tau: np.ndarray
    site: np.ndarray
    draw: np.ndarray


class Execution(NamedTuple):
    """A kernel's view of some trials. States are bytes here, whatever the model's dtype."""

    apply: int  # the address of the model's function; 0 if there is no model
    apply_each: int
    constants: int
    geometry: int
    cells: np.ndarray  # (trial, byte)
    cell_bytes: int
    ghost: int  # sites in a ghost row
    slab: int
    first_trial: int
    first_pe: int
    grid: Grid
    bins: np.ndarray  # (trial, bin, observable)
    released: np.ndarray  # for each trial, the sample of its first bin
    frames: np.ndarray  # (frame, byte), of the first trial
    frame_taus: np.ndarray
    trace: np.ndarray
    traced: np.ndarray  # one counter

    @classmethod
    def of(cls, state: State, rows: slice, bins: np.ndarray, trace_rows: int) -> "Execution":
        config, model = state.config, state.model
        first_trial = state.share.trials[rows.start]
        frames = state.frames[: len(state.frames) * (first_trial == 0)]
        return cls(
            apply=model.apply.address if model else 0,
            apply_each=model.apply_each.address if model else 0,
            constants=model.constants.ctypes.data if model else 0,
            geometry=state.geometry.ctypes.data,
            cells=state.cells[rows].view(np.uint8),
            cell_bytes=state.cells.itemsize,
            ghost=state.ghost,
            slab=config.slab,
            first_trial=first_trial,
            first_pe=state.share.pes.start,
            grid=state.samples.grid,
            bins=bins,
            released=state.samples.released[rows],
            frames=frames.view(np.uint8),
            frame_taus=np.array(config.spins_at[: len(frames)], float) * config.slab,
            trace=np.empty(trace_rows * config.trace, TRACE),
            traced=np.zeros(1, np.int64),
        )


@kernel
def _cell_address(run: Execution, trial: int, index: int) -> int:
    """`trial` counts from this rank's first, and `index` from the start of its block."""
    return address(run.cells) + trial * run.cells.shape[1] + (run.ghost + index) * run.cell_bytes


@kernel
def read_cell(run: Execution, trial: int, index: int) -> int:
    """The bytes of a site's state, as an integer."""
    return load_bytes(_cell_address(run, trial, index), run.cell_bytes) if run.apply else 0


@kernel
def write_cell(run: Execution, trial: int, index: int, word: int) -> None:
    if run.apply:
        store_bytes(_cell_address(run, trial, index), run.cell_bytes, word)


@kernel
def _bin_address(run: Execution, trial: int, sample: int) -> int:
    _, bins, tallies = run.bins.shape
    return address(run.bins) + 8 * tallies * (trial * bins + sample - run.released[trial])


@kernel
def _call_model(
    function: int, run: Execution, trial: int, where: tuple[int, int], events: Events, at: int,
    count: int,
) -> None:  # fmt: skip
    model = run.constants, run.geometry, _cell_address(run, trial, 0)
    tau, draw = address(events.tau) + 8 * at, address(events.draw) + 8 * at
    if not call(function, (*model, *where, tau, address(events.site) + 4 * at, draw, count)):
        raise RuntimeError("the model's update raised the exception shown above")


@kernel
def _trace(run: Execution, trial: int, pe: int, events: Events, at: int) -> None:
    row = run.trace[run.traced[0]]
    run.traced[0] += 1
    row.trial, row.pe = run.first_trial + trial, run.first_pe + pe
    row.tau, row.draw = events.tau[at], events.draw[at]
    row.site = row.pe * run.slab + events.site[at]
    row.state = read_cell(run, trial, pe * run.slab + events.site[at])


@kernel
def execute(run: Execution, pe: int, sample: int, events: Events, at: int, count: int) -> None:
    """Carry out `count` events of one PE of the first trial, which all belong to one `sample`.

    `pe` counts from this rank's first. With a trace, give one event at a time.
    """
    if run.apply:
        where = _bin_address(run, 0, sample), pe * run.slab
        _call_model(run.apply, run, 0, where, events, at, count)
    if len(run.trace):
        _trace(run, 0, pe, events, at)


@kernel
def execute_each(
    run: Execution, trial: int, pes: np.ndarray, events: Events, at: int, scratch: np.ndarray
) -> None:
    """Carry out one event on each of `pes`. That of PE k lies k places after `at`."""
    if run.apply:
        first_bin, bin_bytes = _bin_address(run, trial, 0), 8 * run.bins.shape[2]
        for i in range(len(pes)):
            sample = first_sample_from(run.grid, events.tau[np.uint64(at + pes[i])])
            scratch[i] = first_bin + bin_bytes * sample
        where = address(scratch), address(pes)
        _call_model(run.apply_each, run, trial, where, events, at, len(pes))
    if len(run.trace):
        for pe in pes:
            _trace(run, trial, numba.int64(pe), events, at + pe)


@kernel
def next_frame_tau(run: Execution, tau: float) -> float:
    for frame_tau in run.frame_taus:
        if frame_tau >= tau:
            return frame_tau
    return np.inf


@kernel
def keep_frames(run: Execution, pe: int, last_done: float, pending: float) -> None:
    """Copy a PE's slab into each frame whose time its clock has just passed."""
    size = run.slab * run.cell_bytes
    for frame in range(len(run.frame_taus)):
        if last_done <= run.frame_taus[frame] < pending:
            target = address(run.frames[frame]) + pe * size
            copy_bytes(target, _cell_address(run, 0, pe * run.slab), size)
