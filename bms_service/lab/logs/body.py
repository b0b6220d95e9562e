"""The rows under a header, turned into columns of text."""

import marshal
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from bms_service.errors import InputError
from bms_service.lab.logs.column import Column
from bms_service.lab.logs.extra_fields import are_appended
from bms_service.lab.logs.header import Header, could_name_columns
from bms_service.lab.logs.mixed_rows import labelling_columns
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.questions import AmbiguityError
from bms_service.lab.tables.grid import Grid, GridColumn
from bms_service.lab.tables.numbers import (
    DecimalMark,
    OftenRead,
    choose_mark,
    looks_numeric,
    mark_shown_by,
    mixes_marks,
    sample_of,
    taken_for_thousands,
)
from bms_service.lab.tables.table import Row, is_remark
from bms_service.lab.tables.units import fold

MAX_EMPTY_ROWS = 2_000_000  # a spreadsheet may save all of its 1,048,576
_GARBLED = "(too many fields)"


@dataclass(frozen=True)
class Block:
    """Rows that may hold data, as columns of equal length."""

    row_numbers: Sequence[int]
    columns: Sequence[Sequence[str]]

    def __getitem__(self, column: Column) -> Sequence[str]:
        return self.columns[column.index]

    @property
    def garbled(self) -> list[bool]:
        if isinstance(self.columns[0], GridColumn):
            return [False] * len(self.row_numbers)
        return [text == _GARBLED for text in self.columns[0]]

    def reversed(self) -> "Block":
        return Block(self.row_numbers[::-1], [column[::-1] for column in self.columns])


class Body:
    """One table, or the sheets and files that it runs across."""

    def __init__(self, headers: Sequence[Header], options: LogOptions) -> None:
        self._headers, self._options = headers, options
        self.header = next((header for header in headers if header.has_rows), headers[0])
        self._width = len(self.header.names)
        self._sound_row: Row | None = None
        self._appended_widths: set[int] = set()
        self._chosen: tuple[int, str] | None = None
        self._sole: tuple[Column, str] | None = None
        self.is_turned_over = False
        self.progress = 0.0
        rows, first_number = self.header.first_rows, self.header.first_data_row + 1
        self.head = self._block(rows, first_number)
        self._refuse_shifted_columns(rows)
        if self._choose_battery():
            self.head = self._block(rows, first_number)
        self.head = Block(self.head.row_numbers, list(map(OftenRead, self.head.columns)))

    def turn_over(self) -> None:
        """For a table whose newest row is first. The head stays the same rows."""
        self.is_turned_over, self.head = True, self.head.reversed()

    def blocks(self, headers: Sequence[Header] | None = None) -> Iterator[Block]:
        """Oldest first, of the whole or of some of its tables."""
        blocks = self.blocks_as_written(headers or self._headers)
        return self._last_first(blocks) if self.is_turned_over else blocks

    def blocks_as_written(self, headers: Sequence[Header]) -> Iterator[Block]:
        for done, header in enumerate(headers):
            seen = kept = 0
            for rows in header.table.blocks():
                skipped = max(header.first_data_row - seen, 0)
                self.progress = (done + header.table.progress) / len(headers)
                block = self._block(rows[skipped:] if skipped else rows, seen + skipped + 1)
                seen, kept = seen + len(rows), kept + len(block.row_numbers)
                if seen > MAX_EMPTY_ROWS + 100 * kept:
                    raise InputError(
                        f"over {MAX_EMPTY_ROWS:,} of its rows hold no data; is it the right file?"
                    )
                if self._sole and header is self.header:
                    self._refuse_other_battery(block, *self._sole)
                if block.row_numbers:
                    yield block

    def _last_first(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """By way of a temporary file, so that memory stays flat."""
        with tempfile.TemporaryFile() as spool:
            starts = []
            for block in blocks:
                starts.append(spool.tell())
                marshal.dump((list(block.row_numbers), list(map(tuple, block.columns))), spool)
            for done, start in enumerate(reversed(starts), 1):
                spool.seek(start)
                self.progress = done / len(starts)
                yield Block(*marshal.load(spool)).reversed()

    def mark_of(self, column: Column) -> DecimalMark:
        separator = self.header.table.separator
        try:
            mark = self._options.decimal or choose_mark(self.head[column], self._shown_mark, separator)
        except InputError as error:
            raise AmbiguityError(str(error), decimal="point" if separator == "," else "comma") from None
        if not self._options.decimal and (grouped := self._may_be_grouped(self.head[column])):
            raise AmbiguityError(
                f"the point in {grouped!r} under {column} may mark decimals or thousands; pass --decimal",
                decimal="comma",
            )
        doubtful = taken_for_thousands(self.head[column], mark)
        if doubtful and any(map(mixes_marks, self.head.columns[:50])):
            raise InputError(
                f"it mixes decimal points and commas, so {doubtful!r} under {column} may be either; "
                "save it with one of them"
            )
        return mark

    def _may_be_grouped(self, texts: Sequence[str]) -> str | None:
        """`12.450` beside `90`, between semicolons: three fixed decimals would have made that `90.000`."""
        if self.header.table.separator != ";" or self._shown_mark or mark_shown_by(sample_of(texts)):
            return None
        has_whole = any(text.lstrip("-0").isdigit() for text in texts)
        return taken_for_thousands(texts, "comma") if has_whole else None

    @property
    def usual_mark(self) -> DecimalMark:
        return self._options.decimal or self._shown_mark or "point"

    @cached_property
    def _shown_mark(self) -> DecimalMark | None:
        marks = [mark_shown_by(sample_of(texts)[::10]) for texts in self.head.columns[:50]]
        return max(sorted(filter(None, marks)), key=marks.count, default=None)

    def _overflows(self, row: Row) -> bool:
        return len(row) not in self._appended_widths and any(map(looks_numeric, row[self._width :]))

    def _refuse_shifted_columns(self, rows: list[Row]) -> None:
        if not self.header.indent and sum(map(self._overflows, rows[:200])) > len(rows[:200]) / 2:
            raise InputError(
                f"its rows have more fields than the {self._width} that its header names, as when decimal "
                "commas stand between commas; export it again with semicolons, or name every column"
            )
        if (
            self.header.table.separator == " "
            and max(map(len, rows[:200]), default=self._width) < self._width
        ):
            raise InputError("spaces part both its columns and the words of their names; export it with tabs")

    def _choose_battery(self) -> bool:
        """Whether rows of several batteries are mixed, and only the chosen one's are to be kept."""
        for column in labelling_columns(self.header, self.head.columns):
            labels = sorted(set(map(str.strip, self.head[column])) - {"", _GARBLED})
            if 1 < len(labels) <= len(self.head.row_numbers) / 2:  # some cyclers number their rows here
                if self._options.pack not in labels:
                    is_tester = column.heading.key.startswith(("chan", "cell"))
                    kind = "channels or cells" if is_tester else "batteries"
                    raise AmbiguityError(
                        f"{column} shows rows of {len(labels)} {kind}, such as {labels[0][:40]!r} "
                        f"and {labels[1][:40]!r}; choose one with --pack",
                        pack=labels[0],
                    )
                self._chosen = column.index, self._options.pack
                return True
            if len(labels) == 1 and not looks_numeric(labels[0]):
                self._sole = self._sole or (column, labels[0])
        if self._sole and self._options.pack == self._sole[1]:
            self._chosen = self._sole[0].index, self._sole[1]
        return bool(self._chosen)

    def _refuse_other_battery(self, block: Block, column: Column, label: str) -> None:
        if others := set(map(str.strip, set(block[column]))) - {label, "", _GARBLED}:
            at, other = next((at, text) for at, text in enumerate(block[column]) if text.strip() in others)
            raise AmbiguityError(
                f"{column} shows {other[:40]!r} from row {block.row_numbers[at]}; split the file there, "
                f"or keep to {label[:40]!r} with --pack",
                pack=label,
            )

    def _block(self, rows: Sequence[Row], first_number: int) -> Block:
        if isinstance(rows, Grid) and rows.width == self._width and not (self.header.indent or self._chosen):
            self._sound_row = rows[-1]
            columns = [GridColumn(rows, index) for index in range(rows.width)]
            return Block(range(first_number, first_number + len(rows)), columns)
        return self._sifted(list(rows), first_number)

    def _sifted(self, rows: list[Row], first_number: int) -> Block:
        numbers: list[int] = []
        kept: list[Row] = []
        usual_width, indent, judged = self._width, self.header.indent, set()
        for number, row in enumerate(rows, first_number):
            if len(row) < 2 or (indent and any(map(str.strip, row[:indent]))):
                continue
            if not row[0][:1].isdigit() and self._is_not_data(row, number):
                continue
            width = len(row)
            if width == self._width:
                self._sound_row = row
            else:
                if width not in judged and self._overflows(row):
                    judged.add(width)
                    self._judge_overflow([other for other in rows if len(other) == width])
                row = self._fit(row, is_cut_off=width < usual_width and row is rows[-1])
            usual_width = min(width, self._width)
            if self._chosen and row[self._chosen[0]].strip() != self._chosen[1]:
                continue
            numbers.append(number)
            kept.append(row)
        return Block(numbers, list(zip(*kept, strict=True)) or [()] * self._width)

    def _judge_overflow(self, rows: list[Row]) -> None:
        if are_appended(rows, self._width, self._sound_row, self.header.table.separator):
            self._appended_widths.add(len(rows[0]))

    def _fit(self, row: Row, is_cut_off: bool) -> Row:
        if self._overflows(row):  # two lines run together: no field is sure to be in its column
            return [_GARBLED] * self._width
        if is_cut_off:  # its last number may have lost digits
            row = row[:-1]
        return (row + [""] * self._width)[: self._width]

    def _is_not_data(self, row: Row, number: int) -> bool:
        first = next((field for field in row if field.strip()), "")
        if looks_numeric(first):
            return False
        if not first or is_remark(first):
            return True
        if not could_name_columns(row):
            return False
        words = [fold(field) for field in row if field.strip()]
        for own in (self.header.names, self.header.units):
            if words == [fold(field) for field in own if field.strip()]:
                return True
        if not any(map(looks_numeric, row)) and not Header(self.header.table, 0, row, []).lacks(LogOptions()):
            raise InputError(
                f"a second table, with other columns, starts in row {number}; split the file there"
            )
        return False
