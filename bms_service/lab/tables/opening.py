"""Opens a file as the tables that it might be."""

from collections.abc import Sequence
from pathlib import Path

from bms_service.errors import InputError
from bms_service.lab.tables.files import PARQUET_MAGIC, WORKBOOK_MAGICS, open_bytes
from bms_service.lab.tables.table import Table
from bms_service.lab.tables.text import text_tables


def open_tables(path: Path, encoding: str | None = None, sheet: str | None = None) -> Sequence[Table]:
    """A workbook's sheets, or a text split by each separator that it holds. The caller picks by meaning."""
    with open_bytes(path) as (content, _):
        start = content.read(1 << 16)
    if not start:
        raise InputError("the file is empty; export it again")
    if start.startswith(WORKBOOK_MAGICS):
        from bms_service.lab.tables.workbook import sheet_tables

        return sheet_tables(path, sheet)
    if start.startswith(PARQUET_MAGIC):
        from bms_service.lab.tables.parquet import ParquetTable

        return [ParquetTable(path)]
    return text_tables(path, start, encoding)
