"""What a user may say about a log. Everything left out is worked out from the file."""

from dataclasses import dataclass
from typing import Literal

from bms_service.lab.tables.numbers import DecimalMark

Sign = Literal["charge-positive", "discharge-positive"]
DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """`docs/logs.md` explains each. A column is given by its name, or by its number from 1."""

    time_column: str | None = None
    current_column: str | None = None
    voltage_columns: tuple[str, ...] = ()
    temperature_column: str | None = None
    time_unit: str | None = None
    current_unit: str | None = None
    voltage_unit: str | None = None
    temperature_unit: str | None = None
    shunt_ohm: float | None = None
    sign: Sign | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    date_format: str | None = None
    pack: str | None = None
    series: int = 1
    """How many cells a lone voltage column spans. It is divided by this, to give one average cell."""
