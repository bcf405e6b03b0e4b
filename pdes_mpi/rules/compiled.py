"""A model as machine code: a few small C functions, which the engines call by address.

The engines are thus compiled once for all models, and a new model costs a few seconds.
"""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

from pdes_mpi.compiler import arithmetic_faults, cache, heartbeat
from pdes_mpi.compiler.jit import callback
from pdes_mpi.compiler.translation import Translator
from pdes_mpi.errors import InputError
from pdes_mpi.lattice import addressing
from pdes_mpi.lattice.dealing import Box
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.lattice.subgrid import Subgrid
from pdes_mpi.models import members
from pdes_mpi.models.protocol import Model
from pdes_mpi.rules import activity, asking, loops
from pdes_mpi.rules.runnable import RunnableModel
from pdes_mpi.rules.specialising import facts_about, rules_module

# The process has one hook for exceptions, and each thread may be running a model of its own.
_hook_lock = threading.Lock()
_earlier_hook: list[Callable[[Any], object]] = []
_running: dict[int, "CompiledModel"] = {}


def _note_exception(report: Any) -> None:
    if "numba" in str(report.object) and (model := _running.get(threading.get_ident())):
        model.raised = f"{report.exc_type.__name__}: {report.exc_value}".removesuffix(": ")
    else:
        _earlier_hook[0](report)


class CompiledModel(RunnableModel):
    """A prepared model's C functions for one lattice, and the constants that they read."""

    def __init__(self, model: Model, lattice: Lattice, seed: int, translator: Translator) -> None:
        super().__init__(model, members.tally_count(model), seed)
        self._translator, self.needs_positions = translator, members.asks_for_extras(model)
        self.footprint = members.events_of(model)(lattice)
        values = {heartbeat.FIELD: np.array(heartbeat.AT_REST)} | members.constants(model)
        fields = [(name, value.dtype, value.shape) for name, value in values.items()]
        self.constants = np.array([tuple(values.values())], np.dtype(fields, align=True))
        self.heartbeat = self.constants[heartbeat.FIELD]
        self.raised = "an exception"
        arithmetic_faults.take()  # of an earlier run

        self.task["constants_at"] = self.constants.ctypes.data
        self.task["heartbeat_at"] = self.heartbeat.ctypes.data
        whole = Subgrid.of_lattice(lattice)
        self._whole = addressing.layout_of(whole, whole.box)

        facts = facts_about(model, self.footprint, translator.is_checked)
        digest = translator.digest(members.compiled_methods(model), (repr(facts), str(fields)))
        name = f"pdes_mpi_rules_{digest}"
        with cache.turn:
            if name not in sys.modules:
                rules = rules_module(name, model, self.footprint, self.constants.dtype, translator)
                try:
                    rules.functions = [_compile(f, name) for f in loops.c_functions(rules)]
                except Exception as error:
                    del sys.modules[name]
                    raise self._refusal(error) from None
        self.rules: Any = sys.modules[name]
        self.apply, self.apply_each, self._count, self._start = self.rules.functions

    def activity_functions(self) -> list[Any]:
        """Two more C functions, compiled only for the engine that calls them."""
        rules, name = self.rules, self.rules.__name__
        with cache.turn:
            if not hasattr(rules, "activity_functions"):
                method = members.rule(self.model, "activity")
                rules.ask_activity = asking.asker(rules, method, "activity")
                try:
                    functions = activity.c_functions(rules)
                    rules.activity_functions = [_compile(f, name) for f in functions]
                except Exception as error:
                    raise self._refusal(error) from None
        return rules.activity_functions

    def _refusal(self, error: Exception) -> InputError:
        return InputError(self._translator.explain(error, members.compiled_methods(self.model)))

    def start(self, draws: np.ndarray, sites: np.ndarray, trial: int) -> np.ndarray:
        task, states = self.task, np.empty(len(sites), self.dtype)
        task["layout_at"], task["trial"], task["count"] = self._whole.ctypes.data, trial, len(sites)
        task["draw_at"], task["site_at"] = draws.ctypes.data, sites.ctypes.data
        task["cells_at"] = states.ctypes.data
        self._call(self._start)
        return states

    def count(self, cells: np.ndarray, box: Box, trial: int, totals: np.ndarray) -> None:
        self._aim_at(cells, box, trial)
        self.task["totals_at"] = totals.ctypes.data
        self._call(self._count)

    def columns(self, totals: np.ndarray, time: np.ndarray) -> dict[str, np.ndarray]:
        return members.columns_from_totals(self.model, totals, time, self.footprint.lattice)

    def traced(self, trace: np.ndarray) -> dict[str, np.ndarray]:
        if not members.has_pairs(self.model):
            return {}
        degrees = self.rules.degrees[trace["site"] % len(self.rules.degrees)]
        draw, direction = np.modf(trace["draw"] * degrees)
        return {
            "draw": draw,
            "direction": direction.astype(int),
            "partner_site": trace["partner_site"],
            "partner_state": self.states_in(trace["partner_state"]),
        }

    def _call(self, function: Any) -> None:
        with self.noting_exceptions():
            if not function.ctypes(self.task.ctypes.data):
                self.heartbeat[...] = heartbeat.AT_REST
                raise InputError(f"on its initial state, the model raised {self.raised}. Mend it.")

    @contextlib.contextmanager
    def noting_exceptions(self) -> Iterator[None]:
        """An exception cannot leave a C function, so numba hands it to a hook."""
        with _hook_lock:
            if not _running:
                _earlier_hook[:], sys.unraisablehook = [sys.unraisablehook], _note_exception
            _running[thread := threading.get_ident()] = self
        try:
            yield
        finally:
            with _hook_lock:
                del _running[thread]
                if not _running:
                    (sys.unraisablehook,) = _earlier_hook

    def check(self) -> None:
        if self.task["has_failed"][0]:
            raise InputError(
                f"at sweep {self.task['failure_time'][0]:.6g}, the model raised {self.raised}\n"
                "Mend the model, or end the run before that time."
            )


def _compile(function: Callable[..., int], name: str) -> Any:
    function.__qualname__ = f"{name}.{function.__name__}"  # names the file in numba's cache
    return callback(function, numba.int32(*[numba.int64] * function.__code__.co_argcount))
