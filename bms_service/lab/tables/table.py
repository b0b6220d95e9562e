"""What a text file, a sheet and a Parquet file have in common."""

import datetime
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

Row = list[str]

_HEAD_FIELDS = 100_000
_SPREADSHEET_DAY_ZERO = datetime.datetime(1899, 12, 31)
_REMARK = re.compile(
    r"#(?!n/a|[a-z/0]+[!?])|(grand )?(totals?|sum|summe|average|avg|mean|min|max|minimum|maximum|count)\b",
    re.I,
)


def is_remark(first_field: str) -> bool:
    """Whether a row is a comment or a summary. A spreadsheet's `#N/A` is neither."""
    return _REMARK.match(first_field.strip()) is not None


def as_text(value: object) -> str:
    """A typed value, as a text file would have it."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." else text  # 3.301 could be taken for a thousands point
    if isinstance(value, datetime.date) and value.year < 1905:  # a duration past a day, shown as a date
        value = datetime.datetime.fromisoformat(value.isoformat()) - _SPREADSHEET_DAY_ZERO
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)


class Table(ABC):
    sheet: str | None = None
    separator: str | None = None
    row_count: int = 0
    """Known only of a sheet."""
    progress: float = 0.0
    """The share of the table that the latest call of `blocks` has given out."""

    @abstractmethod
    def blocks(self) -> Iterator[Sequence[Row]]:
        """Every row from the top, blank ones too, a bounded number at a time."""

    @cached_property
    def head(self) -> list[Row]:
        """The first rows: enough to work out the layout."""
        rows: list[Row] = []
        field_count = 0
        for block in self.blocks():
            rows += (split := list(block))
            field_count += sum(map(len, split)) + len(block) // 8
            if field_count >= _HEAD_FIELDS:
                break
        return rows

    def forget_head(self) -> None:
        """Frees its memory. It is read again if it is needed."""
        vars(self).pop("head", None)
