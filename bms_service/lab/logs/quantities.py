"""A column of numbers, with its unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.logs.body import Block, Body
from bms_service.lab.logs.column import Column
from bms_service.lab.logs.header import Header
from bms_service.lab.logs.questions import AmbiguityError
from bms_service.lab.tables.numbers import NumberFormat, unit_beside
from bms_service.lab.tables.units import Unit, symbols_of, unit_named

_USUAL_UNITS = {
    **{"time": "s", "current": "A", "voltage": "V", "temperature": "C"},
    **{"share": "1", "charge": "Ah", "power": "W"},
}
_ONLY_IN_FLAGS = {  # in a name, DC is direct current, CV constant voltage and dV a difference
    f"{prefix}{symbol}".casefold(): Unit(kind, prefix + symbol, scale)
    for kind, symbol in (("temperature", "C"), ("voltage", "V"), ("current", "A"))
    for prefix, scale in (("d", 0.1), ("c", 0.01))
}
_FLAGGED_KINDS = ("time", "current", "voltage", "temperature")


@dataclass(frozen=True)
class Quantity:
    column: Column
    format: NumberFormat
    is_stated: bool
    """Whether the file or a flag gave the unit."""

    def read(self, block: Block) -> Floats:
        return self.format.read(block[self.column])

    def taken_as(self, symbol: str) -> "Quantity":
        return replace(self, format=replace(self.format, unit=known_unit(symbol, self.format.unit.quantity)))

    @property
    def unit_note(self) -> str:
        return f"in {self.format.unit.symbol}" + ("" if self.is_stated else " (no unit is given)")

    def __str__(self) -> str:
        return f"{self.column} {self.unit_note}"


def known_unit(symbol: str, kind: str) -> Unit:
    unit = _ONLY_IN_FLAGS.get(symbol.casefold()) or unit_named(symbol)
    if unit is None or unit.quantity != kind:
        raise InputError(f"{symbol!r} is no unit of {kind}; give --{kind}-unit one of {symbols_of(kind)}")
    return unit


def quantity(body: Body, column: Column, kind: str, flag: str | None = None) -> Quantity:
    """The unit comes from the flag, from beside the numbers, or from the header, in that order."""
    unit = known_unit(flag, kind) if flag else unit_beside(body.head[column], kind) or column.heading.unit
    strange = column.heading.strange_unit if unit is None else unit.symbol * (unit.quantity != kind)
    if strange:
        remedy = "--shunt-ohm or " if kind == "current" and unit and unit.quantity == "voltage" else ""
        flagged = "current" if kind == "power" else kind
        raise AmbiguityError(
            f"{column} is in {strange!r}, which is no unit of {kind}; pass {remedy}--{flagged}-unit",
            **({f"{kind}_unit": _USUAL_UNITS[kind]} if not unit and kind in _FLAGGED_KINDS else {}),
        )
    number_format = NumberFormat(body.mark_of(column), unit or known_unit(_USUAL_UNITS[kind], kind))
    return Quantity(column, number_format, unit is not None)


def typical(values: Floats) -> float:
    """The median of the known values, or NaN."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def mean_of_known(table: Floats) -> Floats:
    """Each row's mean, or NaN."""
    counts = np.isfinite(table).sum(axis=1)
    return np.asarray(np.nansum(table, axis=1) / np.where(counts, counts, np.nan))


def median_of_known(table: Floats) -> Floats:
    """Each row's median, or NaN."""
    ordered, counts = np.sort(table, axis=1), np.isfinite(table).sum(axis=1)
    rows = np.arange(len(table))
    return np.asarray((ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2)


def best_ranked(columns: Sequence[Column]) -> list[Column]:
    ranks = [column.meaning.rank if column.meaning else 0 for column in columns]
    return [column for column, rank in zip(columns, ranks, strict=True) if rank == min(ranks)]


def only_one(
    body: Body, columns: Sequence[Column], kind: str, flag: str | None, standing_for: str | None = None
) -> Quantity:
    """The best of the columns. Equals may stand side by side only if they say the same."""
    first, *others = (quantity(body, column, kind, flag) for column in best_ranked(columns))
    kind = standing_for or kind
    for other in others:
        if not np.allclose(first.read(body.head), other.read(body.head), 1e-3, 1e-3, equal_nan=True):
            hint = "; an oscilloscope's current also needs --current-column" * (kind == "voltage")
            likeliest = min(first, *others, key=lambda each: "bat" not in each.column.heading.key)
            chosen = body.header.flag_for(likeliest.column)
            both = f"both {first.column} and {other.column}"
            if first.column.name == other.column.name:
                both = f"columns {first.column.index + 1} and {other.column.index + 1}, both {first.column},"
            raise AmbiguityError(
                f"{both} could be the {kind}; choose with --{kind}-column, "
                f"by name or number{hint if first.column.heading.key.startswith('ch') else ''}",
                **({"voltage_columns": (chosen,)} if kind == "voltage" else {"current_column": chosen}),
            )
    return first


def named(header: Header, name: str, kind: str) -> Column:
    column = header.find(name)
    if column is None:
        raise InputError(f"--{kind}-column {name!r} names no single column; choose from {header.listing()}")
    return column


def listed(quantities: Sequence[Quantity]) -> str:
    first, last = quantities[0], quantities[-1]
    unit_note = " and ".join(dict.fromkeys(each.unit_note for each in quantities))
    if len(quantities) <= 3:
        return ", ".join(str(each.column) for each in quantities) + f" {unit_note}"
    return f"{first.column} to {last.column} {unit_note}"
