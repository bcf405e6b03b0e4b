"""Checkpoints: folders of whole-run arrays, which know nothing of the ranks that wrote them."""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.config.options import Config
from pdes_mpi.errors import InputError
from pdes_mpi.parallel.pieces import Piece
from pdes_mpi.parallel.team import Team
from pdes_mpi.record import summary
from pdes_mpi.record.format1 import upgrading
from pdes_mpi.record.format1.checkpoint import migrated
from pdes_mpi.record.storage import arrays, edits, files
from pdes_mpi.record.storage.file_manifest import FileManifest
from pdes_mpi.record.storage.layout import CHECKPOINT_MANIFEST, CHECKPOINTS
from pdes_mpi.version import FORMAT_VERSION

_KEPT = 2


class Saved(NamedTuple):
    """The file of one array."""

    path: Path
    checksum: int


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    manifest: dict[str, Any]

    def contents(self, config: Config) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Its counters and arrays. These are mapped, so that a rank reads only its own part."""
        files.look_again(self.path / CHECKPOINT_MANIFEST)
        try:
            names = self.manifest["arrays"]
            mapped = {name: np.load(self.path / f"{name}.npy", mmap_mode="r") for name in names}
        except OSError as problem:
            raise InputError(
                f"cannot read {self.path}: {problem.strerror}. To resume, every rank must see the"
                " run folder."
            ) from None
        return migrated(self.manifest["counters"], mapped, config)


def newest_first(file_manifest: FileManifest) -> list[Path]:
    ours = {(file_manifest.folder / name).parent for name in file_manifest.names(CHECKPOINTS)}
    return sorted((path for path in ours if path.is_dir()), key=lambda path: -int(path.name))


def _seal(manifest: dict[str, Any]) -> int:
    content = {key: value for key, value in manifest.items() if key != "checksum"}
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def write(
    world: Team, file_manifest: FileManifest | None, pieces: dict[str, Piece], facts: dict[str, Any]
) -> dict[str, Saved]:
    """Write a checkpoint, which gets its name only once all of it is on disk.

    All ranks call this, each with its own `pieces`. Only the root gives a `file_manifest`.
    """

    def prepare() -> tuple[Path, Path]:
        assert file_manifest is not None
        folder = file_manifest.folder / CHECKPOINTS
        with files.writing(folder):
            taken = [int(path.name) for path in folder.glob("[0-9]" * 6)]
            taken += [int(path.name) for path in newest_first(file_manifest)]
            path = folder / f"{max(taken, default=0) + 1:06d}"
            (draft := files.draft_of(path)).mkdir(parents=True)
        return path, draft

    def commit() -> None:
        assert file_manifest is not None
        with files.writing(path):
            manifest = {"format_version": FORMAT_VERSION, **facts, "arrays": sums}
            text = files.as_json(manifest | {"checksum": _seal(manifest)})
            files.write_atomically(draft / CHECKPOINT_MANIFEST, text)
            file_manifest.reserve(
                f"{CHECKPOINTS}/{path.name}/{file.name}" for file in draft.iterdir()
            )
            files.sync(draft)
            draft.rename(path)
            files.sync(path.parent)
            _prune(file_manifest)

    path, draft = world.at_root(prepare)
    sums = {name: arrays.write(world, draft / f"{name}.npy", pieces[name]) for name in pieces}
    world.at_root(commit)
    return {name: Saved(path / f"{name}.npy", checksum) for name, checksum in sums.items()}


def _manifest(path: Path) -> dict[str, Any]:
    manifest = json.loads((path / CHECKPOINT_MANIFEST).read_bytes())
    if not isinstance(manifest, dict):
        raise ValueError("its manifest is not one")
    summary.check_version(manifest, path)
    if manifest.get("checksum") != _seal(manifest):
        raise ValueError("its manifest fails its checksum")
    return upgrading.with_log_checksums(manifest)


def _prune(file_manifest: FileManifest) -> None:
    """Keep the newest two, and the newest from which the run can be extended."""
    can_extend = False
    for age, path in enumerate(newest_first(file_manifest)):
        if age >= _KEPT and can_extend:
            _remove(file_manifest, path)
            continue
        try:
            serves_any_end = _manifest(path)["only_for_time"] is None
        except (OSError, ValueError):
            serves_any_end = False
        if age >= _KEPT and not serves_any_end:
            _remove(file_manifest, path)
        can_extend |= serves_any_end


def _remove(file_manifest: FileManifest, path: Path) -> None:
    names = file_manifest.names(f"{CHECKPOINTS}/{path.name}")
    is_all_ours = {file_manifest.folder / name for name in names} >= set(path.iterdir())
    if is_all_ours and not path.is_symlink():  # a kill must not leave half of one behind
        with files.writing(path):
            files.remove_draft(path.rename(files.draft_of(path)))
    file_manifest.remove(names)


def verified(file_manifest: FileManifest, path: Path, edited: list[str]) -> Checkpoint:
    """Raises an OSError or ValueError if it cannot be used, given the `edited` logs."""
    run, manifest = file_manifest.folder, _manifest(path)
    for name, expected in manifest["arrays"].items():
        if file_manifest.checksums.of(path / f"{name}.npy") != expected:
            raise ValueError(f"{name}.npy fails its checksum")
    for name, size in manifest["log_bytes"].items():
        if (run / name).stat().st_size < size:
            raise ValueError(f"{name} has lost rows since")
        is_unverifiable = name in edited and name not in manifest["log_crc"]
        if is_unverifiable or not edits.begins_as_recorded(run, name, manifest):
            raise ValueError(f"{name} was changed since")
    return Checkpoint(path, manifest)


def remove_after(file_manifest: FileManifest, kept: Checkpoint | None) -> None:
    with files.writing(file_manifest.folder / CHECKPOINTS):
        for path in newest_first(file_manifest):
            if kept is None or int(path.name) > int(kept.path.name):
                _remove(file_manifest, path)
