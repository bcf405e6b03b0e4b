"""A model as machine code: three small C functions, which the engines call by address.

The engines are thus compiled once for all models, and a new model costs a second or two.
"""

import ctypes
import functools
import linecache
import re
import sys
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler.dependencies import Dependencies
from pdes_mpi.compiler.jit import callback, kernel
from pdes_mpi.compiler.primitives import add_each, pointer, prefetch, record_at
from pdes_mpi.errors import InputError
from pdes_mpi.models import neighbours
from pdes_mpi.models.neighbours import read_geometry
from pdes_mpi.models.protocol import Model, constants, observables, tally_count


class CompiledModel:
    """Each C function returns 1, or 0 if the model raised an exception."""

    def __init__(self, model: Model, dimensions: int) -> None:
        self.model = model
        self.dtype = np.dtype(model.dtype)
        self.tallies = tally_count(model)
        values = constants(model) or {"_": np.zeros(())}
        layout = [(name, value.dtype, value.shape) for name, value in values.items()]
        self.constants = np.array([tuple(values.values())], np.dtype(layout, align=True))

        kind = type(model)
        methods = (
            kind.initial,
            kind.update,
            *(tuple(observables(model, over).values()) for over in ("site", "bond")),
        )
        reach = Dependencies([methods, dimensions, str(self.dtype), str(layout)])
        self.digest = reach.digest
        name = f"pdes_mpi_rules_{self.digest}"
        if name not in sys.modules:
            rules = _rules(name, self, dimensions, reach.functions)
            try:
                vars(rules)["functions"] = [_compile(f, name) for f in _c_functions(rules)]
            except Exception as error:
                del sys.modules[name]
                raise InputError(_short_message(error, reach.functions)) from None
        self._apply, self._count, self._start = sys.modules[name].functions

    @property
    def apply_address(self) -> int:
        return self._apply.address

    def start(self, draws: np.ndarray, cells: np.ndarray) -> None:
        """Fill `cells` with the model's initial states."""
        self._call(self._start, draws.ctypes.data, cells.ctypes.data, len(cells))

    def count(self, geometry: np.ndarray, cells: np.ndarray, totals: np.ndarray) -> None:
        """Add up the observables over a block's sites and the bonds that follow them."""
        self._call(self._count, geometry.ctypes.data, cells.ctypes.data, totals.ctypes.data)

    def _call(self, function: Any, *words: int) -> None:
        if not function.ctypes(self.constants.ctypes.data, *map(ctypes.c_int64, words)):
            raise InputError("the model raised the exception above on its initial state. Mend it.")


def _compile(function: Callable[..., int], name: str) -> Any:
    function.__qualname__ = f"{name}.{function.__name__}"  # names the file in numba's cache
    return callback(function, numba.int32(*[numba.int64] * function.__code__.co_argcount))


@kernel
def _nothing(model: Any, state: Any, following: Any) -> tuple[int, ...]:
    return ()


def _joined(earlier: Any, observable: Any) -> Any:
    """A kernel that returns the values of `earlier`, and then that of `observable`."""

    def over_site(model: Any, state: Any, following: Any) -> tuple[int, ...]:
        return (*earlier(model, state, following), np.int64(observable(model, state)))

    def over_bond(model: Any, state: Any, following: Any) -> tuple[int, ...]:
        return (*earlier(model, state, following), np.int64(observable(model, state, following)))

    return kernel(over_site if observable.observes == "site" else over_bond)


def _rules(name: str, compiled: CompiledModel, dimensions: int, functions: list[Any]) -> Any:
    """What differs between models, as a module: numba's cache knows a module by its name alone."""
    for function in functions:
        if not hasattr(function, "is_kernel"):
            kernel(function).is_kernel = True
    model = compiled.model
    rules = sys.modules[name] = types.ModuleType(name)
    vars(rules).update(
        cell=numba.from_dtype(compiled.dtype),
        constants=numba.from_dtype(compiled.constants.dtype),
        dimensions=dimensions,
        cell_bytes=compiled.dtype.itemsize,
        around=neighbours.BY_DIMENSION[dimensions],
        initial=type(model).initial,
        update=type(model).update,
    )
    for over in ("site", "bond"):
        methods = observables(model, over).values()
        vars(rules)[f"of_{over}"] = functools.reduce(_joined, methods, _nothing)
        vars(rules)[f"{over}_zeros"] = (0,) * len(methods)
    return rules


def _c_functions(rules: Any) -> list[Callable[..., int]]:
    """Every argument is an integer or an address."""

    def apply(
        model_at: int, shape_at: int, block_at: int, totals_at: int,
        start: int, taus_at: int, sites_at: int, draws_at: int, coming_at: int, events: int,
    ) -> int:  # fmt: skip
        """Carry out consecutive events of one PE, and add the observables' changes to totals.

        Meanwhile, fetch as many `coming` sites into the cache.
        """
        model = record_at(model_at, rules.constants)
        shape = read_geometry(pointer(shape_at, numba.int64))
        slab_at, row_bytes = block_at + start * rules.cell_bytes, shape.row * rules.cell_bytes
        cells = pointer(slab_at, rules.cell)
        sites, coming = pointer(sites_at, numba.uint32), pointer(coming_at, numba.uint32)
        taus, draws = pointer(taus_at, numba.float64), pointer(draws_at, numba.float64)
        on_sites, on_bonds = rules.site_zeros, rules.bond_zeros
        first, sweeps_per_tau = cells[0], 1 / shape.slab
        for event in range(events):
            soon_at = slab_at + np.int64(coming[event]) * rules.cell_bytes
            prefetch(soon_at)
            if rules.dimensions > 1:
                prefetch(soon_at - row_bytes)
                prefetch(soon_at + row_bytes)

            site = np.int64(sites[event])
            old, around = cells[site], rules.around(shape, cells, start, site)
            time = taus[event] * sweeps_per_tau
            new = cells[site] = rules.cell(rules.update(model, old, around, draws[event], time))

            on_site = add_each(rules.of_site(model, new, new), rules.of_site(model, old, old), -1)
            gained = lost = rules.bond_zeros
            for axis in range(rules.dimensions):
                before, after = around[2 * axis], around[2 * axis + 1]
                gained = add_each(gained, rules.of_bond(model, before, new), 1)
                gained = add_each(gained, rules.of_bond(model, new, after), 1)
                lost = add_each(lost, rules.of_bond(model, before, old), 1)
                lost = add_each(lost, rules.of_bond(model, old, after), 1)
            on_sites = add_each(on_sites, on_site, 1)
            on_bonds = add_each(on_bonds, add_each(gained, lost, -1), 1)
        if shape.wrap == 1:  # a lone site: both ends of its bond change at once
            gained = rules.of_bond(model, cells[0], cells[0])
            on_bonds = add_each(gained, rules.of_bond(model, first, first), -1)
        _deposit(totals_at, (*on_sites, *on_bonds, 0))
        return 1

    def count(model_at: int, shape_at: int, block_at: int, totals_at: int) -> int:
        model = record_at(model_at, rules.constants)
        shape = read_geometry(pointer(shape_at, numba.int64))
        on_sites, on_bonds = rules.site_zeros, rules.bond_zeros
        for start in range(0, shape.block, shape.slab):
            cells = pointer(block_at + start * rules.cell_bytes, rules.cell)
            for site in range(shape.slab):
                state, around = cells[site], rules.around(shape, cells, start, site)
                on_sites = add_each(on_sites, rules.of_site(model, state, state), 1)
                for axis in range(rules.dimensions):
                    after = around[2 * axis + 1]
                    on_bonds = add_each(on_bonds, rules.of_bond(model, state, after), 1)
        _deposit(totals_at, (*on_sites, *on_bonds, 0))
        return 1

    def begin(model_at: int, draws_at: int, cells_at: int, sites: int) -> int:
        model = record_at(model_at, rules.constants)
        draws, cells = pointer(draws_at, numba.float64), pointer(cells_at, rules.cell)
        for site in range(sites):
            cells[site] = rules.cell(rules.initial(model, draws[site]))
        return 1

    return [apply, count, begin]


@kernel
def _deposit(totals_at: int, changes: tuple[int, ...]) -> None:
    """The last of `changes` is padding: numba cannot index an empty tuple."""
    totals = pointer(totals_at, numba.int64)
    for tally in range(len(changes) - 1):
        totals[tally] += changes[tally]


def _short_message(error: Exception, functions: list[types.FunctionType]) -> str:
    """numba reports pages, outermost first. The user needs the innermost cause and its line."""
    report = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    code = functions[min(1, len(functions) - 1)].__code__
    file, line = code.co_filename, code.co_firstlineno
    files = {function.__code__.co_filename for function in functions}
    for place in re.finditer(r'File "(.+?)", line (\d+)', report):
        if match := next((f for f in files if f.endswith(place[1].lstrip("./"))), None):
            file, line, report = match, int(place[2]), report[: place.start()]
            break
    causes = [
        text.strip()
        for text in report.rpartition("Failed in nopython mode")[2].splitlines()
        if text.strip() and "(step:" not in text
    ]
    cause = " ".join(causes[:2] if causes and causes[0].endswith(":") else causes[:1])
    if "of type Record" in cause or "in record" in cause:
        cause = cause.partition(" of type Record")[0] + ": only numbers and arrays live on self"
    elif "NRT" in report:
        cause = "this needs memory (a list, a string or a new array)"
    return (
        f"the model does not compile: {file}, line {line}: {cause[:200]}\n"
        f"    {linecache.getline(file, line).strip()}\n"
        "Use numbers, tuples, `math` and plain functions here; anything else belongs in prepare()."
    )
