"""Operations that kernels need and Python has no words for. For compiled code only."""

import functools
import time
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from pdes_mpi.compiler.jit import kernel

_WORD = ir.IntType(64)
_INT = ir.IntType(32)
_BIT = ir.IntType(1)
_BYTE = ir.IntType(8)
_BYTE_POINTER = _BYTE.as_pointer()

sched_yield = numba.types.ExternalFunction("sched_yield", numba.int32())


def external_function(module: Any, prototype: Any, name: str) -> Any:
    """A function of the C library or of LLVM, declared once in this LLVM module."""
    return module.globals.get(name) or ir.Function(module, prototype, name)


def items_of(builder: Any, value: Any, count: int) -> list[Any]:
    """The LLVM values that make up a tuple."""
    return [builder.extract_value(value, position) for position in range(count)]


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
def nanoseconds(_typing: Any) -> Any:
    """The monotonic clock."""

    def generate(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        layout = ir.LiteralStructType([_WORD, _WORD])
        with builder.goto_entry_block():  # in a loop, each pass would take more of the stack
            timespec = builder.alloca(layout)
            builder.store(layout(None), timespec)
        prototype = ir.FunctionType(_INT, [_INT, timespec.type])
        function = external_function(builder.module, prototype, "clock_gettime")
        builder.call(function, [_INT(time.CLOCK_MONOTONIC), timespec])
        whole, fraction = (builder.extract_value(builder.load(timespec), part) for part in (0, 1))
        return builder.add(builder.mul(whole, _WORD(10**9)), fraction)

    return numba.int64(), generate


@intrinsic
def sleep(_typing: Any, duration: Any) -> Any:
    """Give up the core for so many nanoseconds, or somewhat more. A signal ends it early."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        layout = ir.LiteralStructType([_WORD, _WORD])
        with builder.goto_entry_block():
            timespec = builder.alloca(layout)
        whole = builder.insert_value(layout(None), builder.sdiv(values[0], _WORD(10**9)), 0)
        builder.store(
            builder.insert_value(whole, builder.srem(values[0], _WORD(10**9)), 1), timespec
        )
        prototype = ir.FunctionType(_INT, [timespec.type, timespec.type])
        function = external_function(builder.module, prototype, "nanosleep")
        return builder.call(function, [timespec, timespec.type(None)])

    return numba.int32(numba.int64), generate


@intrinsic
def address(_typing: Any, array: Any) -> Any:
    """Where an array's first element lies, or where a pointer points."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if isinstance(array, numba.types.CPointer):
            return builder.ptrtoint(values[0], _WORD)
        return builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, _WORD)

    return numba.int64(array), generate


@intrinsic
def pointer(_typing: Any, location: Any, element: Any) -> Any:
    """An address as a C pointer to a numba type. Its indices are not checked, nor wrapped."""
    kind = numba.types.CPointer(getattr(element, "instance_type", element))

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(numba.int64, element), generate


@intrinsic
def start_of(_typing: Any, array: Any) -> Any:
    """A C pointer to an array's first element. As an argument it is one word, and not seven."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return numba.types.CPointer(array.dtype)(array), generate


@intrinsic
def moved(_typing: Any, start: Any, elements: Any) -> Any:
    """A pointer, some elements further on."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return start(start, numba.int64), generate


@intrinsic
def record_at(_typing: Any, location: Any, layout: Any) -> Any:
    """The structure of a numba record type that lies at an address."""
    kind = getattr(layout, "instance_type", None) or layout.dtype

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(numba.int64, layout), generate


@intrinsic
def never_inline(_typing: Any) -> Any:
    """Keep the calling kernel a function of its own."""

    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return numba.none(), generate


@intrinsic
def rarely(_typing: Any, condition: Any) -> Any:
    """The condition itself. Its branch is laid out of the way, with the registers that it needs."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        prototype = ir.FunctionType(_BIT, [_BIT, _BIT])
        function = external_function(builder.module, prototype, "llvm.expect.i1")
        return builder.call(function, [values[0], _BIT(0)])

    return numba.boolean(numba.boolean), generate


@intrinsic
def prefetch(_typing: Any, location: Any) -> Any:
    """Start to load an address into the cache. Any address is harmless."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        target = builder.inttoptr(values[0], _BYTE_POINTER)
        prototype = ir.FunctionType(ir.VoidType(), [target.type, _INT, _INT, _INT])
        function = external_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [target, _INT(0), _INT(3), _INT(1)])  # to read, keep close, data
        return context.get_dummy_value()

    return numba.none(numba.int64), generate


@intrinsic
def trailing_zeros(_typing: Any, word: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], _BIT(0))

    return numba.int64(numba.uint64), generate


def in_all_lanes(builder: Any, vector: Any, value: Any) -> Any:
    first = builder.insert_element(vector(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, vector.count)(None))


@intrinsic
def flag_eight(_typing: Any, words: Any, origin: Any, factor: Any, bound: Any) -> Any:
    """A bit for each of eight words: (word − origin) · factor ≥ bound, all taken as unsigned.

    A vector comparison yields just such bits, but LLVM does not see that in a loop.
    """

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vector = ir.VectorType(_WORD, 8)
        origins, factors, bounds = (in_all_lanes(builder, vector, value) for value in values[1:])
        loaded = builder.load(builder.bitcast(values[0], vector.as_pointer()), align=8)
        products = builder.mul(builder.sub(loaded, origins), factors)
        flags = builder.bitcast(builder.icmp_unsigned(">=", products, bounds), _BYTE)
        return builder.zext(flags, _WORD)

    return numba.uint64(words, numba.int64, numba.int64, numba.int64), generate


@intrinsic
def add_each(_typing: Any, first: Any, second: Any, factor: Any) -> Any:
    """first + factor·second, for tuples of int64. Unlike arrays, they stay in registers."""
    kind = numba.types.BaseTuple.from_types([numba.int64] * len(first))

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        total = values[0]
        for position in range(len(first)):
            left, right = (builder.extract_value(value, position) for value in values[:2])
            term = builder.add(left, builder.mul(values[2], right))
            total = builder.insert_value(total, term, position)
        return total

    return kind(kind, kind, numba.int64), generate


def _unrolled(typing: Any, function: Any, items: Any, arguments: Any) -> tuple[Any, Any]:
    """The type of `function(item, *arguments)`, and what emits one such call for each item."""
    signature = function.get_call_type(typing, (numba.int64, *arguments), {})

    def emit(context: Any, builder: Any, values: Any) -> list[Any]:
        implementation = context.get_function(function, signature)
        rest = items_of(builder, values[2], len(arguments))
        each = items_of(builder, values[1], len(items))
        return [implementation(builder, (item, *rest)) for item in each]

    return signature.return_type, emit


@intrinsic
def for_each(typing: Any, function: Any, items: Any, arguments: Any) -> Any:
    """`tuple(function(item, *arguments) for item in items)`, for a tuple of integers."""
    result, emit = _unrolled(typing, function, items, arguments)
    kind = numba.types.UniTuple(result, len(items))

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, kind, emit(context, builder, values))

    return kind(function, items, arguments), generate


@intrinsic
def sum_over(typing: Any, function: Any, items: Any, arguments: Any) -> Any:
    """As `for_each`, where `function` returns tuples of int64. They are added up by position."""
    kind, emit = _unrolled(typing, function, items, arguments)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        terms = [items_of(builder, t, len(kind)) for t in emit(context, builder, values)]
        sums = [functools.reduce(builder.add, column) for column in zip(*terms, strict=True)]
        return context.make_tuple(builder, kind, sums)

    return kind(function, items, arguments), generate


@intrinsic
def copy_bytes(_typing: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        ends = (builder.inttoptr(value, _BYTE_POINTER) for value in values[:2])
        memcpy = builder.module.declare_intrinsic("llvm.memcpy", [_BYTE_POINTER] * 2 + [_WORD])
        builder.call(memcpy, [*ends, values[2], _BIT(0)])  # not volatile
        return context.get_dummy_value()

    return numba.none(numba.int64, numba.int64, numba.int64), generate


@intrinsic
def zero_bytes(_typing: Any, target: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        start = builder.inttoptr(values[0], _BYTE_POINTER)
        memset = builder.module.declare_intrinsic("llvm.memset", [_BYTE_POINTER, _WORD])
        builder.call(memset, [start, _BYTE(0), values[1], _BIT(0)])  # not volatile
        return context.get_dummy_value()

    return numba.none(numba.int64, numba.int64), generate


@kernel
def load_bytes(location: int, size: int) -> int:
    """An unsigned integer of 1, 2, 4 or 8 bytes."""
    if size == 1:
        return numba.int64(pointer(location, numba.uint8)[0])
    if size == 2:
        return numba.int64(pointer(location, numba.uint16)[0])
    if size == 4:
        return numba.int64(pointer(location, numba.uint32)[0])
    return pointer(location, numba.int64)[0]


@kernel
def store_bytes(location: int, size: int, word: int) -> None:
    if size == 1:
        pointer(location, numba.uint8)[0] = word
    elif size == 2:
        pointer(location, numba.uint16)[0] = word
    elif size == 4:
        pointer(location, numba.uint32)[0] = word
    else:
        pointer(location, numba.int64)[0] = word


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
