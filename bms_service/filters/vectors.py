"""Arithmetic on state-sized vectors as single SIMD operations.

LLVM unrolls a loop this short into scalar code, which makes the covariance arithmetic three times slower.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bms_service.filters.state import STATES

_VECTOR = ir.VectorType(ir.DoubleType(), STATES)


def spread(builder: Any, value: Any, vector: Any) -> Any:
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
            return spread(builder, value, _VECTOR)

        total = None
        for kinds, product in zip(products, cgutils.unpack_tuple(builder, arguments[1]), strict=True):
            factors = map(vector, kinds, cgutils.unpack_tuple(builder, product))
            term = builder.fmul(*factors, flags=["contract"])
            total = term if total is None else builder.fadd(total, term, flags=["contract"])
        builder.store(total, address(target, arguments[0]), align=8)
        return context.get_dummy_value()

    return types.void(target, products), generate


assign_sum: Any = intrinsic(_assign_sum)
