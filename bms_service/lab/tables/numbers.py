"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bms_service.errors import InputError
from bms_service.lab.tables.grid import GridColumn
from bms_service.lab.tables.units import Unit, unit_named

DecimalMark = Literal["point", "comma"]

_SAMPLE_SIZE = 2000
_WRITTEN = re.compile(r"(\(|[-+]?) ?([\d.,][\d.,' ]*?)(e[-+]?\d+)?([-)]?) ?([^\d\s.,()-][^\d]*)?", re.I)
_DIGITS = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}
_PLAIN_DECIMAL = re.compile(r"-?\d+([.,])\d\d?")
_NUMBER_START = re.compile(r"\s*[-+\u2212(]?[.,]?\d")


def looks_numeric(text: str) -> bool:
    """True of dates and durations too."""
    return _NUMBER_START.match(text) is not None


def is_blank(text: str) -> bool:
    """Empty, or what a database's export writes for empty."""
    return text.strip().lower() in ("", "null", "undefined", "nan")


def _written(text: str) -> re.Match[str] | None:
    plain = unicodedata.normalize("NFKC", text).strip().lstrip("'")
    return _WRITTEN.fullmatch(re.sub("[\u2212\u2013]", "-", plain).replace("\u2019", "'")[:60])


def sample_of(texts: Sequence[str]) -> Sequence[str]:
    return texts[:: len(texts) // _SAMPLE_SIZE + 1]


@lru_cache(maxsize=_SAMPLE_SIZE)  # a log repeats its values
def _mark_shown(text: str) -> DecimalMark | None:
    if ("," in text or "." in text) and (written := _written(text)):
        point, comma = (_DIGITS[mark].fullmatch(written[2]) is not None for mark in ("point", "comma"))
        if point != comma or written[3]:
            return "comma" if (comma and not point) or (written[3] and "," in text) else "point"
    return None


def mark_shown_by(texts: Iterable[str]) -> DecimalMark | None:
    """The decimal mark, if the values show it. `1,234` and `1.234` show nothing."""
    votes = Counter(islice(filter(None, map(_mark_shown, texts)), 20))
    return votes.most_common(1)[0][0] if votes else None


def choose_mark(texts: Sequence[str], elsewhere: DecimalMark | None, separator: str | None) -> DecimalMark:
    """A column's decimal mark: by its own values, by the other columns', or by the separator."""
    if mark := mark_shown_by(sample_of(texts)) or elsewhere:
        return mark
    doubtful = next((text for text in texts if "," in text and _written(text)), None)
    if doubtful and separator != ";":
        raise InputError(f"the comma in {doubtful!r} may mark decimals or thousands; pass --decimal")
    return "comma" if doubtful else "point"


def mixes_marks(texts: Sequence[str]) -> bool:
    """Whether both marks plainly stand for decimals, as where two computers wrote one file."""
    marks = [plain[1] for plain in map(_PLAIN_DECIMAL.fullmatch, texts) if plain]
    return min(marks.count("."), marks.count(",")) >= 3


def taken_for_thousands(texts: Sequence[str], mark: DecimalMark) -> str | None:
    pattern = re.compile(r"-?[1-9]\d{0,2}" + ("," if mark == "point" else r"\.") + r"\d{3}")
    return next(filter(pattern.fullmatch, dict.fromkeys(texts)), None)


def unit_beside(texts: Sequence[str], quantity: str | None = None) -> Unit | None:
    """The unit, if it is typed beside the numbers."""
    for text in texts[:20]:
        written = _written(text)
        if written and written[5] and (unit := unit_named(written[5])) and quantity in (None, unit.quantity):
            return unit
    return None


class OftenRead(tuple[str, ...]):
    """A column that keeps its numbers, if all are plain."""

    @cached_property
    def numbers(self) -> NDArray[np.float64] | None:
        with suppress(ValueError):
            return np.fromiter(map(float, self), float, len(self))
        return None


@dataclass(frozen=True)
class NumberFormat:
    """Reads a column into the service's own unit. What is no finite number becomes NaN."""

    mark: DecimalMark
    unit: Unit

    def read(self, texts: Sequence[str]) -> NDArray[np.float64]:
        values = self._read_plain(texts)
        if values is None:
            values = np.array([self._read_one(text) for text in texts], dtype=float)
        values[~(np.abs(values) < 1e30)] = np.nan  # instruments write 9.9e37 for "over range"
        return values * self.unit.scale + self.unit.offset

    def _read_plain(self, texts: Sequence[str]) -> NDArray[np.float64] | None:
        if self.mark == "comma":
            if any("." in text for text in texts):
                return None
            texts = [text.replace(",", ".") for text in texts]
        elif isinstance(texts, GridColumn | OftenRead) and texts.numbers is not None:
            return texts.numbers.copy()
        with suppress(ValueError):
            return np.fromiter(map(float, texts), float, len(texts))
        try:
            return np.array([float(text) if text else math.nan for text in texts], dtype=float)
        except ValueError:
            return None

    def _read_one(self, text: str) -> float:
        if self.mark == "point":
            with suppress(ValueError):
                return float(text)
        written = _written(text)
        if not written:
            return math.nan
        before, digits, exponent, after, suffix = written.groups("")
        fitting = [mark for mark in (self.mark, "point", "comma") if _DIGITS[mark].fullmatch(digits)]
        if not fitting or not digits.strip(".,") or (before == "(") != (after == ")"):
            return math.nan
        digits = re.sub("[,' ]" if fitting[0] == "point" else "[.' ]", "", digits).replace(",", ".")
        value = float(digits + exponent) * (-1 if before == "-" or after else 1)
        if not suffix:
            return value
        unit = unit_named(suffix)
        if unit is None or unit.quantity != self.unit.quantity:
            return math.nan
        return (value * unit.scale + unit.offset - self.unit.offset) / self.unit.scale
