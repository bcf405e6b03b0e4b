"""The record of which files in a folder are ours. Nothing else is ever replaced or deleted.

A file is entered before it gets its name, so a kill never leaves one of ours unknown. Jobs take
turns to rewrite the list, so a report can be made on one host while the run writes on another.
"""

import contextlib
import errno
import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from pdes_mpi.errors import InputError, warn
from pdes_mpi.record.format1 import recognition
from pdes_mpi.record.storage import files
from pdes_mpi.record.storage.checksums import Checksums
from pdes_mpi.record.storage.layout import FILE_MANIFEST

_HEADING = "# The files here that pdes-mpi wrote. It replaces or deletes no others.\n"

# An entry gives the fingerprint of a file, or says one of these.
_GROWING = "growing"  # ours whatever it holds
_EDITED = "edited"  # we wrote it, but the user changed it before the folder had this list
_GONE = "gone"  # format 2 appended to the list, and so cancelled earlier entries


def _mark(path: Path, checksum: int) -> str:
    return f"{path.stat().st_size}:{checksum:08x}"


class FileManifest:
    """The list of our files in one folder, by relative names such as "figures/lattice.png"."""

    def __init__(self, folder: Path, checksums: Checksums | None = None) -> None:
        self.folder, self.checksums = folder, checksums or Checksums()
        self._load()

    def names(self, under: str = "") -> list[str]:
        """What we have written, in all or in one subfolder. It may have been changed since."""
        return [name for name in self._marks if not under or name.startswith(f"{under}/")]

    def owns(self, name: str) -> bool:
        """Whether the file is there, and is as we left it."""
        path = self.folder / name
        if path.is_symlink() or not path.is_file():
            return False
        if _GROWING in self._marks.get(name, ()):
            return True
        try:
            accepted = {_GROWING, self._fingerprint(path)}
        except OSError:
            return False
        if accepted.isdisjoint(self._marks.get(name, ())):
            self._load()  # another job may have written it just now
        return not accepted.isdisjoint(self._marks.get(name, ()))

    def check(self, names: Iterable[str]) -> None:
        """Refuse if writing these would destroy something that is not ours."""
        for name in names:
            path = self.folder / name
            if os.path.lexists(path) and not self.owns(name):
                is_edited = name in self._marks and not path.is_symlink()
                raise _in_the_way(path, is_edited=is_edited)
            for parent in PurePosixPath(name).parents[:-1]:
                if os.path.lexists(self.folder / parent) and not (self.folder / parent).is_dir():
                    raise _in_the_way(self.folder / parent)

    def is_edited(self, name: str) -> bool:
        path = self.folder / name
        is_file = path.is_file() and not path.is_symlink()
        return name in self._marks and is_file and not self.owns(name)

    def set_aside_if_edited(self, name: str) -> None:
        """Make room for a file that a job cannot do without, and keep the user's work."""
        if self.is_edited(name):
            self.set_aside(name)

    def set_aside(self, name: str, *, as_copy: bool = False) -> None:
        path = self.folder / name
        others = (path.with_stem(f"{path.stem}_edited{n}") for n in itertools.count(1))
        aside = next(other for other in others if not os.path.lexists(other))
        if as_copy:
            with files.drafting(aside) as draft:
                shutil.copyfile(path, draft)
        else:
            with files.writing(aside):
                path.rename(aside)
        warn(f"{path} was changed after pdes-mpi wrote it. That version is now {aside.name}.")

    def write(self, name: str, data: bytes | str) -> None:
        with self.staging() as stage, files.writing(self.folder / name):
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).write_bytes(files.as_bytes(data))

    @contextlib.contextmanager
    def staging(self) -> Iterator[Path]:
        """An empty folder to write into. If all goes well, its files then move into ours.

        If any would replace a file that is not ours, none moves.
        """
        stage = files.draft_of(self.folder / "stage")
        with files.writing(self.folder):
            stage.mkdir(parents=True)
        try:
            yield stage
            with files.writing(self.folder):
                drafts = sorted(path for path in stage.rglob("*") if path.is_file())
                staged = {path.relative_to(stage).as_posix(): path for path in drafts}
                self.check(staged)
                marks = {name: {self._fingerprint(path)} for name, path in staged.items()}
                for name in marks:  # a kill may leave the present version in place
                    if (self.folder / name).exists():
                        marks[name].add(self._fingerprint(self.folder / name))
                self._enter(marks)
                for name, path in staged.items():
                    _move(path, self.folder / name)
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def reserve(self, names: Iterable[str]) -> None:
        """Enter files that are about to be written in place."""
        names = list(names)
        self.check(names)
        self._enter({name: {_GROWING} for name in names})

    def seal(self, name: str, checksum: int) -> None:
        """A reserved file is finished. From now on, a change to it is the user's."""
        with files.writing(self.folder / name):
            self._enter({name: {_mark(self.folder / name, checksum)}})

    def remove(self, names: Iterable[str]) -> None:
        """Delete those that are ours, and the subfolders that this leaves empty."""
        known = [name for name in names if name in self._marks]
        for name in known:
            if self.owns(name):
                with files.writing(self.folder / name):
                    (self.folder / name).unlink()
        self._enter({name: set() for name in known if not os.path.lexists(self.folder / name)})
        parents = {parent for name in known for parent in PurePosixPath(name).parents[:-1]}
        for parent in sorted(parents, reverse=True):
            with contextlib.suppress(OSError):
                (self.folder / parent).rmdir()

    def tidy(self) -> None:
        """Drop a killed job's drafts, and an empty list. Only for the holder of the lock."""
        self._load()
        with files.writing(self.folder / FILE_MANIFEST):
            for draft in self.folder.glob(f"*{files.PARTIAL}"):
                files.remove_draft(draft)
            if not self._marks:
                (self.folder / FILE_MANIFEST).unlink(missing_ok=True)

    def _fingerprint(self, path: Path) -> str:
        return _mark(path, self.checksums.of(path))

    def _load(self) -> None:
        self._marks: dict[str, set[str]] = {}
        path = self.folder / FILE_MANIFEST
        files.look_again(path)
        try:
            # A host that crashes may leave zeros in place of what it had not synced.
            text = path.read_text(errors="replace") if os.path.lexists(path) else ""
            text = text.replace("\0", "")
            if path.is_symlink() or not _HEADING.startswith(text[: len(_HEADING)]):
                raise _in_the_way(path)
            for line in text.splitlines():
                with contextlib.suppress(ValueError, TypeError):  # the heading, or a torn line
                    self._note(*json.loads(line))
            # A run's own records show its files too, so a list that has lost lines costs no work.
            recognise = recognition.ours_in if not self._marks else recognition.called_for_in
            whole, growing, edited = recognise(self.folder)
            found = {name: {self._fingerprint(self.folder / name)} for name in whole}
        except OSError as problem:
            raise InputError(f"cannot read {path}: {problem.strerror}. Check its access.") from None
        found |= {name: {_GROWING} for name in growing} | {name: {_EDITED} for name in edited}
        self._marks = found | self._marks

    def _note(self, name: str, mark: str) -> None:
        place = PurePosixPath(name)
        if mark == _GONE:
            self._marks.pop(name, None)
        elif not place.is_absolute() and ".." not in place.parts:
            self._marks.setdefault(name, set()).add(mark)

    def _enter(self, changes: dict[str, set[str]]) -> None:
        """Give these files their marks. A file with none is no longer ours."""
        if changes:
            with files.turn_at(self.folder / FILE_MANIFEST):
                if os.path.lexists(self.folder / FILE_MANIFEST):
                    self._load()
                self._marks = {name: m for name, m in (self._marks | changes).items() if m}
                entries = [(name, mark) for name, m in self._marks.items() for mark in sorted(m)]
                lines = "".join(json.dumps(entry) + "\n" for entry in entries)
                files.write_atomically(self.folder / FILE_MANIFEST, _HEADING + lines)


def _in_the_way(path: Path, *, is_edited: bool = False) -> InputError:
    origin = "was changed after pdes-mpi wrote it" if is_edited else "is not from pdes-mpi"
    return InputError(f"{path} {origin}, and would be replaced. Rename or delete it first.")


def _move(draft: Path, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        files.sync(draft)
        draft.replace(path)
    except OSError as problem:
        if problem.errno != errno.EXDEV:  # a subfolder may be a link to another disk
            raise
        with files.drafting(path) as copy:
            shutil.copyfile(draft, copy)
