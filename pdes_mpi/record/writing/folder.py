"""Creating, growing, rewinding and deleting a run's folder. Only rank 0 does any of it."""

import contextlib
import datetime
import errno
import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pdes_mpi.errors import InputError, WriteError, warn
from pdes_mpi.record import summary
from pdes_mpi.record.storage import edits, files, layout, lock, logs
from pdes_mpi.record.storage.checksums import Checksums
from pdes_mpi.record.storage.file_manifest import FileManifest
from pdes_mpi.record.storage.layout import CONFIG, INITIAL, MODEL, SPINS, SPINS_AT
from pdes_mpi.record.writing import checkpoints, frames
from pdes_mpi.version import FORMAT_VERSION

_OF_A_RUN = (summary.NAME, CONFIG, MODEL, INITIAL, SPINS, SPINS_AT, layout.TIMELINE, *layout.LOGS)
_FULL = (errno.ENOSPC, errno.EDQUOT)


def new_path() -> Path:
    stamp = datetime.datetime.now().strftime("%Y-%m-%d_%H%M%S")
    # The process number keeps apart the tasks of a job array that start in the same second.
    paths = (Path("runs", f"{stamp}_{number}") for number in itertools.count(os.getpid()))
    return next(path for path in paths if not os.path.lexists(path))


def cannot_write(path: Path, problem: OSError) -> InputError:
    remedy = "Make room there" if problem.errno in _FULL else "Check the path and its access"
    if not any(os.path.lexists(path / name) for name in (summary.NAME, summary.POINTS)):
        remedy += ", or choose another folder"  # as this one has no work to go on with
    return InputError(f"cannot write to {path}: {problem.strerror}. {remedy}.")


def check_is_free(path: Path, overwrite: bool, *, is_locked: bool = False) -> None:
    """Refuse a folder in which a new run would destroy something, or mix with it."""
    try:
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path} is a file. Give --out a folder.")
        file_manifest = FileManifest(path)
        if (path / layout.SWEEP_MANIFEST).exists():
            raise InputError(f"{path} holds a sweep. Choose another --out.")
        if not file_manifest.owns(summary.NAME):
            for name in (*_OF_A_RUN, layout.SWEEP_TABLE):
                if os.path.lexists(path / name) and name not in file_manifest.names():
                    raise InputError(
                        f"{path} holds a {name} that is not from a run, and a run writes one or"
                        " would mix with it. Choose another --out."
                    )
        elif not (overwrite or is_locked) and lock.is_held(path):
            raise lock.in_use(path)
        elif not overwrite:
            raise InputError(
                f"{path} already holds a run. Choose another --out, add --overwrite to replace"
                " it, or continue it with `resume`."
            )
    except OSError as problem:
        raise cannot_write(path, problem) from None


def locked(path: Path, name: str = lock.NAME) -> lock.Lock:
    try:
        path.mkdir(parents=True, exist_ok=True)
        return lock.Lock(path, name)
    except OSError as problem:
        raise cannot_write(path, problem) from None


def _edited_logs(file_manifest: FileManifest) -> list[str]:
    try:
        edited = edits.edited_logs(file_manifest.folder, summary.read(file_manifest.folder))
    except InputError:
        return []
    return [name for name in edited if file_manifest.owns(name)]


def _remove_drafts(run: Path) -> None:
    """Delete the half-written files of a killed or paused job, so it can put none in place."""
    with files.writing(run):
        of_run = (d for d in run.glob(f"*{files.PARTIAL}") if d.name.startswith(_OF_A_RUN))
        for draft in (*of_run, *(run / layout.CHECKPOINTS).glob(f"*{files.PARTIAL}")):
            files.remove_draft(draft)


def clear(file_manifest: FileManifest) -> None:
    """Delete a run with what was made from it. The caller holds its lock."""
    names = [*_OF_A_RUN, *file_manifest.names(layout.CHECKPOINTS)]
    if file_manifest.owns(summary.NAME) and layout.CLAIMS not in file_manifest.names():
        names += [name for name in file_manifest.names() if name not in layout.TUNING]
    for name in _edited_logs(file_manifest):
        file_manifest.set_aside(name)
    _remove_drafts(file_manifest.folder)
    file_manifest.remove(dict.fromkeys(names))  # the summary first: without it, the rest is no run
    file_manifest.tidy()


def delete(path: Path) -> None:
    """Delete a run, and its folder too unless something else is in it."""
    held = locked(path)
    try:
        clear(FileManifest(path))
    finally:
        held.release(delete=True)
    with contextlib.suppress(OSError):
        path.rmdir()


class RunFolder:
    """The folder that this job is writing. It holds the folder's lock until it is closed."""

    def __init__(self, path: Path, checksums: Checksums) -> None:
        self.summary: dict[str, Any] = {}
        self._edited: list[str] = []  # the logs that a resume found changed
        self._lock = locked(path)
        try:
            self.file_manifest = FileManifest(path, checksums)
        except InputError:
            self._lock.release()
            raise

    @property
    def path(self) -> Path:
        return self.file_manifest.folder

    @classmethod
    def create(
        cls,
        path: Path,
        checksums: Checksums,
        overwrite: bool,
        first_summary: dict[str, Any],
        inputs: dict[str, bytes],
        neighbours: dict[str, bytes],
    ) -> "RunFolder":
        """A new folder is made under another name, so that it never exists without a summary."""
        place = path if path.is_dir() else files.draft_of(path.with_name(f".{path.name}"))
        try:
            place.mkdir(parents=True, exist_ok=True)
        except OSError as problem:
            raise cannot_write(path, problem) from None
        folder = cls(place, checksums)
        try:
            check_is_free(path, overwrite, is_locked=place == path)
            folder._begin(first_summary, inputs | folder._with_room(neighbours))
            if place != path:
                folder.file_manifest.folder = folder._lock.folder = place.rename(path)
        except (InputError, OSError) as problem:
            folder.close()
            if place != path:
                files.remove_draft(place)
            if isinstance(problem, InputError | WriteError):
                raise
            raise (lock.in_use(path) if path.is_dir() else cannot_write(path, problem)) from None
        return folder

    @classmethod
    def reopen(cls, path: Path, checksums: Checksums) -> "RunFolder":
        folder = cls(path, checksums)
        try:
            _remove_drafts(path)
            folder.summary = summary.read_as_stored(path)
        except (InputError, WriteError):
            folder.close()
            raise
        folder._edited = _edited_logs(folder.file_manifest)
        return folder

    def _begin(self, first_summary: dict[str, Any], inputs: dict[str, bytes]) -> None:
        # People edit the folder's copy of the model and run that, or put their model beside it.
        inputs = {name: data for name, data in inputs.items() if not self._is_users(name, data)}
        needed = [*inputs, *layout.outputs_of(first_summary["config"])]
        self._check_room(needed)
        for name in needed:
            self.file_manifest.set_aside_if_edited(name)
        clear(self.file_manifest)
        self.file_manifest.reserve([summary.NAME])
        with self.file_manifest.staging() as stage, files.writing(self.path):
            for name, data in inputs.items():
                (stage / name).parent.mkdir(parents=True, exist_ok=True)
                (stage / name).write_bytes(data)
        self.publish(**first_summary)

    def _with_room(self, neighbours: dict[str, bytes]) -> dict[str, bytes]:
        """Of the files that a model imports, those whose names are free in the run's folder."""

        def has_room(name: str) -> bool:
            if name.partition("/")[0] in (MODEL, layout.CHECKPOINTS):
                return False
            with contextlib.suppress(InputError):
                self._check_room([name])
                return True
            return self._is_users(name, neighbours[name])

        copied = {name: data for name, data in neighbours.items() if has_room(name)}
        for name in sorted(neighbours.keys() - copied.keys()):
            warn(
                f"the model imports {name}, whose name is taken in the run's folder. To repeat the"
                " run, give --model the original."
            )
        return copied

    def _is_users(self, name: str, data: bytes) -> bool:
        path = self.path / name
        return path.is_file() and path.read_bytes() == data and not self.file_manifest.owns(name)

    def _check_room(self, names: Iterable[str]) -> None:
        """Refuse now, and not hours later, if a user's file has a name that the run will need."""
        first_checkpoint = f"{layout.CHECKPOINTS}/{files.PARTIAL}"
        self.file_manifest.check(
            [first_checkpoint, *(n for n in names if not self.file_manifest.is_edited(n))]
        )

    def publish(self, **changes: Any) -> None:
        files.write_atomically(self.path / summary.NAME, files.as_json(self.summary | changes))
        self.summary |= changes

    def _log(self, name: str) -> tuple[Path, int]:
        """Where a log is, and how many bytes it has."""
        if name not in self.summary["log_bytes"]:
            self.file_manifest.reserve([name])
        return self.path / name, self.summary["log_bytes"].get(name, 0)

    def append(
        self, tables: dict[str, dict[str, np.ndarray]], arrays: dict[str, np.ndarray]
    ) -> None:
        """Readers see the new rows once the summary is next published."""
        sizes = {}
        for name, table in tables.items():
            sizes[f"{name}.csv"] = logs.append_table(*self._log(f"{name}.csv"), table)
        for name, rows in arrays.items():
            sizes[f"{name}.npy"] = logs.append_array(*self._log(f"{name}.npy"), rows)
        self._note_growth(sizes)

    def _note_growth(self, sizes: dict[str, int]) -> None:
        before, sums = self.summary["log_bytes"], dict(self.summary["log_crc"])
        for name, size in sizes.items():
            known = (before[name], sums[name]) if name in sums else ()
            with files.writing(self.path / name):
                sums[name] = edits.checksum(self.path / name, size, *known)
        self.summary |= {"log_bytes": before | sizes, "log_crc": sums}

    def end_of_frames(self, dtype: np.dtype, lattice: tuple[int, ...]) -> int:
        """Where in their file the ranks are to write the next ones."""
        return self._log(layout.FRAMES)[1] or frames.begin(self.path, dtype, lattice)

    def enter_frames(self, keys: list[frames.Key], size: int) -> None:
        self._note_growth(frames.enter(self.path, self._log(layout.FRAME_INDEX)[1], keys, size))

    def rows_of_spins_at(self) -> tuple[list[int], int]:
        """Their rows among the frames, and the number of all frames."""
        times = self.summary["config"]["spins_at"]
        has_frames = times and layout.FRAME_INDEX in self.summary["log_bytes"]
        return frames.rows_of_first_trial(self.path, times) if has_frames else ([], 0)

    def sync_logs(self) -> dict[str, dict[str, int]]:
        """Flush the logs to disk, and return their sizes and checksums for a checkpoint."""
        for name in self.summary["log_bytes"]:
            with files.writing(self.path / name):
                files.sync(self.path / name)
        return {key: self.summary[key] for key in ("log_bytes", "log_crc")}

    def verified(self, checkpoint: Path, *, is_oldest: bool) -> checkpoints.Checkpoint | None:
        """None, with a warning, if it or its logs are damaged."""
        try:
            return checkpoints.verified(self.file_manifest, checkpoint, self._edited)
        except InputError:
            raise
        except (OSError, ValueError) as problem:
            instead = "the start" if is_oldest else "the previous one"
            warn(
                f"the checkpoint {checkpoint} cannot be used ({problem}). Going back to {instead}."
            )
            return None

    def rewind(
        self, checkpoint: checkpoints.Checkpoint | None, config_file: str, **changes: Any
    ) -> None:
        """Forget all that came after the checkpoint. The summary goes first, and so stays true."""
        sizes = dict(checkpoint.manifest["log_bytes"]) if checkpoint else {}
        outputs = [*layout.outputs_of(changes["config"]), *self.summary["log_bytes"]]
        afresh = [name for name in dict.fromkeys(outputs) if name not in (*sizes, INITIAL)]
        self._check_room(afresh)
        for name in self._edited:  # while the summary can still tell
            self.file_manifest.set_aside(name, as_copy=name in sizes)
        changes["log_crc"] = checkpoint.manifest["log_crc"] if checkpoint else {}
        self.file_manifest.reserve([summary.NAME])
        self.publish(format_version=FORMAT_VERSION, status="running", log_bytes=sizes, **changes)
        checkpoints.remove_after(self.file_manifest, checkpoint)
        for name in afresh:
            self.file_manifest.set_aside_if_edited(name)
        self.file_manifest.remove(afresh)
        for name, size in sizes.items():
            logs.cut_back(self.path / name, size)
        if self.file_manifest.owns(CONFIG) or not os.path.lexists(self.path / CONFIG):
            self.file_manifest.write(CONFIG, config_file)
        else:
            warn(f"{self.path / CONFIG} was edited. It stays as it is, and the run ignores it.")

    def close(self) -> None:
        """Give up the lock. A run that has not said how it ended has failed."""
        with contextlib.suppress(OSError):
            _remove_drafts(self.path)
            if self.summary.get("status") == "running":
                self.publish(status="failed")
        self._lock.release()
