"""Numbers out of MQTT payloads: plain text, or JSON with a path to the value."""

import codecs
import contextlib
import json
import math
from collections.abc import Sequence

import msgspec

from drivers.codecs.numbering import is_numbered, numbered

MAX_PAYLOAD_BYTES = 256 * 1024
MAX_PROBES = 64
"""The most that a numbered name is tried for."""
MISSING = object()

_NO_READING = {"", "nan", "none", "null", "unknown", "unavailable"}


class PayloadError(ValueError):
    """A message is of no use. `reason` is a label fit for counting. The text never quotes the payload."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError("oversized", f"{len(payload)} bytes is over the limit of {MAX_PAYLOAD_BYTES}")


def parse(payload: bytes) -> object:
    """JSON, also with the NaN that many senders write. A word such as `nan`, or nothing at all, is None."""
    check_size(payload)
    with contextlib.suppress(ValueError, RecursionError):
        return msgspec.json.decode(payload)
    try:
        text = payload.removeprefix(codecs.BOM_UTF8).decode().strip(" \t\r\n\0")
        if text.lower() in _NO_READING:
            return None
        return json.loads(text) if text[0] in "{[" else float(text)
    except (ValueError, RecursionError):
        raise PayloadError("bad_payload", "the payload is neither JSON nor a number") from None


def number(value: object, scale: float = 1.0) -> float | None:
    """A finite number, also from text; otherwise None."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        scaled = float(value) * scale
    except (ValueError, OverflowError):
        return None
    return scaled if math.isfinite(scaled) else None


def find(document: object, path: str | None) -> object:
    """The value at a path such as `pack.cells.0`, or MISSING. `*` gives a list, one item for each element."""
    if not path:
        return document
    if isinstance(document, dict) and path in document:  # a key may hold dots itself
        return document[path]
    step, _, rest = path.partition(".")
    if isinstance(document, dict) and step in document:
        return find(document[step], rest)
    if isinstance(document, list):
        if step == "*":
            return [find(element, rest) for element in document]
        if step.isdecimal() and int(step) < len(document):
            return find(document[int(step)], rest)
    return MISSING


def find_all(document: object, paths: str | Sequence[str] | None, count: int) -> list[object] | None:
    """The values at a list of paths, at the first `count` of a numbered path, or in the list at one path."""
    if isinstance(paths, str) and is_numbered(paths):
        paths = [numbered(paths, index) for index in range(count)]
    if paths is None or isinstance(paths, str):
        found = find(document, paths)
        values = found if isinstance(found, list) else [found]
    else:
        values = [find(document, path) for path in paths]
    return values if any(value is not MISSING for value in values) else None
