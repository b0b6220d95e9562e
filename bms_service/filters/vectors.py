"""Arithmetic on state-sized vectors as single SIMD operations.

LLVM unrolls a loop this short into scalar code, which makes the covariance arithmetic three times slower.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bms_service.filters.state import STATES

_VECTOR = ir.VectorType(ir.DoubleType(), STATES)
_CACHE_LINE_BYTES = 64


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
            first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), STATES)(None))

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
        for offset in range(0, record.size, _CACHE_LINE_BYTES):
            builder.call(fetch, [builder.gep(start, [word(offset)]), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(record), generate


prefetch: Any = intrinsic(_prefetch)
