"""Carrying out events: the model's rule, the sample bins and the trace."""

from typing import Any, NamedTuple

import numba
import numpy as np

from pdes_mpi.compiler.jit import kernel
from pdes_mpi.compiler.primitives import address, load_bytes, store_bytes
from pdes_mpi.engines.samples import Grid
from pdes_mpi.engines.state import State
from pdes_mpi.rules.tasks import HOLE, TASK

TRACE = np.dtype(
    [
        ("trial", "i8"), ("pe", "i8"), ("tau", "f8"), ("site", "i8"), ("draw", "f8"),
        ("state", "i8"), ("partner_site", "i8"), ("partner_state", "i8"), ("change", "i8"),
    ]
)  # fmt: skip


class Execution(NamedTuple):
    """A kernel's view of some trials. States are bytes here, whatever the model's dtype.

    Trials count from the first of these, and sites are indices of the rank's subgrid.
    """

    apply: int  # the address of the model's function; 0 if there is no model
    apply_each: int
    task: np.ndarray  # one TASK
    partners: int  # how many sites besides its own an event may change
    cells_at: int  # the first trial's index 0
    trial_bytes: int
    cell_bytes: int
    pe_sites: int
    first_trial: int
    first_pe: int
    all_sites: int
    grid: Grid
    bins: np.ndarray  # (trial, bin, observable)
    released: np.ndarray  # for each trial, the sample of its first bin
    trace: np.ndarray
    traced: np.ndarray  # one counter

    @classmethod
    def of(cls, state: State, rows: slice, bins: np.ndarray, trace_rows: int) -> "Execution":
        config, model = state.config, state.model
        task = model.task if model else np.zeros(1, TASK)
        pe_sites = config.decomposition.pe_sites
        task["layout_at"], task["pe_sites"] = model.layout.ctypes.data if model else 0, pe_sites
        task["sweeps_per_tau"] = 1 / config.tau_per_time
        task["last_changes_at"] = state.last_change.ctypes.data - 8 * state.share.trials.start
        task["partner"] = HOLE
        return cls(
            apply=model.apply.address if model else 0,
            apply_each=model.apply_each.address if model else 0,
            task=task,
            partners=config.footprint.most_changed - 1,
            cells_at=state.own_cells[rows].ctypes.data,
            trial_bytes=state.cells.strides[0],
            cell_bytes=state.cells.itemsize if model else 0,
            pe_sites=pe_sites,
            first_trial=state.share.trials[rows.start],
            first_pe=state.domain.pes.start,
            all_sites=config.lattice.sites,
            grid=state.samples.grid,
            bins=bins,
            released=state.samples.released[rows],
            trace=np.empty(trace_rows * config.trace, TRACE),
            traced=np.zeros(1, np.int64),
        )


@kernel
def cell_address(run: Execution, trial: int, site: int) -> int:
    return run.cells_at + trial * run.trial_bytes + site * run.cell_bytes


@kernel
def read_cell(run: Execution, trial: int, site: int) -> int:
    """The bytes of a site's state, as an integer."""
    return load_bytes(cell_address(run, trial, site), run.cell_bytes) if run.apply else 0


@kernel
def write_cell(run: Execution, trial: int, site: int, word: int) -> None:
    if run.apply:
        store_bytes(cell_address(run, trial, site), run.cell_bytes, word)


@kernel
def bin_address(run: Execution, trial: int, sample: int) -> int:
    _, bins, tallies = run.bins.shape
    return address(run.bins) + 8 * tallies * (trial * bins + sample - run.released[trial])


@kernel
def task_for(run: Execution, trial: int) -> Any:
    task = run.task[0]
    task.trial, task.cells_at = run.first_trial + trial, cell_address(run, trial, 0)
    return task


@kernel
def trace_event(
    run: Execution, trial: int, tau: float, site: int, draw: float, partner: int, change: int
) -> None:
    """Note an event that has just been carried out."""
    row = run.trace[run.traced[0]]
    run.traced[0] += 1
    row.trial, row.tau, row.draw = run.first_trial + trial, tau, draw
    row.site, row.state = site, read_cell(run, trial, site)
    row.partner_site, row.partner_state, row.change = HOLE, numba.int64(0), change
    if run.partners and partner != HOLE and not run.task[0].has_failed:
        row.partner_site, row.partner_state = partner, read_cell(run, trial, partner)


def traced_by(run: Execution, state: State) -> np.ndarray:
    """The events that a kernel has noted, with their PEs and their sites in the whole lattice."""
    trace, numbers_of = run.trace[: run.traced[0]].copy(), state.subgrid.numbers_of
    trace["site"] = numbers_of(trace["site"])
    trace["pe"] = state.config.decomposition.pes_of(trace["site"])
    has_partner = trace["partner_site"] != HOLE
    trace["partner_site"] = np.where(
        has_partner, numbers_of(trace["partner_site"] * has_partner), -1
    )
    return trace


def trace_table(trace: np.ndarray, state: State) -> dict[str, np.ndarray]:
    """The rows of events.csv."""
    table, model = (
        {name: trace[name] for name in ("trial", "pe", "tau", "site", "draw")},
        state.model,
    )
    if state.config.is_deposition:
        table["site"] = np.full(len(trace), -1)
    if model is None:
        return table | {"state": trace["state"]}
    return table | {"state": model.states_in(trace["state"])} | model.traced(trace)
