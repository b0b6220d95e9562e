"""A Parquet file as a table, streamed in batches."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow
from pyarrow.parquet import ParquetFile

from bms_service.errors import InputError
from bms_service.lab.tables.table import Row, Table, as_text

MAX_ROWS = 500_000_000
_BLOCK_FIELDS = 50_000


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


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        self._path = path

    def blocks(self) -> Iterator[list[Row]]:
        with _opened(self._path) as file:
            self.row_count, done = file.metadata.num_rows, 0
            if self.row_count > MAX_ROWS:
                raise InputError(f"it has over {MAX_ROWS:,} rows; export a shorter time")
            names = [_name(field) for field in file.schema_arrow]
            yield [names]
            for batch in file.iter_batches(max(_BLOCK_FIELDS // max(len(names), 1), 1), use_threads=False):
                done += batch.num_rows
                self.progress = done / max(self.row_count, 1)
                yield list(map(list, zip(*map(_texts, batch.columns), strict=True)))
