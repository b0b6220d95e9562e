"""Guesses at a column whose name is not known. A guess is only ever shown to the user."""

import re
from collections.abc import Sequence

from bms_service.lab.logs.column import Column
from bms_service.lab.logs.devices import BATTERY, NO_BATTERY, NO_MEASUREMENT, says, words_in
from bms_service.lab.logs.vocabulary import AMPS_WORDS, TIME_ROLES, VOLTS_WORDS, Role

_HINTS = {
    "time": re.compile(".*timer?|timestamp|millis|ms"),
    "current": re.compile(f".*({AMPS_WORDS})|curr?"),
    "voltage": re.compile(f".*({VOLTS_WORDS})"),
}
_FED_BY_IT = re.compile("in|input")  # as a motor controller sees the battery


def likeliest(columns: Sequence[Column], kind: str) -> Column | None:
    """`kind` is time, current or voltage."""
    names = {column: set(words_in(column.name)) for column in columns if column.role not in TIME_ROLES}
    device = set.intersection(*names.values()) if len(names) > 1 else set()
    ranks = {}
    for column, name in names.items():
        words = tuple(name - device)
        telling = tuple(word for word in words if not _FED_BY_IT.fullmatch(word))
        unit = column.heading.unit
        is_foreign = says(telling, NO_MEASUREMENT) or (says(telling, NO_BATTERY) and not says(words, BATTERY))
        is_free = column.role in (None, Role.ELSEWHERE) and (unit is None or unit.quantity == kind)
        if is_free and not is_foreign and says(words, _HINTS[kind]):
            ranks[column] = not says(words, BATTERY), not says(words, _FED_BY_IT), len(words)
    return min(ranks, key=ranks.__getitem__, default=None)
