"""The loops over events and sites that are compiled around a model: what the engines call.

Each takes the address of a TASK. A call by address can cost as much as ten events, so each does as
many as it can.
"""

from collections.abc import Callable
from typing import Any

import numba

from pdes_mpi.compiler import heartbeat
from pdes_mpi.compiler.jit import kernel, outlined_kernel
from pdes_mpi.compiler.primitives import (
    add_each,
    address,
    for_each,
    moved,
    never_inline,
    pointer,
    prefetch,
    rarely,
    record_at,
    trailing_zeros,
)
from pdes_mpi.lattice.addressing import LAYOUT, Block, block_from, spot_at
from pdes_mpi.lattice.zones import GROUP, flag_outside, is_outside, values_of
from pdes_mpi.rules.arguments import Context
from pdes_mpi.rules.tasks import HOLE, OUTCOME_WORDS, PREFETCH_DISTANCE, TASK

_TASK, _LAYOUT = numba.from_dtype(TASK), numba.from_dtype(LAYOUT)


@kernel
def _deposit(task: Any, totals_at: int, changes: tuple[int, ...]) -> None:
    totals = pointer(totals_at, numba.int64)
    for tally in range(len(changes) - 1):
        totals[tally] += changes[tally]
    task.changes += changes[-1]


@kernel
def inner_zone(task: Any) -> Any:
    """The sites whose events cross no edge of the lattice. A HOLE is not among them."""
    return values_of(record_at(task.layout_at, _LAYOUT).inner)


def add_loop_kernels(rules: Any) -> None:
    """Give `rules` the kernels that its C functions call."""

    @kernel
    def announce(model: Any, mark: float) -> None:
        if rules.is_checked:
            heartbeat.beat(model, mark)

    @kernel
    def model_of(task: Any) -> Any:
        return record_at(task.constants_at, rules.constants)

    @kernel
    def block_of(task: Any) -> tuple[Block, Any]:
        """Its geometry, and its cells."""
        layout = record_at(task.layout_at, _LAYOUT)
        block = block_from(
            layout, rules.dimensions, 0, rules.is_open, rules.steps, rules.cell_sites, rules.degree,
            rules.has_gaps,
        )  # fmt: skip
        return block, pointer(task.cells_at, rules.cell)

    @outlined_kernel
    def anywhere(task_at: int, totals_at: int, site: int, draw: float, tau: float) -> None:
        never_inline()
        task = record_at(task_at, _TASK)
        model, (block, cells) = model_of(task), block_of(task)
        here, totals = spot_at(block, site, False), pointer(totals_at, numba.int64)
        time = tau * task.sweeps_per_tau
        announce(model, time)
        _deposit(task, totals_at, rules.event(model, task, block, cells, totals, here, draw, time))

    @kernel
    def fetch_line(number: int, block: Block, cells: Any, site: int) -> None:
        plane, line, _ = block.strides
        away = rules.lines_read[number, 0] * plane + rules.lines_read[number, 1] * line
        prefetch(address(moved(moved(cells, away), site)))

    @outlined_kernel
    def inside(task_at: int, first: int, stop: int) -> None:
        """Events that are near no edge: nearly all of a run's time is spent here."""
        never_inline()  # by itself, it has enough registers
        task = record_at(task_at, _TASK)
        model, (block, cells) = model_of(task), block_of(task)
        taus, draws = pointer(task.tau_at, numba.float64), pointer(task.draw_at, numba.float64)
        sites, totals = pointer(task.site_at, numba.int64), pointer(task.totals_at, numba.int64)
        sweeps_per_tau, changes = task.sweeps_per_tau, rules.zeros
        for i in range(first, stop):
            for_each(fetch_line, rules.line_numbers, (block, cells, sites[i + PREFETCH_DISTANCE]))
            here, time = spot_at(block, sites[i], True), taus[i] * sweeps_per_tau
            announce(model, time)
            change = rules.event(model, task, block, cells, totals, here, draws[i], time)
            changes = add_each(changes, change, 1)
        _deposit(task, task.totals_at, changes)

    # Functions with the same symbol stand in for each other, even if loaded for another model.
    for function in (anywhere, inside):
        function.__qualname__ = f"{rules.__name__}.{function.__name__}"
    vars(rules).update(announce=announce, model_of=model_of, block_of=block_of)
    vars(rules).update(anywhere=anywhere, inside=inside, fetch_line=fetch_line)


def c_functions(rules: Any) -> list[Callable[..., int]]:
    """Each returns 1, or 0 if the model raised an exception."""

    def apply(task_at: int) -> int:
        """Carry out consecutive events."""
        task = record_at(task_at, _TASK)
        taus, draws = pointer(task.tau_at, numba.float64), pointer(task.draw_at, numba.float64)
        sites, inner, done = pointer(task.site_at, numba.int64), inner_zone(task), 0
        block, cells = rules.block_of(task)
        for first in range(0, task.count, GROUP):
            size = min(GROUP, task.count - first)
            flags = flag_outside(moved(sites, first), size, inner, rules.dimensions)
            while flags:
                i = first + trailing_zeros(flags)
                if i > done:
                    rules.inside(task_at, done, i)
                soon = sites[i + PREFETCH_DISTANCE]
                for_each(rules.fetch_line, rules.line_numbers, (block, cells, soon))
                if sites[i] != HOLE:
                    rules.anywhere(task_at, task.totals_at, sites[i], draws[i], taus[i])
                flags, done = flags & (flags - numba.uint64(1)), i + 1
        rules.inside(task_at, done, task.count)
        heartbeat.rest(rules.model_of(task))
        return 1

    def apply_each(task_at: int) -> int:
        """Carry out one event on each of the listed PEs.

        The events are indexed by PE, and their sites count from the PE's first.
        """
        task = record_at(task_at, _TASK)
        taus, draws = pointer(task.tau_at, numba.float64), pointer(task.draw_at, numba.float64)
        pes, sites = pointer(task.pes_at, numba.uint32), pointer(task.site_at, numba.uint32)
        bins, outcomes = pointer(task.bins_at, numba.int64), pointer(task.outcomes_at, numba.int64)
        model, (block, cells), inner = rules.model_of(task), rules.block_of(task), inner_zone(task)
        pe_sites, sweeps_per_tau = task.pe_sites, task.sweeps_per_tau
        for i in range(task.count):
            pe = numba.int64(pes[i])
            site = pe * pe_sites + sites[pe]
            if rarely(is_outside(site, inner, rules.dimensions)):
                rules.anywhere(task_at, bins[i], site, draws[pe], taus[pe])
            else:
                here, time = spot_at(block, site, True), taus[pe] * sweeps_per_tau
                totals = pointer(bins[i], numba.int64)
                rules.announce(model, time)
                change = rules.event(model, task, block, cells, totals, here, draws[pe], time)
                _deposit(task, bins[i], change)
            if rules.has_pairs:
                outcomes[OUTCOME_WORDS * i + 1] = task.partner
        heartbeat.rest(model)
        return 1

    def count(task_at: int) -> int:
        """Add up the observables over some runs of sites, and the bonds that lead from them."""
        task = record_at(task_at, _TASK)
        model, (block, cells) = rules.model_of(task), rules.block_of(task)
        inner, sums, starts = inner_zone(task), rules.zeros, pointer(task.site_at, numba.int64)
        for run in range(task.count):
            for site in range(starts[run], starts[run] + task.sites):
                rules.announce(model, -1.0 - site)
                if is_outside(site, inner, rules.dimensions):
                    terms = rules.observe(model, task, block, cells, spot_at(block, site, False))
                else:
                    terms = rules.observe(model, task, block, cells, spot_at(block, site, True))
                sums = add_each(sums, terms, 1)
        _deposit(task, task.totals_at, sums)
        heartbeat.rest(model)
        return 1

    def begin(task_at: int) -> int:
        """Work out the initial states of the listed sites, one after another in `cells`."""
        task = record_at(task_at, _TASK)
        model, (block, cells) = rules.model_of(task), rules.block_of(task)
        draws, no_partner = pointer(task.draw_at, numba.float64), (rules.outside, rules.outside)
        for i in range(task.count):
            site = pointer(task.site_at, numba.int64)[i]
            rules.announce(model, -1.0 - site)
            context = Context(task, block, spot_at(block, site, True), numba.int64(0), no_partner)
            arguments = (draws[i], *rules.for_initial(context))
            cells[i] = rules.stored(task, rules.initial(model, *arguments), 0.0)
        heartbeat.rest(model)
        return 1

    return [apply, apply_each, count, begin]
