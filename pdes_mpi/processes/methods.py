"""The other methods of a model that runs from tables: `initial` and the observables.

They are called in plain Python. An observable depends only on species, so it is worked out from the
counts of sites and bonds that the events keep.
"""

import itertools
import math
from typing import Any

import numpy as np

from pdes_mpi.errors import InputError, listing
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.models import members
from pdes_mpi.models.blame import blaming_the_model
from pdes_mpi.models.process_model import ProcessModel
from pdes_mpi.models.protocol import Model
from pdes_mpi.models.states import is_number
from pdes_mpi.processes.catalogue import Catalogue
from pdes_mpi.processes.tables import Tables


class Methods:
    """A prepared model, with its processes worked out into `tables` for one lattice."""

    def __init__(self, model: Model, species: Any, processes: Any, lattice: Lattice) -> None:
        _refuse_members_of_rules(model)
        self.model, self.lattice = model, lattice
        counts_bonds = bool(members.observables(model, "bond"))
        self.catalogue = Catalogue(species, processes, lattice, counts_bonds=counts_bonds)
        self.states = tuple(model.states or ())
        if len(self.states) != len(self.catalogue.species) or np.dtype(model.dtype) != np.int8:
            raise InputError(
                "a ProcessModel's `species` give its `states` and `dtype`. Leave those out."
            )
        self.tables = Tables(self.catalogue, self.states)
        self._of_sites, self._of_bonds = self._values("site", 1), self._values("bond", 2)
        taken = {*self.catalogue.species, *self.catalogue.counters}
        for name in {*self._of_sites, *self._of_bonds} & taken:
            raise InputError(
                f"the observable {name} has the name of a species or process. Rename it."
            )
        for name in {*self._of_sites, *self._of_bonds, *taken} & {*self._columns_of_kinds()}:
            raise InputError(
                f"{name} is the column of a species on one kind of site, and also the name of a"
                " species, process or observable. Rename that."
            )

    def _columns_of_kinds(self) -> list[str]:
        kinds = self.tables.kinds if len(self.tables.kinds) > 1 else []
        return [f"{species}_{kind}" for kind in kinds for species in self.catalogue.species]

    def _values(self, over: str, sites: int) -> dict[str, list[Any]]:
        """Each observable's value for every species, or every pair of them."""
        found = {}
        for name, method in members.observables(self.model, over).items():
            if asked := members.extras(method, over):
                raise InputError(
                    f"{name} asks for {asked[0]}, but in a ProcessModel an observable depends on"
                    " species alone. Work it out afterwards, from frames."
                )
            found[name] = [
                blaming_the_model(lambda: method(self.model, *states), "fails")  # noqa: B023
                for states in itertools.product(self.states, repeat=sites)
            ]
            if not all(map(is_number, found[name])):
                raise InputError(f"the observable {name} does not always return a number. Mend it.")
        return found

    def means(self, totals: np.ndarray) -> dict[str, np.ndarray]:
        """What the model's `columns` is given, for rows of totals."""
        catalogue, tables, sites = self.catalogue, self.tables, self.lattice.sites
        on_kinds, counts, bonds = np.split(
            totals.T, [tables.first_counter, tables.first_bond_tally]
        )
        of_species = np.sum(np.split(on_kinds, len(tables.kinds)), axis=0)
        means = dict(zip(catalogue.species, of_species / sites, strict=True))
        of_kind = [math.prod(self.lattice) * self.lattice.kinds.count(k) for k in tables.kinds]
        shares = map(np.divide, on_kinds, np.repeat(of_kind, len(self.states)))
        means |= dict(zip(self._columns_of_kinds(), shares, strict=False))
        means |= dict(zip(catalogue.counters, counts / 1, strict=True))
        for values, tallies, terms in (
            (self._of_sites, of_species, sites),
            (self._of_bonds, bonds, max(self.lattice.bonds, 1)),
        ):
            for name, weights in values.items():
                means[name] = sum(map(np.multiply, map(float, weights), tallies)) / terms
        return means

    def initial_states(self, draws: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """For the sites with these numbers, each with its draw."""
        initial = type(self.model).initial
        if initial is ProcessModel.initial:
            return np.zeros(len(draws), np.int8)
        arguments: list[Any] = [draws.tolist()]
        cells, sublattices = np.divmod(sites, self.lattice.cell_sites)
        for asked in members.extras(initial, "initial"):
            if asked == "position":
                places = np.unravel_index(cells, self.lattice)
                arguments.append(zip(*(axis.tolist() for axis in places), strict=True))
            elif asked == "sublattice":
                arguments.append(sublattices.tolist())
            else:
                raise InputError(
                    "the `initial` of a ProcessModel can ask only for `position` and `sublattice`."
                )
        given = blaming_the_model(lambda: list(map(self.model.initial, *arguments)), "fails")

        known = dict(zip(self.catalogue.species, self.states, strict=True))
        known |= {state: state for state in self.states}  # type: ignore[misc]
        try:
            return np.array([known[state] for state in given], np.int8)
        except (KeyError, TypeError):
            wrong = next(
                state
                for state in given
                if not any(state is n or np.array_equal(state, n) for n in known)
            )
            raise InputError(
                f"the model's `initial` returned {wrong!r}. Return one of the species"
                f" {listing(self.catalogue.species)}, or its number."
            ) from None


def _refuse_members_of_rules(model: Model) -> None:
    if not isinstance(model, ProcessModel):
        return
    unused = [name for name in ("update", "update_pair") if members.rule(model, name)]
    unused += [name for over in ("event", "histogram") for name in members.observables(model, over)]
    if unused:
        raise InputError(
            f"{type(model).__name__}.{unused[0]} has no use in a ProcessModel, whose processes are"
            " its events, and which counts them and its species. Leave it out."
        )
