"""Operations that kernels need and Python has no words for. For compiled code only."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_INT = ir.IntType(32)

clock_gettime = numba.types.ExternalFunction("clock_gettime", numba.int32(numba.int32, numba.int64))
sched_yield = numba.types.ExternalFunction("sched_yield", numba.int32())


@intrinsic
def call(_typing: Any, function: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of integers or addresses; return its int.

    The address is data, not a constant of the machine code, so the caller can be cached.
    """

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        words = [
            context.cast(builder, builder.extract_value(values[1], position), kind, numba.int64)
            for position, kind in enumerate(arguments)
        ]
        prototype = ir.FunctionType(_INT, [_WORD] * len(words))
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), words)

    return numba.int32(numba.int64, arguments), generate


@intrinsic
def address(_typing: Any, array: Any) -> Any:
    """Where an array's first element lies."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, _WORD)

    return numba.int64(array), generate


@intrinsic
def add_each(_typing: Any, first: Any, second: Any) -> Any:
    """The element-wise sum of two tuples of int64. Unlike an array, it stays in registers."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        total = values[0]
        for position in range(len(first)):
            terms = [builder.extract_value(value, position) for value in values]
            total = builder.insert_value(total, builder.add(*terms), position)
        return total

    return first(first, second), generate


def _reinterpret(source: Any, target: Any) -> Any:
    @intrinsic
    def reinterpret(_typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return builder.bitcast(values[0], context.get_value_type(target))

        return target(source), generate

    return reinterpret


# Times are never negative, so their bits sort as they do, and bits ± 1 is the adjacent float.
bits_of = _reinterpret(numba.float64, numba.int64)
float_of = _reinterpret(numba.int64, numba.float64)
