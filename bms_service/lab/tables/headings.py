"""Splits a column's name into what it measures, its number and its unit."""

import re
from functools import lru_cache
from typing import NamedTuple

from bms_service.lab.tables.units import Unit, fold, unit_named

_LONGEST_NAME = 200
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_TAGS = re.compile(r"\{.*[=:].*\}")  # as Grafana adds them: voltage {host="shed"}
_SERIAL_NUMBERS = re.compile(r" *\([^()]*s/n:[^()]*\)$")  # as HOBO adds them, after the unit
_QUALIFIER = re.compile(
    r"(ch|cell)? ?\d+|measured|actual|avg|average|mean|pack|battery|cell|current|voltage|soc|ccl|dcl"
)
_LAST_WORD = re.compile(r"(.+?)(?:[ _]in)?[\s_/#,.:-]+((?:deg(?:rees?)?[ _]|amp(?:ere)?[ _-])?[^\s_/#,:-]+)")
_JOINED_UNIT = re.compile(r"(.*(?:time|current|voltage|temperature|temp))([a-z]+)")
_LETTERED = re.compile(r"(ch|channel|probe|sensor)[ _][a-h]|temp(erature)?[ _][ab]")
_TIME_FORMAT = re.compile(r"[ymdhsf]+([-/:. t]+(min|sec|[ymdhsfx0]+))+|utc|gmt|local|iso.*")


class Heading(NamedTuple):
    key: str
    """The name in lower case, without its unit or punctuation, and with `#` for each number."""
    numbers: tuple[int, ...]
    unit: Unit | None
    strange_unit: str | None = None
    """What stands in a unit's place, but is none that we know."""


def _split_unit(name: str) -> tuple[str, Unit | None, str | None]:
    for bracket in _BRACKETS.finditer(name):
        if _TAGS.fullmatch(bracket[0]):
            continue
        unit = None if bracket[1].strip().isdigit() else unit_named(bracket[1])
        if unit or _TIME_FORMAT.fullmatch(bracket[1]) or not bracket[1].strip("- "):
            return name[: bracket.start()] + name[bracket.end() :], unit, None
        if bracket.end() == len(name) and bracket.start() and not _QUALIFIER.fullmatch(bracket[1]):
            return name[: bracket.start()], None, bracket[1]
    if _LETTERED.fullmatch(name) or (name.endswith("}") and _TAGS.search(name)):
        return name, None, None
    for pattern in (_LAST_WORD, _JOINED_UNIT):
        parts = pattern.fullmatch(name)
        if parts and not parts[2].isdigit() and (unit := unit_named(parts[2])):
            return parts[1], unit, None
    return name, None, None


@lru_cache(maxsize=8192)
def parse_heading(name: str, unit_below: str = "") -> Heading:
    """`unit_below` is the column's field in a row of units, if the table has one."""
    text = fold(name[:_LONGEST_NAME]).lstrip("~# ").removeprefix("sensor.")
    stem, unit, strange = _split_unit(_SERIAL_NUMBERS.sub("", text))
    if unit is None and not text.isdigit() and text not in ("c", "d", "f", "k", "h"):
        unit = unit_named(text)  # Maccor names columns Amps and Volts
    if unit is None and unit_below.strip(" -[]()"):
        _, unit, strange = _split_unit(f"unit ({fold(unit_below).strip('()[]')})")
    stem = stem.replace("<", "mean").replace("|", "abs").replace("#", "")
    numbers = tuple(map(int, re.findall(r"\d+", stem)))
    return Heading(re.sub(r"[^\w#]|_", "", re.sub(r"\d+", "#", stem)), numbers, unit, strange)
