"""How kernels are compiled, and where the machine code is kept for the next start."""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numba
from numba.core import types

from bms_service.filters.linking import Kernel

Record = Any
"""One element of a structured array, whose fields a kernel reads as attributes."""
Records = Any

unsigned: Callable[[int], int] = numba.uintp
"""An index of this type spares the check for counting from the end."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Arithmetic may be fused and reordered, but NaN still means "no reading".
_FAST_MATH = {"contract", "arcp", "nsz", "reassoc"}
_NUMBER_KINDS = {float: types.float64, bool: types.boolean}
_KERNEL_SOURCES = (
    "bookkeeping/cell_figures.py",
    "bookkeeping/energy.py",
    "bookkeeping/figures.py",
    "bookkeeping/screening.py",
    "cells/*.py",
    "filters/**/*.py",
    "prediction/**/*.py",
    "learning/chain.py",
    "learning/frames.py",
    "learning/recorder.py",
    "safety/*_check.py",
    "safety/first_look.py",
    "safety/physics.py",
)


def _cache_roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY"):  # systemd sets the second
        if folder := os.environ.get(variable):
            yield Path(folder)
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "bms-service"  # noqa: PTH111
    yield Path(tempfile.gettempdir()) / f"bms-service-{os.getuid()}"


@cache
def cache_folder() -> Path | None:
    """The first writable place, named for the kernels' source; None if there is none.

    numba alone would miss a change to a function that a cached kernel calls in another file.
    """
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(numba.__version__.encode())
    for pattern in _KERNEL_SOURCES:
        for source in sorted(package.glob(pattern)):
            digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:12]}"
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is run, so a folder that another user planted in /tmp will not do.
            if root.parent == Path(tempfile.gettempdir()) and root.lstat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _compile(function: _Function, is_exact: bool = False, **options: bool) -> _Function:
    fast_math = set() if is_exact else _FAST_MATH
    compiled = Kernel(function, nogil=True, fastmath=fast_math, error_model="numpy", **options)
    if folder := cache_folder():
        users_own, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_own
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and so needs no reference counts."""
    return _compile(function, _nrt=False)


def exact_kernel(function: _Function) -> _Function:
    """A kernel whose arithmetic is done as written, as rounding to decimals needs."""
    return _compile(function, is_exact=True, _nrt=False)


def inlined(function: _Function) -> _Function:
    """Compile a small kernel into its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: _Function) -> _Function:
    return _compile(function)


class Direct(Generic[_Function]):
    """`call` is the kernel without numba's look at each argument's type, which can cost more than the work.

    Every call must pass arrays of the same type and layout as the first did. Nothing checks that.
    """

    def __init__(self, function: _Function) -> None:
        self._kernel: Any = function
        self.call = cast(_Function, self._call_first)

    def _call_first(self, *arguments: Any) -> Any:
        parameters = inspect.signature(self._kernel.py_func).parameters.values()
        kinds = tuple(
            _NUMBER_KINDS.get(parameter.annotation) or numba.typeof(argument)
            for parameter, argument in zip(parameters, arguments, strict=True)
        )
        self.call = self._kernel.compile(kinds)
        return self.call(*arguments)
