"""Keeps libraries from loading optional helpers that the daemon never uses."""

import contextlib
import sys
from collections.abc import Iterator

# numba loads SciPy's linear algebra, and structlog loads rich, merely for being installed: 25 MB together.
_UNUSED = ("rich", "scipy", "scipy.linalg")


@contextlib.contextmanager
def lean_imports() -> Iterator[None]:
    """Inside, those that are not yet loaded seem not to be installed. Afterwards a plug-in can have them."""
    hidden = [name for name in _UNUSED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
