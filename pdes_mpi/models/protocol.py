"""What a model is. docs/models.md is the guide to writing one."""

import numbers
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pdes_mpi.errors import InputError, suggestion

Method = TypeVar("Method", bound=Callable[..., Any])


def site_observable(method: Method) -> Method:
    """Mark `method(self, state)`, which returns an integer. Its mean over sites is sampled."""
    method.observes = "site"  # type: ignore[attr-defined]
    return method


def bond_observable(method: Method) -> Method:
    """Mark `method(self, state, following)`, which returns an integer.

    Its mean over bonds is sampled. `following` is the next site along the bond's axis.
    """
    method.observes = "bond"  # type: ignore[attr-defined]
    return method


class Model:
    """A rule that updates one site from its nearest neighbours. Subclass it.

    Class attributes that are numbers or strings are the parameters. `initial`, `update` and the
    observables are compiled: they may read the numbers and arrays of `self`, and change nothing.
    """

    dtype: Any = np.int8
    states: tuple[int, ...] | None = None  # every value that a site can take, if they are few

    def __init__(self, **parameters: Any) -> None:
        for name in parameters:
            if not hasattr(type(self), name):
                raise no_such_parameter(name, type(self))
        vars(self).update(parameters)

    def prepare(self, lattice: tuple[int, ...]) -> None:
        """Check the parameters (raise ValueError) and work out tables, in plain Python."""

    def initial(self, draw: float) -> Any:
        """A site's state at time 0, given a uniform number. By default, any of `states` alike."""
        return self.states[int(draw * len(self.states))]  # type: ignore[index, arg-type]

    def update(self, state: Any, neighbours: tuple[Any, ...], draw: float, time: float) -> Any:
        """The site's new state.

        `neighbours` holds the preceding and the following site along each axis, `draw` is
        uniform in [0, 1), and `time` is the event's own time in sweeps.
        """
        raise NotImplementedError

    def columns(self, means: dict[str, np.ndarray], time: np.ndarray) -> dict[str, np.ndarray]:
        """The columns to record, from the observables' means at some times. Plain NumPy."""
        return means


def _attributes(kind: type) -> dict[str, Any]:
    return {name: value for base in reversed(kind.__mro__) for name, value in vars(base).items()}


def parameter_defaults(kind: type[Model]) -> dict[str, Any]:
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in _attributes(kind).items()
        if isinstance(value, numbers.Real | str)
        and not name.startswith("_")
        and name not in vars(Model)
    }


def no_such_parameter(name: str, kind: type[Model]) -> InputError:
    known = parameter_defaults(kind)
    remedy = suggestion(name, known) if known else "It has none."
    return InputError(f"the model has no parameter {name!r}. {remedy}")


def observables(model: Model, over: str) -> dict[str, Callable[..., Any]]:
    """The model's observables over each "site" or each "bond", as plain functions."""
    return {
        name: value
        for name, value in _attributes(type(model)).items()
        if getattr(value, "observes", None) == over
    }


def compiled_methods(model: Model) -> tuple[Any, ...]:
    measures = (tuple(observables(model, over).values()) for over in ("site", "bond"))
    return type(model).initial, type(model).update, *measures


def tally_count(model: Model) -> int:
    return len(observables(model, "site")) + len(observables(model, "bond"))


def constants(model: Model) -> dict[str, np.ndarray]:
    """The numbers and arrays that compiled methods find on `self`."""
    found = {}
    for name, value in (_attributes(type(model)) | vars(model)).items():
        if isinstance(value, numbers.Real | np.generic | np.ndarray | tuple | list):
            try:
                array = np.asarray(value)
            except ValueError:  # ragged
                continue
            if array.dtype.kind in "biuf" and array.size and not name.startswith("__"):
                found[name] = array
    return found


def columns_from_totals(
    model: Model, totals: np.ndarray, time: np.ndarray, lattice: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """The recorded columns for rows of integer totals: site observables, then bond observables."""
    sites = int(np.prod(lattice))
    terms = dict.fromkeys(observables(model, "site"), sites)
    terms |= dict.fromkeys(observables(model, "bond"), sites * len(lattice))
    means = {name: totals[:, index] / count for index, (name, count) in enumerate(terms.items())}
    return {
        name: np.broadcast_to(np.asarray(column, float), time.shape)
        for name, column in model.columns(means, time).items()
    }
