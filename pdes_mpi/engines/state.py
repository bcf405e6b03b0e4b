"""What a rank knows between two segments of a run. It is the same for all engines."""

import contextlib
import itertools
import math
import mmap
from collections.abc import Callable, Sequence

import numpy as np

from pdes_mpi.config.options import Config
from pdes_mpi.engines.frames import FrameBuffer
from pdes_mpi.engines.samples import SampleBuffer
from pdes_mpi.initial import composition, filling
from pdes_mpi.lattice.dealing import Box
from pdes_mpi.lattice.decomposition import Domain
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.parallel.pieces import Part, Piece, Share
from pdes_mpi.rules.runnable import RunnableModel

_HUGE_PAGE = 2 << 20

# How deep a halo an engine needs around a domain, along each axis: see `Subgrid.around`.
Halos = Callable[[Config, Domain], Sequence[int | None]]


def zeros_in_huge_pages(shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    """Random sites on small pages spend much of their time on address translation."""
    size = math.prod(shape) * dtype.itemsize
    if size < _HUGE_PAGE // 16 or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(shape, dtype)
    memory = mmap.mmap(-1, size + 2 * _HUGE_PAGE, flags=mmap.MAP_PRIVATE)
    with contextlib.suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    raw = np.frombuffer(memory, np.uint8)
    return raw[-raw.ctypes.data % _HUGE_PAGE :][:size].view(dtype).reshape(shape)


class State:
    """Arrays have a row for each trial of this rank, and those by PE a halo at both ends."""

    def __init__(
        self, config: Config, share: Share, model: RunnableModel | None, halos: Halos
    ) -> None:
        self.config, self.share, self.model = config, share, model
        self.domain = domain = share.domain
        trials, pes = len(share.trials), len(domain.pes)
        self.tau = np.zeros((trials, pes + 2))  # the time of each PE's pending event
        self.taken = np.zeros((trials, pes + 2), np.int64)  # events so far, the pending one too
        self.gvt = np.zeros(trials)
        self.last_change = np.zeros(trials)  # its τ on this rank, if the model runs from tables

        self._halos, dtype = halos, np.dtype(model.dtype if model else np.int8)
        self._cell_bytes = dtype.itemsize
        self.subgrid = self.subgrid_of(domain)
        self.cells = zeros_in_huge_pages((trials, self.subgrid.size * bool(model)), dtype)
        self.spins = Piece([Part((0, 0), self.cells)], (0, 0))
        if model:
            model.place_on(self.subgrid)
            shape = config.trials, *config.lattice.shape
            self.spins = Piece([self._part(box) for box in domain.boxes], shape)
        tallies = np.zeros((trials, model.tallies if model else 0), np.int64)
        self.samples = SampleBuffer(config, share.trials, tallies)
        self.frames = FrameBuffer(config, share, self.spins)

    def subgrid_of(self, domain: Domain) -> Subgrid:
        return Subgrid.around(domain, self._halos(self.config, domain), self._cell_bytes)

    def _part(self, box: Box) -> Part:
        values = self.subgrid.view(self.cells, box)
        corner = self.share.trials.start, *(axis.start for axis in box), 0
        return Part(corner[: values.ndim], values)

    @property
    def own_cells(self) -> np.ndarray:
        """Each trial's states, from index 0 of the subgrid on."""
        return self.cells[:, self.subgrid.first :]

    @property
    def halo(self) -> int:
        """For slabs, the sites of the halo at each end."""
        return self.subgrid.first * bool(self.model)

    def set_initial_spins(self, spins: object) -> None:
        config, model = self.config, self.model
        if model and config.composition:
            wanted = composition.counts(model.model, config.composition, config.lattice.sites)
            if None in wanted:
                filling.fill(self.spins, model, "random", config.lattice, config.seed)
            composition.fill(self.spins, self.share.ring, wanted, config.seed)
        elif model:
            filling.fill(self.spins, model, spins, config.lattice, config.seed)

    def count_initial_totals(self) -> None:
        if self.model:
            rows = zip(self.cells, self.share.trials, self.samples.held, strict=True)
            for (cells, trial, held), box in itertools.product(rows, self.domain.boxes):
                self.model.count(cells, box, trial, held[0])

    def fill_halos(self, rows: slice = slice(None)) -> None:
        if not self.model:
            return
        own, cells, outgoing, incoming = self.subgrid, self.cells[rows], [], []
        for other in self.domain.neighbours:
            theirs = self.subgrid_of(other)
            wanted = (part for box in self.domain.boxes for part, _ in theirs.copies_of(box))
            outgoing += [(other.rank, own.view(cells, part)) for part in wanted]
            held = (part for box in other.boxes for _, part in own.copies_of(box))
            incoming += [(other.rank, own.view(cells, part)) for part in held]
        self.share.ring.swap(outgoing, incoming)

    def are_frozen(self, rows: slice = slice(None)) -> np.ndarray:
        """For some trials, whether nothing can happen any more. Collective over the ring."""
        assert self.model is not None
        self.fill_halos(rows)
        model, boxes = self.model, self.domain.boxes
        can_change = [
            any(model.can_change(cells, box) for box in boxes) for cells in self.cells[rows]
        ]
        return self.share.ring.reduce(np.array(can_change, np.int64), "max") == 0

    def events(self) -> int:
        """The events carried out so far on all ranks."""
        mine = np.maximum(self.taken[:, 1:-1].sum() - self.taken[:, 1:-1].size, 0)
        return int(self.share.world.reduce(np.array([mine]), "sum")[0])

    def pieces(self) -> dict[str, Piece]:
        """What a checkpoint holds."""
        share = self.share
        pieces = {
            "tau": share.per_pe(self.tau[:, 1:-1]),
            "taken": share.per_pe(self.taken[:, 1:-1]),
            "gvt": share.per_trial(self.gvt),
        }
        if self.model:
            pieces["spins"] = self.spins
            pieces["samples_released"] = share.per_trial(self.samples.released)
            pieces["samples_held"] = share.per_trial(self.samples.held)
        if self.config.kinetics.families:
            pieces["last_change"] = share.per_trial(self.last_change)
        if self.config.stop_when:
            pieces["stopped_at"] = share.per_trial(self.samples.stopped_at)
        return pieces

    def pool_samples(self) -> int:
        """Move every ring's bins to its first rank, as a checkpoint holds them. Give their span."""
        span = int(self.share.world.largest(self.samples.held.shape[1])[0])
        self.samples.widen(span)
        self.samples.held = self.share.ring.reduce(self.samples.held, "sum")
        self.drop_duplicate_samples()
        return span

    def pool_last_changes(self) -> None:
        if self.config.kinetics.families:
            self.last_change[...] = self.share.ring.reduce(self.last_change.copy(), "max")

    def drop_duplicate_samples(self) -> None:
        if not self.share.ring.is_root:
            self.samples.held[...] = 0
