"""Checkpoints: folders of whole-run arrays, which know nothing of the ranks that wrote them."""

import json
import shutil
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdes_mpi.errors import InputError, warn
from pdes_mpi.parallel.pieces import Piece
from pdes_mpi.parallel.team import Team
from pdes_mpi.record import files, summary
from pdes_mpi.version import FORMAT_VERSION

FOLDER = "checkpoints"
_MANIFEST = "manifest.json"
_KEPT = 2


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    manifest: dict[str, Any]

    def arrays(self) -> dict[str, np.ndarray]:
        """Mapped into memory, so that a rank reads only its own part."""
        try:
            names = self.manifest["arrays"]
            return {name: np.load(self.path / f"{name}.npy", mmap_mode="r") for name in names}
        except OSError as problem:
            raise InputError(
                f"cannot read {self.path}: {problem.strerror}. To resume, every rank must see the"
                " run folder."
            ) from None


def _newest_first(run: Path) -> list[Path]:
    found = [path for path in (run / FOLDER).glob("*") if path.name.isdecimal()]
    return sorted(found, key=lambda path: -int(path.name))


def _seal(manifest: dict[str, Any]) -> int:
    content = {key: value for key, value in manifest.items() if key != "checksum"}
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def write(world: Team, run: Path, pieces: dict[str, Piece], facts: dict[str, Any]) -> None:
    """Collective. A checkpoint gets its name only when all of it is on disk."""

    def prepare() -> Path:
        number = max((int(path.name) for path in _newest_first(run)), default=0) + 1
        with files.writing(run / FOLDER):
            files.partial(path := run / FOLDER / f"{number:06d}").mkdir(parents=True)
        return path

    def commit() -> None:
        with files.writing(path):
            sums = {name: files.checksum(draft / f"{name}.npy") for name in pieces}
            manifest = {"format_version": FORMAT_VERSION, **facts, "arrays": sums}
            text = files.as_json(manifest | {"checksum": _seal(manifest)})
            files.write_atomically(draft / _MANIFEST, text)
            files.replace_with_partial(path)
            files.sync(path.parent)
            _prune(run)

    path = world.at_root(prepare)
    draft = files.partial(path)
    for name, piece in pieces.items():
        files.write_spread(world, draft / f"{name}.npy", piece)
    world.at_root(commit)


def _manifest(path: Path) -> dict[str, Any]:
    manifest = json.loads((path / _MANIFEST).read_bytes())
    if not isinstance(manifest, dict):
        raise ValueError("its manifest is not one")
    summary.check_version(manifest, path)
    if manifest.get("checksum") != _seal(manifest):
        raise ValueError("its manifest fails its checksum")
    return manifest


def _prune(run: Path) -> None:
    """Keep the newest two, and the newest from which the run can be extended."""
    can_extend = False
    for age, path in enumerate(_newest_first(run)):
        if age >= _KEPT and can_extend:
            _remove(path)
            continue
        try:
            serves_any_end = _manifest(path)["only_for_time"] is None
        except (OSError, ValueError):
            serves_any_end = False
        if age >= _KEPT and not serves_any_end:
            _remove(path)
        can_extend |= serves_any_end


def _remove(path: Path) -> None:
    shutil.rmtree(path.rename(files.partial(path)))  # a kill must not leave half of one behind


def _verified(run: Path, path: Path) -> Checkpoint:
    manifest = _manifest(path)
    for name, expected in manifest["arrays"].items():
        if files.checksum(path / f"{name}.npy") != expected:
            raise ValueError(f"{name}.npy fails its checksum")
    for name, size in manifest["log_bytes"].items():
        if (run / name).stat().st_size < size:
            raise ValueError(f"{name} has lost rows since")
    return Checkpoint(path, manifest)


def newest_sound(run: Path, time: float | None) -> Checkpoint | None:
    """The checkpoint to continue from towards `time`. None means the start."""
    candidates = _newest_first(run)
    for path in candidates:
        try:
            checkpoint = _verified(run, path)
        except InputError:
            raise
        except (OSError, ValueError) as problem:
            instead = "the start" if path == candidates[-1] else "the previous one"
            warn(f"the checkpoint {path} is damaged ({problem}). Going back to {instead}.")
            continue
        if checkpoint.manifest["only_for_time"] in (None, time):
            return checkpoint
    return None


def remove_after(run: Path, kept: Checkpoint | None) -> None:
    with files.writing(run / FOLDER):
        remove_drafts(run)
        for path in _newest_first(run):
            if kept is None or int(path.name) > int(kept.path.name):
                _remove(path)


def remove_drafts(run: Path) -> None:
    for path in (run / FOLDER).glob(f"*{files.PARTIAL}"):
        shutil.rmtree(path, ignore_errors=True)
