"""Tuples of states that compiled code treats as vectors.

numba indexes a tuple by a jump with a case for each item, and loops over it that way too. With 26
neighbours that costs ten times the work itself. `Lanes` is a tuple in every other respect, but an
index is one load, and `count`, `index` and `in` compare all its items at once.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, overload_method, register_model

from pdes_mpi.compiler.primitives import in_all_lanes, items_of

_WORD, _INT = ir.IntType(64), ir.IntType(32)


class Lanes(types.UniTuple):
    """Up to 64 items of a wide type, whose values all fit the narrower type `lane`."""

    def __init__(self, dtype: Any, count: int, lane: Any) -> None:
        super().__init__(dtype, count)
        self.lane, self.name = lane, f"UniTuple({dtype} x {count})"  # users see this in errors

    @property
    def key(self) -> tuple[Any, ...]:
        return self.dtype, self.count, self.lane

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Lanes", self.key

    @property
    def iterator_type(self) -> "_LanesIterator":
        return _LanesIterator(self)

    def __unliteral__(self) -> "Lanes":
        return self


class _LanesIterator(types.UniTupleIter):
    pass


register_model(Lanes)(models.UniTupleModel)


@register_model(_LanesIterator)
class _IteratorModel(models.StructModel):
    """Its items lie on the stack, where a loop can load them one by one, or many at once."""

    def __init__(self, manager: Any, kind: _LanesIterator) -> None:
        items, place = (
            types.EphemeralPointer(kind.container.lane),
            types.EphemeralPointer(types.intp),
        )
        super().__init__(manager, kind, [("items", items), ("place", place)])


@intrinsic
def as_lanes(_typing: Any, items: Any, lane: Any) -> Any:
    kind = Lanes(items.dtype, items.count, lane.instance_type)
    return kind(items, lane), lambda _context, _builder, _signature, values: values[0]


def _vector(context: Any, builder: Any, kind: Lanes, items: Any, lane: Any) -> Any:
    """The items in the type `lane`, and then zeros up to a power of two."""
    vector = ir.VectorType(context.get_value_type(lane), 1 << (kind.count - 1).bit_length())(None)
    for place, item in enumerate(items_of(builder, items, kind.count)):
        narrow = context.cast(builder, item, kind.dtype, lane)
        vector = builder.insert_element(vector, narrow, _INT(place))
    return vector


@lower_builtin(operator.getitem, Lanes, types.intp)
@lower_builtin(operator.getitem, Lanes, types.uintp)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind, index), (items, place) = signature.args, values
    if index.signed:
        from_end = builder.add(place, _WORD(kind.count))
        place = builder.select(builder.icmp_signed("<", place, _WORD(0)), from_end, place)
    with builder.if_then(builder.icmp_unsigned(">=", place, _WORD(kind.count)), likely=False):
        context.call_conv.return_user_exc(builder, IndexError, ("tuple index out of range",))
    item = builder.extract_element(_vector(context, builder, kind, items, kind.lane), place)
    return context.cast(builder, item, kind.lane, kind.dtype)


@lower_builtin("getiter", Lanes)
def _iterate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind,), iterator = signature.args, context.make_helper(builder, signature.return_type)
    vector = _vector(context, builder, kind, values[0], kind.lane)
    with builder.goto_entry_block():  # in a loop, each pass would take more of the stack
        items, place = builder.alloca(vector.type), builder.alloca(_WORD)
    builder.store(vector, items)
    builder.store(_WORD(0), place)
    iterator.items, iterator.place = builder.bitcast(items, vector.type.element.as_pointer()), place
    return iterator._getvalue()


@lower_builtin("iternext", _LanesIterator)
def _next(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0].container
    iterator = context.make_helper(builder, signature.args[0], values[0])
    place, result = (
        builder.load(iterator.place),
        context.make_helper(builder, signature.return_type),
    )
    result.second = builder.icmp_unsigned("<", place, _WORD(kind.count))
    with builder.if_then(result.second):
        item = builder.load(builder.gep(iterator.items, [place]))
        result.first = context.cast(builder, item, kind.lane, kind.dtype)
        builder.store(builder.add(place, _WORD(1)), iterator.place)
    return result._getvalue()


def _matches(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A word with a bit for each item that equals a number."""
    (kind, given), (items, value) = signature.args, values
    is_real = isinstance(kind.lane, types.Float) or isinstance(given, types.Float)
    lane, wide = (types.float64,) * 2 if is_real else (kind.lane, kind.dtype)
    vector, value = (
        _vector(context, builder, kind, items, lane),
        context.cast(builder, value, given, wide),
    )
    narrow, width = context.cast(builder, value, wide, lane), vector.type.count
    spread = in_all_lanes(builder, vector.type, narrow)
    compare = builder.fcmp_ordered if is_real else builder.icmp_signed
    bits = builder.zext(builder.bitcast(compare("==", vector, spread), ir.IntType(width)), _WORD)
    fits = compare("==", context.cast(builder, narrow, lane, wide), value)
    return builder.select(fits, builder.and_(bits, _WORD(2**kind.count - 1)), _WORD(0))


@lower_builtin(operator.contains, Lanes, types.Number)
def _contains(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.icmp_unsigned("!=", _matches(context, builder, signature, values), _WORD(0))


@intrinsic
def _count_of(_typing: Any, items: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(_matches(context, builder, signature, values))

    return numba.int64(items, value), generate


@intrinsic
def _index_of(_typing: Any, items: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = _matches(context, builder, signature, values)
        with builder.if_then(builder.icmp_unsigned("==", bits, _WORD(0)), likely=False):
            context.call_conv.return_user_exc(
                builder, ValueError, ("that is no neighbour's state",)
            )
        return builder.cttz(bits, ir.IntType(1)(True))

    return numba.int64(items, value), generate


_NUMBERS = types.Integer, types.Float, types.Boolean


@overload_method(Lanes, "count")
def _count(items, value):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return (lambda items, value: _count_of(items, value)) if isinstance(value, _NUMBERS) else None


@overload_method(Lanes, "index")
def _index(items, value):  # type: ignore[no-untyped-def]
    return (lambda items, value: _index_of(items, value)) if isinstance(value, _NUMBERS) else None
