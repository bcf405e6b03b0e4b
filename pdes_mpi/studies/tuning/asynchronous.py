"""Async's search: the fastest of a few cuts, and then the narrowest window Δ that is as fast."""

import contextlib
import itertools
import math
from typing import Any

from pdes_mpi.config.cuts import TOLERABLE_IMBALANCE, as_text, trimmed
from pdes_mpi.config.engines import ASYNC, LOCKSTEP
from pdes_mpi.config.options import AUTO, Config
from pdes_mpi.errors import InputError, warn
from pdes_mpi.lattice.automatic import MOST_BORDER
from pdes_mpi.lattice.decomposition import Decomposition, possible_cuts
from pdes_mpi.running.job import Job
from pdes_mpi.studies.tuning.bench import SYSTEM, Bench
from pdes_mpi.studies.tuning.timing import Candidate, Timer, first_as_fast, is_noisy

_DEFAULT = "the default"
_WIDEST_SWEEPS, _WINDOW_RATIO = 16, 4


def _config(wishes: dict[str, Any], ranks: int, pes: Any) -> Config:
    given = {name: wishes.get(name) for name in (*SYSTEM, "model", "param", "delta")}
    given |= {"engine": ASYNC.name, "pes": pes, "time": wishes.get("time", 0)}
    return Job.of(given, ranks).config


def _is_cut_free(wishes: dict[str, Any]) -> bool:
    """Without --lattice, another --pes would be another system."""
    return "lattice" in wishes and "pes" not in wishes


def system(wishes: dict[str, Any], ranks: int) -> Config:
    """A run of the system, if there is something to choose for it."""
    if wishes.get("sites") == math.inf:
        raise InputError(f"--sites inf is defined step by step. Use --engine {LOCKSTEP.name}.")
    if _is_cut_free(wishes):
        if "sites" in wishes:
            raise InputError("--sites would fix the cut of --lattice. Leave it out, or give --pes.")
        return _config(wishes, ranks, AUTO)
    config = _config(wishes, ranks, wishes.get("pes"))
    free_the_cut = "leave out --pes" if "lattice" in wishes else "give --lattice alone"
    if config.pe_count == 1:
        raise InputError(
            f"one PE never waits, so it has no Δ to tune. Raise --pes, or {free_the_cut} to have"
            " the cut chosen."
        )
    if "delta" in wishes:
        raise InputError(
            f"Δ and the cut are both fixed, so there is nothing to tune. Leave out --delta, or"
            f" {free_the_cut}."
        )
    return config


def _other_grids(automatic: Config, ranks: int) -> list[tuple[int, ...]]:
    """For a few numbers of PEs, the nearest cut that the ranks share evenly, with least border."""
    footprint, count = automatic.footprint, automatic.pe_count
    grids = itertools.product(*possible_cuts(footprint))
    cuts = [Decomposition(footprint, grid) for grid in grids if math.prod(grid) >= ranks]

    def nearest(target: float) -> Decomposition:
        def distance(cut: Decomposition) -> tuple[Any, ...]:
            imbalance = math.ceil(cut.pe_count / ranks) * ranks / cut.pe_count
            off = abs(math.log(cut.pe_count / target))
            is_far = off > math.log(4)
            return is_far, max(imbalance, TOLERABLE_IMBALANCE), off, border(cut)

        return min(cuts, key=distance)

    def border(cut: Decomposition) -> tuple[Any, ...]:
        return round(cut.border_share, 9), cut.grid[::-1]  # the last axis is the dearest to cut

    if not cuts:
        return []
    targets = sorted({ranks, 4 * ranks, *(max(count * more, ranks) for more in (1 / 4, 1, 4))})
    coarsest, *finer = map(nearest, targets)
    return [cut.grid for cut in (coarsest, *finer) if cut is coarsest or _is_coarse(cut)]


def _is_coarse(cut: Decomposition) -> bool:
    return cut.border_share <= MOST_BORDER


def cuts_to_try(wishes: dict[str, Any], config: Config, ranks: int) -> list[Candidate]:
    """Among equals the first is preferred: --pes auto gives one trajectory on any ranks."""
    if not _is_cut_free(wishes):
        pes = AUTO if wishes.get("pes") == AUTO else as_text(trimmed(config.pes))
        return [Candidate(pes, config, config.delta)]
    found = {(config.pes, config.ring_ranks): Candidate(AUTO, config, config.delta)}
    for grid in (None, *_other_grids(config, ranks)):
        with contextlib.suppress(InputError):  # its PEs are too thin or too large
            other = _config(wishes, ranks, grid)
            new = Candidate(as_text(other.pes), other, other.delta)
            kept = found.setdefault((other.pes, other.ring_ranks), new)
            kept.note = kept.note if grid else _DEFAULT
    if idle := ranks - config.ring_ranks:
        found[config.pes, config.ring_ranks].note = f"{idle} rank(s) idle"
    return list(found.values())


def _windows(timer: Timer, cut: Candidate) -> list[Candidate]:
    """Narrow the window until it is clearly too narrow. Returns the narrowest first."""
    sweep, length = cut.config.tau_per_sweep, timer.time * cut.config.tau_per_time
    delta = _WIDEST_SWEEPS * sweep
    while delta > sweep and delta * _WINDOW_RATIO > length:  # so short a run would not feel it
        delta //= _WINDOW_RATIO
    windows: list[Candidate] = []
    while delta and not (windows and windows[0].is_hopeless(windows)):
        windows.insert(0, cut.with_window(float(delta)))
        timer.run(windows[0])
        timer.run(windows[0])
        delta //= _WINDOW_RATIO
    timer.compare(windows)
    return windows


def advise(bench: Bench) -> dict[str, Any]:
    """Collective. The winner may have been lucky, so it meets the defaults again in fresh runs."""
    world, wishes = bench.world, bench.wishes
    if world.is_crowded and world.is_root:
        warn("there are more ranks than cores, so this advice holds only for such a crowd.")
    cuts = world.agree(lambda: cuts_to_try(wishes, bench.config, world.size))
    timer = Timer(bench, cuts[0])
    best = usual = next((cut for cut in cuts if cut.note == _DEFAULT), cuts[0])
    compared = cuts if _is_cut_free(wishes) else []
    if compared:
        timer.compare(compared)
        best = first_as_fast(compared)
    windows = [] if "delta" in wishes or best.config.pe_count == 1 else _windows(timer, best)
    if windows:
        best = first_as_fast(windows)

    fresh, untuned = best.with_window(best.delta), usual.with_window(usual.delta)
    is_usual = (best.pes, best.delta) == (usual.pes, usual.delta)
    timer.compare([fresh] if is_usual else [fresh, untuned])
    is_confirmed = is_usual or first_as_fast([fresh, untuned]) is fresh
    best, rival = (fresh, untuned) if is_confirmed else (untuned, fresh)
    if world.is_root and is_noisy(best):
        warn("the timings scatter widely. Use idle cores, or a longer --time, for surer advice.")
    if world.is_root and timer.has_frozen:
        warn("the lattice froze in the timed runs, so they show only the time before that.")
    curve = [{"varied": "pes"} | cut.row() for cut in compared]
    curve += [{"varied": "delta"} | window.row() | {"note": ""} for window in windows]
    return {
        "pes": best.pes,
        "sites": best.config.sites,
        "delta": best.delta,
        "ranks": world.size,
        "time": timer.time,
        "has_one_pe": best.config.pe_count == 1,
        "curve": curve,
        "confirmed": is_confirmed,
        "confirmation": best.row(),
        "rival": None if is_usual else rival.row(),
    }
