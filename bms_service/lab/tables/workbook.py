"""The sheets of an xls, xlsx or ods workbook. Each is loaded whole, so their size is limited."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from bms_service.errors import InputError
from bms_service.lab.tables.files import open_bytes
from bms_service.lab.tables.sparse_sheets import without_expanses
from bms_service.lab.tables.table import Row, Table, as_text

MAX_UNPACKED_BYTES = 1_000_000_000
_BLOCK_FIELDS = 50_000


class SheetTable(Table):
    sheet: str

    def __init__(self, cells: CalamineSheet) -> None:
        self._cells, self.sheet, self.row_count = cells, cells.name, cells.height

    def blocks(self) -> Iterator[list[Row]]:
        if not self.row_count:
            return
        rows, done = self._cells.iter_rows(), 0
        while block := list(islice(rows, max(_BLOCK_FIELDS // self._cells.width, 1))):
            done += len(block)
            self.progress = min(done / self.row_count, 1.0)
            yield [[] if row.count("") == len(row) else list(map(as_text, row)) for row in block]


def _unpacked_size(content: bytes) -> int:
    if not content.startswith(b"PK"):
        return len(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return max(len(content), sum(member.file_size for member in archive.infolist()))


def sheet_tables(path: Path, sheet: str | None) -> list[SheetTable]:
    with open_bytes(path) as (file, _):
        content = file.read(MAX_UNPACKED_BYTES + 1)
    try:
        if len(content) > MAX_UNPACKED_BYTES or _unpacked_size(content) > MAX_UNPACKED_BYTES:
            raise InputError("the workbook unpacks to over 1 GB; export it as CSV, which has no limit")
        content = without_expanses(content) if content.startswith(b"PK") else content
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [name for name in workbook.sheet_names if not sheet or name.casefold() == sheet.casefold()]
        if not names:
            raise InputError(f"no sheet is named {sheet!r}; give --sheet one of {workbook.sheet_names}")
        return [SheetTable(workbook.get_sheet_by_name(name)) for name in names]
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError("it is an archive, or a damaged or locked workbook; export it as CSV") from None
