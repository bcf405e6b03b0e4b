"""What --model names, and all that a job asks about it.

`Found` gives the answers for a shipped model, which is tested and versioned with the package and so
needs neither checks nor an identity. Any other kind of model derives from it.
"""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pdes_mpi.compiler.translation import Translator
from pdes_mpi.config import values
from pdes_mpi.config.kinetics import Kinetics
from pdes_mpi.config.options import Config
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.models import counters, members, shipped
from pdes_mpi.models.blame import blaming_the_model
from pdes_mpi.models.parameters import parameters_of, with_parameters
from pdes_mpi.models.protocol import Model
from pdes_mpi.rules.compiled import CompiledModel
from pdes_mpi.rules.runnable import RunnableModel

FROM_PYTHON = "python:"  # starts the recorded name of a model that was given as a class


@dataclass(frozen=True)
class Found:
    """A model before it has its parameters. A method's `model` is what `prepared` returned."""

    template: Model
    name: str  # as the run's folder records it
    # For the run's folder to keep: the model's file, and the files beside it that it imports.
    file_text: bytes | None = None
    neighbours: dict[str, bytes] = field(default_factory=dict)

    def parameters(self, parsed: dict[str, Any]) -> dict[str, Any]:
        """The value of every parameter, given the parsed options."""
        return parameters_of(self.template, self.name, parsed, is_users=False)

    def offsets(self, parsed: dict[str, Any]) -> Any:
        """The model's own offsets or cell, or None if it leaves that to the options."""
        return None

    def kinetics(self, parsed: dict[str, Any]) -> Kinetics:
        events, size = members.events_of(self.template), np.dtype(self.template.dtype).itemsize
        return Kinetics(events, self.offsets(parsed), cell_bytes=size)

    def at_home(self) -> AbstractContextManager[Any]:
        """The surroundings in which the model's plain Python is to be called."""
        return nullcontext()

    def prepared(self, parameters: dict[str, Any], lattice: Lattice) -> Model:
        """A copy of the template with its parameters set and its tables worked out."""
        model = with_parameters(self.template, parameters)
        with self.at_home():
            blaming_the_model(lambda: model.prepare(lattice), "refuses to run")
        return model

    def check(self, model: Model, config: Config) -> list[str]:
        """Refuse a faulty model before any work. Returns warnings about what may be a fault."""
        if config.traits.skips_attempts and not members.rule(model, "activity"):
            raise InputError(
                "--engine rejection-free needs the model to have activity(self, state, neighbours),"
                " a number above every draw that changes the site. Add it (docs/rejection-free.md),"
                " or use --engine async."
            )
        return []

    def translator(self) -> Translator:
        """How the model's methods are compiled."""
        return Translator()

    def compiled(self, model: Model, config: Config) -> RunnableModel:
        return CompiledModel(model, config.lattice, config.seed, self.translator())

    def tallies(self, model: Model) -> int:
        """How many integer totals a run keeps for its observables."""
        return members.tally_count(model)

    def means(self, model: Model, totals: np.ndarray, lattice: Lattice) -> dict[str, np.ndarray]:
        """What the model's `columns` is given, for rows of those totals."""
        return members.means_from_totals(model, totals, lattice)

    def counts_of_events(self, model: Model) -> list[str]:
        """The names, among the means, that count events."""
        return list(members.observables(model, "event"))

    def column_names(self, model: Model, lattice: Lattice) -> list[str]:
        with self.at_home():
            return members.column_names(model, self._made_up_means(model, lattice, 1))

    def counting(self, model: Model, lattice: Lattice) -> counters.Counting:
        """Which columns count events, and which are computed from such counts."""
        columns, means = self.column_names(model, lattice), self._made_up_means(model, lattice, 2)
        with self.at_home():
            return counters.of(model, columns, means, self.counts_of_events(model))

    def _made_up_means(self, model: Model, lattice: Lattice, rows: int) -> dict[str, np.ndarray]:
        return self.means(model, np.ones((rows, self.tallies(model)), np.int64), lattice)

    def keeps_drawn_composition(self, model: Model, lattice: Lattice) -> bool:
        """Whether the model draws its initial states at random, and then only exchanges them."""
        return shipped.keeps_drawn_composition(model)

    def description(self) -> dict[str, Any]:
        """Further keys of the run's summary."""
        return {}

    def identity(self, model: Model) -> dict[str, Any]:
        """What a run stores, to tell later whether the model has changed."""
        return {}

    def digest_of_rules(self, model: Model) -> str:
        """What the ranks compare, to make sure that they all run the same code."""
        return ""


def find_shipped(model: Any, wave: str | None) -> Found | None:
    """The shipped model of this name. None if `model` is anything else."""
    if isinstance(model, str) and model in shipped.SHIPPED:
        return Found(shipped.shipped(model, wave), model)
    return None


def split_name(name: str) -> tuple[Path, str]:
    """The file and the class in "FILE.py:NAME". The class may be left out."""
    file, _, kind = (name, "", "") if name.endswith(".py") else name.rpartition(":")
    return values.place(file, "--model").absolute(), kind
