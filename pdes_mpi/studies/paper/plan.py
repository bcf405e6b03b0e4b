"""The runs behind the paper's figures and claims."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

INF = math.inf
PAPER_TRIALS = 1024

SITES = (1, 10, 100, 1000, INF)
WINDOWS = (1, 5, 10, 100, INF)
FALLING = ((1, 100), (5, 10), (10, 100))  # (Δ, N_V) that are followed to the largest rings

Key = tuple[Any, ...]


@dataclass(frozen=True)
class Scale:
    name: str
    work: float  # PE-steps for an ordinary run
    long: int  # steps for wide windows, and for the growth of a large ring
    grid_sizes: tuple[int, ...]  # Figs. 5, 6, 9 and 11
    saturating_sizes: tuple[int, ...]  # α, z and u∞
    large_sizes: tuple[int, ...]
    largest_in_time: int  # Figs. 2, 4 and 10
    sides: tuple[int, int]  # of the 2-d and the 3-d torus


_GRID, _LARGE = (10, 30, 100, 300, 1000, 3000, 10_000), (10**5, 10**6)
FULL = Scale("full", 1.5e9, 30_000, _GRID, (50, 100, 200, 400, 800, 1600), _LARGE, 10**4, (200, 40))
QUICK = Scale("quick", 1.6e8, 10_000, _GRID, (50, 100, 200, 400), _LARGE, 10**4, (64, 20))


def runs(scale: Scale, seed: int) -> dict[Key, dict[str, Any]]:
    """The options of each run. Each has a seed of its own, so that fits see independent errors."""
    return {
        key: {"model": "none", "snapshot_every": 0}
        | {"seed": (seed << 32 | zlib.crc32(repr(key).encode())) % 2**64}
        | options
        for key, options in _runs(scale)
    }


def _runs(scale: Scale) -> Iterator[tuple[Key, dict[str, Any]]]:
    def run(pes: Any, sites: float, delta: float, steps: int, effort: float, **more: Any) -> Any:
        count = pes if isinstance(pes, int) else math.prod(pes)
        affordable = 2 * round(effort * scale.work / (count * steps) / 2)
        trials = min(max(affordable, 2), PAPER_TRIALS)
        return {"pes": pes, "sites": sites, "delta": delta, "steps": steps, "trials": trials} | more

    sites: float
    effort: float
    largest = scale.largest_in_time
    for pes in (10, 100, largest):
        for sites in (1, 10, 100):
            effort = 6 if pes == largest else 1
            yield ("free", pes, sites), run(pes, sites, INF, min(scale.long, 10_000), effort)
    yield ("kpz",), run(10 * largest, 1, INF, scale.long, 48)
    yield ("deposition",), run(largest, INF, INF, 1000, 0.3)
    for pes in scale.saturating_sizes:
        steps = 1000 * math.ceil(10 * pes**1.5 / 1000)
        yield ("saturated", pes), run(pes, 1, INF, steps, 3 + pes / 100, burn_in=steps * 2 // 5)

    for delta in WINDOWS:
        for sites in SITES:
            for pes in scale.grid_sizes if (delta, sites) != (INF, INF) else ():
                steps, effort = (scale.long // 5, 0.3) if delta <= 10 else (scale.long, 0.6)
                # Fig. 8 draws some of these step by step.
                log_every = 1 if delta == 10 and pes in (100, 1000) else steps // 100
                yield (
                    ("grid", delta, sites, pes),
                    run(pes, sites, delta, steps, effort, log_every=log_every),
                )
    for delta, sites in FALLING:
        for pes in scale.large_sizes:
            steps = min(scale.long // 15, 1200)
            yield ("grid", delta, sites, pes), run(pes, sites, delta, steps, 4)

    for delta in (INF, 5):
        yield ("snapshots", delta), run(100, 1, delta, 1001, 0, snapshot_every=1, seed=1)
    yield ("groups",), run(largest, 1000, 10, 500, 5)
    yield ("closed",), run(100, 10, 0, 1000, 0)
    for dimensions, side in zip((2, 3), scale.sides, strict=True):
        yield ("torus", dimensions), run((side,) * dimensions, 1, INF, scale.long // 3, 1)
