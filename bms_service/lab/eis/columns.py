"""Finds a spectrum's columns by their meaning, and reads them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bms_service.errors import InputError
from bms_service.lab.tables.headings import Heading, parse_heading
from bms_service.lab.tables.numbers import (
    NumberFormat,
    choose_mark,
    looks_numeric,
    mark_shown_by,
    unit_beside,
)
from bms_service.lab.tables.opening import open_tables
from bms_service.lab.tables.table import Row, Table, is_remark
from bms_service.lab.tables.units import Unit, fold, symbols_of, unit_named

MAX_ROWS = 200_000
_MAX_TITLE_ROWS = 1000
_MOST_DB = 300
_NAMES = {
    "frequency": "(f|freq|frequency|actfreq)(value)?",
    "frequency_id": "freq(uency)?(id|index)",
    "real": "r|re|real|rez|realz|zre|zreal|z#?p|realpart|realimpedance|impedancereal|resistance",
    "imaginary": "(neg|minus)?(x|im|imag|imaginary|imz|imagz|zim|zimg|zimag|z#?pp|reactance)(part|impedance)?"
    "|impedanceimag(inary)?",
    "modulus": "abszabs|zmod|zmag|modz|magnitude|modulus|absoluteimpedance",
    "phase": "(neg|minus)?(phase|zphz|zphase|phasez|phaseangle|theta)",
    "complex": "z|impedance(value)?",
    "voltage": "v|u|voltage|volts?|vdc|ocv|(mean)?(ewe|ecell)|potential",
    "soc": "soc|stateofcharge",
    "cell": "(battery|cell)(id|name|number)?",
    "sweep": "(measure|measurement|sweep|spectrum|cycle)(id|number|index)?",
}
_DECIBELS = re.compile(r"db(\W*(?:re\W*1?\W*)?(?:ohms?|ω))?")


def _heading(name: str, unit_below: str = "") -> Heading:
    spelled = fold(name).replace("\u2032", "'").replace('"', "''")
    spelled = re.sub(r"(?<=') ?\([ab]\)", "", spelled)  # ZView's Z'(a) and Z''(b) name no unit
    return parse_heading(spelled.replace("'", "p").replace("(z)", "z"), unit_below)


def _role(name: str) -> str | None:
    return _role_of_key(_heading(name).key)


def _role_of_key(key: str) -> str | None:
    return next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, key)), None)


class SpectrumTable:
    """The rows under a header that has the wanted roles."""

    def __init__(self, table: Table, header_row: int) -> None:
        self._separator, self._names = table.separator, table.head[header_row]
        roles = [_role(name) for name in self._names]
        self.index = {role: roles.index(role) for role in roles if role}
        rows: list[Row] = []
        for block in table.blocks():
            rows += block
            if len(rows) > MAX_ROWS:
                raise InputError(f"it has over {MAX_ROWS:,} rows; split it into several files")
        width = len(self._names)
        numbered = [
            (n, row) for n, row in enumerate(rows, 1) if n > header_row + 1 and any(map(str.strip, row))
        ]
        has_units = numbered and not any(map(looks_numeric, numbered[0][1]))
        self._units = (numbered[0][1] if has_units else []) + [""] * width
        key = self.index.get("frequency", self.index.get("frequency_id", 0))
        data = [(n, row + [""] * width) for n, row in numbered if _is_data(row, key)]
        self.row_numbers, self._rows = [n for n, _ in data], [row for _, row in data]
        for number, row in data:
            if any(map(looks_numeric, row[width:])):
                raise InputError(f"row {number} has more fields than the header; export it with semicolons")

    def texts(self, role: str) -> list[str]:
        return [row[self.index[role]].strip() if role in self.index else "" for row in self._rows]

    def repeats(self, role: str) -> bool:
        """Whether a second column has this role and unit, be it numbered like `real.1`."""
        headings = map(_heading, self._names)
        units = Counter(each.unit for each in headings if _role_of_key(each.key.rstrip("#")) == role)
        return any(count > 1 for count in units.values())

    def has_unit(self, role: str) -> bool:
        heading = _heading(self._names[self.index[role]], self._units[self.index[role]])
        return bool(heading.unit or unit_beside(self.texts(role)))

    def holds_complex(self) -> bool:
        return any(np.isfinite(_complex(text)) for text in self.texts("complex"))

    def is_negated(self, role: str) -> bool:
        return fold(self._names[self.index[role]]).startswith(("-", "\u2212", "neg", "minus"))

    def numbers(self, role: str, usual_unit: str, may_lack: bool = False) -> NDArray[np.float64]:
        texts, usual = self.texts(role), unit_named(usual_unit)
        assert usual is not None
        values = self._read(role, unit_beside(texts, usual.quantity) or self._unit(role, usual))
        if not may_lack:
            self._refuse_unknown(role, np.isnan(values))
        return values

    def modulus_ohm(self, role: str) -> NDArray[np.float64]:
        name = self._names[self.index[role]]
        decibels = _DECIBELS.fullmatch(_heading(name, self._units[self.index[role]]).strange_unit or "")
        if not decibels:
            return self.numbers(role, "ohm")
        if not decibels[1]:  # an analyser's dB are a gain, which depends on its shunt
            raise InputError(
                f"{name!r} is in decibels, and does not say of what; if 0 dB is 1 ohm, name it 'Z (dBohm)', "
                "or else convert it to ohms"
            )
        level_db = self._read(role, Unit("level", "dB"))
        self._refuse_unknown(role, ~(abs(level_db) < _MOST_DB))
        return 10 ** (level_db / 20)

    def complex_ohm(self) -> NDArray[np.complex128]:
        values = np.array([_complex(text) for text in self.texts("complex")], dtype=complex)
        self._refuse_unknown("complex", ~np.isfinite(values))
        values *= self._unit("complex", Unit("resistance", "ohm")).scale
        return values

    def _read(self, role: str, unit: Unit) -> NDArray[np.float64]:
        texts, elsewhere = self.texts(role), mark_shown_by(text for row in self._rows[:100] for text in row)
        return NumberFormat(choose_mark(texts, elsewhere, self._separator), unit).read(texts)

    def _unit(self, role: str, usual: Unit) -> Unit:
        name = self._names[self.index[role]]
        heading = _heading(name, self._units[self.index[role]])
        if heading.strange_unit or (heading.unit and heading.unit.quantity != usual.quantity):
            raise InputError(f"the unit of {name!r} is not known; use one of {symbols_of(usual.quantity)}")
        return heading.unit or usual

    def _refuse_unknown(self, role: str, unknown: NDArray[np.bool_]) -> None:
        for at in np.flatnonzero(unknown).tolist():
            raise InputError(
                f"{self.texts(role)[at][:40]!r} under {self._names[self.index[role]]!r} in row "
                f"{self.row_numbers[at]} is no number; mend or remove that row"
            )


def _is_data(row: Row, key: int) -> bool:
    has_key = key < len(row) and looks_numeric(row[key])
    return not is_remark(row[0]) and len(row) > 1 and (has_key or sum(map(looks_numeric, row)) >= 2)


def _complex(text: str) -> complex:
    try:
        plain = text.replace(" ", "").replace("\u2212", "-").replace(",", ".").replace("i", "j")
        return complex(plain) if "j" in plain.lower() else math.nan
    except ValueError:
        return math.nan


def open_spectrum_table(path: Path, layouts: Sequence[set[str]]) -> SpectrumTable | None:
    """The first table whose header has all the roles of one of the layouts."""
    for table in open_tables(path):
        for at, row in enumerate(table.head[:_MAX_TITLE_ROWS]):
            if len(row) > 1 and not looks_numeric(row[0]):
                roles = set(map(_role, row[:200]))
                if any(layout <= roles for layout in layouts):
                    return SpectrumTable(table, at)
    return None


def has_only_numbers(path: Path) -> bool:
    """Whether its first row, remarks aside, is of numbers already."""
    for table in open_tables(path):
        first = next((row for row in table.head if any(map(str.strip, row)) and not is_remark(row[0])), [])
        if sum(map(looks_numeric, first)) >= 3:
            return True
    return False
