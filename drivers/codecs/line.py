"""A microcontroller's CSV or JSON lines, with an optional checksum in the manner of NMEA."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import xor
from typing import Any, get_args

from drivers.board_state import Statement
from drivers.codecs.framing import BAD_CHECKSUM, Decoder
from drivers.codecs.json_statements import stated
from drivers.codecs.line_fields import NAMES_HELP, Line, Meaning, check_columns, gather, meaning_of

MAX_LINE_BYTES = 65_536
BAD_LINE = "bad_line"

_CHECKSUM = re.compile(rb"\*([0-9A-Fa-f]{2})\Z")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_NO_VALUE = {"", "nan", "-nan", "inf", "-inf", "ovf", "null", "none"}  # as C, Arduino and Python print it
_BARE_NO_VALUE = re.compile(r"(?<=[:,\[])\s*-?(?:nan|inf|ovf)(?=\s*[,\]}])")
_STATEMENTS: tuple[Statement, ...] = get_args(Statement)
_JSON_LISTS = {"cell_voltages_v": "cell1_v", "cell_voltages_mv": "cell1_mv", "temperatures_c": "temp1_c"}


def split_row(text: str) -> list[str]:
    """With a semicolon or tab between the fields, a comma within one is a decimal mark."""
    delimiter = next((mark for mark in ";\t," if mark in text), " ")
    row = next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return [field.strip().replace(",", ".") for field in row]


def csv_number(field: str) -> float | None:
    if _NUMBER.fullmatch(field):
        return float(field)
    if field.lower() in _NO_VALUE:
        return None
    raise ValueError("a field is not a number")


def _json_number(value: Any) -> float | None:
    if value is None or isinstance(value, float):
        return value
    raise ValueError("a JSON value is not a number")


def _json_document(text: str) -> dict[str, Any]:
    try:
        return dict(json.loads(_BARE_NO_VALUE.sub("null", text), parse_int=float))
    except (ValueError, RecursionError):
        raise ValueError("it is not valid JSON") from None


def _json_values(document: dict[str, Any]) -> Iterator[tuple[Meaning, float | None]]:
    for key, value in document.items():
        if key in _JSON_LISTS and (first := meaning_of(_JSON_LISTS[key])) and value is not None:
            if not isinstance(value, list):
                raise ValueError(f"{key} is not a list")
            yield from ((first._replace(number=n), _json_number(item)) for n, item in enumerate(value, 1))
        elif meaning := meaning_of(key):
            yield meaning, _json_number(value)


class LineDecoder(Decoder[Line]):
    def __init__(
        self, columns: Sequence[str] | None = None, needs_checksum: bool = False, needs_voltage: bool = True
    ) -> None:
        super().__init__()
        self.header: list[str] | None = None
        """The latest that the device sent."""
        self.saw_checksum = False
        self._given = check_columns(columns, needs_voltage) if columns else None
        self._needs_voltage = needs_voltage
        self._from_header: list[Meaning | None] | None = None
        self._needs_checksum = needs_checksum
        self._start_was_heard = False

    def flush(self) -> None:
        """After a pause with no line begun, the next byte opens one."""
        self._start_was_heard = not self._buffer
        super().flush()

    def feed(self, data: bytes) -> list[Line]:
        *ended, rest = data.replace(b"\r", b"\n").split(b"\n")
        lines = []
        for piece in ended:
            raw, self._buffer = self._buffer + piece, b""
            if len(raw) > MAX_LINE_BYTES:
                self._skip(len(raw))
            elif raw.strip() and (line := self._read(raw)):
                lines.append(line)
            self._start_was_heard = True
        self._buffer += rest
        if len(self._buffer) > MAX_LINE_BYTES:
            self.flush()
        return lines

    def _read(self, raw: bytes) -> Line | None:
        raw = raw.removeprefix(b"\xef\xbb\xbf")
        is_whole = self._start_was_heard
        if checksum := _CHECKSUM.search(raw):
            raw = raw[raw.rfind(b"$") + 1 : checksum.start()]
            if reduce(xor, raw, 0) != int(checksum[1], 16):
                self.faults[BAD_CHECKSUM] += 1
                return None
            is_whole = self.saw_checksum = True
        elif raw.startswith(b"#"):
            return None
        elif self._needs_checksum:
            self.faults[BAD_CHECKSUM] += 1
            return None
        opening = max(raw.find(b'{"'), 0)
        self._skip(opening)
        try:
            text = raw[opening:].decode()
        except UnicodeDecodeError:
            text = "\0"
        if _CONTROL.search(text):
            self._skip(len(raw) - opening)
            return None
        try:
            return self._read_json(text) if text.lstrip().startswith("{") else self._read_csv(text, is_whole)
        except (ValueError, csv.Error) as error:
            self.faults[BAD_LINE] += 1
            self.complaint = f"dropped a line: {error}"
            return None

    def _read_json(self, text: str) -> Line:
        document = _json_document(text)
        statements = {name: stated(name, document.pop(name)) for name in _STATEMENTS if name in document}
        if not ((values := list(_json_values(document))) or statements):
            raise ValueError(f"it has no known key; use {NAMES_HELP}")
        line = gather(values)
        line.statements |= statements
        return line

    def _read_csv(self, text: str, is_whole: bool) -> Line | None:
        fields = split_row(text)
        if any(map(meaning_of, fields)):
            self._take_header(fields)
            return None
        if not is_whole:  # the end of "-12.3,3.301" would read well, and wrongly
            self._skip(len(text))
            return None
        if not (columns := self._given or self._from_header):
            raise ValueError(f"no header has named its columns; set columns, with names like {NAMES_HELP}")
        if len(fields) == len(columns) + 1 and not fields[-1]:
            fields.pop()
        if len(fields) != len(columns):
            raise ValueError(f"it has {len(fields)} fields, not {len(columns)}")
        pairs = zip(columns, fields, strict=True)
        return gather((meaning, csv_number(field)) for meaning, field in pairs if meaning)

    def _take_header(self, fields: list[str]) -> None:
        if not self._given:
            names = fields if fields[-1] else fields[:-1]
            self._from_header = check_columns(names, self._needs_voltage)
            self.header = names
