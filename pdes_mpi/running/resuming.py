"""What a resume may change about a stored run, and what it must find unchanged."""

import math
from pathlib import Path
from typing import Any

from pdes_mpi.config import options, resolve, values
from pdes_mpi.config.engines import ENGINES
from pdes_mpi.config.options import MODEL_SHORTHANDS, Config, flag_of
from pdes_mpi.errors import InputError
from pdes_mpi.models.protocol import Model
from pdes_mpi.record.storage import layout
from pdes_mpi.rules.finding import FROM_PYTHON, split_name
from pdes_mpi.running.job import Job

# The keys of a model's identity that describe its code. Those that a run has stored are compared.
CODE_DIGESTS = ("digest", "reach")


def is_extension(summary: dict[str, Any], changes: dict[str, Any]) -> bool:
    """Whether the changes move the run's end further. An earlier end is refused."""
    stored = summary["config"]
    for end, other in (("steps", "time"), ("time", "steps")):
        if end in changes and stored[end] is None:
            raise InputError(f"this run ends by {flag_of(other)}. Extend it with {flag_of(other)}.")
        if end in changes and changes[end] < stored[end]:
            raise InputError(
                f"this run goes to {flag_of(end)} {stored[end]:g}, and cannot be shortened. Give a"
                " later end, or none."
            )
    return any(changes[end] > stored[end] for end in ("steps", "time") if end in changes)


def had_idle_ranks(summary: dict[str, Any]) -> bool:
    """As --pes auto allows. A job that is requeued on the same ranks must not be refused."""
    config, ranks = summary["config"], summary["provenance"]["ranks"]
    return (
        Config(ring_ranks=config["ring_ranks"], trials=config["trials"]).busy_ranks(ranks) < ranks
    )


def resumed_options(
    summary: dict[str, Any], path: Path, changes: dict[str, Any], ranks: int
) -> dict[str, Any]:
    """The options of a stored run, ready for `changes` and fitted to this job's ranks."""
    stored = dict(summary["config"])
    if is_extension(summary, changes):
        stored |= dict.fromkeys(summary["derived"])
    if "measure_every" in summary["derived"]:  # only the default has a sample at the end
        stored["measure_every"] = None
    if "model" in changes and not summary["model"]:
        raise InputError(f"this run's model is {stored['model']}. Leave out --model.")

    if summary["model"]:  # a user's model has any names and types of parameter
        named = {name: stored.pop(name) for name in MODEL_SHORTHANDS}
        parameters = stored["param"] | {k: v for k, v in named.items() if v is not None}
        stored["param"] = {name: values.Stored(value) for name, value in parameters.items()}
        if isinstance(again := changes.get("model"), Model):
            for name in vars(again).keys() & parameters.keys():
                mine = values.plain(vars(again)[name])
                kept = values.like(mine)(stored["param"].pop(name))
                if kept != mine and (kept == kept or mine == mine):  # NaN equals nothing
                    raise InputError(f"this run has {name} = {kept}, and keeps it. Leave it out.")
        file, name = split_name(stored["model"])
        if (path / layout.MODEL).exists() and not file.exists():
            stored["model"] = f"{path / layout.MODEL}:{name}"
    if layout.has_initial_state(stored) and (path / layout.INITIAL).exists():
        stored["spins"] = str(path / layout.INITIAL)
    if summary.get("has_tables") and ENGINES[stored["engine"]].skips_attempts:
        return stored  # its ranks share out the trials, and any that are left idle
    pes = math.prod(options.OPTIONS["pes"].parse(stored["pes"]))
    shared_trials = stored["ring_ranks"] < summary["provenance"]["ranks"]
    if had_idle_ranks(summary):
        stored["ring_ranks"] = min(ranks, pes)
    elif "ring_ranks" not in changes:
        most = not shared_trials
        stored["ring_ranks"] = resolve.ring_ranks_for(ranks, pes, stored["trials"], most=most)
    return stored


def has_same_code(then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Whether two identities of a model agree. Between versions of Python, only its text can."""
    if "computed" in then and then["computed"] != now.get("computed"):
        return False
    if then["toolchain"].partition("Python")[2] != now["toolchain"].partition("Python")[2]:
        return then["sha256"] == now["sha256"]
    return all(then[key] == now.get(key) for key in CODE_DIGESTS if key in then)


def check_same_model(summary: dict[str, Any], path: Path, job: Job) -> None:
    """Refuse to resume with a user's model that is not the one with which the run began."""
    then, now = summary["model"], job.model_identity
    if not then:
        return
    same_text = then["sha256"] == now["sha256"]
    # A class from Python and the same class in a file have different texts, but the same code.
    from_python = summary["config"]["model"].startswith(FROM_PYTHON)
    is_same = has_same_code(then, now) and (same_text or from_python)
    if is_same and then["tables"] == now["tables"]:
        return
    name = summary["config"]["model"]
    copy = f"{path / layout.MODEL}:{name.rpartition(':')[2]}"
    copies_differ = not same_text or any(
        (path / file).is_file() and (path / file).read_bytes() != data
        for file, data in job.neighbours.items()
    )
    remedy = f", or resume with its copy: --model {copy}" * (copies_differ and not from_python)
    raise InputError(
        f"the model {name}{', or something that it reads,' * same_text} has changed since this"
        f" run began. Restore it{remedy}."
    )
