"""Readings that each have their own time, as Home Assistant, InfluxDB and Grafana export them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.logs.body import Body
from bms_service.lab.logs.clock import Unroller
from bms_service.lab.logs.column import Column, columns_named
from bms_service.lab.logs.header import MAX_TITLE_ROWS, Header
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.time_column import find_time, runs_backward
from bms_service.lab.logs.vocabulary import CURRENT_ROLES, TIME_ROLES, VOLTAGE_ROLES, Meaning, Role
from bms_service.lab.tables.numbers import NumberFormat, is_blank, looks_numeric, unit_beside
from bms_service.lab.tables.table import Row, Table
from bms_service.lab.tables.units import Unit, unit_named

MAX_READINGS = 50_000_000
MAX_SERIES = 5000

_NO_UNIT = Unit("", "")
_VALUE = re.compile("value|val|reading|meanvalue|state|mean|last")
_QUANTITY = re.compile(
    "entity(id)?|statisticid|field|series|metric|topic|sensor(id|name)?|variable|parameter|signal|key"
    "|pid|path"
)
_GROUP = re.compile("name|measurement|tags")
_NO_LABEL = re.compile("|result|table|start|stop|id|index|domain|friendlyname|source|.*str|last.*|.*class")
_BEFORE_A_FIELD = (["name", "time"], ["name", "tags", "time"])  # InfluxDB 1, whose fields have any names
_PART = "\x1f"
_HOUR_S, _LONGEST_STEP_S, _LATEST_CHANGE_S = 3600.0, 900.0, 4 * 3600.0


@dataclass
class Series:
    unit: Unit | None
    times_s: list[Floats] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)
    """NaN where the source said that it had none."""


class _Places(NamedTuple):
    times: list[Column]
    """One, or a date and a time of day."""
    value: Column
    labels: list[Column]


def _places(row: Row) -> _Places | None:
    """Where a header of one reading to a row has its time, its value and what names the series."""
    if not 3 <= len(row) <= 60 or any(map(looks_numeric, row)):
        return None
    columns = columns_named(row, [])
    roles = {column.role for column in columns}
    if roles & set(CURRENT_ROLES) and roles & set(VOLTAGE_ROLES):
        return None
    times, values, quantities, groups = (
        [column for column in columns if column.role in TIME_ROLES],
        *([c for c in columns if each.fullmatch(c.heading.key)] for each in (_VALUE, _QUANTITY, _GROUP)),
    )
    values.sort(key=lambda column: _VALUE.pattern.split("|").index(column.heading.key))
    if row[:-1] in _BEFORE_A_FIELD:
        values = columns[-1:]
    if not (times and values and (quantities or groups)):
        return None
    taken = (*times, *values, *quantities, *groups)
    is_influx = any(column.heading.key == "measurement" for column in groups)
    tags = [
        column
        for column in columns
        if column not in taken
        and not _NO_LABEL.fullmatch(column.heading.key)
        and (column.heading.key.startswith("unit") or column.role is Role.BATTERY or is_influx)
    ]
    is_split = len(times) > 1 and Meaning(Role.STAMP, 2) in (times[0].meaning, times[1].meaning)
    return _Places(times[: 1 + is_split], values[0], [*groups, *tags, *quantities])


class NarrowTable(Table):
    """Series, value and time. InfluxDB starts a new header wherever its tags change."""

    def __init__(self, table: Table, times: Sequence[Column]) -> None:
        self._table, self.separator = table, table.separator
        self.names = ["series", "value", *(column.name for column in times)]

    def blocks(self) -> Iterator[list[Row]]:
        yield [self.names]
        places, width, ending = None, 0, ""
        for rows in self._table.blocks():
            narrow: list[Row] = []
            for row in rows:
                if places and len(row) >= width and looks_numeric(row[places.times[0].index]):
                    label = _PART.join([f"{column.name}={row[column.index]}" for column in places.labels])
                    times = [row[column.index] for column in places.times]
                    narrow.append([label + ending, row[places.value.index], *times])
                    continue
                narrow.append([])
                if found := _places(row):
                    places = found
                    width = 1 + max(column.index for column in (*found.times, found.value, *found.labels))
                    is_named = not _VALUE.fullmatch(found.value.heading.key)
                    ending = f"{_PART}field={found.value.name}" * is_named
            self.progress = self._table.progress
            yield narrow


def narrow_table(tables: Sequence[Table]) -> NarrowTable | None:
    for table in tables:
        for row in table.head[:MAX_TITLE_ROWS]:
            if places := _places(row):
                return NarrowTable(table, places.times)
            if sum(map(looks_numeric, row)) >= 2:
                break
    return None


def _label_parts(label: str) -> tuple[list[str], Unit | None]:
    """Home Assistant names InfluxDB's measurement after the unit, and its field `value`."""
    parts, unit = [], None
    for part in label.split(_PART):
        key, _, text = part.partition("=")
        for tag in text.split(",") if key.strip() == "tags" else [part]:
            key, _, text = (each.strip() for each in tag.partition("="))
            is_unit = key.strip("_").lower() in ("measurement", "name") or key.lower().startswith("unit")
            if is_unit and not text.isdigit() and unit_named(text):
                unit = unit_named(text)
            elif text not in ("", "value") and not _NO_LABEL.fullmatch(key.replace("_", "").lower()):
                parts.append(f"{key} {text}" if text.isdigit() else text)
    return parts, unit


class _WinterTime:
    """Local time repeats an hour each autumn, whose readings would be lost among the first one's."""

    def __init__(self) -> None:
        self._last_s, self._shift_s = np.nan, 0.0

    def carried_on(self, time_s: Floats) -> Floats:
        known = np.flatnonzero(np.isfinite(time_s))
        if not len(known):
            return time_s
        steps_s = np.diff(time_s[known], prepend=self._last_s)
        is_set_back = (steps_s > -_HOUR_S) & (steps_s <= _LONGEST_STEP_S - _HOUR_S)
        is_set_back &= time_s[known] % (24 * _HOUR_S) < _LATEST_CHANGE_S
        carried_s, shifts_s = time_s.copy(), self._shift_s + _HOUR_S * np.cumsum(is_set_back)
        carried_s[known] += shifts_s
        self._last_s, self._shift_s = time_s[known[-1]], shifts_s[-1]
        return carried_s


class Gathered:
    """Series by name, from any number of tables. They are held in memory, at 16 bytes a reading."""

    def __init__(self) -> None:
        self._series: dict[tuple[str, ...], Series] = {}
        self._readings = 0
        self.time_note = ""

    def named(self) -> dict[str, Series]:
        """Tags that every series has tell none apart, and are left out of the names."""
        found = {parts: s for parts, s in self._series.items() if any(np.isfinite(v).any() for v in s.values)}
        shared = set.intersection(*(set(parts[:-1]) for parts in found)) if found else set()
        return {
            " ".join(p for p in parts if p not in shared or p == parts[-1]): s for parts, s in found.items()
        }

    def add_narrow(self, table: NarrowTable, options: LogOptions) -> None:
        body = Body([Header(table, 1, table.names, [])], options)
        label_column, value_column = body.header.columns[:2]
        if not body.head.row_numbers:
            raise InputError("it has a header but no rows; export it again")
        time, mark = find_time(body, replace(options, time_column=None)), body.mark_of(value_column)
        if time.wraps_at_s and runs_backward(body, time):
            body.turn_over()
        self.time_note, unroller = time.note, Unroller(time)
        for block in body.blocks():
            time_s, texts, rows_of = unroller.read(block), block[value_column], defaultdict(list)
            for at, label in enumerate(block[label_column]):
                rows_of[label].append(at)
            for label, rows in rows_of.items():
                parts, unit = _label_parts(label)
                own = [texts[at] for at in rows]
                self._add(tuple(parts) or ("value",), unit, NumberFormat(mark, _NO_UNIT), time_s[rows], own)

    def add_wide(self, body: Body, columns: Iterable[Column], options: LogOptions) -> None:
        time = find_time(body, options)
        if runs_backward(body, time):
            body.turn_over()
        self.time_note, unroller, winter = time.note, Unroller(time), _WinterTime()
        formats = {c: NumberFormat(body.mark_of(c), _NO_UNIT) for c in columns if c.name and c != time.column}
        for block in body.blocks():
            time_s = winter.carried_on(unroller.read(block))
            for column, number_format in formats.items():
                texts = block[column]
                if rows := [at for at, text in enumerate(texts) if not is_blank(text)]:
                    own = [texts[at] for at in rows]
                    self._add((column.name,), column.heading.unit, number_format, time_s[rows], own)

    def _add(
        self, name: tuple[str, ...], unit: Unit | None, bare: NumberFormat, time_s: Floats, texts: list[str]
    ) -> None:
        """Values stay in the series' unit. Grafana scales the one beside each: `950 mA`, `1.2 A`."""
        series = self._series.setdefault(name, Series(unit))
        series.unit = series.unit or unit_beside(texts)
        own = series.unit or _NO_UNIT
        values = (replace(bare, unit=own).read(texts) - own.offset) / own.scale
        series.times_s.append(time_s[np.isfinite(time_s)])
        series.values.append(values[np.isfinite(time_s)])
        self._readings += len(texts)
        if self._readings > MAX_READINGS or len(self._series) > MAX_SERIES:
            raise InputError(
                f"it holds over {MAX_READINGS:,} readings or {MAX_SERIES:,} series to join; "
                "export a shorter time, or only the battery's sensors"
            )
