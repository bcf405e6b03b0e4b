"""Everything that compiling some functions would bake in, found by following their names."""

import dis
import hashlib
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

_KNOWN_TO_NUMBA = ("numpy", "numba", *sys.stdlib_module_names)


def _is_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _KNOWN_TO_NUMBA


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


class Dependencies:
    """A digest that changes with any code or constant in reach, and the plain functions met."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.functions: list[types.FunctionType] = []
        self._modules: list[tuple[types.ModuleType, list[str]]] = []
        self._hash = hashlib.sha256()
        for root in roots:
            self._visit(root, [])
        self.digest = self._hash.hexdigest()[:24]

    def _note(self, *facts: Any) -> None:
        self._hash.update(repr(facts).encode())

    def _visit(self, value: Any, names: list[str]) -> None:
        """`names` are those that the referring function uses, and so may look up on a module."""
        value = getattr(value, "py_func", value)  # inside a function that the user has jitted
        if isinstance(value, types.FunctionType) and not _is_library(value.__module__):
            self._visit_function(value)
        elif isinstance(value, types.ModuleType):
            self._note(value.__name__)
            if not _is_library(value.__name__) and (value, names) not in self._modules:
                self._modules.append((value, names))
                for name in names:
                    self._visit(vars(value).get(name), names)
        elif isinstance(value, np.ndarray):
            self._note(value.dtype, value.shape, value.tobytes())
        elif isinstance(value, tuple | list):
            self._note(len(value), getattr(value, "_fields", None))
            for item in value:
                self._visit(item, names)
        elif isinstance(value, type) and hasattr(value, "__members__"):  # an enumeration
            self._note(list(value.__members__.values()))
        else:
            self._note(getattr(value, "__qualname__", value))

    def _visit_function(self, function: types.FunctionType) -> None:
        if function in self.functions:
            self._note(self.functions.index(function))
            return
        self.functions.append(function)
        names: list[str] = []
        global_names: list[str] = []
        for code in _codes(function.__code__):
            literals = [c for c in code.co_consts if not isinstance(c, types.CodeType)]
            self._note(code.co_code, code.co_names, code.co_varnames, literals)
            names += code.co_names
            global_names += (i.argval for i in dis.Bytecode(code) if i.opname == "LOAD_GLOBAL")
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        self._visit([function.__defaults__, captured], names)
        self._visit([function.__globals__.get(name) for name in global_names], names)
