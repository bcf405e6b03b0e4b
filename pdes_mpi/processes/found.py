"""What a job does differently for a model that runs from tables."""

import hashlib
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdes_mpi.config import resolve
from pdes_mpi.config.engines import ENGINES
from pdes_mpi.config.kinetics import Kinetics
from pdes_mpi.config.options import AUTO, Config
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.models import counters
from pdes_mpi.models.blame import blaming_the_model
from pdes_mpi.models.kawasaki import Kawasaki
from pdes_mpi.models.process_model import ProcessModel
from pdes_mpi.models.protocol import Model
from pdes_mpi.processes.methods import Methods
from pdes_mpi.processes.tabled import TabledModel
from pdes_mpi.rules.finding import Found
from pdes_mpi.rules.runnable import RunnableModel

_TRIED_SITES = 256  # on which `initial` is tried before any work


def runs_from_tables(model: Model, engine: str | None) -> bool:
    skips_attempts = engine is not None and ENGINES[engine].skips_attempts
    return isinstance(model, ProcessModel) or (type(model) is Kawasaki and skips_attempts)


@dataclass(frozen=True, kw_only=True)
class FoundProcesses(Found):
    """A model whose tables are built. They decide its footprint, so they come before the config."""

    source: Found  # the shipped or user's model, which knows its parameters and its files
    methods: Methods

    @classmethod
    def of(cls, found: Found, parsed: dict[str, Any], ranks: int) -> "FoundProcesses":
        is_torus = (
            "lattice" not in parsed and parsed.get("pes") != AUTO and len(parsed.get("pes", ())) > 1
        )
        if "inf" in str(parsed.get("sites")) or is_torus:
            raise InputError("a list of processes needs a lattice. Use --lattice.")
        lattice = resolve.lattice_for(
            parsed, ranks, Kinetics(offsets=found.offsets(parsed), families=1)
        )
        model = found.prepared(found.parameters(parsed), lattice)
        with found.at_home():
            methods = Methods(model, *_listed(model, lattice), lattice)
        files = found.file_text, found.neighbours
        return cls(found.template, found.name, *files, source=found, methods=methods)

    def kinetics(self, parsed: dict[str, Any]) -> Kinetics:
        tables = self.methods.tables
        return Kinetics(
            footprint_on=lambda _: tables.footprint,
            offsets=self.source.offsets(parsed),
            attempt_rate=tables.catalogue.attempt_rate,
            families=len(tables.families),
            has_rates=isinstance(self.template, ProcessModel),
        )

    def parameters(self, parsed: dict[str, Any]) -> dict[str, Any]:
        return self.source.parameters(parsed)

    def at_home(self) -> AbstractContextManager[Any]:
        return self.source.at_home()

    def prepared(self, parameters: dict[str, Any], lattice: Lattice) -> Model:
        return self.methods.model

    def check(self, model: Model, config: Config) -> list[str]:
        if not isinstance(model, ProcessModel):
            return []
        self.methods.catalogue.refuse_what_fits_nowhere()
        self._tried_initial_states()
        return counters.warnings_about(model, self.column_names(model, config.lattice))

    def _tried_initial_states(self) -> np.ndarray:
        """Those that the first site can get."""
        draws = np.linspace(0, 1 - 1e-12, _TRIED_SITES)[:, np.newaxis]
        with self.at_home():
            return np.unique(
                [self.methods.initial_states(draw, np.zeros(1, int)) for draw in draws]
            )

    def compiled(self, model: Model, config: Config) -> RunnableModel:
        return TabledModel(self.methods, config, self.at_home)

    def tallies(self, model: Model) -> int:
        return self.methods.tables.tallies

    def means(self, model: Model, totals: np.ndarray, lattice: Lattice) -> dict[str, np.ndarray]:
        return self.methods.means(totals)

    def counts_of_events(self, model: Model) -> list[str]:
        return self.methods.catalogue.counters

    def keeps_drawn_composition(self, model: Model, lattice: Lattice) -> bool:
        changed = [
            [(min(word.before), word.after) for word in pattern.words if word.after is not None]
            for pattern in self.methods.catalogue.patterns
        ]
        only_exchanges = all(
            sorted(before) == sorted(after)
            for before, after in (zip(*c, strict=True) for c in changed)
        )
        return only_exchanges and len(self._tried_initial_states()) > 1

    def description(self) -> dict[str, Any]:
        catalogue = self.methods.catalogue
        about = {"has_tables": True, "processes": catalogue.counters}
        if isinstance(self.template, ProcessModel):
            about |= {"species": catalogue.species, "attempt_rate": catalogue.attempt_rate}
        return about

    def identity(self, model: Model) -> dict[str, Any]:
        if identity := self.source.identity(model):
            identity["tables"] += self.digest_of_rules(model)
        return identity

    def digest_of_rules(self, model: Model) -> str:
        """Of the tables, without the last bits of the rates, which may differ between machines."""
        catalogue, tables = self.methods.catalogue, self.methods.tables
        digest = hashlib.sha256(repr((catalogue.species, catalogue.counters)).encode())
        rates = np.array(np.frexp(tables.options["rate_up_to"]), np.float32)
        for array in (tables.steps, tables.reads, tables.weights, tables.first_options, rates):
            digest.update(array.tobytes())
        for array in (tables.options["change"], tables.changes, tables.writes):
            digest.update(array.tobytes())
        return digest.hexdigest()[:24]


def _listed(model: Any, lattice: Lattice) -> tuple[Any, Any]:
    """The model's species and processes."""
    if not isinstance(model, ProcessModel):
        return model.as_processes(lattice)
    if type(model).processes is ProcessModel.processes:
        raise InputError(f"{type(model).__name__} has no processes. Define processes(self).")
    if not callable(model.processes):
        raise InputError(
            f"{type(model).__name__}.processes is no method. Return the list from processes(self)."
        )

    def listed() -> tuple[Any, Any]:
        processes = model.processes()
        return model.species, list(processes) if hasattr(processes, "__next__") else processes

    return blaming_the_model(listed, "fails")
