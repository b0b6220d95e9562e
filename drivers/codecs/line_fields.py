"""What the names in a microcontroller's lines mean. CSV columns and JSON keys share them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

from drivers.board_state import Stated, Statement

Quantity = Literal["time", "current", "voltage", "cell", "temperature", "soc"] | Statement

NAMES_HELP = "time_s, current_a, voltage_v, cell1_v, temperature1_c or board_soc_pct (or _ms, _ma, _mv)"

_NAMES: dict[Quantity, re.Pattern[str]] = {
    "time": re.compile(r"time(?:_(?P<milli>m)?s)?"),
    "current": re.compile(r"current_(?P<milli>m)?a"),
    "voltage": re.compile(r"voltage_(?P<milli>m)?v"),
    "cell": re.compile(r"cell_?(?P<number>\d{1,4})_(?P<milli>m)?v"),
    "temperature": re.compile(r"temp(?:erature)?_?(?P<number>\d{1,2})?_c"),
    "soc": re.compile(r"(?:board_)?soc_pct"),
    "charge_allowed_a": re.compile(r"charge_allowed_(?P<milli>m)?a"),
    "discharge_allowed_a": re.compile(r"discharge_allowed_(?P<milli>m)?a"),
    "charge_switch": re.compile(r"charge_switch"),
    "discharge_switch": re.compile(r"discharge_switch"),
    "board_alarms": re.compile(r"board_alarms"),
}
_LARGEST = 1e15


class Meaning(NamedTuple):
    quantity: Quantity
    number: int
    """Of the cell or probe, from 1."""
    steps_per_unit: int


@lru_cache(maxsize=256)
def meaning_of(name: str) -> Meaning | None:
    for quantity, pattern in _NAMES.items():
        if match := pattern.fullmatch(name.lower()):
            parts = match.groupdict()
            return Meaning(quantity, int(parts.get("number") or 1), 1000 if parts.get("milli") else 1)
    return None


@dataclass(slots=True)
class Line:
    """The values of one line. It may hold any of them; a cell is None where it was empty or NaN."""

    time_s: float | None = None
    current_a: float | None = None
    voltage_v: float | None = None
    board_soc_pct: float | None = None
    cells_v: dict[int, float | None] = field(default_factory=dict)
    """By number, from 1."""
    temperatures_c: dict[int, float] = field(default_factory=dict)
    statements: dict[Statement, Stated] = field(default_factory=dict)


def gather(values: Iterable[tuple[Meaning, float | None]]) -> Line:
    line = Line()
    for meaning, sent in values:
        is_usable = sent is not None and abs(sent) < _LARGEST  # false for NaN too
        value = sent / meaning.steps_per_unit if sent is not None and is_usable else None
        match meaning.quantity:
            case "time":
                line.time_s = value
            case "current":
                line.current_a = value
            case "voltage":
                line.voltage_v = value
            case "soc":
                line.board_soc_pct = value
            case "cell":
                line.cells_v[meaning.number] = value
            case "temperature" if value is not None:
                line.temperatures_c[meaning.number] = value
            case "board_alarms":
                line.statements["board_alarms"] = [f"alarm code {value:.0f}"] if value else []
            case (
                "charge_allowed_a" | "discharge_allowed_a" | "charge_switch" | "discharge_switch" as statement
            ):
                line.statements[statement] = value
    return line


def check_columns(names: Iterable[str], needs_voltage: bool = True) -> list[Meaning | None]:
    """The meaning of each CSV column. Raises ValueError if they cannot make a sample."""
    meanings = [meaning_of(name) for name in names]
    known = [(meaning.quantity, meaning.number) for meaning in meanings if meaning]
    if ("current", 1) not in known:
        raise ValueError("one column must be current_a or current_ma")
    if len(set(known)) < len(known):
        raise ValueError("two columns name the same value")
    if needs_voltage and not any(quantity in ("cell", "voltage") for quantity, _ in known):
        raise ValueError("one column must be a voltage, such as voltage_v or cell1_v")
    return meanings
