"""`Current in` and `Current out`, which may be the battery's two directions or a converter's two sides."""

import re
from dataclasses import replace

from bms_service.lab.logs.column import Column
from bms_service.lab.logs.devices import NO_BATTERY, NO_MEASUREMENT, says, words_in
from bms_service.lab.logs.vocabulary import AMPS_WORDS, VOLTS_WORDS, Meaning, Role

INWARD, OUTWARD = Meaning(Role.CHARGE_CURRENT, 2), Meaning(Role.DISCHARGE_CURRENT, 2)

_AMPS = re.compile(f"{AMPS_WORDS}|curr?")
_VOLTAGE_OUT = re.compile(f"([uv]|{VOLTS_WORDS})out|out({VOLTS_WORDS})")


def with_in_and_out(columns: list[Column]) -> list[Column]:
    """Two currents whose names differ only so, where there is no other and no voltage goes out."""
    names = {words_in(column.name): column for column in columns}
    pairs = [
        {names[twin]: INWARD, column: OUTWARD}
        for words, column in names.items()
        if "out" in words and says(words, _AMPS)
        if not says(words, NO_BATTERY) and not says(words, NO_MEASUREMENT)
        if (twin := tuple("in" if word == "out" else word for word in words)) in names
    ]
    if len(pairs) != 1 or any(_VOLTAGE_OUT.fullmatch(column.heading.key) for column in columns):
        return columns
    others = [column.meaning for column in columns if column.meaning and column not in pairs[0]]
    if any(other.role in (Role.CURRENT, INWARD.role, OUTWARD.role) and other.rank < 5 for other in others):
        return columns
    return [replace(column, meaning=pairs[0].get(column, column.meaning)) for column in columns]
