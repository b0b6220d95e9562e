"""Prometheus's text format 0.0.4. prometheus-client is too slow for thousands of series."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

import numpy as np
import orjson

Kind = Literal["gauge", "counter", "histogram"]

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def heading(name: str, meaning: str, kind: Kind = "gauge") -> str:
    return f"# HELP {name} {meaning}.\n# TYPE {name} {kind}\n"


@lru_cache(maxsize=4096)
def labels(**values: str) -> str:
    """What stands between the braces."""
    return ",".join(f'{name}="{values[name].translate(_ESCAPES)}"' for name in sorted(values))


def family(name: str, meaning: str, series: Iterable[tuple[str, float]], kind: Kind = "gauge") -> bytes:
    """Each series is its `labels` and its value."""
    lines = [
        f"{name}{{{own}}} {float(value)}\n" if own else f"{name} {float(value)}\n" for own, value in series
    ]
    return (heading(name, meaning, kind) + "".join(lines)).encode() if lines else b""


def cell_lines(name: str, pack: str, values: np.ndarray) -> bytes:
    """A series for each cell whose value is known."""
    head, tail = f'{name}{{cell="'.encode(), f'",{labels(pack=pack)}}} '.encode()
    texts = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")
    cells = zip(_cell_numbers(len(texts)), texts, strict=True)
    return b"".join([head + number + tail + text + b"\n" for number, text in cells if text != b"null"])


@lru_cache(maxsize=32)
def _cell_numbers(count: int) -> list[bytes]:
    return [b"%d" % number for number in range(1, count + 1)]
