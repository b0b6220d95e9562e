"""Lines that are all alike, as most of a long log's are. Their numbers are read without splitting them."""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import repeat
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from bms_service.lab.tables.table import Row


def _is_number(text: str) -> bool:
    with suppress(ValueError):
        float(text)
        return True
    return False


class Grid(Sequence[Row]):
    """Every line starts with a digit, and has the same number of fields, none of them quoted."""

    def __init__(self, lines: list[str], separator: str) -> None:
        self._lines, self._separator = lines, separator
        self.width = lines[0].count(separator) + 1

    @classmethod
    def of(cls, lines: list[str], separator: str) -> Self | None:
        counts = set(map(str.count, lines, repeat(separator)))
        are_alike = len(counts) == 1 and 0 not in counts and min(lines) >= "0" and max(lines)[0] <= "9"
        return cls(lines, separator) if are_alike else None

    def __len__(self) -> int:
        return len(self._lines)

    def __iter__(self) -> Iterator[Row]:
        return map(str.split, self._lines, repeat(self._separator))

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [line.split(self._separator) for line in self._lines[at]]
        return self._lines[at].split(self._separator)

    def texts(self, index: int) -> list[str]:
        if index == 0:  # often a date, and the only column that is read as text
            return [line.partition(self._separator)[0] for line in self._lines]
        return self._fields[index :: self.width]

    @cached_property
    def _fields(self) -> list[str]:
        return self._separator.join(self._lines).split(self._separator)

    @cached_property
    def numbers(self) -> dict[int, NDArray[np.float64]]:
        """The columns that start with a plain number, by index. None of them if one goes on otherwise."""
        if (table := self._as_json()) is not None:
            return dict(enumerate(table.T))
        indices = [index for index, text in enumerate(self[0]) if _is_number(text)]
        try:
            table = np.loadtxt(
                self._lines, delimiter=self._separator, comments=None, usecols=indices, ndmin=2
            )
        except ValueError:
            return {}
        return dict(zip(indices, table.T, strict=True))

    def _as_json(self) -> NDArray[np.float64] | None:
        """Twice as quick, for lines that hold nothing but plain numbers."""
        text = self._separator.join(self._lines).encode()
        if not text.translate(None, b"0123456789.-" + self._separator.encode()):
            with suppress(orjson.JSONDecodeError):
                values = orjson.loads(b"[%b]" % text.replace(self._separator.encode(), b","))
                return np.frombuffer(array("d", values)).reshape(-1, self.width)
        return None


class GridColumn(Sequence[str]):
    def __init__(self, grid: Grid, index: int) -> None:
        self._grid, self._index = grid, index

    @property
    def numbers(self) -> NDArray[np.float64] | None:
        return self._grid.numbers.get(self._index)

    @cached_property
    def _texts(self) -> list[str]:
        return self._grid.texts(self._index)

    def __len__(self) -> int:
        return len(self._grid)

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __getitem__(self, at: Any) -> Any:
        return self._texts[at]
