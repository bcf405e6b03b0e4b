"""What each engine can do. Other code asks for these traits, and never for an engine's name."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Traits:
    name: str
    # The default Δ in units of τ, given the τ of one sweep.
    default_delta: Callable[[int], float]
    # All PEs and all trials advance together, in the paper's parallel steps. Only such an engine
    # has a utilization, a log of steps, and links between PEs other than the ring's.
    has_steps: bool = False
    # It works through one PE at a time, for a slice of time. So a PE had better fit the cache.
    works_in_slices: bool = False
    # It spends no time on attempts that can change nothing. So it needs a model that says which
    # can, and neither its cost nor its count of events follows from the length of the run.
    skips_attempts: bool = False
    takes_blocks: bool = False  # and not only slabs
    takes_delays: bool = True  # its ranks can be made noisy or slow
    takes_snapshots: bool = True  # of the horizon
    most_changed: float = math.inf  # the sites that one event may change
    most_sweeps: float = math.inf
    most_pe_sites: float = math.inf  # a site counts once for each family of its processes
    is_serial: bool = False  # it runs on one PE, so ranks can only share out the trials


# Conservative PDES with a moving window: Kolakowska, Novotny and Korniss (2003).
LOCKSTEP = Traits("lockstep", lambda _: 10.0, has_steps=True)

# The same events with no global step, after Lubachevsky (1988).
ASYNC = Traits("async", float, works_in_slices=True, takes_blocks=True)

# The n-fold way of Bortz, Kalos and Lebowitz (1975). In parallel, it follows Korniss, Novotny and
# Rikvold (1999).
REJECTION_FREE = Traits(
    "rejection-free",
    lambda sweep: 16.0 * sweep,
    skips_attempts=True,
    takes_delays=False,
    takes_snapshots=False,
    most_changed=1,
    most_sweeps=1e18,
    most_pe_sites=1 << 26,  # a site's place in its list shares 32 bits with its class
)

ENGINES = {engine.name: engine for engine in (LOCKSTEP, ASYNC, REJECTION_FREE)}

# With a list of processes, it works from their tables.
REJECTION_FREE_ON_TABLES = replace(
    REJECTION_FREE, most_changed=math.inf, most_sweeps=1e30, most_pe_sites=2**31, is_serial=True
)
ENGINES_ON_TABLES = ENGINES | {REJECTION_FREE.name: REJECTION_FREE_ON_TABLES}
