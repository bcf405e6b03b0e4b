"""The `plan` command."""

from typing import TYPE_CHECKING, Any

from pdes_mpi.cli.parsing import DONE, Parser
from pdes_mpi.config.values import numbers_in
from pdes_mpi.estimates.formatting import in_bytes, in_seconds
from pdes_mpi.studies.options import PLAN

if TYPE_CHECKING:
    from pdes_mpi.config.options import Config
    from pdes_mpi.studies.planning import Plan

_DESCRIPTION = """\
Check a run as so many ranks would, without MPI and before it waits in a queue. Print its cut, its
memory, its disk and a predicted time, and fill the compiler's cache. The options are `run`'s."""

_EXAMPLES = "  pdes-mpi plan --lattice 2048x2048x2048 --pes auto --time 1000 --ranks 4096"


def parser() -> Parser:
    return Parser("plan OPTIONS --ranks N", _DESCRIPTION, _EXAMPLES).add_options(
        PLAN, with_config=True
    )


def execute(given: dict[str, Any]) -> int:
    from pdes_mpi import api
    from pdes_mpi.compiler import cache
    from pdes_mpi.parallel.team import Team
    from pdes_mpi.studies import planning

    plan = planning.plan(api.settled(Team(), given, PLAN))
    config, place = plan.config, cache.root()
    rows = {
        "cut": _cut(config),
        "ranks": _ranks(plan),
        "memory": f"{in_bytes(plan.memory)} on each rank, beside some 200 MB for Python",
        "disk": f"{in_bytes(plan.disk)} or more" + " if no trial stops" * bool(config.stop_when),
        "predicted time": _time(plan),
        "compiler cache": f"filled for this kind of processor, in {place}" if place else "none",
    }
    print(
        f"{config.engine}, model {config.model}, {config.trials} trial(s) on {plan.ranks} rank(s)"
    )
    print("\n".join(f"  {name:<16}{text}" for name, text in rows.items()), flush=True)
    return DONE


def _cut(config: "Config") -> str:
    cut, pes = config.decomposition, f"--pes {config.stored()['pes']}"
    if config.is_torus or config.is_deposition:
        return f"{pes}, with no lattice"
    kind, shape = "slab" if cut.is_slabs else "block", "x".join(map(str, cut.block))
    border = f", with {cut.border_share:.1%} of the sites on a border" * (cut.pe_count > 1)
    return f"{pes}: {cut.pe_count} {kind}(s) of {shape}{border}"


def _ranks(plan: "Plan") -> str:
    size, pes = plan.config.ring_ranks, plan.config.pe_count
    counts = " or ".join(map(str, sorted({pes // size, -(-pes // size)})))
    busy = plan.config.busy_ranks(plan.ranks)
    rings = f"; {busy // size} rings of {size} share out the trials" * (size < busy)
    return f"{counts} PE(s) on each{rings}" + f"; {plan.ranks - busy} idle" * (busy < plan.ranks)


def _time(plan: "Plan") -> str:
    if plan.seconds is None:
        return "unknown"
    text = f"about {in_seconds(plan.seconds)}" + " if no trial stops" * bool(plan.config.stop_when)
    if plan.config.traits.skips_attempts:
        return f"{text}, if the lattice stays as active as at its start; it seldom does"
    if plan.config.jitter or max(numbers_in(plan.config.slowdown)) > 1:
        text += " without delays"
    text += f", at {plan.efficiency:.0%} efficiency" if plan.efficiency else ""
    return f"{text}, for cores like this one and a network as slow as TCP"
