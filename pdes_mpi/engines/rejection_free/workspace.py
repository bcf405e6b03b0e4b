"""The memory in which one rank's kernels work, and the record that leads them to it."""

import numpy as np

from pdes_mpi.engines.rejection_free.borders import HALO
from pdes_mpi.engines.rejection_free.clocks import CLOCK, CLOCKS, ENTRIES, LIMITS
from pdes_mpi.engines.rejection_free.domains import DOMAINS
from pdes_mpi.engines.rejection_free.events import RECENT_EVENTS
from pdes_mpi.engines.rejection_free.memory import Memory
from pdes_mpi.engines.rejection_free.model_calls import MODEL
from pdes_mpi.engines.rejection_free.output import SAMPLE_BUFFER, TRACE_BUFFER
from pdes_mpi.engines.rejection_free.prefetching import PREFETCH_PLAN
from pdes_mpi.engines.rejection_free.records import record
from pdes_mpi.engines.rejection_free.selection import room_for
from pdes_mpi.engines.rejection_free.sites import LATTICE
from pdes_mpi.engines.rejection_free.trials import ALL_TRIALS, CURRENT_TRIAL, LISTS, TRIAL
from pdes_mpi.engines.state import State, zeros_in_huge_pages
from pdes_mpi.engines.trial_by_trial import Undo
from pdes_mpi.lattice import addressing
from pdes_mpi.lattice.cells import Offset
from pdes_mpi.lattice.footprint import Footprint
from pdes_mpi.lattice.subgrid import overlap
from pdes_mpi.rules.activity import QUERY
from pdes_mpi.rules.compiled import CompiledModel

# A kernel with one job takes only the parts that it touches, under these names. A kernel that
# coordinates several jobs takes the whole, as `work`. The parts lie inside the whole, so that the
# loop over tries reaches all of them from one pointer.
WORKSPACE = record(
    domains=DOMAINS,  # which sites belong to which PE and rank
    model=MODEL,  # how to call the model
    all_trials=ALL_TRIALS,  # where each trial's arrays lie
    current=CURRENT_TRIAL,  # the trial in progress, and its lists of sites
    clocks=CLOCKS,  # its random streams, and the times of their next tries
    limits=LIMITS,  # how far it may run
    recent=RECENT_EVENTS,  # what it has done since the ranks last met
    samples=SAMPLE_BUFFER,
    trace=TRACE_BUFFER,
    prefetch=PREFETCH_PLAN,  # what to load into the cache ahead of a try
    lattice=LATTICE,  # the states of the sites, and their neighbours
    halo=HALO,  # what the neighbouring ranks have done, and must be told
)

_SITES_IN_CACHE = 1 << 17
_TRIES_PER_SLICE = 1 << 21  # at most; signals and checkpoints wait for the end of a slice


class Workspace(Memory):
    """The arrays for a model with an `activity`, and their addresses in a WORKSPACE record."""

    def __init__(self, state: State) -> None:
        assert isinstance(state.model, CompiledModel)
        super().__init__(state, WORKSPACE, TRIAL)
        self.model = state.model

        # With the states, the totals and the TRIAL, these two are all that a trial needs to go on.
        trials, pes = len(state.share.trials), len(state.domain.pes)
        self.slots = zeros_in_huge_pages((trials, len(state.domain.sites)), np.dtype(np.uint32))
        self.clocks = np.zeros((trials, pes + 2, 2), CLOCK)

        self.query = np.zeros(1, QUERY)
        self._describe_model()
        self._describe_domains()
        self._describe_trials()
        self._describe_clocks()
        self._describe_lattice()

    def _describe_model(self) -> None:
        states = np.array(self.model.model.states or (), self.model.dtype)
        as_words = states.view(f"u{states.itemsize}").astype(np.uint64)
        self.fill("model", task_at=self.model.task, query_at=self.query)
        self.fill("model", states=len(states), states_at=as_words)

    def _describe_domains(self) -> None:
        config, share = self.state.config, self.state.share
        self.fill(
            "domains",
            rank=share.ring.rank,
            ranks=share.ring.size,
            ring_pes=config.pe_count,
            first_pe=share.domain.pes.start,
            pes=len(share.domain.pes),
            pe_sites=config.decomposition.pe_sites,
            rank_sites=len(self.state.domain.sites),
            depth=config.decomposition.border,
        )
        self.fill("halo", last_attempts_at=np.zeros(2 * config.decomposition.border + 1, np.int64))

    def _describe_trials(self) -> None:
        state = self.state
        self.fill(
            "all_trials",
            first=state.share.trials.start,
            trials_at=self.trials,
            cells_at=state.own_cells,
            cells_stride=state.cells.strides[0],
            slots_at=self.slots,
            clocks_at=self.clocks,
        )
        pes, pe_sites = len(state.domain.pes), state.config.decomposition.pe_sites
        lists, room = np.zeros(pes, LISTS), room_for(pe_sites)
        self._members = members = zeros_in_huge_pages((pes, room), np.dtype(np.uint32))
        lists["first_site"], lists["classes"]["room"] = pe_sites * np.arange(pes), room
        lists["classes"]["members_at"] = members.ctypes.data + members.strides[0] * np.arange(pes)
        lists["guesses"]["member_at"] = members.ctypes.data  # even a first guess must be readable
        self.fill("current", lists_at=lists)
        self.unload_trial()

    def _describe_clocks(self) -> None:
        config, share = self.state.config, self.state.share
        pes = len(share.domain.pes)
        entries, tree = np.zeros((pes + 2, 2), ENTRIES), np.zeros(4 * pes, np.int64)
        self.fill("clocks", seed=config.seed, count=2 * pes, entries_at=entries[1:], tree_at=tree)
        # No site is tried much more than once a sweep, so a slice stays far within the trace.
        tries = len(self.trace) // 8 or _TRIES_PER_SLICE
        longest = tries / (share.domain.most_pes * config.decomposition.pe_sites)
        self.fill("limits", window=min(config.delta / config.tau_per_time, longest))

    def _describe_lattice(self) -> None:
        state, lattice = self.state, self.state.config.lattice
        # After a change, the neighbours' activities are read from their own neighbours. That
        # reaches as far as a pair event does.
        two_steps = Footprint.of_pairs(lattice)
        # A site counts as inner only if its neighbours are this rank's too.
        rows, *rest = addressing.inner_box(two_steps, state.subgrid)
        own, halo = state.domain.bounds[0], state.halo // lattice.row
        rows = overlap(rows, range(own.start + halo, own.stop - halo))
        self.layout = addressing.layout_of(state.subgrid, (rows, *rest))

        self.fill(
            "lattice",
            cell_bytes=state.cells.itemsize,
            layout_at=self.layout,
            is_open=(*lattice.is_open, False, False)[:3],
            cell_sites=lattice.cell_sites,
            directions=max(lattice.degrees),
            steps_at=addressing.steps_of(lattice),
        )
        self._plan_prefetching(two_steps)

    def _plan_prefetching(self, two_steps: Footprint) -> None:
        config, lattice = self.state.config, self.state.config.lattice

        def distance(offset: Offset) -> int:
            return sum(step * int(np.prod(lattice.shape[n + 1 :])) for n, step in enumerate(offset))

        near = {distance(offset[:-1]) for offset in config.footprint.reads}
        far = {distance(offset[:-1]) for offset in two_steps.reads} - near
        self.fill(
            "prefetch",
            lines=len(near | far) * (len(self.state.domain.sites) > _SITES_IN_CACHE),
            near_lines=len(near),
            distances_at=np.array([*near, *far, *map(distance, lattice.directions)], np.int64),
            last_site=config.decomposition.pe_sites - 1,
        )

    def refresh_addresses(self) -> None:
        """Renew the addresses that may have gone stale since the kernels last ran.

        A checkpoint replaces the array of totals, and other code uses the model's task too.
        """
        totals, task, row = self.state.samples.held, self.model.task, self["current"]["row"]
        self.fill("all_trials", totals_at=totals)
        task["layout_at"], task["sites"] = self.layout.ctypes.data, len(self.state.domain.sites)
        if row >= 0:
            self["samples"]["totals_at"] = task["totals_at"] = totals[row].ctypes.data

    def saved(self, rows: np.ndarray) -> Undo:
        """The task and the query hold the model's faults."""
        by_trial = self.state.cells, self.state.samples.held, self.trials, self.slots, self.clocks
        return Undo(rows, by_trial, (self.model.task, self.query))
