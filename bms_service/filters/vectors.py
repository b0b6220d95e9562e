"""Arithmetic on state-sized vectors, and on a few knots at a time, as single SIMD operations.

LLVM unrolls a loop this short into scalar code, which makes the covariance arithmetic three times slower.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bms_service.filters.state import STATES

_VECTOR = ir.VectorType(ir.DoubleType(), STATES)
_CACHE_LINE_BYTES = 64

LANES = 4


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _is_operand(kind: Any) -> bool:
    return bool(
        kind in (types.float64, types.Array(types.float64, 1, "C")) or isinstance(kind, types.NestedArray)
    )


def _assign_sum(typing_context: Any, target: Any, products: Any) -> Any:
    """`assign_sum(x, ((a, y), (b, z)))` sets x = a y + b z. Each factor is a float or a contiguous vector."""
    if not all(_is_operand(kind) for product in products for kind in (target, *product)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(kind: Any, value: Any) -> Any:
            return builder.bitcast(
                context.make_array(kind)(context, builder, value).data, _VECTOR.as_pointer()
            )

        def vector(kind: Any, value: Any) -> Any:
            if kind != types.float64:
                return builder.load(address(kind, value), align=8)
            return _spread(builder, value, _VECTOR)

        total = None
        for kinds, product in zip(products, cgutils.unpack_tuple(builder, arguments[1]), strict=True):
            factors = map(vector, kinds, cgutils.unpack_tuple(builder, product))
            term = builder.fmul(*factors, flags=["contract"])
            total = term if total is None else builder.fadd(total, term, flags=["contract"])
        builder.store(total, address(target, arguments[0]), align=8)
        return context.get_dummy_value()

    return types.void(target, products), generate


assign_sum: Any = intrinsic(_assign_sum)


def _overwrite(typing_context: Any, target: Any, source: Any) -> Any:
    """`overwrite(a[i], b)` is `a[i] = b` for records, which numba spells out for LLVM byte by byte."""
    if not isinstance(target, types.Record) or source != target:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cgutils.raw_memmove(builder, *arguments, context.get_constant(types.intp, target.size), 1)
        return context.get_dummy_value()

    return types.void(target, source), generate


overwrite: Any = intrinsic(_overwrite)


def _prefetch(typing_context: Any, record: Any) -> Any:
    """Start to load a record that is needed soon. A large pack's mixtures outgrow the processor's cache."""
    if not isinstance(record, types.Record):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        start = builder.bitcast(arguments[0], cgutils.voidptr_t)
        for offset in (*range(0, record.size, _CACHE_LINE_BYTES), record.size - 1):  # it starts mid-line
            builder.call(fetch, [builder.gep(start, [word(offset)]), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(record), generate


prefetch: Any = intrinsic(_prefetch)


def _promise_no_overlap(typing_context: Any) -> Any:
    """No two of the calling kernel's arguments share memory that it writes.

    Without this, LLVM must read the model and the work again after every write to a component.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.void(), generate


promise_no_overlap: Any = intrinsic(_promise_no_overlap)


class _Lanes(types.Type):
    """`LANES` floats. They take `+`, `-`, `*` and `max`, with each other and with a float."""


class _Places(types.Type):
    """An index that reads or writes `LANES` floats of a table at once."""


_LANES, _PLACES = _Lanes("lanes"), _Places("places")
_LANES_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES_VECTOR))
register_model(_Places)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.IntType(64)))


def _places_from(typing_context: Any, first: Any) -> Any:
    return _PLACES(types.int64), lambda context, builder, signature, arguments: arguments[0]


places_from: Any = intrinsic(_places_from)


def _address(context: Any, builder: Any, kind: Any, table: Any, first: Any) -> Any:
    start = context.make_array(kind)(context, builder, table).data
    return builder.bitcast(builder.gep(start, [first]), _LANES_VECTOR.as_pointer())


@type_callable(operator.getitem)  # type: ignore[untyped-decorator]
def _type_read(_context: Any) -> Any:
    return lambda table, places: _LANES if places == _PLACES else None


@lower_builtin(operator.getitem, types.Array, _Places)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature.args[0], *arguments), align=8)


@type_callable(operator.setitem)  # type: ignore[untyped-decorator]
def _type_write(_context: Any) -> Any:
    return lambda table, places, lanes: types.void if places == _PLACES else None


@lower_builtin(operator.setitem, types.Array, _Places, _Lanes)  # type: ignore[untyped-decorator]
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature.args[0], *arguments[:2]), align=8)
    return context.get_dummy_value()


def _teach(function: Callable[..., Any], build: Callable[[Any, Any, Any], Any]) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (
            value if kind == _LANES else _spread(builder, value, _LANES_VECTOR)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        return build(builder, *operands)

    pairs = ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES))
    type_callable(function)(lambda _: lambda first, second: _LANES if (first, second) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(generate)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


_teach(operator.add, lambda builder, first, second: builder.fadd(first, second, flags=["contract"]))
_teach(operator.sub, lambda builder, first, second: builder.fsub(first, second, flags=["contract"]))
_teach(operator.mul, lambda builder, first, second: builder.fmul(first, second, flags=["contract"]))
_teach(max, _larger)


def _largest(typing_context: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        return _larger(builder, _larger(builder, *values[:2]), _larger(builder, *values[2:]))

    return types.float64(_LANES), generate


largest: Any = intrinsic(_largest)


def _keep_loops_rolled(typing_context: Any) -> Any:
    """In the calling kernel. Most run over two or three components, where unrolling only adds branches."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.void(), generate


keep_loops_rolled: Any = intrinsic(_keep_loops_rolled)
