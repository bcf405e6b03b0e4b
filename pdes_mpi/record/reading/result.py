"""Reading a run folder. This needs neither MPI nor the compiler."""

import contextlib
import copy
import io
import math
import os
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from pdes_mpi.config import values
from pdes_mpi.config.options import RESUME_OPTIONS
from pdes_mpi.config.resolve import LENGTH_DEPENDENT
from pdes_mpi.config.sampling import is_sample_time
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.cells import UnitCell
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.record import summary as summary_file
from pdes_mpi.record.format1 import old_logs, upgrading
from pdes_mpi.record.reading import frames, notebook
from pdes_mpi.record.storage import edits, frame_index, layout, logs

if TYPE_CHECKING:
    import pandas as pd

_SMALL_BYTES = 16 << 20
_FEW_FRAMES_BYTES = 256 << 10
_SET_BY_A_RESUME = {*RESUME_OPTIONS, *LENGTH_DEPENDENT, "measure_every"}


class Result:
    """What a run has recorded, as of the moment that it was loaded. `run` and `load` return one.

    Times are in sweeps, of one attempt per site on average, or for a `ProcessModel` in the unit of
    its rates. τ is the clock of a PE (a block of the lattice), which has one attempt per unit of τ
    on average. Tables are parsed on first use. Files over 16 MiB are read only then, and such
    arrays are read-only memory maps.

    Attributes:
        summary: the dict in summary.json, with the options under "config", the engine's figures
            under "results", and the "status".
        path: the run's folder, or None if nothing was kept on disk.
        observables: a DataFrame of `trial`, `time` and the model's columns.
        spins: the last state, by (trial, *lattice.shape).
        spins_at, frames, frame_trials: the lattices that were kept along the way.
        lattice: the shape, the neighbourhood and the edges.
        steps: a DataFrame of the lockstep engine's utilization and width (in τ) at each step.
        horizon, horizon_steps: snapshots of the PEs' clocks, and when they were taken.
        events: a DataFrame of every event, if the run had `trace`.
        timeline: a DataFrame of each rank's progress against the wall clock, if it had `timeline`.

    Example:
        >>> result = pdes_mpi.run(lattice="16x16", time=20, trials=2, spins_every=10, seed=1)
        >>> result.summary["status"], result.spins.shape
        ('complete', (2, 16, 16))
        >>> list(result.frames())
        [0.0, 10.0, 20.0]
    """

    def __init__(self, path: Path, *, detached: bool = False) -> None:
        self.summary: dict[str, Any] = summary_file.read_with_true_status(path)
        self.path: Path | None = None if detached else path
        self._folder = path.absolute()
        self._sizes = dict(self.summary["log_bytes"])  # the bytes of each file that are valid
        if self.summary["status"] in ("complete", "stopped"):
            lattices = {layout.SPINS, layout.SPINS_AT, layout.TIMELINE}
            lattices &= {*layout.outputs_of(self._config)}
            present = [name for name in lattices if (path / name).exists()]
            self._sizes |= {name: (path / name).stat().st_size for name in present}
        self._edited: dict[str, bool] = {}
        for name in self.summary["log_bytes"]:
            if detached or name.endswith(".npy") or self._sizes[name] <= _SMALL_BYTES:
                self._is_edited(name)
        self._read_early: dict[str, bytes] = {}
        self._origin: dict[str, Any] = {}
        self._read_early = {
            name: self._bytes(name)
            for name, size in self._sizes.items()
            if detached or size <= (_FEW_FRAMES_BYTES if name == layout.FRAMES else _SMALL_BYTES)
        }
        self._origin = _origin(self.summary)  # for the files that are read later

    def __repr__(self) -> str:
        config = self.summary["config"]
        where = f" in {self.path}" if self.path else ""
        status = self.summary["status"]
        return f"<Result: {status} {config['engine']} run, seed {config['seed']}{where}>"

    def _repr_html_(self) -> str:
        frame_counts = [len(self.frames(trial)) for trial in self.frame_trials]
        title, sites = repr(self)[1:-1], self.lattice.sites
        return notebook.of_run(title, self.summary, self.observables, sites, frame_counts)

    @cached_property
    def lattice(self) -> Lattice:
        """The shape, with the neighbourhood and the edges."""
        config = self._config
        lengths = str(config["lattice"] or config["pes"]).split("x")
        neighbourhood = config["neighbourhood"] or self.summary["offsets"]
        if not config["neighbourhood"] and (cell := self.summary.get("cell")):
            neighbourhood = UnitCell(**cell)
        return Lattice(tuple(map(int, lengths)), neighbourhood, config["boundary"])

    @cached_property
    def steps(self) -> "pd.DataFrame":
        """Lockstep's log: a row for each logged step, with means over trials."""
        table = self._table(layout.STEPS, ["step", "utilization", "width", "width_sq", "width_abs"])
        # The default interval grows when a run is extended.
        every = self.summary["config"]["log_every"] or 1
        return table[table["step"] % every == 0].reset_index(drop=True)

    @cached_property
    def observables(self) -> "pd.DataFrame":
        """The model's columns, by trial and time."""
        table = self._table(layout.OBSERVABLES, ["trial", "time"])
        if "measure_every" in self.summary["derived"]:  # that grows when a run is extended
            table = table[is_sample_time(table["time"].to_numpy(), self._config)]
        return table.sort_values(["trial", "time"], ignore_index=True)

    @cached_property
    def events(self) -> "pd.DataFrame | None":
        """Every event, in the serial order within each trial. None without `trace`."""
        if not self.summary["config"]["trace"]:
            return None
        table = self._table(layout.EVENTS, ["trial", "pe", "tau", "site", "draw", "state"])
        if "process" in table:
            names = [*self.summary["processes"], None]
            table["process"] = np.array(names, object)[table["process"]]
        return table.sort_values(["trial", "tau", "pe"], kind="stable", ignore_index=True)

    @property
    def horizon(self) -> np.ndarray:
        """The PEs' clocks τ in trial 0, by (snapshot, PE)."""
        return self._snapshots[0]

    @property
    def horizon_steps(self) -> np.ndarray:
        """The step of each snapshot. In async, the τ that the slowest clock had just passed."""
        return self._snapshots[1]

    @cached_property
    def spins(self) -> np.ndarray | None:
        """The last state, by (trial, *lattice.shape). None with no model, or unfinished."""
        return self._array(layout.SPINS)

    @cached_property
    def spins_at(self) -> dict[float, np.ndarray]:
        """The lattice of trial 0 at each time of `spins_at` that the run has passed."""
        times = self.summary["config"]["spins_at"]
        if (lattices := self._array(layout.SPINS_AT)) is not None:
            return dict(zip(times, lattices, strict=False))
        kept = self.frames()  # the run has not ended
        return {time: kept[time] for time in times if time in kept}

    @cached_property
    def timeline(self) -> "pd.DataFrame | None":
        """The latest job's ranks at even ticks of the wall clock, which are the same for all.

        The columns are `rank`, `wall` (seconds), `trial`, `tau` (all is done up to there), `gvt`
        (as the rank knew it), and the seconds so far of `computing`, `messaging`,
        `waiting_neighbour`, `waiting_window` and `recording`, which add up to `wall`.
        """
        import pandas as pd

        if (kept := self._array(layout.TIMELINE)) is None:
            return None
        table = pd.DataFrame(kept.reshape(-1, kept.shape[2]), columns=layout.TIMELINE_COLUMNS)
        table.insert(0, "rank", np.arange(len(kept)).repeat(kept.shape[1]))
        return table.astype({"trial": int})

    def frames(self, trial: int = 0) -> Mapping[float, np.ndarray]:
        """A trial's kept lattices by time, earliest first. Each is read only when asked for.

        The times are those of `spins_at` and `spins_every`. It is empty if the trial has none.
        """
        trials = self.summary["config"]["trials"]
        if trial not in range(trials):
            raise InputError(f"there is no trial {trial!r}. Give one from 0 to {trials - 1}.")
        name, rows = self._frame_rows
        return frames.Frames(rows.get(trial, {}), partial(self._row, name), self.summary)

    @property
    def frame_trials(self) -> list[int]:
        """The trials that have frames."""
        return [trial for trial, rows in self._frame_rows[1].items() if rows]

    @property
    def _config(self) -> dict[str, Any]:
        """All of today's options, whereas `summary` shows only those that the folder has."""
        return upgrading.summary(self.summary)["config"]

    @cached_property
    def _frame_rows(self) -> tuple[str, dict[int, dict[float, int]]]:
        """The file that holds the frames, and its row for each trial and time."""
        if layout.FRAME_INDEX in self._sizes:
            return layout.FRAMES, frame_index.rows_by_trial(self._columns(layout.FRAME_INDEX))
        count = self._extent(layout.SPINS_AT)[2][0] if layout.SPINS_AT in self._sizes else 0
        return layout.SPINS_AT, old_logs.frame_rows(self._config["spins_at"], count)

    @cached_property
    def _snapshots(self) -> tuple[np.ndarray, np.ndarray]:
        config = self.summary["config"]
        horizon, steps = self._array(layout.HORIZON), self._array(layout.HORIZON_STEPS)
        if horizon is None or steps is None:
            pes = np.prod([int(length) for length in str(config["pes"]).split("x")])
            return np.zeros((0, pes)), np.zeros(0, np.int64)
        count = min(len(horizon), len(steps))
        horizon, steps = horizon[:count], steps[:count]
        wanted = steps % config["snapshot_every"] == 0
        return (horizon, steps) if wanted.all() else (horizon[wanted], steps[wanted])

    @contextlib.contextmanager
    def _opened(self, name: str) -> Iterator[BinaryIO]:
        if name in self._read_early:
            yield io.BytesIO(self._read_early[name])
            return
        try:
            with (self._folder / name).open("rb") as file:
                if self._origin:
                    self._check_is_the_same_run()
                yield file
        except OSError as problem:
            raise InputError(
                f"cannot read {self._folder / name}: {problem.strerror}. Restore it, or repeat the"
                " run from its config.toml."
            ) from None

    def _check_is_the_same_run(self) -> None:
        now = _origin(summary_file.read(self._folder))
        if any(now.get(name) != value for name, value in self._origin.items()):
            raise InputError(f"{self._folder} now holds another run. Load it again.")

    def _bytes(self, name: str) -> bytes:
        is_running = self.summary["status"] == "running" and name not in self._read_early
        if name not in self._sizes or (is_running and not (self._folder / name).exists()):
            return b""  # a resume may just have gone back to the start
        with self._opened(name) as file:
            return file.read(self._sizes[name])

    def _is_edited(self, name: str) -> bool:
        """Whether the user has changed a log. If so, warn once, and read the whole file."""
        if name not in self._edited and name in self.summary["log_bytes"]:
            is_edited = edits.is_edited(self._folder, name, upgrading.summary(self.summary))
            # Another job may have taken up the folder since its summary was read.
            now = summary_file.read(self._folder) if is_edited else self.summary
            self._edited[name] = is_edited and now["provenance"] == self.summary["provenance"]
            if self._edited[name]:
                edits.mention(self._folder / name)
                self._sizes[name] = (self._folder / name).stat().st_size
        return self._edited.get(name, False)

    def _columns(self, name: str) -> dict[str, np.ndarray]:
        if not self._is_edited(name):
            return logs.parse_table(self._bytes(name))
        our_size = self.summary["log_bytes"][name]
        return edits.parse_table(self._folder / name, self._bytes(name), our_size)

    def _table(self, name: str, columns: list[str]) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._columns(name) or dict.fromkeys(columns, np.zeros(0)))

    def _extent(self, name: str) -> tuple[int, np.dtype, tuple[int, ...]]:
        with self._opened(name) as file:
            size = min(self._sizes[name], file.seek(0, os.SEEK_END))
            file.seek(0)
            try:
                return logs.rows_within(file, size)
            except ValueError:
                raise InputError(
                    f"{self._folder / name} is no longer an array. Restore it, or repeat the run"
                    " from its config.toml."
                ) from None

    def _values(self, name: str, start: int, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
        size = math.prod(shape) * dtype.itemsize
        if size > _SMALL_BYTES and name not in self._read_early:
            return np.memmap(self._folder / name, dtype, "r", start, shape)
        with self._opened(name) as file:
            file.seek(start)
            return np.frombuffer(file.read(size), dtype).reshape(shape).copy()

    def _array(self, name: str) -> np.ndarray | None:
        if name not in self._sizes or self._read_early.get(name) == b"":
            return None
        return self._values(name, *self._extent(name))

    def _row(self, name: str, row: int) -> np.ndarray:
        start, dtype, (count, *shape) = self._extent(name)
        if row >= count:
            raise InputError(
                f"{self._folder / name} has lost frames since the run was loaded. Load it again."
            )
        start += row * math.prod(shape) * dtype.itemsize
        return self._values(name, start, dtype, tuple(shape))


def _origin(summary: dict[str, Any]) -> dict[str, Any]:
    """What tells a run from one that has overwritten it."""
    options = summary["config"] | {"date": summary["provenance"].get("date")}
    options |= {f"param.{name}": value for name, value in options.pop("param").items()}
    known = {name for name, value in options.items() if value is not None}
    return {name: copy.copy(options[name]) for name in known - _SET_BY_A_RESUME}


def load(path: str | os.PathLike[str]) -> Result:
    """Open a run folder, whether the run is complete, stopped, running or failed.

    Args:
        path: the folder that the run was given as `out`. Opening it needs no MPI.

    Raises:
        InputError: if the folder holds no run, or a damaged one.

    Example:
        >>> _ = pdes_mpi.run(lattice="16x16", time=10, seed=1, out="magnet")
        >>> pdes_mpi.load("magnet")
        <Result: complete async run, seed 1 in magnet>
    """
    return Result(values.place(path, "load"))
