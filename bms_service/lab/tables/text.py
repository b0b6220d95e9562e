"""Delimited text, in any common encoding, streamed in blocks."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bms_service.errors import InputError
from bms_service.lab.tables.files import open_bytes
from bms_service.lab.tables.grid import Grid
from bms_service.lab.tables.table import Row, Table

MAX_LINE_CHARACTERS = 1_000_000
MAX_PACKING_RATIO = 400  # a log packs by 5 to 50, and endless empty lines by 1000
_CHARACTERS_BEFORE_RATIO = 20_000_000
_BLOCK_CHARACTERS = 1 << 18
_SEPARATORS = ("\t", ";", ",", "|", " ")
_MOST_LINES_IN_A_FIELD = 5
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark starts the same
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Between spaces, a name keeps its bracketed unit and a date keeps its time of day.
_SPACED_FIELD = re.compile(r'"[^"]*"|\d+[./-]\w+[./-]\d+ \d+:\S+(?: [AP]M)?|\S+(?: [(\[][^\s\d]+)?')
_GUARD = re.compile(r'(?<!\w)="')  # ="0:01:00" keeps a spreadsheet from reading it
_COMMENT_MARK = re.compile(r"^[#%~] +")


class TextTable(Table):
    separator: str

    def __init__(self, path: Path, encoding: str, separator: str) -> None:
        self._path, self._encoding, self.separator = path, encoding, separator

    def blocks(self) -> Iterator[Sequence[Row]]:
        size = max(self._path.stat().st_size, 1)
        with open_bytes(self._path) as (content, file):
            text = io.TextIOWrapper(content, self._encoding, errors="replace")  # type: ignore[type-var]
            unpacked = 0
            while block := text.read(_BLOCK_CHARACTERS):
                unpacked += len(block)
                if unpacked > max(_CHARACTERS_BEFORE_RATIO, MAX_PACKING_RATIO * file.tell()):
                    raise InputError(f"it unpacks to over {MAX_PACKING_RATIO} times its size, as no log does")
                block += _rest_of_line(text)
                self.progress = min(file.tell() / size, 1.0)
                # A power cut leaves NULs, and joined files leave byte-order marks.
                yield self._split(block.replace("\0", "").replace("\ufeff", "").removesuffix("\n"))

    def _split(self, block: str) -> Sequence[Row]:
        lines = (_GUARD.sub('"', block) if '="' in block else block).split("\n")
        if self.separator == " ":
            return [
                [field.strip('"') for field in _SPACED_FIELD.findall(_COMMENT_MARK.sub("#", line))]
                for line in lines
            ]
        if '"' not in block:
            return Grid.of(lines, self.separator) or [line.split(self.separator) for line in lines]
        return [self._split_quoted(line) for line in _join_broken_fields(lines, self.separator)]

    def _split_quoted(self, line: str) -> Row:
        """Line by line, so that a stray quote cannot swallow the rest of the file."""
        if line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        return [field.strip('"') for field in line.split(self.separator)]


def _rest_of_line(text: io.TextIOBase) -> str:
    rest = text.readline(MAX_LINE_CHARACTERS)
    if len(rest) == MAX_LINE_CHARACTERS:
        raise InputError(f"a line is over {MAX_LINE_CHARACTERS:,} characters long; export a table as CSV")
    return rest


def _join_broken_fields(lines: list[str], separator: str) -> Iterator[str]:
    """A spreadsheet keeps a line break inside a quoted field, as in a name above its unit."""
    at = 0
    while at < len(lines):
        end = at + 1
        if lines[at].count('"') % 2:
            for stop in range(at + 2, min(at + _MOST_LINES_IN_A_FIELD, len(lines)) + 1):
                broken = "\n".join(lines[at:stop])
                outside, inside = broken.split('"')[::2], broken.split('"')[1::2]
                if len(outside) > len(inside) and "\n" not in "".join(outside):
                    swallows_a_row = any("\n" in part and part.count(separator) > 1 for part in inside)
                    end = end if swallows_a_row else stop
                    break
        yield " ".join(lines[at:end])
        at = end


def _encoding_of(start: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[0:200:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    if "电压".encode("gb18030") in start:  # "voltage", as Neware's Chinese software writes it
        return "gb18030"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # a wrong guess can garble a name, but never a number
    return "utf-8"


def text_tables(path: Path, start: bytes, encoding: str | None) -> list[TextTable]:
    """One table for each separator in the text, the commonest first."""
    encoding = encoding or _encoding_of(start)
    try:
        text = start.decode(encoding, errors="replace")
    except (LookupError, UnicodeError):
        raise InputError(f"{encoding!r} is no text encoding; give --encoding one such as cp1252") from None
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:2000])) > 40:
        raise InputError("it is neither text nor a workbook; export it as CSV from the instrument's software")
    found = [separator for separator in _SEPARATORS if separator in text] or [","]
    found.sort(key=lambda separator: (separator == " ", -text.count(separator)))
    return [TextTable(path, encoding, separator) for separator in found]
