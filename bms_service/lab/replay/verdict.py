"""What a replay says at its end. None of it needs a reference."""

from typing import Any

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import CellModel
from bms_service.estimate import Estimate
from bms_service.lab.logs import Log
from bms_service.lab.replay.accuracy import Accuracy
from bms_service.lab.replay.player import Played
from bms_service.lab.replay.series_count import VoltageSample

_MISS_EDGES_MV = np.concatenate([[0], np.geomspace(0.05, 5000, 500)])
_GRADES = ((0.0015, "well"), (0.005, "fairly"))  # the median miss, as a share of a cell's voltage
_UNLIKE_CURVE = 0.04  # the same share; layered oxides differ by less
_NEEDS = {"full_charge": "a full charge", "deep_discharge": "a deep discharge", "use": "more days of use"}
_MOST_FINDINGS_SHOWN = 20


def _duration(seconds: float) -> str:
    for unit_s, unit in ((86_400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.3g} {unit}"
    return f"{seconds:.0f} s"


def _with_interval(likely: float, low: float | None, high: float | None, unit: str, form: str) -> str:
    interval = "" if low is None or high is None else f" ({low:{form}} to {high:{form}})"
    return f"{likely:{form}} {unit}{interval}"


def _learning(last: Estimate) -> list[str]:
    if last.learning_pct is None:
        return []
    needs = f"; it needs {_NEEDS[last.learning_needs]}" if last.learning_needs else ""
    return [f"learning: {last.learning_pct:.0f} % done{needs}"]


class _Findings:
    """Each finding once, however often it came and went."""

    def __init__(self) -> None:
        self._first_s: float | None = None
        self._seen: dict[tuple[str, int | None], tuple[float, Any]] = {}

    def add(self, played: Played) -> None:
        times_s = played.figures["time"].tolist()
        if self._first_s is None:
            if None not in played.refusals:
                return
            self._first_s = times_s[played.refusals.index(None)]
        last = None
        for time_s, findings in zip(times_s, played.findings, strict=True):
            if findings is not last:
                last = findings
                for finding in findings:
                    key = finding["kind"], finding["cell"]
                    after_s = self._seen[key][0] if key in self._seen else max(time_s - self._first_s, 0)
                    self._seen[key] = after_s, finding

    def lines(self, last: Estimate) -> list[str]:
        standing = {(finding["kind"], finding["cell"]) for finding in last.findings}
        keys = sorted(self._seen, key=lambda key: key not in standing)
        lines = [f"findings: {len(keys) or 'none'}"]
        for key in keys[:_MOST_FINDINGS_SHOWN]:
            after_s, finding = self._seen[key]
            when = f"first after {_duration(after_s)}, {'still standing' if key in standing else 'over'}"
            lines.append(f"  {finding['severity']}, {finding['kind']}, {when}: {finding['detail']}")
        return lines + [f"  and {len(keys) - _MOST_FINDINGS_SHOWN} more"] * (len(keys) > _MOST_FINDINGS_SHOWN)


class Verdict:
    """Summed as the rows come, in bounded memory."""

    def __init__(self, model: CellModel, series: int) -> None:
        self._model, self._series = model, series
        self._misses = np.zeros(len(_MISS_EDGES_MV) - 1, int)
        self._pack_voltages = VoltageSample()
        self._findings = _Findings()
        self._reference, self._board, self._boards_own = Accuracy(), Accuracy(), Accuracy()

    def add(self, rows: Log, played: Played) -> None:
        predicted_v = played.figures["predicted_voltage_v"]
        misses_mv = 1e3 * np.abs(rows.cell_voltages_v.mean(axis=1) - predicted_v / self._series)
        self._misses += np.histogram(misses_mv[np.isfinite(misses_mv)].clip(0, 5000), _MISS_EDGES_MV)[0]
        if rows.cell_voltages_v.shape[1] < self._series:
            self._pack_voltages.add(self._series * rows.cell_voltages_v[:, 0])
        self._findings.add(played)
        if rows.reference_soc is not None or rows.board_soc is not None:
            self._compare(rows, played.soc_bands)

    def _compare(self, rows: Log, bands_pct: Floats) -> None:
        if rows.reference_soc is not None:
            self._reference.add(rows.reference_soc, *bands_pct)
        if rows.board_soc is not None:
            board_soc = np.where(rows.board_soc < 1.1, rows.board_soc, np.nan)  # 255 and the like mean "none"
            self._board.add(board_soc, *bands_pct)
            if rows.reference_soc is not None:
                self._boards_own.add(rows.reference_soc, *[100 * board_soc] * 3)

    def lines(self, last: Estimate, departure_v: float) -> list[str]:
        """`departure_v` is that of the learnt curve from the cell's."""
        soc = _with_interval(last.soc_pct, last.soc_low_pct, last.soc_high_pct, "%", ".1f")
        capacity = _with_interval(last.capacity_ah, last.capacity_low_ah, last.capacity_high_ah, "Ah", ".4g")
        health = (
            _with_interval(last.soh_pct, last.soh_low_pct, last.soh_high_pct, "%", ".0f") + " by capacity"
        )
        if last.resistance_soh_pct is not None:
            health += f"; by resistance, {last.resistance_soh_pct:.0f} %"
        return [
            f"last SOC: {soc}",
            self._voltage(),
            *self._curve(departure_v),
            f"usable capacity: {capacity}, rated {self._model.capacity_ah:g}",
            f"health: {health}",
            f"current sensor's offset: {last.current_offset_a:+.2g} A",
            *_learning(last),
            *self._findings.lines(last),
            *self._comparisons(),
            *self._pack_voltages.doubt(self._model, self._series),
        ]

    def _voltage(self) -> str:
        if not self._misses.any():
            return "voltage: no row had all of it, so SOC was only counted"
        shares = self._misses.cumsum() / self._misses.sum()
        median_mv, most_mv = _MISS_EDGES_MV[1 + np.searchsorted(shares, [0.5, 0.95])]
        share = median_mv / 1e3 / self._model.nominal_voltage_v
        grade = next((word for most, word in _GRADES if share < most), "poorly")
        advice = "; check --cell, series and capacity_ah, or fit a cell" if grade == "poorly" else ""
        return (
            f"voltage: the model explains it {grade}, missing by {median_mv:.1f} mV a cell in the "
            f"median, and by under {most_mv:.1f} in 95 % of rows{advice}"
        )

    def _curve(self, departure_v: float) -> list[str]:
        if abs(departure_v) < _UNLIKE_CURVE * self._model.nominal_voltage_v:
            return []
        return [
            f"curve: it was learnt {1e3 * abs(departure_v):.0f} mV {'over' if departure_v > 0 else 'under'} "
            "this cell's, so SOC may be outside its interval; check --cell and series, or fit a cell"
        ]

    def _comparisons(self) -> list[str]:
        lines, board, reference = [], self._board, self._reference
        if board.rows:
            lines.append(
                f"the board's own SOC: {abs(board.mean_error_pct):.1f} points "
                f"{'under' if board.mean_error_pct > 0 else 'over'} the estimate on average, and "
                f"{board.largest_error_pct:.1f} from it at most; inside the interval "
                f"{board.coverage_pct:.0f} % of the time"
            )
        if reference.rows:
            lines.append(
                f"against the reference: RMSE {reference.rmse_pct:.2f} points, largest error "
                f"{reference.largest_error_pct:.2f}; the interval, {reference.mean_width_pct:.1f} "
                f"points wide, holds it {reference.coverage_pct:.0f} % of the time"
            )
        if self._boards_own.rows:
            lines.append(f"the board against the reference: RMSE {self._boards_own.rmse_pct:.2f} points")
        return lines
