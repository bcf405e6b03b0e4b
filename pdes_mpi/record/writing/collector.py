"""Recording a run. The root keeps the folder and its tables, and all ranks write the lattices."""

import contextlib
import operator
import platform
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from pdes_mpi.config.options import Config
from pdes_mpi.errors import WriteError
from pdes_mpi.parallel.pieces import Frame, Part, Piece
from pdes_mpi.parallel.team import Team
from pdes_mpi.record import summary
from pdes_mpi.record.storage import arrays, files, layout, stripes
from pdes_mpi.record.storage.checksums import Checksums
from pdes_mpi.record.writing import checkpoints, repeating
from pdes_mpi.record.writing.checkpoints import Checkpoint, Saved
from pdes_mpi.record.writing.folder import RunFolder
from pdes_mpi.version import FORMAT_VERSION, __version__

_LAST_LATTICES = layout.SPINS, layout.SPINS_AT  # every job writes them anew at its end


def toolchain() -> str:
    """The versions under which a model's digests were made. Bytecode differs between Pythons."""
    return f"pdes-mpi {__version__}, Python {platform.python_version()}"


@dataclass(frozen=True)
class Origin:
    """What a new run records about its input, beyond the values of its options."""

    derived: list[str] = field(default_factory=list)  # defaults that follow from the run's length
    model_identity: dict[str, Any] = field(default_factory=dict)  # digests of a user's model
    model_file: bytes | None = None  # its source, if it came from a file
    imported_files: dict[str, bytes] = field(default_factory=dict)  # the user's, by name
    about_model: dict[str, Any] = field(default_factory=dict)  # further keys of the summary


class Collector:
    """A run's open folder, as all ranks see it. A failure to write is raised on every rank."""

    def __init__(
        self,
        world: Team,
        path: Path,
        open_folder: Callable[[Checksums], RunFolder],
        replaced: Iterable[str] = (),
    ) -> None:
        """Opening the folder may delete the files `replaced`, unless they were edited."""
        self.world, self.path, self._checksums = world, path, Checksums()
        self._has_unsynced_frames = False
        self._checksums.work_out(world, [path / name for name in replaced])
        self._folder = world.agree(lambda: open_folder(self._checksums) if world.is_root else None)

    @classmethod
    def for_new_run(cls, world: Team, path: Path, config: Config, origin: Origin) -> "Collector":
        """Create the folder, with its first summary and the files that repeat the run."""
        text = repeating.config_file(config, origin.derived, has_model_copy=bool(origin.model_file))
        inputs = {layout.CONFIG: files.as_bytes(text)}
        if origin.model_file:
            inputs[layout.MODEL] = origin.model_file
        first = {
            "format_version": FORMAT_VERSION,
            "status": "running",
            "config": config.stored(),
            "offsets": config.lattice.offsets,
            "cell": config.lattice.cell and config.lattice.cell.stored(),
            "provenance": summary.provenance(world.size, world.library),
            "results": {"events": 0, "loop_seconds": 0.0, "peak_buffered_samples": 0},
            "derived": origin.derived,
            "model": origin.model_identity,
            **origin.about_model,
            "log_bytes": {},
            "log_crc": {},
        }
        return cls(
            world,
            path,
            lambda checksums: RunFolder.create(
                path, checksums, config.overwrite, first, inputs, origin.imported_files
            ),
            replaced=(*_LAST_LATTICES, layout.INITIAL),
        )

    @classmethod
    def for_existing_run(cls, world: Team, path: Path) -> "Collector":
        return cls(world, path, lambda checksums: RunFolder.reopen(path, checksums))

    def __enter__(self) -> "Collector":
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        if isinstance(error, WriteError) and not files.is_scratch(self.path):
            is_point = self.path.parent.name == summary.POINTS
            error.next_step = "repeat the command" if is_point else "resume"
        if self._folder:
            self._folder.close()

    def _at_root(self, action: Callable[[RunFolder], Any]) -> Any:
        return self.world.agree(lambda: action(self._folder) if self._folder else None)

    def _from_root(self, action: Callable[[RunFolder], Any]) -> Any:
        return self.world.broadcast(self._at_root(action))

    def summary(self) -> dict[str, Any]:
        return self._from_root(lambda run: summary.read(run.path))

    def newest_checkpoint(self, config: Config) -> Checkpoint | None:
        """The one to continue from, towards the end that `config` gives. None: the start."""
        candidates = self._from_root(lambda run: checkpoints.newest_first(run.file_manifest))
        for path in candidates:
            self._checksums.work_out(self.world, path.glob("*.npy") if self._folder else [])
            verify = partial(RunFolder.verified, checkpoint=path, is_oldest=path == candidates[-1])
            found = self._from_root(verify)
            if found and found.manifest["only_for_time"] in (None, config.time):
                return found
        return None

    def rewind(
        self, checkpoint: Checkpoint | None, config: Config, results: dict[str, Any]
    ) -> None:
        def rewind(run: RunFolder) -> None:
            job = summary.provenance(self.world.size, self.world.library)
            first = run.summary["provenance"]
            provenance = first | {"resumes": [*first.get("resumes", []), job]}
            has_copy = ".py" in config.model and (self.path / layout.MODEL).exists()
            run.rewind(
                checkpoint,
                repeating.config_file(config, run.summary["derived"], has_model_copy=has_copy),
                config=config.stored(),
                offsets=config.lattice.offsets,
                provenance=provenance,
                results=results,
            )

        self._checksums.work_out(self.world, [self.path / name for name in _LAST_LATTICES])
        self._at_root(rewind)

    def append(self, tables: dict[str, dict[str, np.ndarray]], rows: dict[str, np.ndarray]) -> None:
        self._at_root(lambda run: run.append(tables, rows))

    def append_frames(self, frames: list[Frame], lattice: tuple[int, ...]) -> None:
        """Each rank gives its own parts, and all parts of a frame come in the same call."""
        if not self.world.largest(len(frames))[0]:
            return
        mine = {(frame.trial, frame.time): frame.parts[0].values.dtype for frame in frames}
        dtypes = self.world.broadcast(self.world.fold(mine, operator.or_) or {})
        keys, shape = sorted(dtypes), tuple(map(int, lattice))
        dtype, rows = dtypes[keys[0]], {key: row for row, key in enumerate(keys)}
        parts = [
            Part((rows[frame.trial, frame.time], *corner), values[np.newaxis])
            for frame in frames
            for corner, values in frame.parts
        ]
        start = self._from_root(lambda run: run.end_of_frames(dtype, shape))
        place = arrays.Layout(start, dtype, (len(keys), *shape))
        has_written = arrays.write_into(self.world, self.path / layout.FRAMES, place, parts)
        self._has_unsynced_frames |= has_written
        self._at_root(lambda run: run.enter_frames(keys, place.span.stop))

    def _sync_logs(self) -> dict[str, Any]:
        """The root gets their sizes and checksums."""
        arrays.sync(self.world, self.path / layout.FRAMES, has_written=self._has_unsynced_frames)
        self._has_unsynced_frames = False
        return self._at_root(RunFolder.sync_logs) or {}

    def publish(self, results: dict[str, Any]) -> None:
        self._at_root(lambda run: run.publish(results=results))

    def finish(self, results: dict[str, Any], status: str) -> None:
        self._sync_logs()
        rows, count = self._from_root(RunFolder.rows_of_spins_at)
        if rows:
            self._make(layout.SPINS_AT, partial(self._take_frames, rows, count))
        self._at_root(lambda run: run.publish(status=status, results=results))

    def _take_frames(self, rows: list[int], count: int, path: Path) -> int:
        """Make a file of some of the `count` frames. Returns its checksum."""
        source, are_all = self.path / layout.FRAMES, rows == list(range(count))
        if are_all and self.world.at_root(lambda: _link_if_large(source, path)):
            self._checksums.work_out(self.world, [path])
            return self._from_root(lambda _: self._checksums.of(path))
        return arrays.copy_rows(self.world, source, rows, path)

    def checkpoint(self, pieces: dict[str, Piece], facts: dict[str, Any]) -> dict[str, Saved]:
        file_manifest = self._folder.file_manifest if self._folder else None
        return checkpoints.write(self.world, file_manifest, pieces, facts | self._sync_logs())

    def write_lattices(self, name: str, piece: Piece, saved: Saved | None = None) -> None:
        """If a checkpoint has just `saved` the same, a large file only gets a second name."""

        def write(path: Path) -> int:
            if saved and self.world.at_root(lambda: _link_if_large(saved.path, path)):
                return saved.checksum
            return arrays.write(self.world, path, piece)

        self._make(name, write)

    def _make(self, name: str, write: Callable[[Path], int]) -> None:
        """Let all ranks `write` a file, which gives its checksum, and list it as ours."""
        self._at_root(lambda run: run.file_manifest.reserve([name]))
        checksum = write(self.path / name)
        self._at_root(lambda run: run.file_manifest.seal(name, checksum))


def _link_if_large(source: Path, path: Path) -> bool:
    """A small file is better copied: that takes no time, and an edit then spares the other."""
    with contextlib.suppress(OSError):  # there are no hard links here, or not to that disk
        if source.stat().st_size > stripes.STRIPE_BYTES:
            with files.drafting(path) as draft:
                draft.hardlink_to(source)
            return True
    return False
