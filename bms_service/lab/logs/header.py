"""Finds the row that names the columns, under whatever titles stand above it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from bms_service.errors import InputError
from bms_service.lab.logs.candidates import likeliest
from bms_service.lab.logs.column import Column, columns_named
from bms_service.lab.logs.devices import Choice, choose_device, with_load_for_discharge
from bms_service.lab.logs.in_and_out import with_in_and_out
from bms_service.lab.logs.inverters import without_own_heat, without_strings
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.questions import AmbiguityError
from bms_service.lab.logs.times import date_in
from bms_service.lab.logs.vocabulary import (
    CURRENT_ROLES,
    TIME_ROLES,
    VOLTAGE_ROLES,
    Meaning,
    Role,
)
from bms_service.lab.tables.headings import parse_heading
from bms_service.lab.tables.numbers import looks_numeric, unit_beside
from bms_service.lab.tables.table import Row, Table
from bms_service.lab.tables.units import fold, unit_named

MAX_TITLE_ROWS = 5000
RECORDING_VERSION = 2
_VRM_DEVICE = re.compile(r".+ \[\d+\]")
_JSON = re.compile(r'\s*\[?\s*\{\s*"')
_ROWS_FOR_UNITS = 6
_ROWS_FOR_DATES = 30
_NUMBERED_NAME = re.compile(r"\s*\d+_[^\W\d]")  # as Torque sorts its sensors: 000_Battery Current
_ROWS_OF_A_REAL_TABLE = 20  # fewer, with another header below, are a summary among the titles


@dataclass(frozen=True)
class Header:
    table: Table
    first_data_row: int
    names: Row
    units: Row
    indent: int = 0
    """Neware nests records under steps and cycles. A record leaves this many fields blank."""
    options: LogOptions = field(default_factory=LogOptions)
    recording_version: int | None = None

    @cached_property
    def choice(self) -> Choice:
        columns, options = self._with_units_beside(columns_named(self.names, self.units)), self.options
        columns = self._with_dates_for_time(columns)
        current = _find(columns, options.current_column) if options.current_column else None
        without = without_strings(columns)
        columns = columns if current and current not in without else without  # a flag may name any column
        columns, packs = choose_device(columns, self.has_numbers, options.pack, current)
        columns = with_load_for_discharge(columns if current else with_in_and_out(columns))
        return Choice(without_own_heat(columns), packs)

    @property
    def columns(self) -> list[Column]:
        return self.choice.columns

    @property
    def first_rows(self) -> list[Row]:
        return self.table.head[self.first_data_row :]

    def _with_units_beside(self, columns: list[Column]) -> list[Column]:
        """A Grafana panel's series have any names, and their units beside each number."""
        if self.units or any(column.role in CURRENT_ROLES for column in columns):
            return columns
        rows = self.table.head[self.first_data_row : self.first_data_row + _ROWS_FOR_UNITS]
        units = [unit_beside([row[c.index] for row in rows if len(row) > c.index]) for c in columns]
        return columns_named(self.names, [unit.symbol if unit else "" for unit in units])

    def _with_dates_for_time(self, columns: list[Column]) -> list[Column]:
        """Where no name says so, the time is the column of dates that changes most often."""
        if any(column.role in TIME_ROLES for column in columns):
            return columns
        rows = self.table.head[self.first_data_row : self.first_data_row + _ROWS_FOR_DATES]
        texts = [{_with_clock(*row[c.index :][:2]) for row in rows if len(row) > c.index} for c in columns]
        counts = [sum(":" in text and bool(date_in(text)) for text in each) for each in texts]
        if max(counts, default=0) <= len(rows) / 10:
            return columns
        time = columns[counts.index(max(counts))]
        return [replace(c, meaning=Meaning(Role.STAMP, 1)) if c is time else c for c in columns]

    def has_numbers(self, column: Column) -> bool:
        """A logger keeps columns for packs that are not fitted."""
        rows = self.first_rows
        return not rows or any(len(row) > column.index and looks_numeric(row[column.index]) for row in rows)

    def having(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.meaning and column.meaning.role in roles]

    def find(self, wanted: str) -> Column | None:
        return _find(self.columns, wanted)

    def flag_for(self, column: Column) -> str:
        """What a flag must say to name this column."""
        is_unique = [fold(name) for name in self.names].count(fold(column.name)) == 1
        return (
            column.name if is_unique and column.name and column.name.isprintable() else str(column.index + 1)
        )

    def lacks(self, options: LogOptions) -> list[str]:
        """Which of time, current and voltage it has no column for."""
        channels = [Role.CHANNEL] if options.current_column else []
        needs = {
            "time": ([options.time_column], self.having(*TIME_ROLES) or self.sample_interval_s),
            "current": ([options.current_column], self.having(*CURRENT_ROLES)),
            "voltage": (options.voltage_columns, self.having(*VOLTAGE_ROLES, *channels)),
        }
        return [
            what
            for what, (given, known) in needs.items()
            if not (all(self.find(name or "") for name in given) if any(given) else known)
        ]

    @property
    def sample_interval_s(self) -> float | None:
        """A Rigol oscilloscope numbers its samples, and gives their spacing under `Increment`."""
        below = dict(zip((fold(name) for name in self.names), self.units, strict=False))
        written = below.get("increment", "").strip()
        return float(written) if re.fullmatch(r"\d*\.?\d+([eE][-+]?\d+)?", written) else None

    @property
    def has_rows(self) -> bool:
        below = self.table.head[self.first_data_row : self.first_data_row + 6]
        return any(_numbers_in(row) >= 2 for row in below)

    def listing(self) -> str:
        named = [str(column) for column in self.columns if column.name]
        return ", ".join(named[:30]) + (", ..." if len(named) > 30 else "")


def _find(columns: Sequence[Column], wanted: str) -> Column | None:
    """By its name, by its name without the unit, or by its number."""
    bare = parse_heading(wanted)
    for found in (
        [column for column in columns if fold(column.name) == fold(wanted)],
        [column for column in columns if bare.key and parse_heading(column.name)[:2] == bare[:2]],
        [column for column in columns if str(column.index + 1) == wanted],
    ):
        if len(found) == 1:
            return found[0]
    return None


def _with_clock(text: str, following: str = "") -> str:
    """A date's time of day may stand in the next column."""
    return f"{text} {following}" if text.strip() and ":" not in text and ":" in following else text


def _numbers_in(row: Row) -> int:
    return sum(not _NUMBERED_NAME.match(field) for field in row if looks_numeric(field))


def _filled(row: Row) -> int:
    return sum(1 for field in row if field.strip())


def _indent(row: Row) -> int:
    return next((index for index, field in enumerate(row) if field.strip()), len(row))


def _is_units(row: Row) -> bool:
    words = [field for field in row if field.strip() and not looks_numeric(field)]
    is_rigol = bool(words) and fold(words[0]) in ("sequence", "counter")
    return any(map(unit_named, words)) and (is_rigol or _numbers_in(row) <= _filled(row) // 3)


def could_name_columns(row: Row) -> bool:
    if len(row) < 3:  # one series beside its time, which another file may complete
        return len(row) == 2 and not _numbers_in(row) and columns_named(row, [])[0].role in TIME_ROLES
    return fold(row[0]) == "x-axis" or (_numbers_in(row) <= len(row) // 3 and _filled(row) >= 3)


def _under_devices(devices: Row, names: Row) -> Row | None:
    """Victron's VRM names each column's device in a row above, and the time zone in the time's place."""
    if devices[1:] and all(_VRM_DEVICE.fullmatch(d.strip()) for d in devices[1:] if d.strip()):
        devices = [*devices, *[""] * (len(names) - len(devices))]
        for at in range(1, len(devices)):  # a workbook merges each device's cells
            devices[at] = devices[at].strip() or devices[at - 1]
    if len(devices) != len(names) or sum(bool(_VRM_DEVICE.fullmatch(d.strip())) for d in devices) < max(
        len(names) / 2, 2
    ):
        return None
    return [
        f"{device.strip()} {name.strip()}" if _VRM_DEVICE.fullmatch(device.strip()) else "timestamp"
        for device, name in zip(devices, names, strict=True)
    ]


def _headers_in(table: Table) -> Iterator[Header]:
    """Each row that could name columns, down to the first that has a real table under it."""
    rows, numeric_run = table.head, 0
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        if not could_name_columns(row):
            numeric_run += _numbers_in(row) >= 2
            if numeric_run == 10 * _ROWS_OF_A_REAL_TABLE:
                return
            continue
        below = next((i for i in range(at + 1, min(at + 4, len(rows))) if _filled(rows[i])), None)
        units = rows[below] if below and _is_units(rows[below]) else []
        above = rows[at - 1] if at else []
        if names := _under_devices(above, row):
            yield Header(table, (below if below and units else at) + 1, names, units)
            return
        nested = _filled(above) and _indent(above) == _indent(row) - 1 and could_name_columns(above)
        nested = nested and fold(above[_indent(above)]).startswith(("step", "工步"))
        yield Header(table, (below if below and units else at) + 1, row, units, _indent(row) if nested else 0)


def _nameless(table: Table) -> Header | None:
    """A table that starts with its numbers. The flags can still give its columns by number."""
    for at, row in enumerate(table.head[:MAX_TITLE_ROWS]):
        if _numbers_in(row) >= 3:
            return Header(table, at, [""] * len(row), [])
    return None


def _best_in(table: Table, options: LogOptions) -> Header | None:
    headers = [replace(header, options=options) for header in _headers_in(table)]
    whole = [header for header in headers if not header.lacks(options)]
    whole = [header for header in whole if header.has_rows] or whole
    for header, following in zip(whole, [*whole[1:], None], strict=False):
        if following is None or following.names == header.names:
            return header
        is_its_units = following.first_data_row == header.first_data_row
        if is_its_units or following.first_data_row - header.first_data_row > _ROWS_OF_A_REAL_TABLE:
            return header
    partial = [header for header in headers if header.has_rows] or list(filter(None, [_nameless(table)]))
    return min(partial or headers, key=lambda header: len(header.lacks(options)), default=None)


def _recording_version(header: Header) -> int | None:
    for row in header.table.head[: header.first_data_row]:
        if version := re.match(r"# *bms-service recording\W+version (\d{1,9})", " ".join(row)):
            if int(version[1]) > RECORDING_VERSION:
                raise InputError(
                    f"it is a recording of version {version[1]}, and this release reads up to version "
                    f"{RECORDING_VERSION}; upgrade bms-service"
                )
            return int(version[1])
    return None


def ask_which_pack(header: Header) -> None:
    if packs := header.choice.packs:
        listing = ", ".join(map(repr, packs))
        raise AmbiguityError(
            f"it has the batteries {listing} side by side; choose one with --pack", pack=packs[0]
        )


def explain_lack(header: Header | None, options: LogOptions) -> str:
    if header is None:
        return f"no table of time, current and voltage starts in its first {MAX_TITLE_ROWS:,} rows"
    what = header.lacks(options)[0]
    if not header.listing():
        return (
            "its columns have no names; number them with --time-column, --current-column and --voltage-column"
        )
    given = {"time": [options.time_column], "current": [options.current_column]}
    for name in given.get(what, options.voltage_columns):
        if name and not header.find(name):
            return f"--{what}-column {name!r} names no single column; choose from {header.listing()}"
    if what != "time" and len(header.names) < 3:
        return f"found no {what} column among {header.listing()}; export the battery's {what} too"
    shunt = " (and --shunt-ohm, if it is the voltage across a shunt)" if what == "current" else ""
    return f"found no {what} column among {header.listing()}; name it with --{what}-column{shunt}"


def lack_error(header: Header | None, options: LogOptions) -> InputError:
    """A question, if each column that is lacking has a likely stand-in."""
    if header and _JSON.match("".join(header.table.head[0] if header.table.head else [])):
        return InputError("it is JSON; export it as CSV, with a row of names")
    if header is None:
        return InputError(explain_lack(header, options))
    given = {
        "time": options.time_column,
        "current": options.current_column,
        "voltage": options.voltage_columns,
    }
    numeric = [column for column in header.columns if header.has_numbers(column)]
    guesses: dict[str, Any] = {}
    for what in (lacking := header.lacks(options)):
        if given[what] or not (column := likeliest(numeric, what)):
            return InputError(explain_lack(header, options))
        flag = header.flag_for(column)
        guesses |= {"voltage_columns": (flag,)} if what == "voltage" else {f"{what}_column": flag}
    kinds = " or ".join(filter(None, [", ".join(lacking[:-1]), lacking[-1]]))
    return AmbiguityError(f"found no {kinds} column among {header.listing()}", **guesses)


def find_headers(tables: Sequence[Table], options: LogOptions, may_be_part: bool = False) -> list[Header]:
    """The header of a text, or that of each sheet that holds a log. A part needs only a time."""
    found: list[Header] = []
    for table in tables:
        if header := _best_in(table, options):
            found.append(replace(header, recording_version=_recording_version(header)))
            if table.sheet is None and header.has_rows and not header.lacks(options):
                break
    found = [header for header in found if header.has_rows] or found
    if whole := [header for header in found if not header.lacks(options)]:
        return whole
    best = min(found, key=lambda header: len(header.lacks(options)), default=None)
    if best and may_be_part and "time" not in best.lacks(options):
        return [best]
    raise lack_error(best, options)
