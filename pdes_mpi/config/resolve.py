"""Defaults that depend on other options, and the checks that options agree with each other."""

import dataclasses
import math
import secrets
from collections.abc import Iterable
from typing import Any

from pdes_mpi.config.cuts import as_text, lattice_of, pes_for, trimmed, with_geometry
from pdes_mpi.config.engines import ASYNC, ENGINES, LOCKSTEP, REJECTION_FREE, Traits
from pdes_mpi.config.kinetics import Kinetics
from pdes_mpi.config.options import (
    AUTO,
    MODEL_SHORTHANDS,
    MOST_EVENTS_PER_PE,
    REPEATABLE,
    Config,
    flag_of,
)
from pdes_mpi.config.values import numbers_in
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.automatic import automatic_cut
from pdes_mpi.lattice.dealing import divisors
from pdes_mpi.lattice.geometry import Lattice

# Their defaults follow the length of the run, also when it is extended.
LENGTH_DEPENDENT = ("burn_in", "log_every", "snapshot_every")

# These choose lockstep even at their defaults, so that a sweep over them has one engine.
_PACING_STEPS = ("gvt_every", "speeds")
_DEFINED_BY_STEPS = ("random_peers", "small_world", "initial_spread", "resync_at", *_PACING_STEPS)
_DEFINED_BY_SLICES = ("slice", "timeline")
_MOST_LOG_ROWS = 100_000
_SNAPSHOTS = 100
_MOST_DOUBLINGS = 46  # of a default interval, which a resume must accept as an option


def fresh_seed() -> int:
    return secrets.randbits(40)


def resolve(
    given: dict[str, Any],
    ranks: int,
    kinetics: Kinetics = Config.kinetics,
    *,
    may_idle: bool = False,
) -> Config:
    """The run that parsed options describe on `ranks` ranks, for a model with these events.

    Ranks that would be left without work are refused, unless they `may_idle`.
    """
    if given.get("pes") == AUTO:  # the same command must run on any ranks
        given, may_idle = _with_automatic_cut(given, ranks, kinetics), True
    config = with_geometry(_as_given(given, ranks, kinetics))
    for complete in (_with_model, _with_engine, _with_frames):
        config = complete(config)
    if refusal := _beyond_engine(config, config.traits):
        raise InputError(refusal)
    config = _with_intervals(config)
    _check_ranks(config, ranks, may_idle=may_idle)
    return config


def lattice_for(given: dict[str, Any], ranks: int, kinetics: Kinetics) -> Lattice:
    """The lattice that `resolve` will give."""
    if given.get("pes") == AUTO:
        if "lattice" not in given:
            raise InputError("--pes auto cuts a lattice. Give its shape with --lattice.")
        given = given | {"pes": (1,)}
    return lattice_of(_as_given(given, ranks, kinetics))


def _with_automatic_cut(given: dict[str, Any], ranks: int, kinetics: Kinetics) -> dict[str, Any]:
    footprint = kinetics.footprint_on(lattice_for(given, ranks, kinetics))
    cut = automatic_cut(footprint, kinetics.cell_bytes)
    return {"ring_ranks": min(ranks, cut.pe_count)} | given | {"pes": trimmed(cut.grid)}


def _as_given(given: dict[str, Any], ranks: int, kinetics: Kinetics) -> Config:
    defaults: dict[str, Any] = {"param": {}, "composition": {}, "ring_ranks": ranks}
    if "pes" in given and "lattice" in given:
        given = given | {"pes": pes_for(given["pes"], given["lattice"])}
    if kinetics.families:
        has_one_pe = math.prod(given.get("pes") or (given.get("ring_ranks", 1),)) == 1
        if has_one_pe and not {"steps", *_DEFINED_BY_STEPS} & given.keys():
            defaults["engine"] = REJECTION_FREE.name
        if (defaults | given).get("engine") == REJECTION_FREE.name:
            defaults["ring_ranks"] = 1
    if given.keys() & _PACING_STEPS:
        defaults["engine"] = LOCKSTEP.name
    defaults["seed"] = fresh_seed()
    return Config(**defaults | given, kinetics=kinetics)


def ring_ranks_for(ranks: int, pes: int, trials: int, *, most: bool) -> int:
    """The most (or fewest) ranks per ring that leave no rank without work."""
    if not (fitting := _ring_sizes(ranks, pes, trials)):
        raise InputError(
            f"{ranks} ranks cannot share {trials} trial(s) of {pes} PE(s). Use at most {pes} ranks."
        )
    return max(fitting) if most else min(fitting)


def _named(config: Config, names: Iterable[str]) -> list[str]:
    """The flags, among `names`, that differ from their defaults."""
    defaults = Config()
    return [flag_of(name) for name in names if getattr(config, name) != getattr(defaults, name)]


def _with_model(config: Config) -> Config:
    no_spins = "a torus of PEs" if config.is_torus else "--sites inf" * config.is_deposition
    moved_clocks = _named(config, ("initial_spread", "resync_at"))
    config = dataclasses.replace(
        config, model=config.model or ("none" if no_spins or moved_clocks else "ising")
    )
    if config.has_model and no_spins:
        raise InputError(f"{no_spins} evolves the horizon alone. Use --model none.")
    if config.has_model and moved_clocks:
        raise InputError(f"{moved_clocks[0]} would change the model's dynamics. Use --model none.")
    if not config.has_model:
        unused = _named(
            config, (*MODEL_SHORTHANDS, "spins", "spins_at", "spins_every", "stop_when")
        )
        if unused := unused + [flag_of(name) for name in REPEATABLE if getattr(config, name)]:
            raise InputError(
                f"{unused[0]} needs a model, and this run evolves the horizon alone. Leave it out."
            )
    if config.composition and config.spins != "random":
        raise InputError("--composition and --spins both give the initial state. Keep one.")
    return config


def _with_engine(config: Config) -> Config:
    if config.steps is not None and config.time is not None:
        raise InputError("--steps and --time both say when to stop. Give one of them.")
    if config.is_deposition and config.time is not None:
        raise InputError("with --sites inf a sweep never ends. Use --steps in place of --time.")
    tries_all = not (config.engine and config.traits.skips_attempts) and not config.stop_when
    if config.time is not None and config.last_tau > MOST_EVENTS_PER_PE and tries_all:
        skipping = dataclasses.replace(config, engine=REJECTION_FREE.name)
        if on_one_pe := " --pes 1 --ring-ranks 1" * skipping.traits.is_serial:
            skipping = dataclasses.replace(skipping, pes=(1,))
        can_skip = not _beyond_engine(skipping, skipping.traits)
        other = f", or use --engine {skipping.engine}{on_one_pe}" * can_skip
        raise InputError(
            f"--time {config.time:g} is {config.last_tau:.3g} events per PE; the limit is"
            f" {MOST_EVENTS_PER_PE:.0e}. Shorten the run{other}."
        )
    if config.pe_count == 1 and config.random_peers:
        raise InputError("--random-peers needs other PEs to draw from. Raise --pes.")

    by_steps = _named(config, _DEFINED_BY_STEPS)
    by_steps += ["a torus of PEs"] * config.is_torus + ["--sites inf"] * config.is_deposition
    engine = ENGINES.get(config.engine, LOCKSTEP if config.time is None or by_steps else ASYNC)
    if by_steps and not engine.has_steps:
        raise InputError(f"{by_steps[0]} is defined step by step. Use --engine {LOCKSTEP.name}.")
    if by_steps and (by_slices := _named(config, _DEFINED_BY_SLICES)):
        raise InputError(
            f"{by_slices[0]} needs --engine {ASYNC.name}, and {by_steps[0]} needs --engine"
            f" {LOCKSTEP.name}. Leave one out."
        )
    if config.time is None and not engine.has_steps:
        end = "T" if config.kinetics.has_rates else "SWEEPS"
        raise InputError(
            f"the {engine.name} engine has no steps. Say when to stop with --time {end}."
        )
    return dataclasses.replace(
        config,
        engine=engine.name,
        delta=engine.default_delta(config.tau_per_sweep) if config.delta is None else config.delta,
        steps=(config.steps or 10_000) if config.time is None else None,
    )


def _beyond_engine(config: Config, engine: Traits) -> str | None:
    """Why that engine cannot do this run, and the remedy. None if it can."""
    flag, other = f"--engine {engine.name}", f"--engine {ASYNC.name}"
    if engine.skips_attempts and not config.has_model:
        fault = f"{flag} follows a model's changes, and this run evolves the horizon alone"
        return f"{fault}. Use {other}."
    if config.footprint.most_changed > engine.most_changed:
        fault = f"{flag} changes one site at a time, and this model has pair events"
        return f"{fault}. Use {other}, or write it as a ProcessModel."
    if not (engine.takes_blocks or engine.is_serial or config.decomposition.is_slabs):
        fault = f"{flag} runs on slabs, and --pes gives {as_text(config.pes)} blocks here"
        other += " with --time" * (config.time is None)
        return f"{fault}. Use {other}, or cut the first axis alone, as in --pes {config.pes[0]}."
    if engine.is_serial and config.pe_count > 1:
        fault = f"{flag} runs a list of processes on one PE, and this run has {config.pe_count}"
        return f"{fault}. Leave out --pes and --ring-ranks, or use {other}."
    if (config.time or 0) > engine.most_sweeps:
        unit = " sweeps" * (not config.kinetics.has_rates)
        return f"--time {config.time:g} is beyond {engine.most_sweeps:.0e}{unit}. Shorten the run."
    limit = engine.most_pe_sites / max(config.kinetics.families, 1)
    if (sites := config.decomposition.pe_sites) > limit:
        remedy = f"Use {other}" if engine.is_serial else "Raise --pes"
        return f"a PE would hold {sites} sites; with {flag} the limit is {limit:.0f}. {remedy}."
    if config.snapshot_every and not engine.takes_snapshots:
        fault = f"{flag} takes no snapshots of the horizon"
        return f"{fault}. Leave out --snapshot-every, or use {other}."
    if (named := _named(config, _DEFINED_BY_SLICES)) and not engine.works_in_slices:
        other += " with --time" * (config.time is None)
        return f"{named[0]} needs slices of time, and {flag} has none. Use {other}."
    if (named := _named(config, ("jitter", "slowdown"))) and not engine.takes_delays:
        fault = f"{named[0]} delays each slice or step, and {flag} has neither"
        return f"{fault}. Use {other} or --engine {LOCKSTEP.name}."
    return None


def _with_frames(config: Config) -> Config:
    if config.spins_trials > 1 and not config.has_frames:
        raise InputError("--spins-trials needs times to keep. Add --spins-at or --spins-every.")
    config = dataclasses.replace(config, spins_trials=min(config.spins_trials, config.trials))
    if (end := config.time) is None:
        return config
    # A time that was computed, such as 3 × 0.1, may pass the end by a rounding.
    if any(time > end and not math.isclose(time, end, rel_tol=1e-12) for time in config.spins_at):
        raise InputError(f"--spins-at goes beyond --time {end:g}. Give earlier times.")
    times = sorted({min(time, end) for time in config.spins_at})
    return dataclasses.replace(config, spins_at=tuple(times))


def expected_utilization(config: Config) -> float:
    """A rough value, from the two-parameter fits of the paper's appendix."""
    in_window = 1 / (1 + 3.47 / config.delta**0.84) if config.delta else 0
    cut = config.decomposition
    causal = 1 / (1 + 3 / (config.sites / (cut.border or cut.row)) ** 0.715)
    ideal = max(in_window * causal, 1 / config.pe_count)
    # Between two moves of the window, a clock gains Δ and one increment at most.
    return min(ideal, (config.delta + 1) / config.gvt_every, *numbers_in(config.speeds))


def expected_steps(config: Config) -> float:
    """The length of a run in steps (async: in τ), roughly if only its --time is known."""
    if not config.traits.has_steps:
        return config.last_tau
    return config.steps or config.last_tau / expected_utilization(config)


def _doublings(interval: float) -> float:
    return min(max(math.log2(interval), 0), _MOST_DOUBLINGS)


def _with_intervals(config: Config) -> Config:
    """Default intervals are powers of two, so that a longer run keeps a subset of the rows."""
    length = max(expected_steps(config), 1)
    burn_in, log_every, snapshot_every = config.burn_in, config.log_every, config.snapshot_every
    if snapshot_every is None:
        snapshot_every = 2 ** round(_doublings(length / _SNAPSHOTS)) * config.traits.takes_snapshots
    if not config.traits.has_steps:
        burn_in = log_every = None
    elif log_every is None:
        log_every = 2 ** math.ceil(_doublings(length / _MOST_LOG_ROWS))
    if config.steps is not None:
        burn_in = config.steps // 2 if burn_in is None else burn_in
        if burn_in >= config.steps:
            raise InputError(
                f"--burn-in {burn_in} leaves none of the {config.steps} steps to measure."
                " Lower it, or raise --steps."
            )
    return dataclasses.replace(
        config, burn_in=burn_in, log_every=log_every, snapshot_every=snapshot_every
    )


def _ring_sizes(ranks: int, pes: int, trials: int) -> list[int]:
    """The numbers of ranks in a ring that leave no rank without work."""
    return [size for size in divisors(ranks) if size <= pes and ranks // size <= trials]


def _check_ranks(config: Config, ranks: int, *, may_idle: bool) -> None:
    per_ring, pes = config.ring_ranks, config.pe_count
    fitting = [1] if config.traits.is_serial else _ring_sizes(ranks, pes, config.trials)
    if per_ring in fitting or (may_idle and per_ring <= min(pes, ranks)):
        return
    if ranks % per_ring:
        fault = f"--ring-ranks {per_ring} does not divide the {ranks} rank(s)"
        remedies = [] if fitting else [f"use at most {pes} rank(s), without --ring-ranks"]
    elif per_ring > pes:
        fault = f"there are more ranks ({per_ring}) than PEs ({pes}) on the ring"
        remedies = [f"use at most {pes} rank(s)" if per_ring == ranks else "use fewer ranks"]
    else:
        fault = f"{ranks // per_ring} rings cannot share {config.trials} trial(s)"
        remedies = [f"give --trials {ranks // per_ring} or more"]
    if fitting:
        remedies.append(f"give --ring-ranks {fitting[-1]}")
    elif per_ring > pes and not ranks % per_ring:
        remedies.append("give the ring more PEs")
    remedy = ", or ".join(remedies)
    raise InputError(f"{fault}. {remedy[0].upper()}{remedy[1:]}.")
