"""Opens a log of one file or several: works out its layout once, then streams its rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bms_service.errors import InputError
from bms_service.lab.logs.clock import Unroller, rising, spread, without_unseen_leap_days
from bms_service.lab.logs.layout import Tally
from bms_service.lab.logs.log import Log
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.quantities import typical
from bms_service.lab.logs.questions import asking_once
from bms_service.lab.logs.sign import Trace, find_sign
from bms_service.lab.logs.sources import Source, name_of, open_sources
from bms_service.lab.tables.files import naming

Paths = Path | str | Sequence[Path]

_LEFT_OUT = {
    "incomplete": "rows left out for lack of a time or a current",
    "repeated": "rows left out because their time repeats",
    "stray": "rows left out because their time is out of order",
}
_FINDINGS = _LEFT_OUT | {
    "overlap": "rows left out because an earlier file covers their time",
    "set back": "times that the clock was set back, after which time is carried on",
}


def is_most(lost_rows: int, all_rows: int) -> bool:
    """Whether so many rows were lost that a result from the rest would mislead."""
    return lost_rows > max(all_rows / 2, 10)


class LogStream:
    """Iterating gives chunks whose time rises and whose current is known. It can be iterated again."""

    def __init__(self, paths: Sequence[Path], options: LogOptions) -> None:
        self.name = name_of(paths)
        self._sources = sources = open_sources(paths, options)
        layouts = list(dict.fromkeys(source.layout for source in sources))
        self._widest = widest = max(layouts, key=lambda layout: layout.cell_count)
        self.cell_count = widest.cell_count
        self._series = options.series if self.cell_count == 1 else self.cell_count
        for source in sources:
            if source.layout.cell_count not in (1, self.cell_count):
                raise InputError(
                    f"{source.name} has {source.layout.cell_count} cell columns, and another file "
                    f"{self.cell_count}; give the files of one battery"
                )
        with naming(self.name):
            is_defined = all(layout.defines_sign for layout in layouts)
            self._sign = find_sign(self._traces(), options.sign, is_defined)
        self.has_reference = any(layout.reference for layout in layouts)

        sheets = ", ".join(repr(header.table.sheet) for header in sources[0].headers if header.table.sheet)
        order = "by their dates" if sources[0].is_dated else "one after another"
        files = f"files: {len(sources)}, {order}, from {sources[0].name} to {sources[-1].name}"
        self.notes = [files] * (len(sources) > 1) + [f"sheet: {sheets}"] * bool(sheets)
        """What was taken for each column and for the sign, one line each."""
        described = (line for layout in layouts for line in layout.describe(self._sign, self._series))
        self.notes += dict.fromkeys(described)
        self.progress = 0.0
        """The share of the log that the latest pass has read."""
        self._tally = Tally()

    def add_up_columns(self, series: int) -> None:
        """They are of blocks, not cells: give one average cell of so many."""
        self.notes.append(f"blocks: the {self.cell_count} voltages are added up, across {series} cells")
        self.cell_count, self._series = 1, series

    @property
    def usual_cell_voltage_v(self) -> float:
        """Over the first rows, or NaN."""
        voltages_v = self._widest.read_voltages(self._widest.body.head)
        if self.cell_count == 1:
            voltages_v = voltages_v.sum(axis=1)
        return typical(voltages_v[voltages_v != 0]) / (self._series if self.cell_count == 1 else 1)

    @property
    def findings(self) -> list[str]:
        """What the latest pass has left out or mended so far."""
        counts = self._tally.counts
        lines = [f"{text}: {counts[cause]:,}" for cause, text in _FINDINGS.items() if counts[cause]]
        if count := counts["unreadable"]:
            lines.append(
                f"values taken as missing: {count:,}, the first being {self._tally.first_unreadable}"
            )
        return lines

    def __iter__(self) -> Iterator[Log]:
        kept = 0
        for chunk in rising(self.every_row(), self._tally.counts):
            kept += len(chunk)
            yield chunk
        lost = sum(self._tally.counts[cause] for cause in _LEFT_OUT)
        if is_most(lost, lost + kept):
            raise InputError(
                f"{self.name}: most rows are of no use ({'; '.join(self.findings)}); check the export"
            )

    def every_row(self) -> Iterator[Log]:
        """Chunks that leave no row out: a time may be missing or out of order, and a current missing."""
        self._tally = Tally()
        leap_day_s = self._widest.time.leap_day_s
        return self._chunks() if leap_day_s is None else without_unseen_leap_days(self._chunks(), leap_day_s)

    def _traces(self) -> Iterator[Trace]:
        for source in self._sources:
            yield from map(source.layout.trace, source.layout.body.blocks(source.headers))

    def _chunks(self) -> Iterator[Log]:
        end_s = -math.inf
        for done, source in enumerate(self._sources):
            with naming(source.name):
                chunks = self._decoded(source, done)
                if source.layout.shared_stamp_s:
                    chunks = spread(chunks, source.layout.shared_stamp_s)
                if done:
                    chunks = (
                        self._past(chunks, end_s) if source.is_dated else _laid_after(chunks, end_s, source)
                    )
                for chunk in chunks:
                    known_s = chunk.time_s[np.isfinite(chunk.time_s)]
                    end_s = float(known_s[-1]) if len(known_s) else end_s
                    yield chunk

    def _decoded(self, source: Source, done: int) -> Iterator[Log]:
        layout, unroller = source.layout, Unroller(source.layout.time)
        for block in layout.body.blocks(source.headers):
            self.progress = (done + layout.body.progress) / len(self._sources)
            chunk = layout.decode(block, unroller.read(block), self._sign, self._tally)
            if 1 in (layout.cell_count, self.cell_count):
                average_v = chunk.cell_voltages_v.sum(axis=1, keepdims=True) / self._series
                chunk = replace(
                    chunk, cell_voltages_v=average_v.repeat(self.cell_count, axis=1), pack_voltage_v=None
                )
            if len(chunk):
                yield chunk

    def _past(self, chunks: Iterator[Log], end_s: float) -> Iterator[Log]:
        """Exports often overlap."""
        is_past, covered = False, 0
        for chunk in chunks:
            later = np.flatnonzero(chunk.time_s > end_s)
            first = 0 if is_past else int(later[0]) if len(later) else len(chunk)
            is_past, covered = first < len(chunk), covered + first
            if is_past:
                yield chunk[first:]
        self._tally.counts["overlap"] += covered
        if covered and not is_past:
            raise InputError("another file covers all of its time; leave it out, or give one battery's files")


def _laid_after(chunks: Iterator[Log], end_s: float, source: Source) -> Iterator[Log]:
    """A file whose clock starts again follows the one before: on the next day, if it has a time of day."""
    shift_s = math.nan
    for chunk in chunks:
        known = np.flatnonzero(np.isfinite(chunk.time_s))
        if math.isnan(shift_s) and len(known):
            behind_s, period_s = end_s - chunk.time_s[known[0]], source.layout.time.wraps_at_s
            if behind_s < 0:
                shift_s = 0.0
            elif period_s:
                shift_s = period_s * math.ceil(behind_s / period_s)
            else:
                shift_s = behind_s + np.nan_to_num(abs(typical(np.diff(chunk.time_s))), nan=1.0)
                assert chunk.interrupted is not None
                chunk.interrupted[known[0]] = True
        yield replace(chunk, time_s=chunk.time_s + shift_s)


def open_log(paths: Paths, options: LogOptions | None = None) -> LogStream:
    """Work out the log's layout, ready to stream it in bounded memory."""
    files = [Path(paths)] if isinstance(paths, str | Path) else paths
    return asking_once(lambda tried: LogStream(files, tried), options or LogOptions())


def read_log(paths: Paths, options: LogOptions | None = None) -> Log:
    """The whole log, in memory."""
    stream = open_log(paths, options)
    chunks = list(stream)
    if not chunks:
        raise InputError(f"{stream.name}: no row has both a time and a current; check the export")
    return Log.join(chunks, stream.notes + stream.findings)
