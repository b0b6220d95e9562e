"""Has each kernel that Python calls optimised once, together with all that it calls.

Left to itself, numba gives every function a wrapper for Python, optimises it and makes its machine code, and
then does so again within each caller. This, `Direct`, and the intrinsics in `vectors`, `lanes` and `hints`
rest on numba's internals, which is why its version is bounded.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from llvmlite.binding import Linkage
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from bms_service.garbage import collecting_seldom


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """Code that only ever runs as part of a caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:  # a part, which LLVM may now reshape or drop
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _WholeCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with collecting_seldom():
            return super().compile_extra(function)


_resolved: dict[tuple[Any, ...], tuple[Any, Any]] = {}


def _resolve_once(function: Any, context: Any, kinds: tuple[Any, ...], by_name: dict[str, Any]) -> Any:
    resolve = types.BaseFunction.get_call_type
    if by_name or (flags := ConfigStack.top_or_none()) is None:
        return resolve(function, context, kinds, by_name)
    key = (function, bool(flags.fastmath), flags.nrt, *kinds)
    if key not in _resolved:
        signature = resolve(function, context, kinds, by_name)
        _resolved[key] = signature, function.get_impl_key(signature)
    signature, implementation = _resolved[key]
    function._impl_keys[signature.args] = implementation
    return signature


@contextmanager
def _resolving_once() -> Iterator[None]:
    """numba searches all meanings of `+` or `min` several times at each use, for the same few types."""
    functions: Any = types.Function
    with global_compiler_lock:
        usual, functions.get_call_type = functions.get_call_type, _resolve_once
        try:
            yield
        finally:
            functions.get_call_type = usual


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls it as any of numba's functions. Another kernel must pass its arguments by position."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        options |= {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_WholeCompiler)
        self.parts: dict[tuple[Any, ...], Any] = {}

    def compile(self, signature: Any) -> Any:
        with _resolving_once():
            return super().compile(signature)

    def _part(self, kinds: tuple[Any, ...]) -> Any:
        if kinds not in self.parts:
            flags = compiler.Flags()
            self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
            flags.no_compile = flags.no_cpython_wrapper = True
            library = _Part(self.targetctx.codegen(), self.py_func.__qualname__)
            self.parts[kinds] = compiler.compile_extra(
                self.typingctx, self.targetctx, self.py_func, kinds, None, flags, {}, library
            )
        return self.parts[kinds]

    @cached_property
    def _numba_type_(self) -> Any:
        """What a calling kernel sees."""
        part_for = self._part

        class Call(AbstractTemplate):  # type: ignore[misc]
            key = staticmethod(self.py_func)

            def generic(self, kinds: tuple[Any, ...], by_name: dict[str, Any]) -> Any:
                # Or each constant that is passed would get a copy of its own.
                general = tuple(map(types.unliteral, kinds))  # type: ignore[attr-defined]
                return None if by_name else part_for(general).signature

        def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            part = part_for(signature.args)
            context.add_linking_libs([part.library])
            return context.call_internal(builder, part.fndesc, signature, arguments)

        lower_builtin(self.py_func, types.VarArg(types.Any))(call)  # type: ignore[attr-defined]
        return types.Function(Call)
