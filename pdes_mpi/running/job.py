"""From options to a job that is known to be runnable: its config, compiled model and state."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdes_mpi.compiler import cache
from pdes_mpi.config import capacity, options, resolve, sampling, values
from pdes_mpi.config.options import MODEL_SHORTHANDS, Config
from pdes_mpi.errors import InputError, warn
from pdes_mpi.initial import composition, filling
from pdes_mpi.models import counters, members
from pdes_mpi.models.protocol import Model
from pdes_mpi.parallel.team import Team
from pdes_mpi.processes.found import FoundProcesses, runs_from_tables
from pdes_mpi.rules.finding import Found, find_shipped
from pdes_mpi.rules.runnable import RunnableModel
from pdes_mpi.running import interruption

_GIVEN_AS_ARRAY = "python:array"


@dataclass(frozen=True)
class Job:
    """A run before any work. `found` and `model` are None if it simulates only the clocks."""

    config: Config
    found: Found | None
    model: Model | None  # prepared
    spins: Any  # a word, a path or an array
    derived: list[str]  # the intervals that were left to their defaults
    warnings: tuple[str, ...] = ()  # about the model

    @classmethod
    def of(cls, given: dict[str, Any], ranks: int, *, may_idle: bool = False) -> "Job":
        """Check the options, and try the model in plain Python. Nothing is compiled or written."""
        with cache.turn:
            return cls._of(options.parse(given), ranks, may_idle)

    @classmethod
    def _of(cls, parsed: dict[str, Any], ranks: int, may_idle: bool) -> "Job":
        interruption.current().max_wall = parsed.get("max_wall")  # the model may never return
        spins, wanted_model = parsed.get("spins", "random"), parsed.get("model")
        if not isinstance(spins, str):
            parsed["spins"] = _GIVEN_AS_ARRAY
        elif not filling.is_word(spins):
            parsed["spins"] = str(values.place(spins, "--spins").absolute())
        derived = [name for name in resolve.LENGTH_DEPENDENT if name not in parsed]
        if wanted_model == "none":
            return cls(
                resolve.resolve(parsed, ranks, may_idle=may_idle), None, None, spins, derived
            )

        found = _find(wanted_model or "ising", parsed.get("wave"))
        if runs_from_tables(found.template, parsed.get("engine")):
            found = FoundProcesses.of(found, parsed, ranks)
        config = resolve.resolve(parsed, ranks, found.kinetics(parsed), may_idle=may_idle)
        if not config.has_model:
            return cls(config, None, None, spins, derived)

        parameters = found.parameters(parsed)
        shorthands: dict[str, Any] = {name: parameters.get(name) for name in MODEL_SHORTHANDS}
        others = {name: value for name, value in parameters.items() if name not in shorthands}
        config = dataclasses.replace(config, model=found.name, param=others, **shorthands)
        config = sampling.with_sampling(config, parsed)
        derived += ["measure_every"] * config.samples_end
        model = found.prepared(parameters, config.lattice)
        warnings = found.check(model, config)
        if config.composition:
            composition.counts(model, config.composition, config.lattice.sites)
        if config.condition:
            config.condition.check(found.column_names(model, config.lattice))
        return cls(config, found, model, spins, derived, tuple(warnings))

    def compile_model(self, world: Team) -> RunnableModel | None:
        """Give the warnings, make sure that all ranks have the same model, and compile it."""
        found, model = self.found, self.model
        if world.is_root:
            for warning in self.warnings:
                _warn_once(self.config.model, warning)
        mine = [self.model_identity.get(key) for key in ("sha256", "tables", "computed")]
        if found and model and world.size > 1:
            mine.append(found.digest_of_rules(model))
        if world.largest(world.broadcast(mine) != mine)[0]:
            raise InputError(
                "the model differs from rank to rank. Give every node the same files, and seed any"
                " random numbers in them."
            )
        if found is None or model is None:
            return None
        return world.root_first(lambda: found.compiled(model, self.config))

    def check_capacity(
        self,
        ranks_on_host: int,
        rings: int = 1,
        path: Path | None = None,
        is_detached: bool = False,
        is_resumed: bool = False,
    ) -> None:
        """Refuse a run that does not fit in this host's memory, or on the disk of `path`."""
        cell_bytes, tallies = self.cell_bytes, self.tallies
        capacity.check_memory(self.config, cell_bytes, tallies, rings, ranks_on_host)
        if path:
            capacity.check_disk(self.config, cell_bytes, tallies, path, is_resumed=is_resumed)
        if is_detached:
            capacity.check_result(self.config, cell_bytes, tallies, ranks_on_host)

    @property
    def cell_bytes(self) -> int:
        return np.dtype(self.model.dtype).itemsize if self.model else 0

    @property
    def tallies(self) -> int:
        return self.found.tallies(self.model) if self.found and self.model else 0

    @property
    def model_file(self) -> bytes | None:
        """The text of a model that came from a file."""
        return self.found.file_text if self.found else None

    @property
    def neighbours(self) -> dict[str, bytes]:
        """The files beside the model's own that it imports, by name."""
        return self.found.neighbours if self.found else {}

    @functools.cached_property
    def counting(self) -> counters.Counting:
        """Which of the model's columns count events, and which are computed from such counts."""
        if self.found is None or self.model is None:
            return counters.Counting([], [])
        return self.found.counting(self.model, self.config.lattice)

    @property
    def about_model(self) -> dict[str, Any]:
        """What the analysis of a run must know of its model, as keys of the summary."""
        about = self.counting._asdict() | {"keeps_drawn_composition": self.keeps_drawn_composition}
        about["labels"] = self.model is not None and members.has_labels(self.model)
        return about | (self.found.description() if self.found else {})

    @functools.cached_property
    def keeps_drawn_composition(self) -> bool:
        """Whether each trial draws its own number of sites in each state, and then keeps it."""
        if self.found is None or self.model is None or self.config.composition:
            return False
        is_random = self.config.spins == "random"
        return is_random and self.found.keeps_drawn_composition(self.model, self.config.lattice)

    @functools.cached_property
    def model_identity(self) -> dict[str, Any]:
        """What tells whether a user's model has changed. Empty for a shipped one."""
        return self.found.identity(self.model) if self.found and self.model else {}


def _find(model: Any, wave: str | None) -> Found:
    if found := find_shipped(model, wave):
        return found
    from pdes_mpi.user_models import loading  # a run of a shipped model loads none of that package

    return loading.find(model)


@functools.cache
def _warn_once(_model: str, warning: str) -> None:
    """Not again for each point of a sweep."""
    warn(warning)
