"""What every engine's search needs: the system to tune, and a way to try it out."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdes_mpi.config.options import Config
from pdes_mpi.parallel.team import Team
from pdes_mpi.record import summary
from pdes_mpi.running import simulation
from pdes_mpi.studies import campaign

SYSTEM = ("sites", "lattice", "neighbourhood", "boundary", "measure_every", "seed")


class StoppedError(Exception):
    """A signal ended one of the runs."""


def _results(run: dict[str, Any]) -> dict[str, Any]:
    if run["status"] != "complete":
        raise StoppedError
    return run["results"]


@dataclass(frozen=True)
class Bench:
    world: Team
    wishes: dict[str, Any]  # the options of `tune`, as given
    config: Config  # a run of that system
    scratch: Path

    def run(self, options: dict[str, Any], *, one_ring: bool) -> dict[str, Any]:
        """The results of one run of the system. Collective."""
        given = self._given(options)
        return _results(campaign.run_on_all(self.world, given, self.scratch, one_ring=one_ring))

    def run_on(self, ranks: int, options: dict[str, Any]) -> dict[str, Any]:
        """The same for one trial on the first so many ranks, while any others wait."""
        given = self._given(options) | {"quiet": True, "overwrite": True}
        settings = simulation.Settings(is_extendable=False)
        with self.world.split(ranks) as ring:

            def start() -> None:
                if self.world.rank < ranks:
                    simulation.start(ring, given, self.scratch, settings)

            self.world.agree(start)
        return _results(self.world.at_root(lambda: summary.read(self.scratch)))

    def _given(self, options: dict[str, Any]) -> dict[str, Any]:
        return {name: self.wishes.get(name) for name in SYSTEM} | {"snapshot_every": 0} | options

    def mention(self, text: str) -> None:
        if self.world.is_root and not self.wishes.get("quiet"):
            print(text, file=sys.stderr, flush=True)
