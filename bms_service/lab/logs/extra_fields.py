"""Rows with more fields than the header: columns that an app added later, or lines that are garbled."""

import re
from collections.abc import Sequence

from bms_service.lab.tables.table import Row

_FEWEST_ALIKE = 3
_SMALL_SHARE = 0.1


def _shapes(row: Row) -> list[str]:
    return [re.sub(r"\d", "0", re.sub(r"\.\d+", ".", field.strip().lstrip("-"))) for field in row]


def _agreement(row: Row, model: Row) -> int:
    return sum(ours == theirs for ours, theirs in zip(_shapes(row), _shapes(model), strict=True))


def are_appended(rows: Sequence[Row], width: int, model: Row | None, separator: str | None) -> bool:
    """Whether `rows`, all of one length, keep their first `width` fields in place. `model` is a sound row."""
    if len(rows) < _FEWEST_ALIKE:
        return False
    if separator == "," and not any("." in field for row in rows[:20] for field in row[:width]):
        return False  # decimal commas would look the same
    if model is None:
        return len(rows[0]) - width <= _SMALL_SHARE * width
    first = rows[0]
    in_place = _agreement(first[:width], model)
    shifted = (first[:at] + first[at + len(first) - width :] for at in range(0, width - 1, width // 20 + 1))
    return all(in_place >= _agreement(row, model) for row in shifted)
