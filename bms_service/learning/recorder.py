"""Boils the samples down to frames."""

import math
from typing import Any

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.circuit import between, clip, find_piece, share_of_piece
from bms_service.filters.compiled import Direct, Record, Records, inlined, kernel
from bms_service.filters.ends import KNEE_MARGIN_OF_LOAD, KNEE_MARGIN_V
from bms_service.learning.frames import FRAME, ODOMETER_FIELDS, SIGNAL_FIELDS, Frames, typical

_SHORTEST_S, _USUAL_S, _LONGEST_S = 30.0, 900.0, 3600.0
_LEAST_SOC, _MOST_SOC, _MOST_ON_KNEE_SOC = 0.01, 0.02, 0.007  # moved within a frame
_FLICKER_V, _FLICKER_SOC = 0.015, 0.002
_LOOK_S = 43_200.0  # of rest, worth as much as the most charge that a frame may hold
SLOW_BRANCH_S = 300.0
_LINGERING_S, _LINGERING_C = 5000.0, 0.003
_SLOW_HYSTERESIS_SPAN = 0.2
_SETTLING_SOC, _RESTING_C = 0.1, 0.03
_MODERATE_C, _MOST_DROP_RATIO = 1.2, 1.5
_SKEW_SDS = 3.0
_UNSEEN_RATIO = 4.0  # of resistance, until a frame's worth of charge has shown it
_LONGEST_GAP_H = 90 * 24.0  # a clock that leaps by years must not make every frame too old

_FIELDS = (*ODOMETER_FIELDS, *SIGNAL_FIELDS)
TRACK = np.dtype([(name, "f8") for name in _FIELDS])
"""The present value of all that a frame averages."""

_OPEN = np.dtype(
    [
        (name, "f8")
        for name in ("seconds", "start_s", "start_count", "drop_vs", "on_knee", "rested_s", "floor_v")
    ]
)


@inlined
def _count(now: Record, model: Record, work: Record, step_s: float, reading_a: float) -> None:
    hours, per_a = step_s / 3600, step_s / model.capacity_as
    now.hours += hours
    if reading_a == 0:
        now.zero_h += hours
    else:
        now.reading_h += hours
    now.count += reading_a * per_a * (model.charge_efficiency if reading_a > 0 else 1.0)
    now.charged += max(reading_a, 0.0) * per_a
    now.moved += abs(work.motion.charge_soc)
    now.counting_var += work.motion.counting_var


@inlined
def _series_ohm(model: Record, work: Record, piece: int, share: float) -> float:
    ohm = 0.0
    for j in range(model.current_sets):
        ohm += work.terminal.set_share[j] * between(model.series_ohm[j], piece, share)
    return ohm


@inlined
def _follow_drop(now: Record, model: Record, work: Record) -> float:
    drive, piece = work.drive, find_piece(model, now.filter_soc)
    share = clip(share_of_piece(model, piece, now.filter_soc), 0.0, 1.0)
    now.fast_v = drive.current_a * _series_ohm(model, work, piece, share)
    now.slow_v = now.fast_saturating_v = now.slow_saturating_v = now.lag_soc = 0.0
    for k in range(model.branches):
        linear_v = drive.branch_a[k] * between(model.branch_ohm[k], piece, share)
        saturating_v = drive.saturated[k] * model.saturating_v[k]
        if model.time_constant_s[k] < SLOW_BRANCH_S:
            now.fast_v += linear_v
            now.fast_saturating_v += saturating_v
        else:
            now.slow_v += linear_v
            now.slow_saturating_v += saturating_v
        now.lag_soc += model.lag_s[k] * drive.branch_a[k] / model.capacity_as
    drop_v: float = now.fast_v + now.slow_v + now.fast_saturating_v + now.slow_saturating_v
    now.load_v = abs(drop_v)
    return drop_v


@inlined
def _follow_history(now: Record, model: Record, work: Record, step_s: float) -> None:
    motion = work.motion
    now.rate_c = work.drive.current_a * 3600 / model.capacity_as
    saturated = math.asinh(now.rate_c / _LINGERING_C)
    now.lingering = saturated + math.exp(-step_s / _LINGERING_S) * (now.lingering - saturated)
    now.hysteresis += (1 - motion.hysteresis_decay) * (motion.hysteresis_balance - now.hysteresis)
    if motion.is_faint:  # it may be the sensor's error, and a frame cannot be taken back
        return
    now.slow_hysteresis = clip(now.slow_hysteresis + 2 * motion.charge_soc / _SLOW_HYSTERESIS_SPAN, -1.0, 1.0)
    now.unsettled = max(now.unsettled - abs(motion.charge_soc) / _SETTLING_SOC, 0.0)


@inlined
def _unproven_hysteresis(now: Record, drive: Record) -> float:
    """How much further it would be, were a faint current real."""
    short: float = abs(math.copysign(1.0, drive.net_a) - now.hysteresis)
    return min(short, 1.0) * float(drive.unproven)


@inlined
def _resistance_ratio(now: Record, model: Record, work: Record, cells: Records) -> float:
    """Over the plain model's, and at least 1. Cables, or cold that no probe shows, can make it several."""
    piece, least_ohm = find_piece(model, now.filter_soc), math.inf
    share = clip(share_of_piece(model, piece, now.filter_soc), 0.0, 1.0)
    plain_ohm = _series_ohm(model, work, piece, share) + 1e-12
    for index in range(len(cells)):
        least_ohm = min(least_ohm, cells[index].resistance_ohm)
    return max(least_ohm / plain_ohm, 1.0 if now.moved > _MOST_SOC else _UNSEEN_RATIO)


@kernel
def _record(
    tracks: Records,
    opens: Records,
    numbers: Floats,
    cell_sums: Floats,
    models: Records,
    works: Records,
    cells: Records,
    step_s: float,
    reading_a: float,
    temperature_c: float,
    voltages_v: Floats,
) -> bool:
    """Whether the frame is complete. `numbers` is `tracks` as rows: the present, and the frame's sums."""
    now, frame, model, work = tracks[0], opens[0], models[0], works[0]
    now.temperature_c, now.filter_soc = temperature_c, 0.0
    for index in range(len(cells)):
        now.filter_soc += (cells[index].soc - cells[index].easing_soc) / len(cells)
    _count(now, model, work, step_s, reading_a)
    _follow_history(now, model, work, step_s)
    drop_v = _follow_drop(now, model, work)

    # Cells may be heard at different moments, so each is averaged with the load's drop taken out.
    # The first sample after a gap has no length, but may show a voltage that has rested for long.
    is_rested = step_s == 0 and frame.rested_s >= _USUAL_S and abs(now.rate_c) < _RESTING_C
    frame.rested_s *= is_rested
    step_s, highest_v = 1.0 if is_rested else step_s, -math.inf
    for index in range(len(cells)):
        if not math.isnan(voltages_v[index]):
            cell_sums[0, index] += step_s
            cell_sums[1, index] += step_s * (voltages_v[index] - drop_v)
            highest_v = max(highest_v, voltages_v[index])
    if highest_v == -math.inf:
        # Left open, it would take the mean of two places on the curve, which lies on neither.
        is_left = abs(now.count - frame.start_count) > _MOST_SOC
        return bool(frame.seconds > 0 and (is_left or now.hours * 3600 - frame.start_s >= _LONGEST_S))
    up_knee_v = highest_v - drop_v - KNEE_MARGIN_OF_LOAD * now.load_v - model.top_knee_v - KNEE_MARGIN_V
    on_knee = 1.0 * (up_knee_v > 0)
    if frame.seconds == 0:
        frame.start_count, frame.on_knee, frame.start_s = now.count, on_knee, now.hours * 3600 - step_s
    # After a discharge, a cell on the shelf above the knee rests as low as the knee itself begins.
    resting_v = highest_v + _MOST_DROP_RATIO * now.load_v + model.hysteresis_v[0] + KNEE_MARGIN_V
    if resting_v < model.bottom_knee_v:
        resting_v += _SKEW_SDS * work.terminal.skew_v
        resting_v += _MOST_DROP_RATIO * now.load_v * (_resistance_ratio(now, model, work, cells) - 1)
    if resting_v < (frame.floor_v or model.bottom_knee_v) and abs(now.rate_c) < _MODERATE_C:
        frame.floor_v = resting_v
    frame.seconds += step_s
    frame.drop_vs += step_s * drop_v
    for field in range(numbers.shape[1]):
        numbers[1, field] += step_s * numbers[0, field]
    tracks[1].unsettled += step_s * max(_unproven_hysteresis(now, work.drive) - now.unsettled, 0.0)
    seconds, moved = now.hours * 3600 - frame.start_s, abs(now.count - frame.start_count)
    is_long = seconds >= (_USUAL_S if moved > _LEAST_SOC else _LONGEST_S)
    # A float at the knee's very edge would otherwise end a frame with every flicker.
    has_crossed = on_knee != frame.on_knee and (abs(up_knee_v) > _FLICKER_V or moved > _FLICKER_SOC)
    most_soc = _MOST_ON_KNEE_SOC if on_knee and model.taper_h == 0 else _MOST_SOC
    return bool(is_rested or is_long or (seconds >= _SHORTEST_S and (moved > most_soc or has_crossed)))


_RECORD = Direct(_record)


class Recorder:
    def __init__(self, series: int) -> None:
        self._tracks = np.zeros(2, TRACK)
        self._numbers = self._tracks.view("f8").reshape(2, -1)
        self._opens = np.zeros(1, _OPEN)
        self._cell_sums = np.zeros((2, series))
        self.now["unsettled"] = 1.0

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's two views of the tracks must share their memory too."""
        vars(self).update(state)
        self._numbers = self._tracks.view("f8").reshape(2, -1)

    @property
    def now(self) -> Record:
        return self._tracks[0]

    def add(
        self,
        models: Records,
        works: Records,
        cells: Records,
        step_s: float,
        reading_a: float,
        temperature_c: float,
        voltages_v: Floats,
    ) -> bool:
        """After the filter's step, whose `works` it reads; `models` is the plain one. True ends a frame."""
        return _RECORD.call(
            self._tracks,
            self._opens,
            self._numbers,
            self._cell_sums,
            models,
            works,
            cells,
            step_s,
            reading_a,
            temperature_c,
            np.ascontiguousarray(voltages_v, float),
        )

    def pass_unseen(self, unseen_s: float, stray_sd: float, used: float) -> None:
        now = self.now
        now["hours"] += min(unseen_s / 3600, _LONGEST_GAP_H)
        now["gaps"] += 1
        self._opens["rested_s"] = unseen_s
        now["stray_var"] += stray_sd**2
        now["lingering"] *= math.exp(-unseen_s / _LINGERING_S)
        now["unsettled"] = max(now["unsettled"], used * min(stray_sd / _SETTLING_SOC, 1.0))

    def disown_count(self, kept: Records) -> None:
        """Since the last of these frames, any charge may have moved."""
        self.close()
        if len(kept):
            self.now["count"] = kept["count"][-1]
        self.pass_unseen(0.0, 1.0, 1.0)

    def copy_of_now(self) -> Floats:
        return np.array(self._numbers[0])

    def go_back_to(self, now: Floats) -> None:
        self._numbers[0] = now

    def close(self) -> Frames | None:
        """The frame so far, if it holds any voltage."""
        frame, (cell_s, cell_vs) = self._opens[0], self._cell_sums
        seconds, made = float(frame["seconds"]), None
        if seconds > 0:
            voltages_v = cell_vs / np.where(cell_s > 0, cell_s, np.nan) + frame["drop_vs"] / seconds
            looks = min(
                abs(self.now["count"] - frame["start_count"]) / _MOST_SOC
                + seconds / _LOOK_S
                + frame["rested_s"] / _LONGEST_S,
                1.0,
            )
            row = (
                *(self._numbers[1] / seconds),
                typical(voltages_v),
                frame["floor_v"],
                looks,
                np.nan,
                np.nan,
            )
            made = Frames.of(np.array([row], FRAME), voltages_v[None])
        self._numbers[1], self._opens[0], self._cell_sums[:] = 0.0, 0.0, 0.0
        return made
