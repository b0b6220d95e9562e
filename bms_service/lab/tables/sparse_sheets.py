"""Closes up a workbook's empty expanses. Its reader lays out every cell up to the farthest that is used."""

import io
import re
import zipfile

from bms_service.errors import InputError

_CHEAP_CELLS = 2_000_000
_MOST_EMPTY_CELLS_PER_USED = 20
_COLUMN = re.compile(rb' r="([A-Z]{1,3})\d')
_ROW = re.compile(rb' r="[A-Z]{0,3}(\d{1,9})"')
_PLACE = re.compile(rb' r="([A-Z]{0,3})(\d{1,9})"')
_ODS_EXPANSE = re.compile(rb'(number-(?:rows|columns)-repeated=")\d{4,}')


def _number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _letters(number: int) -> bytes:
    return _letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""


def _closed_up(sheet: bytes) -> bytes:
    columns = sorted({found[1] for found in _COLUMN.finditer(sheet)}, key=_number)
    if not columns:
        return sheet
    rows = sorted(map(int, {found[1] for found in _ROW.finditer(sheet)}))
    most_cells = max(_CHEAP_CELLS, _MOST_EMPTY_CELLS_PER_USED * sheet.count(b' r="'))
    if not rows or rows[-1] * _number(columns[-1]) <= most_cells:
        return sheet
    if len(rows) * len(columns) > most_cells:
        raise InputError("a sheet's cells are scattered too widely to be a table; export the log as CSV")
    new_rows = {row: number for number, row in enumerate(rows, 1)}
    new_columns = {b"": b""} | {column: _letters(number) for number, column in enumerate(columns, 1)}
    return _PLACE.sub(lambda at: b' r="%s%d"' % (new_columns[at[1]], new_rows[int(at[2])]), sheet)


def without_expanses(content: bytes) -> bytes:
    """An xlsx or ods archive, changed only if a stray cell lies far from the rest."""
    changed = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if name == "content.xml" or ("worksheets/" in name and name.endswith(".xml")):
                old = archive.read(name)
                new = _ODS_EXPANSE.sub(rb"\g<1>1", old) if name == "content.xml" else _closed_up(old)
                if new != old:
                    changed[name] = new
        if not changed:
            return content
        rebuilt = io.BytesIO()
        with zipfile.ZipFile(rebuilt, "w") as copy:
            for name in dict.fromkeys(archive.namelist()):
                copy.writestr(name, changed.get(name) or archive.read(name))
    return rebuilt.getvalue()
