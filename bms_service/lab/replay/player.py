"""Steps a pack through a log, one row out for each row in."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from bms_service.errors import InputError, SampleError
from bms_service.estimate import Estimate
from bms_service.lab.logs import Log, LogStream
from bms_service.lab.logs.log import Floats
from bms_service.lab.logs.reader import is_most
from bms_service.pack import Pack
from bms_service.prediction.forecast import Forecast

_ROWS_AT_ONCE = 500


class Outcome(NamedTuple):
    time_s: float
    estimate: Estimate | None
    """For a refused row, the estimate that still stands; None if there is none yet."""
    refused: str | None
    """Why the pack would not take the row."""
    forecast: Forecast | None
    """The latest."""


def soc_bands(outcomes: Sequence[Outcome]) -> Floats:
    """Three rows, in percent: SOC, and the low and high ends of its interval."""
    estimates = (outcome.estimate for outcome in outcomes)
    return np.array([(e.soc_pct, e.soc_low_pct, e.soc_high_pct) if e else (np.nan,) * 3 for e in estimates]).T


def in_batches(stream: LogStream, on_progress: Callable[[float], None]) -> Iterator[Log]:
    """Every row, few enough at a time that the bar moves smoothly."""
    done = 0.0
    for chunk in stream.every_row():
        for start in range(0, len(chunk), _ROWS_AT_ONCE):
            on_progress(done + (stream.progress - done) * start / len(chunk))
            yield chunk[start : start + _ROWS_AT_ONCE]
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
    """Each row as the arguments of `Pack.step`, made a column at a time, which is quicker."""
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
        self._latest: Estimate | None = None
        self._forecast: Forecast | None = None
        self._forecast_s = -math.inf
        self.row_count = 0
        self._refusals: Counter[str] = Counter()
        self._faults: Counter[str] = Counter()

    def play(self, chunk: Log) -> Iterator[Outcome]:
        self.row_count += len(chunk)
        series, interval_s = self._pack.settings.series, self._pack.settings.forecast_interval_s
        step = self._pack.step
        for (
            time_s,
            current_a,
            cells_v,
            heat_c,
            total_v,
            interrupted,
            charge_a,
            discharge_a,
            alarms,
        ) in _samples(chunk, series):
            try:
                self._latest = step(
                    time_s,
                    current_a,
                    cells_v,
                    heat_c,
                    total_v,
                    interrupted,
                    charge_allowed_a=charge_a,
                    discharge_allowed_a=discharge_a,
                    board_alarms=alarms,
                )
            except SampleError as error:
                self._refusals[error.reason] += 1
                yield Outcome(time_s, self._standing(time_s), error.reason, self._forecast)
                continue
            if self._latest.faults:
                self._faults.update(self._latest.faults)
            if interval_s and not 0 <= time_s - self._forecast_s < interval_s:
                self._forecast, self._forecast_s = self._pack.forecast(), time_s
            yield Outcome(time_s, self._latest, None, self._forecast)

    def require_use(self, log_name: str) -> Estimate:
        """The last estimate, unless so little of the log was of use that it would mislead."""
        if self._latest is None or is_most(self._refusals.total(), self.row_count):
            raise InputError(
                f"{log_name}: the pack refused most rows ({_counted(self._refusals)}); "
                "check the time column, the current's unit and capacity_ah"
            )
        return self._latest

    def findings(self) -> list[str]:
        counts = {"rows refused": self._refusals, "readings left out": self._faults}
        return [f"{what}: {_counted(reasons)}" for what, reasons in counts.items() if reasons]

    def _standing(self, time_s: float) -> Estimate | None:
        unmeasured: dict[str, Any] = dict.fromkeys(
            ("voltage_v", "current_a", "temperature_c", "predicted_voltage_v")
        )
        return self._latest and dataclasses.replace(self._latest, time=time_s, status="stale", **unmeasured)
