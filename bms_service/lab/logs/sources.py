"""Opens a log's files, and sorts out whether they follow one another or hold series to be joined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bms_service.errors import InputError
from bms_service.lab.logs.body import Body
from bms_service.lab.logs.column import Column
from bms_service.lab.logs.header import Header, ask_which_pack, explain_lack, find_headers, lack_error
from bms_service.lab.logs.joining import JoinedTable
from bms_service.lab.logs.layout import Layout
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.series import Gathered, NarrowTable, narrow_table
from bms_service.lab.logs.sheets import choose_sheets
from bms_service.lab.logs.vocabulary import CURRENT_ROLES, VOLTAGE_ROLES, Role
from bms_service.lab.tables.files import naming
from bms_service.lab.tables.numbers import is_blank
from bms_service.lab.tables.opening import open_tables
from bms_service.lab.tables.table import Row, Table

EARLIEST_DATE_S = 3e8  # a smaller time counts from some start of its own
_MOST_SHARE_WITHOUT_CURRENT = 0.3


@dataclass(frozen=True)
class Source:
    """One file's rows, or those that were joined."""

    name: str
    headers: Sequence[Header]
    layout: Layout
    is_dated: bool = False
    """Whether its times place it among the other files."""


class _NoRows(Table):
    """For judging the series' names before they are joined."""

    def blocks(self) -> Iterator[list[Row]]:
        return iter(())


class _File(NamedTuple):
    path: Path
    headers: list[Header]
    narrow: NarrowTable | None
    holds_series: bool


def name_of(paths: Sequence[Path]) -> str:
    return str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def _given(header: Header, *names: str | None) -> list[Column]:
    return [column for name in names if name and (column := header.find(name))]


def _currents(header: Header, options: LogOptions) -> list[Column]:
    found = _given(header, options.current_column) or header.having(*CURRENT_ROLES)
    return [column for column in found if column.meaning and column.meaning.rank < 5] or found


def _voltages(header: Header, options: LogOptions) -> list[Column]:
    return _given(header, *options.voltage_columns) or header.having(*VOLTAGE_ROLES)


def _used(header: Header, options: LogOptions) -> list[Column]:
    given = _given(header, options.current_column, options.temperature_column, *options.voltage_columns)
    return [c for c in header.columns if c in given or c.role not in (None, Role.ELSEWHERE, Role.BATTERY)]


def _by_name(header: Header, options: LogOptions) -> LogOptions:
    """Joining renumbers the columns, so a flag's number must give way to the name."""

    def name(given: str | None) -> Any:
        return next((column.name for column in _given(header, given)), given)

    return replace(
        options,
        current_column=name(options.current_column),
        temperature_column=name(options.temperature_column),
        voltage_columns=tuple(map(name, options.voltage_columns)),
    )


def _is_staggered(header: Header, options: LogOptions) -> bool:
    """Grafana's "series joined by time" leaves each series blank at the others' times.

    VRM adds a row for each change of a relay or an alarm, with the battery's fields blank.
    """
    rows = [row for row in header.first_rows if len(row) >= len(header.names)][:1000]
    currents = _currents(header, options)
    has_current = np.array([not all(is_blank(row[c.index]) for c in currents) for row in rows], bool)
    has_more = np.array([sum(not is_blank(text) for text in row) > 1 for row in rows], bool)
    alternations = np.count_nonzero(np.diff(has_current))
    return bool(alternations > 5 and np.mean(~has_current & has_more) > _MOST_SHARE_WITHOUT_CURRENT)


def _open(path: Path, options: LogOptions, is_alone: bool) -> _File:
    tables = open_tables(path, options.encoding, options.sheet)
    narrow = narrow_table(tables)
    try:
        headers = find_headers(tables, options, may_be_part=not is_alone and not narrow)
    except InputError:
        if narrow is None:
            raise
        return _File(path, [], narrow, holds_series=True)
    if headers[0].lacks(options):
        return _File(path, headers, None, holds_series=True)
    ask_which_pack(headers[0])
    headers = choose_sheets(headers, options) if len(headers) > 1 else headers
    file = _File(path, headers, None, _is_staggered(headers[0], options))
    if not is_alone:  # a year of daily files must not fill the memory
        for header in headers:
            header.table.forget_head()
    return file


def _joined(files: Sequence[_File], options: LogOptions) -> Source:
    gathered = Gathered()
    for file in files:
        with naming(file.path):
            if file.narrow:
                gathered.add_narrow(file.narrow, options)
            else:
                header = file.headers[0]
                columns = header.columns if header.lacks(options) else _used(header, options)
                gathered.add_wide(Body(file.headers, options), columns, options)
    series, name = gathered.named(), name_of([file.path for file in files])
    plain = replace(options, time_column="1", time_unit="s", date_format=None, decimal="point")
    if len(files) == 1 and files[0].headers:
        plain = _by_name(files[0].headers[0], plain)
    with naming(name):
        units = [each.unit.symbol if each.unit else "" for each in series.values()]
        everything = Header(_NoRows(), 1, ["time", *series], ["s", *units], options=plain)
        if everything.lacks(plain):
            raise lack_error(everything, plain)
        ask_which_pack(everything)
        plain = _by_name(everything, plain)
        currents = [column.name for column in _currents(everything, plain)]
        leading = currents + [column.name for column in _voltages(everything, plain)]
        table = JoinedTable(
            {c.name: series[c.name] for c in _used(everything, plain) if c.index}, leading, currents
        )
        layout = Layout(Body([Header(table, 1, table.names, table.units, options=plain)], plain), plain)
    note = f"{gathered.time_note}; {len(table.names) - 2} series are joined, each at its latest value"
    if missing := sum(
        int(np.isnan(values).sum()) for own in table.names[1:-1] for values in series[own].values
    ):
        note += f"; readings that are no number: {missing:,}"
    layout.time = replace(layout.time, note=note)
    return Source(name, [layout.body.header], layout)


def _start_s(layout: Layout, headers: Sequence[Header]) -> float:
    """Near enough to order files by, whichever way their rows run."""
    for block in layout.body.blocks_as_written(headers):
        time_s = layout.time.read(block)
        if np.isfinite(time_s).any():
            return float(np.median(time_s[np.isfinite(time_s)][:9]))
    return np.nan


def _in_sequence(files: Sequence[_File], options: LogOptions) -> list[Source]:
    """Files with the same columns share a layout, so that each is read the same way."""
    alike: dict[tuple[str, ...], list[_File]] = {}
    for file in files:
        alike.setdefault((*file.headers[0].names, *file.headers[0].units), []).append(file)
    sources: dict[Path, Source] = {}
    for group in alike.values():
        with naming(group[0].path):
            layout = Layout(Body([header for file in group for header in file.headers], options), options)
        sources |= {file.path: Source(str(file.path), file.headers, layout) for file in group}
    ordered = [sources[file.path] for file in files]
    if len(ordered) == 1:
        return ordered
    if all(file.headers[0].recording_version for file in files):  # numbered, since a gateway's clock may jump
        return sorted(ordered, key=lambda source: source.name)
    starts_s = {source.name: _start_s(source.layout, source.headers) for source in ordered}
    if any(start_s < EARLIEST_DATE_S for start_s in starts_s.values()):
        return ordered
    return [replace(s, is_dated=True) for s in sorted(ordered, key=lambda s: np.nan_to_num(starts_s[s.name]))]


def open_sources(paths: Sequence[Path], options: LogOptions) -> list[Source]:
    """In the order in which they are to be read."""
    files = []
    for path in dict.fromkeys(paths):
        with naming(path):
            files.append(_open(path, options, is_alone=len(paths) == 1))
    parts = [file for file in files if file.headers and file.headers[0].lacks(options)]
    if parts and not all(file.holds_series for file in files):  # beside whole logs, it is no part but faulty
        raise InputError(f"{parts[0].path}: {explain_lack(parts[0].headers[0], options)}")
    if any(file.holds_series for file in files):
        return [_joined(files, options)]
    return _in_sequence(files, options)
