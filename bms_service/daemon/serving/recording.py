"""Records the samples as CSV logs in the Battery Data Format's names, for `bms fit` and `bms replay`."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import orjson

from bms_service.daemon.file_names import file_stem
from bms_service.daemon.settings.schema import RecordingSettings
from drivers.sample import Sample

_TITLE = "# bms-service recording, version {}"
_BOARD_COLUMNS = ("charge_allowed_ampere", "discharge_allowed_ampere", "board_alarms")  # these make version 2
_EARLIEST_UNIX_TIME_S = 1e9
_MAX_WAITING_BYTES = 8 * 2**20
_WORTH_WRITING_BYTES = 256 * 2**10


class _Columns(NamedTuple):
    is_dated: bool
    cells: int
    temperatures: int
    has_board: bool

    def header(self) -> bytes:
        names = [
            "unix_time_second" if self.is_dated else "test_time_second",
            "current_ampere",
            "voltage_volt",
            *(f"cell_{number}_voltage_volt" for number in range(1, self.cells + 1)),
            *(f"temperature_{number}_celsius" for number in range(1, self.temperatures + 1)),
            "interrupted",
            *(_BOARD_COLUMNS if self.has_board else ()),
        ]
        return f"{_TITLE.format(2 if self.has_board else 1)}\n{','.join(names)}\n".encode()


class Row(NamedTuple):
    columns: _Columns
    time_s: float
    text: bytes


def _alarms_field(alarms: Sequence[str]) -> bytes:
    text = "|".join(alarms).strip().replace('"', '""')
    if text.startswith(("=", "+", "-", "@")):  # a spreadsheet would run it
        text = f"'{text}"
    return f'"{text}"'.encode() if text else b""


class Recorder:
    """Gathers rows in memory, so that the card is written seldom and never on the samples' path."""

    def __init__(self, when_full: Callable[[], None]) -> None:
        self.lost_rows = 0
        self._when_full = when_full
        self._columns = _Columns(False, 0, 0, False)
        self._rows: list[Row] = []
        self._waiting_bytes = 0

    def add(self, time_s: float, sample: Sample, interrupted: bool) -> None:
        if self._waiting_bytes > _MAX_WAITING_BYTES:
            self.lost_rows += 1
            return
        cells = [] if sample.cell_voltages_v is None else list(sample.cell_voltages_v)
        temperatures = list(sample.temperatures_c)
        allowed_a = [sample.charge_allowed_a, sample.discharge_allowed_a]
        # Columns only grow, or a sensor that comes and goes would begin a file each time.
        columns = self._columns = _Columns(
            time_s > _EARLIEST_UNIX_TIME_S,
            max(self._columns.cells, len(cells)),
            max(self._columns.temperatures, len(temperatures)),
            self._columns.has_board or allowed_a != [None, None] or bool(sample.board_alarms),
        )
        voltage_v = sample.voltage_v
        if voltage_v is None and cells and None not in cells:
            voltage_v = round(sum(filter(None, cells)), 6)
        values = [
            *(time_s, sample.current_a, voltage_v),
            *cells + [None] * (columns.cells - len(cells)),
            *temperatures + [None] * (columns.temperatures - len(temperatures)),
            int(interrupted),
            *(allowed_a if columns.has_board else ()),
        ]
        text = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b"null", b"")
        text += b"," + _alarms_field(sample.board_alarms) + b"\n" if columns.has_board else b"\n"
        self._rows.append(Row(columns, time_s, text))
        self._waiting_bytes += len(text)
        if self._waiting_bytes > _WORTH_WRITING_BYTES:
            self._when_full()

    def take(self) -> list[Row]:
        rows, self._rows, self._waiting_bytes = self._rows, [], 0
        return rows


class RecordingFiles:
    """One pack's logs. They are numbered, not dated, so a jump of the clock cannot delete the wrong one."""

    def __init__(self, folder: Path, pack: str, settings: RecordingSettings) -> None:
        self.folder = folder
        self._stem = file_stem(pack)
        self._max_total_bytes = settings.max_total_mb * 1e6
        self._max_file_bytes = min(settings.max_file_mb * 1e6, self._max_total_bytes / 2)
        self._path: Path | None = None
        self._size_bytes = 0
        self._last: Row | None = None

    def write(self, rows: list[Row]) -> None:
        try:
            if self._path and not self._path.exists():
                self._path = None
            texts: list[bytes] = []
            for row in rows:
                if not self._continues_file(row):
                    self._append(texts)
                    self._begin_file()
                    texts = [row.columns.header()]
                    self._size_bytes = len(texts[0])
                texts.append(row.text)
                self._size_bytes += len(row.text)
                self._last = row
            self._append(texts)
        except OSError:
            self._abandon_file()
            raise

    def _continues_file(self, row: Row) -> bool:
        return (
            self._path is not None
            and self._last is not None
            and row.columns == self._last.columns
            and row.time_s > self._last.time_s
            and self._size_bytes + len(row.text) <= self._max_file_bytes
        )

    def _append(self, texts: list[bytes]) -> None:
        if texts and self._path:
            with self._path.open("ab") as file:
                file.write(b"".join(texts))

    def _begin_file(self) -> None:
        """Delete the oldest, until a whole new file fits under the cap."""
        self.folder.mkdir(parents=True, exist_ok=True)
        pattern = re.compile(re.escape(self._stem) + r"-([0-9]{6,})\.csv")
        ours = sorted(
            (int(match[1]), path) for path in self.folder.iterdir() if (match := pattern.fullmatch(path.name))
        )
        room_bytes = self._max_total_bytes - self._max_file_bytes
        for _, path in reversed(ours):
            room_bytes -= path.stat().st_size
            if room_bytes < 0:
                path.unlink()
        self._path = self.folder / f"{self._stem}-{ours[-1][0] + 1 if ours else 1:06d}.csv"

    def _abandon_file(self) -> None:
        """It may end in half a row, so nothing more is added. A full disk must not gather empty files."""
        path, self._path = self._path, None
        if path and path.is_file() and path.stat().st_size == 0:
            path.unlink()
