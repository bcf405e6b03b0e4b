"""From the options of `tune` to its folder. The search in between is the engine's own."""

import sys
import tempfile
from pathlib import Path
from typing import Any

from pdes_mpi.config import options
from pdes_mpi.config.engines import ASYNC, LOCKSTEP
from pdes_mpi.errors import InputError
from pdes_mpi.parallel.team import Team
from pdes_mpi.record.storage import files
from pdes_mpi.record.storage.file_manifest import FileManifest
from pdes_mpi.record.storage.layout import TUNE_ADVICE, TUNE_TABLE, TUNING
from pdes_mpi.record.writing import folder
from pdes_mpi.running.job import Job
from pdes_mpi.studies.options import TUNE
from pdes_mpi.studies.tuning import asynchronous, lockstep
from pdes_mpi.studies.tuning.bench import SYSTEM, Bench

_ONLY_FOR = {
    LOCKSTEP.name: ("max_width", "max_buffer", "steps", "trials"),
    ASYNC.name: ("delta", "time"),
}


def ring_to_tune(wishes: dict[str, Any], ranks: int) -> options.Config:
    """With the default --pes that a run on these ranks would have."""
    shape = wishes.get("pes", (ranks,))
    if len(shape) > 1 or shape[0] < max(ranks, 2):
        raise InputError("tune needs a ring of 2 or more PEs, and a PE for each rank. Set --pes L.")
    given = {name: wishes.get(name) for name in (*SYSTEM, "pes", "model", "param")}
    return Job.of(given, ranks).config


def tune(world: Team, given: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
    """Returns the output folder and the advice, which is also written there. Collective."""
    wishes = world.agree(lambda: options.parse(given, TUNE))
    engine = wishes.get("engine", LOCKSTEP.name)
    _check_options(wishes, engine)
    is_async = engine == ASYNC.name
    system = asynchronous.system if is_async else ring_to_tune
    config = world.agree(lambda: system(wishes, world.size))
    if world.is_root and not is_async and "pes" not in wishes and config.pe_count > world.size:
        print(
            f"pdes-mpi: {world.size} ranks do not divide the {config.lattice[0]} rows, so this"
            f" tunes --pes {config.pe_count}.",
            file=sys.stderr,
        )
    if config.is_deposition and "max_buffer" in wishes:
        raise InputError("with --sites inf there is nothing to sample. Use --max-width.")
    out = Path(wishes["out"]) if "out" in wishes else world.at_root(folder.new_path)
    world.at_root(lambda: _check_is_free(out, wishes.get("overwrite", False)))

    with files.scratch_folder() as scratch:
        bench = Bench(world, wishes, config, Path(world.broadcast(scratch), "run"))
        found = asynchronous.advise(bench) if is_async else lockstep.advise(bench)
    advice = {
        "engine": engine,
        "pes": config.pe_count,
        "sites": config.stored()["sites"],
        "lattice": config.stored()["lattice"],
        "model": config.model,
        "seed": config.seed,
        "limits": {name: wishes[name] for name in ("max_width", "max_buffer") if name in wishes},
    } | found
    world.at_root(lambda: _write(out, advice))
    return out, advice


def _check_options(wishes: dict[str, Any], engine: str) -> None:
    for other, names in _ONLY_FOR.items():
        if other != engine and (unusable := [name for name in names if name in wishes]):
            raise InputError(
                f"tune cannot use {options.flag_of(unusable[0])} for the {engine} engine. Leave it"
                f" out, or use --engine {other}."
            )


def _check_is_free(out: Path, overwrite: bool) -> None:
    file_manifest = FileManifest(out)
    file_manifest.check(TUNING)
    if file_manifest.owns(TUNE_ADVICE) and not overwrite:
        raise InputError(f"{out} already holds a tuning. Choose another --out, or add --overwrite.")
    try:
        existing = next(path for path in (out, *out.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as problem:
        raise folder.cannot_write(out, problem) from None


def _write(out: Path, advice: dict[str, Any]) -> None:
    from pdes_mpi.views import charts

    rows = [advice["curve"][0].keys(), *(row.values() for row in advice["curve"])]
    with FileManifest(out).staging() as stage, files.writing(out):
        (stage / TUNE_TABLE).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        (stage / TUNE_ADVICE).write_text(files.as_json(advice))
        draw = charts.timed_runs if advice["engine"] == ASYNC.name else charts.trade_off
        draw(advice).save(stage)
