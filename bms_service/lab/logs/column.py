"""A column of a log, and what its name means."""

import re
from dataclasses import dataclass

from bms_service.lab.logs.vocabulary import Meaning, Role, meaning_of
from bms_service.lab.tables.headings import Heading, parse_heading
from bms_service.lab.tables.table import Row

_LOOSE_PREFIX = re.compile(r"(milli|micro|kilo)[ _-]?(amp|volt|watt|sec)", re.I)
_SHORT_POWER = re.compile(r"^p_?(?:bat(?:t|tery)?|((?:dis)?charge))(?![a-z])", re.I)  # Pbat, pCharge
_SHORT_READING = re.compile(r"(?<![a-z])([iuv])_?bat(?:t|tery)?(?![a-z])", re.I)  # Vbattery1, BSP-Ibat
_BANK = re.compile(r"(?<=battery)[ _]?array", re.I)  # any other array is of panels
_PHASE = re.compile(r"^Ua\b")  # an inverter's, which is not `uA`
_GLUED_UNIT = re.compile(r"(?<=[a-z])(m[AV]|M[av])$")
_SPLIT_UNIT = re.compile(r"(?<=[ _,(\[])m[ _]([av])(?![a-z\d])", re.I)  # current_m_a, from currentMA


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    heading: Heading
    meaning: Meaning | None
    is_power: bool = False
    """It stands in for a current that the log lacks."""

    @property
    def role(self) -> Role | None:
        return self.meaning.role if self.meaning else None

    def __str__(self) -> str:
        return repr(self.name[:80]) if self.name else f"column {self.index + 1}"


def respelled(name: str) -> str:
    """With its unit as one word of its own, so that `batteryMilliAmps` is not in amperes."""
    name = _LOOSE_PREFIX.sub(lambda found: f" {found[1]}{found[2]}".lower(), name)
    name = _SPLIT_UNIT.sub(lambda found: f"m{found[1].upper()}", name)
    name = _SHORT_POWER.sub(r"battery \1 power ", _PHASE.sub("phase voltage", name.strip()))
    name = _SHORT_READING.sub(lambda m: "battery current" if m[1] in "Ii" else "battery voltage", name)
    return _GLUED_UNIT.sub(r" \1", _BANK.sub("", name)).strip()


def columns_named(names: Row, units: Row) -> list[Column]:
    headings = map(parse_heading, map(respelled, names), [*units, *[""] * len(names)])
    return [Column(at, names[at].strip(), each, meaning_of(each)) for at, each in enumerate(headings)]
