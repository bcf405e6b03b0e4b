"""Lattices at exact virtual times: those of --spins-at and --spins-every.

A frame is open while the clocks lie on both sides of its time. A PE that goes on past an open
frame first copies its slab. Once the GVT has passed too, the frame is handed to the collector.
"""

import math
from typing import NamedTuple

import numpy as np

from pdes_mpi.config.options import Config
from pdes_mpi.engines.samples import as_typed
from pdes_mpi.parallel.pieces import Frame, Part, Piece, Share

_SPARE_SITES = 1 << 22
_MOST_SPARE_SLOTS = 16


class OpenFrames(NamedTuple):
    """A kernel's view of some trials. It is empty beyond those that keep frames."""

    taus: np.ndarray  # (trial, slot), and then the first frame that has no slot
    cells: np.ndarray  # (trial, PE, slot, byte)
    copied: np.ndarray  # (trial, PE): how many slots the PE has filled


class FrameBuffer:
    def __init__(self, config: Config, share: Share, spins: Piece) -> None:
        self.config, self.share, self.domain = config, share, share.domain
        self.pe_sites, self.tau_per_time = config.decomposition.pe_sites, config.tau_per_time
        self.spins, pes = spins, len(share.domain.pes)
        self.rows = len(share.trials[: max(config.spins_trials - share.trials.start, 0)])
        self.rows *= config.has_frames
        self.passed = np.zeros((self.rows, 1))  # the frames before this τ have been released
        self.copied = np.zeros((self.rows, pes), np.int64)
        self.cells = np.zeros((self.rows, pes, 0, self.pe_sites), spins.dtype)
        self.ready: list[Frame] = []
        self.interval = as_typed(config.spins_every or 0)

    @property
    def slots(self) -> int:
        return self.cells.shape[2]

    def upcoming(self, row: int, count: int) -> np.ndarray:
        """The sweeps of a trial's next frames. Infinity stands for none."""
        config, passed = self.config, self.passed[row, 0]
        times = listed = np.array(config.spins_at)
        if config.spins_every:
            first = max(math.floor(passed / self.tau_per_time / config.spins_every) - 1, 0)
            times = np.arange(first, first + count + 3) * self.interval[0] / self.interval[1]
            if len(listed):
                is_listed = np.isclose(times[:, np.newaxis], listed, rtol=1e-12, atol=0).any(axis=1)
                times = np.union1d(listed, times[~is_listed])
        times = times[
            (passed <= times * self.tau_per_time) & (times * self.tau_per_time <= config.last_tau)
        ]
        return np.append(times, np.full(count, np.inf))[:count]

    def next_times(self, rows: np.ndarray) -> np.ndarray:
        """The sweep of each of these trials' next frame, which is infinite if it has none."""
        times = np.full(len(rows), np.inf)
        for at in np.flatnonzero(rows < self.rows):
            times[at] = self.upcoming(rows[at], 1)[0]
        return times

    def first_missed(self) -> float | None:
        """The earliest time of --spins-at that the first trial has not reached."""
        times = self.config.spins_at
        return next((t for t in times if t * self.tau_per_time >= self.passed[0, 0]), None)

    def open(self, rows: slice, latest: np.ndarray) -> OpenFrames:
        """Slots for the frames up to each trial's `latest` clock, and a few beyond."""
        mine = range(self.rows)[rows]
        for row, clock in zip(mine, latest, strict=False):
            if (needed := len(self._before(row, clock))) > self.slots:
                spare = _SPARE_SITES // (self.rows * self.domain.most_pes * self.pe_sites)
                self.resize(needed + min(spare, _MOST_SPARE_SLOTS) * bool(self.config.spins_every))
        taus = [self.upcoming(row, self.slots + 1) * self.tau_per_time for row in mine]
        return OpenFrames(
            np.reshape(taus, (len(mine), self.slots + 1)),
            self.cells[rows].view(np.uint8),
            self.copied[rows],
        )

    def _before(self, row: int, tau: float) -> np.ndarray:
        count = self.slots + 1
        while (times := self.upcoming(row, count))[-1] * self.tau_per_time < tau:
            count *= 2
        return times[times * self.tau_per_time < tau]

    def release(self, rows: slice, gvt: np.ndarray, ends: np.ndarray) -> None:
        """Make the frames that the GVT has passed ready. A slab with no copy is still as it was."""
        for row, tau, end in zip(range(self.rows)[rows], gvt, ends, strict=False):
            passed = max(min(tau, np.nextafter(end, np.inf)), self.passed[row, 0])
            times, copied, cells = self._before(row, passed), self.copied[row], self.cells[row]
            for slot, time in enumerate(times.tolist()):
                parts = [Part(corner, values.copy()) for corner, values in self.spins.in_row(row)]
                if slot < self.slots:  # only slabs are ever copied, and they make one part
                    slabs = parts[0].values.reshape(len(copied), -1)
                    slabs[copied > slot] = cells[copied > slot, slot]
                self.ready.append(Frame(self.share.trials[row], time, parts))
            if 0 < len(times) < copied.max():
                cells[:, : self.slots - len(times)] = cells[:, len(times) :]
            self.passed[row], self.copied[row] = passed, np.maximum(copied - len(times), 0)

    def take(self) -> list[Frame]:
        taken, self.ready = self.ready, []
        return taken

    def resize(self, slots: int) -> None:
        if slots != self.slots:
            kept = self.cells[:, :, :slots]
            self.cells = np.zeros((*kept.shape[:2], slots, kept.shape[3]), kept.dtype)
            self.cells[:, :, : kept.shape[2]] = kept

    def trim(self) -> int:
        """Keep as many slots as any rank has filled, as a checkpoint does. Give their number."""
        self.resize(int(self.share.world.largest(self.copied.max(initial=0))[0]))
        return self.slots

    def pieces(self) -> dict[str, Piece]:
        share, trials = self.share, self.config.spins_trials
        if not self.config.has_frames:
            return {}

        pieces = {"frames_passed": share.per_trial(self.passed, trials)}
        if self.slots:
            columns = len(share.domain.sites) * self.slots
            pieces["frames_copied"] = share.per_pe(self.copied, trials)
            pieces["frames_open"] = share.per_pe(self.cells.reshape(self.rows, columns), trials)
        return pieces
