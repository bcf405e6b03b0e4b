"""Writing a run's lattices or its timeline into its folder, for other programs or as a movie."""

import importlib
from pathlib import Path

from pdes_mpi.errors import InputError
from pdes_mpi.record.reading.result import Result, load
from pdes_mpi.record.storage import files
from pdes_mpi.record.storage.file_manifest import FileManifest
from pdes_mpi.record.storage.layout import SWEEP_MANIFEST
from pdes_mpi.views import series


def _run_in(folder: Path) -> Result:
    if (folder / SWEEP_MANIFEST).exists():
        raise InputError(f"{folder} is a sweep. Give one of its runs, in {folder / 'points'}.")
    return load(folder)


def export(folder: Path, to: str, trial: int | None = None) -> list[Path]:
    """All trials that have frames, unless one is named. Returns the files to open."""
    if to == "trace":
        return [_export_timeline(folder, trial)]
    trials = series.kept(_run_in(folder), trial)
    writer = importlib.import_module(f"pdes_mpi.views.formats.{to}")
    file_manifest = FileManifest(folder)
    with file_manifest.staging() as stage, files.writing(folder):
        names = writer.write(trials, stage)
        parts = {f"{to}/{path.name}" for path in stage.glob(f"{to}/*")}
    # ParaView would offer the frames of an earlier export, of another kind or number, as a series.
    renewed = {_series_of(name) for name in parts}
    file_manifest.remove(
        name for name in set(file_manifest.names(to)) - parts if _series_of(name) in renewed
    )
    return [folder / name for name in names]


def _export_timeline(folder: Path, trial: int | None) -> Path:
    from pdes_mpi.views.formats import trace

    if trial is not None:
        raise InputError("a trace shows the ranks through all their trials. Leave out --trial.")
    result, file_manifest = _run_in(folder), FileManifest(folder)
    file_manifest.check([trace.NAME])
    with file_manifest.staging() as stage, files.writing(folder / trace.NAME):
        trace.write(result, stage / trace.NAME)
    return folder / trace.NAME


def _series_of(part: str) -> str:
    """The name of one frame's file, without its number and its extension."""
    return part.rpartition("_")[0]


def movie(folder: Path, to: str = "gif", trial: int = 0, fps: float = 10, size: int = 512) -> Path:
    from pdes_mpi.views import film

    (chosen,) = series.kept(_run_in(folder), trial)
    writer = importlib.import_module(f"pdes_mpi.views.formats.{to}")
    file_manifest, name = FileManifest(folder), f"movie{chosen.suffix}.{to}"
    file_manifest.check([name])
    with file_manifest.staging() as stage, files.writing(folder / name):
        writer.write(film.images(chosen, size), stage / name, fps)
    return folder / name
