"""What a kernel may tell LLVM that numba does not."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_CACHE_LINE_BYTES = 64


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


def _keep_loops_rolled(typing_context: Any) -> Any:
    """In the calling kernel. Most run over two or three components, where unrolling only adds branches."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.void(), generate


keep_loops_rolled: Any = intrinsic(_keep_loops_rolled)
