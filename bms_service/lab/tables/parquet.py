"""A Parquet file as a table, streamed in batches."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow
from pyarrow.parquet import ParquetFile

from bms_service.errors import InputError
from bms_service.lab.tables.table import Row, Table, as_text

MAX_ROWS = 500_000_000
_BLOCK_FIELDS = 50_000
_LONGEST_LIST, _ROWS_FOR_WIDTHS = 1000, 1000


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            yield ParquetFile(file)
    except (pyarrow.ArrowException, OSError, OverflowError):
        raise InputError("its Parquet data is cut short, damaged or gzipped; export it again") from None


def _texts(column: Any) -> list[str]:
    if pyarrow.types.is_timestamp(column.type):  # Python's dates hold no nanoseconds
        column = column.cast(pyarrow.timestamp("us"), safe=False)
        return [
            "" if moment is None else datetime.datetime.isoformat(moment) for moment in column.to_pylist()
        ]
    if pyarrow.types.is_duration(column.type):
        column = column.cast(pyarrow.duration("us"), safe=False)
    elif pyarrow.types.is_float32(column.type):  # by way of text, 3.3 stays 3.3
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    return ["" if value is None or value != value else as_text(value) for value in column.to_pylist()]


def _name(field: Any) -> str:
    """pandas keeps a frame's time in its index, which may have no name."""
    is_index = field.name.startswith("__index_level_")
    return "timestamp" if is_index and pyarrow.types.is_timestamp(field.type) else str(field.name)


def _is_list(column: Any) -> bool:
    kinds = pyarrow.types.is_list, pyarrow.types.is_large_list, pyarrow.types.is_fixed_size_list
    return any(is_kind(column.type) for is_kind in kinds)


def _flat(name: str, column: Any, widths: dict[str, int]) -> Iterator[tuple[str, list[str]]]:
    """A record's fields and a list's entries each make a column. `widths` keeps each list's first one."""
    if pyarrow.types.is_struct(column.type):
        for field, part in zip(column.type, column.flatten(), strict=True):
            yield from _flat(f"{name}.{field.name}", part, widths)
    elif _is_list(column):
        lengths = column.value_lengths().fill_null(0).to_pylist()
        width = widths.setdefault(name, max(lengths, default=0))
        if width > _LONGEST_LIST:  # a waveform, and no pack's cells
            return
        if max(lengths, default=0) > width > 0:
            raise InputError(
                f"the lists under {name!r} grow past their first {width} entries; split the file"
            )
        entries = iter(_texts(column.flatten()))
        rows = [[*islice(entries, length), *[""] * (width - length)] for length in lengths]
        yield from ((f"{name} {at + 1}", [row[at] for row in rows]) for at in range(width))
    else:
        yield name, _texts(column)


def _columns(batch: Any, widths: dict[str, int]) -> list[tuple[str, list[str]]]:
    named = zip(map(_name, batch.schema), batch.columns, strict=True)
    return [flat for name, column in named for flat in _flat(name, column, widths)]


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        self._path = path

    def blocks(self) -> Iterator[list[Row]]:
        with _opened(self._path) as file:
            self.row_count, done = file.metadata.num_rows, 0
            if self.row_count > MAX_ROWS:
                raise InputError(f"it has over {MAX_ROWS:,} rows; export a shorter time")
            widths: dict[str, int] = {}
            first = next(file.iter_batches(_ROWS_FOR_WIDTHS, use_threads=False), None)
            names = [name for name, _ in _columns(first, widths)] if first else file.schema_arrow.names
            yield [names]
            for batch in file.iter_batches(max(_BLOCK_FIELDS // max(len(names), 1), 1), use_threads=False):
                done += batch.num_rows
                self.progress = done / max(self.row_count, 1)
                yield list(map(list, zip(*(texts for _, texts in _columns(batch, widths)), strict=True)))
