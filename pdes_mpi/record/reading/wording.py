"""How to speak of a run, given its summary: its unit of time, and what does not apply to it."""

from typing import Any

from pdes_mpi.config.engines import ENGINES

Summary = dict[str, Any]

_BETWEEN_PES = ("delta", "messages", "peak_buffered_samples", "peak_buffered_bytes")


def species(summary: Summary) -> list[str]:
    """The names of the states 0, 1, 2, and so on. Only a model with rates has any."""
    return summary.get("species", [])


def kinds(summary: Summary) -> list[str]:
    """The kinds of site, if there are several."""
    found = dict.fromkeys(kind for kind, _ in (summary.get("cell") or {}).get("sites", ()))
    return list(found) if len(found) > 1 else []


def coverage_names(summary: Summary) -> list[str]:
    """The columns of the species' shares: of all sites, and then of each kind of site."""
    names = species(summary)
    return [*names, *(f"{name}_{kind}" for kind in kinds(summary) for name in names)]


def has_labels(summary: Summary) -> bool:
    """Whether the states name grains. Older folders of `potts` do not say so themselves."""
    is_declared = summary.get("labels") or summary["config"]["model"] == "potts"
    return bool(is_declared) and not species(summary)


def has_particles(summary: Summary) -> bool:
    """Whether a negative label is an inert particle, and no grain."""
    return bool(summary["config"]["model"] == "grains")


def sweeps_per_time(summary: Summary) -> float:
    """The attempts at each site in one unit of time, if all are made at the fastest rate."""
    return summary.get("attempt_rate", 1.0)


def time_axis(summary: Summary) -> str:
    return "time (unit of the rates)" if species(summary) else "time (sweeps)"


def with_unit(summary: Summary, time: str) -> str:
    """A number with its unit of time. That of a model's rates has no name."""
    return time if species(summary) else f"{time} sweeps"


def moment(summary: Summary, time: float) -> str:
    """What follows "at" or "after" in a sentence."""
    return "time " * bool(species(summary)) + with_unit(summary, f"{time:g}")


def freezing(summary: Summary) -> str:
    """In which trials nothing can happen any more, and since when. Empty if in none."""
    results, trials = summary["results"], summary["config"]["trials"]
    if not (frozen := results.get("frozen_trials")):
        return ""
    which = f" in {frozen} of {trials} trials" * (trials > 1)
    return f"nothing can happen after {moment(summary, results['frozen_at'])}{which}"


def is_serial(summary: Summary) -> bool:
    """Whether one PE ran each trial, with no horizon to study. Then nothing waits or is sent."""
    config = summary["config"]
    return set(str(config["pes"]).split("x")) == {"1"} and not ENGINES[config["engine"]].has_steps


def applicable(summary: Summary, facts: dict[str, Any]) -> dict[str, Any]:
    """Those of some options or results that mean something for this run."""
    left_out = _BETWEEN_PES if is_serial(summary) else ()
    return {name: value for name, value in facts.items() if name not in left_out}
