"""Sets aside what a solar inverter says of itself, under names that would elsewhere be the battery's."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bms_service.lab.logs.column import Column
from bms_service.lab.logs.devices import BATTERY, SOLAR, says, words_in
from bms_service.lab.logs.vocabulary import AMPS_WORDS, VOLTS_WORDS, Meaning, Role

_MAINS = re.compile("ac|[iuvpf]ac[rst]?|[iuvpf]?grid|mains|phase")
_VOLTS = re.compile(VOLTS_WORDS)
_FLOW = re.compile(f"{AMPS_WORDS}|power")
_DC = re.compile("dc")
_AT_THE_BATTERY = re.compile("bat|bms|cell|pack|akku|accu|shunt|bmv|probe|amb|room")


def _named(columns: Sequence[Column], *words: re.Pattern[str]) -> list[Column]:
    return [c for c in columns if all(says(words_in(c.name), word) for word in words)]


def _setting_aside(others: Sequence[Column], columns: list[Column]) -> list[Column]:
    return [replace(c, meaning=Meaning(Role.ELSEWHERE, 0)) if c in others else c for c in columns]


def without_strings(columns: list[Column]) -> list[Column]:
    """Beside the mains and the battery's own readings, `DC voltage` and `DC current` are of the panels."""
    own = _named(columns, BATTERY)
    direct = [column for column in _named(columns, _DC) if column not in own]
    has_both = all(_named(each, word) for each in (own, direct) for word in (_VOLTS, _FLOW))
    return _setting_aside(direct, columns) if has_both and _named(columns, _MAINS) else columns


def without_own_heat(columns: list[Column]) -> list[Column]:
    """A device with panels and mains, which names the battery's voltage as such, would name its heat too."""
    its = [column for column in columns if column.role is not Role.ELSEWHERE]
    has_panels = any(SOLAR.search(column.heading.key) for column in its) or _named(columns, _DC, _VOLTS)
    voltages = [column for column in its if column.role is Role.VOLTAGE]
    if not (has_panels and _named(its, _MAINS) and _named(voltages, BATTERY)):
        return columns
    heats = [c for c in its if c.role is Role.TEMPERATURE and not _AT_THE_BATTERY.search(c.name.casefold())]
    return _setting_aside(heats, columns)
