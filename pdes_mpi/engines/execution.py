"""Carrying out events: the model's update, the sample bins, lattice frames and the trace."""

from typing import NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import address, call, copy_bytes, load_bytes, store_bytes
from pdes_mpi.engines.samples import Grid
from pdes_mpi.engines.state import State

TRACE = np.dtype(
    [("trial", "i8"), ("pe", "i8"), ("tau", "f8"), ("site", "i8"), ("draw", "f8"), ("state", "i8")]
)


class Events(NamedTuple):
    """Flat arrays of events. To run several at once, pad `site` by PREFETCH_DISTANCE."""

    tau: np.ndarray
    site: np.ndarray
    draw: np.ndarray


class Execution(NamedTuple):
    """A kernel's view of some trials. States are bytes here, whatever the model's dtype."""

    apply: int  # the address of the model's function; 0 if there is no model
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
            apply=model.apply_address if model else 0,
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
def execute(
    run: Execution, trial: int, pe: int, sample: int, events: Events, at: int, count: int
) -> None:
    """Carry out `count` events of one PE, which all belong to one `sample`.

    `trial` and `pe` count from this rank's first. With a trace, give one event at a time.
    """
    if run.apply:
        _, bins, tallies = run.bins.shape
        totals = address(run.bins) + 8 * tallies * (trial * bins + sample - run.released[trial])
        where = run.constants, run.geometry, _cell_address(run, trial, 0), totals, pe * run.slab
        tau, draw = address(events.tau) + 8 * at, address(events.draw) + 8 * at
        site = address(events.site) + 4 * at
        if not call(run.apply, (*where, tau, site, draw, count)):
            raise RuntimeError("the model's update raised the exception shown above")
    if len(run.trace):
        row = run.trace[run.traced[0]]
        run.traced[0] += 1
        row.trial, row.pe = run.first_trial + trial, run.first_pe + pe
        row.tau, row.draw = events.tau[at], events.draw[at]
        row.site = row.pe * run.slab + events.site[at]
        row.state = read_cell(run, trial, pe * run.slab + events.site[at])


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
