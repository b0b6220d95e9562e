"""Steps a pack through a log, one row out for each row in."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from bms_service.bookkeeping.figures import FIGURES, NAMES, STALE
from bms_service.cells.curves import Floats
from bms_service.errors import InputError, SampleError
from bms_service.estimate import Estimate, Finding
from bms_service.filters.compiled import Records
from bms_service.lab.logs import Log, LogStream
from bms_service.lab.logs.reader import is_most
from bms_service.pack import Pack
from bms_service.prediction.forecast import Forecast


class Played(NamedTuple):
    """Each has an entry for each row."""

    figures: Records
    """`FIGURES`. A refused row has those that still stand, and NaN if there are none yet."""
    refusals: Sequence[str | None]
    """Why the pack would not take the row."""
    forecasts: Sequence[Forecast | None]
    findings: Sequence[list[Finding]]
    """The same list for as long as they are the same."""

    @property
    def soc_bands(self) -> Floats:
        """Three rows, in percent: SOC, and the low and high ends of its interval."""
        return np.array([self.figures[name] for name in ("soc_pct", "soc_low_pct", "soc_high_pct")])


def in_batches(stream: LogStream, on_progress: Callable[[float], None], rows: int = 500) -> Iterator[Log]:
    """Every row, few enough at a time that the bar moves smoothly."""
    done = 0.0
    for chunk in stream.every_row():
        for start in range(0, len(chunk), rows):
            on_progress(done + (stream.progress - done) * start / len(chunk))
            yield chunk[start : start + rows]
        done = stream.progress


def _known(column: Floats | None) -> Iterable[float | None]:
    return (
        repeat(None) if column is None else [None if value != value else value for value in column.tolist()]
    )


def _probes_c(chunk: Log) -> Iterable[Any]:
    if chunk.probes_c is not None:
        return chunk.probes_c.tolist()  # type: ignore[no-any-return]
    return _known(chunk.temperature_c)


def _samples(chunk: Log, series: int) -> Iterator[tuple[Any, ...]]:
    """Each row as the arguments of `Pack.advance`, made a column at a time, which is quicker."""
    cells_v: Iterable[Any] = repeat(None)
    if chunk.cell_voltages_v.shape[1] == series:
        cells_v, total_v = chunk.cell_voltages_v, _known(chunk.pack_voltage_v)
    else:
        total_v = (series * chunk.cell_voltages_v[:, 0]).tolist()
    alarms = chunk.board_alarms
    return zip(
        chunk.time_s.tolist(),
        chunk.current_a.tolist(),
        cells_v,
        _probes_c(chunk),
        total_v,
        repeat(False) if chunk.interrupted is None else chunk.interrupted.tolist(),
        _known(chunk.charge_allowed_a),
        _known(chunk.discharge_allowed_a),
        repeat(()) if alarms is None else [text.split("|") if text else () for text in alarms],
        strict=False,
    )


def _counted(reasons: Counter[str]) -> str:
    return ", ".join(f"{reason} {count:,}" for reason, count in reasons.most_common())


class Player:
    """Sees each row once, in order, so that no estimate can know the future."""

    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._figures = np.full(len(NAMES), math.nan).tobytes()
        self._forecast: Forecast | None = None
        self._forecast_s = -math.inf
        self.row_count = 0
        self._refusals: Counter[str] = Counter()
        self._faults: Counter[str] = Counter()

    def play(self, chunk: Log) -> Played:
        self.row_count += len(chunk)
        pack, interval_s = self._pack, self._pack.settings.forecast_interval_s
        findings = pack.findings
        rows: list[tuple[Any, ...]] = []
        for sample in _samples(chunk, pack.settings.series):
            time_s = sample[0]
            try:
                self._figures, faults = pack.advance(*sample)
            except SampleError as error:
                self._refusals[error.reason] += 1
                rows.append((self._standing(time_s), error.reason, self._forecast, findings.standing))
                continue
            if faults:
                self._faults.update(faults)
            if interval_s and not 0 <= time_s - self._forecast_s < interval_s:
                self._forecast, self._forecast_s = pack.forecast(), time_s
            rows.append((self._figures, None, self._forecast, findings.standing))
        figures, *others = zip(*rows, strict=True)
        return Played(np.frombuffer(b"".join(figures), FIGURES), *others)

    def require_use(self, log_name: str) -> Estimate:
        """The last estimate, unless so little of the log was of use that it would mislead."""
        refused = self._refusals.total()
        if refused == self.row_count or is_most(refused, self.row_count):
            raise InputError(
                f"{log_name}: the pack refused most rows ({_counted(self._refusals)}); "
                "check the time column, the current's unit and capacity_ah"
            )
        return self._pack.estimate()

    def findings(self) -> list[str]:
        counts = {"rows refused": self._refusals, "readings left out": self._faults}
        return [f"{what}: {_counted(reasons)}" for what, reasons in counts.items() if reasons]

    def _standing(self, time_s: float) -> bytes:
        row = np.frombuffer(bytearray(self._figures), FIGURES)
        row["time"], row["status"] = time_s, STALE
        for name in ("voltage_v", "current_a", "temperature_c", "predicted_voltage_v", "lowest_cell_v"):
            row[name] = math.nan
        return row.tobytes()
