"""Carrying out events: the model's update, the sample bins, lattice frames and the trace."""

from typing import NamedTuple

import numpy as np

from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import address, call
from pdes_mpi.engines.samples import Grid
from pdes_mpi.engines.state import State

TRACE = np.dtype(
    [("trial", "i8"), ("pe", "i8"), ("tau", "f8"), ("site", "i8"), ("draw", "f8"), ("state", "i8")]
)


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
def read_cell(run: Execution, trial: int, index: int) -> int:
    """The bytes of a site's state, as an integer. `index` counts from the start of the block."""
    start, word = (run.ghost + index) * run.cell_bytes, 0
    for byte in range(run.cell_bytes if run.apply else 0):
        word |= np.int64(run.cells[trial, start + byte]) << 8 * byte  # type: ignore[assignment]
    return word


@kernel
def write_cell(run: Execution, trial: int, index: int, word: int) -> None:
    start = (run.ghost + index) * run.cell_bytes
    for byte in range(run.cell_bytes if run.apply else 0):
        run.cells[trial, start + byte] = word >> 8 * byte


@kernel
def execute(
    run: Execution,
    trial: int,
    pe: int,
    sample: int,
    tau: np.ndarray,
    site: np.ndarray,
    draw: np.ndarray,
) -> None:
    """Carry out consecutive events of one PE, which all count towards one `sample`.

    `trial` and `pe` count from this rank's first. With a trace, give one event at a time.
    """
    if run.apply:
        cells = address(run.cells[trial]) + run.ghost * run.cell_bytes
        totals = address(run.bins[trial, sample - run.released[trial]])
        events = pe * run.slab, address(tau), address(site), address(draw), len(tau)
        if not call(run.apply, (run.constants, run.geometry, cells, totals, *events)):
            raise RuntimeError("the model's update raised the exception shown above")
    if len(run.trace):
        row = run.trace[run.traced[0]]
        run.traced[0] += 1
        row.trial, row.pe = run.first_trial + trial, run.first_pe + pe
        row.tau, row.draw = tau[0], draw[0]
        row.site = row.pe * run.slab + site[0]
        row.state = read_cell(run, trial, pe * run.slab + site[0])


@kernel
def next_frame_tau(run: Execution, tau: float) -> float:
    for frame_tau in run.frame_taus:
        if frame_tau >= tau:
            return frame_tau
    return np.inf


@outlined_kernel
def keep_frames(run: Execution, pe: int, last_done: float, pending: float) -> None:
    """Copy a PE's slab into each frame whose time its clock has just passed."""
    size = run.slab * run.cell_bytes
    for frame in range(len(run.frame_taus)):
        if last_done <= run.frame_taus[frame] < pending:
            source = run.cells[0, run.ghost * run.cell_bytes + pe * size :]
            target = run.frames[frame, pe * size :]
            for byte in range(size):
                target[byte] = source[byte]
