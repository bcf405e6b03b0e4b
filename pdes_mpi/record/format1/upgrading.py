"""Filling in what the summaries and checkpoint manifests of format 1 lack."""

from typing import Any


def _later_options() -> dict[str, Any]:
    """The options that format 1 did not have, at the values that describe all of its runs."""
    return {
        "neighbourhood": "axial",  # whatever a model had under the name `offsets`
        "boundary": "periodic",
        "stop_when": None,
        "samples_per_decade": None,
        "spins_every": None,
        "spins_trials": 1,
        "composition": {},
        "gvt_every": 1,
        "speeds": "1",
        "slice": None,
        "jitter": 0,
        "slowdown": "1",
        "timeline": False,
    }


def summary(stored: dict[str, Any]) -> dict[str, Any]:
    """A copy of a run's summary with all of today's options, and a table of checksums."""
    return with_log_checksums(stored) | {"config": _later_options() | stored["config"]}


def with_log_checksums(record: dict[str, Any]) -> dict[str, Any]:
    """A copy of a summary or a checkpoint's manifest. Before format 3, logs had no checksums."""
    return {"log_crc": {}} | record


def without_unused_later_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options that name a sweep's point, so that a sweep of format 1 finds its points."""
    later = _later_options()
    return {key: value for key, value in options.items() if key not in later or value != later[key]}
