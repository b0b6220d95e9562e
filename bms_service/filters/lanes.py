"""Arithmetic on a few knots of a table at a time, as single SIMD operations."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bms_service.filters.vectors import spread

LANES = 4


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
            value if kind == _LANES else spread(builder, value, _LANES_VECTOR)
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
