"""What the cells' readings allow, as measured: one that is too wild for the filter still counts here."""

import numpy as np

from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.screening import Screened
from bms_service.errors import InputError
from bms_service.prediction.limits import CHARGE, DISCHARGE, NO_CAP, NO_CAPS, Cap, Caps
from bms_service.safety.stand_ins import unseen_mean_v
from bms_service.safety.wording import MOST_CELLS_NAMED

_HIGHEST_SETTING = 1.2  # of the cell's own ceiling
_RECOVERY_S = 10.0
_LEAST_RESISTANCE_SHARE = 0.5  # of the learnt one: under a large current it is less
# A charge stays at its ceiling for hours. It closes in by steps that fall short, since each touch is a cut.
_CLOSING_RESISTANCE_SHARE, _CLOSING_MARGIN = 2.0, 0.001
_NEAR = 0.03  # of the limit; further off, the model's bound is the one that matters
# By direction, as shares of the cell's own limits. Chargers and loads often touch those, and do no harm.
_WARNING, _ALARM = (0.98, 1.015), (0.85, 1.04)
_WARN_AFTER_S, _ALARM_AFTER_S = 10.0, 2.0
_PRECHARGE_C = 0.05  # a cell that is far under its floor takes harm from a full current


class VoltageBounds:
    def __init__(self, memory: Memory, most_a: tuple[float, float]) -> None:
        model, settings = memory.model, memory.settings
        floor_v = settings.min_cell_voltage_v or model.min_voltage_v
        ceiling_v = settings.max_cell_voltage_v or model.max_voltage_v
        if not (
            floor_v < min(ceiling_v, model.max_voltage_v)
            and model.min_voltage_v < ceiling_v <= _HIGHEST_SETTING * model.max_voltage_v
        ):
            raise InputError(
                f"min_cell_voltage_v and max_cell_voltage_v ({floor_v:g} to {ceiling_v:g}) do not suit a "
                f"cell that works from {model.min_voltage_v} to {model.max_voltage_v} V; "
                "give them in volts, for one cell"
            )
        self._memory, self._most_a = memory, most_a
        self._limits_v = floor_v, ceiling_v
        self._harmful_v = min(floor_v, model.min_voltage_v), max(ceiling_v, model.max_voltage_v)
        self._easy_from_v, self._easy_to_v = (1 + _NEAR) * floor_v, (1 - _NEAR) * ceiling_v
        # By direction: the share of the resistance, and the margin. Lead-acid's surface charge is not ohmic.
        plain, closing = (
            (_LEAST_RESISTANCE_SHARE, 0.0),
            (_CLOSING_RESISTANCE_SHARE, _CLOSING_MARGIN * ceiling_v),
        )
        self._approach = plain, plain if model.file.gassing else closing
        # By direction: the time since a cut, and the cell.
        self._recovering: dict[int, tuple[float, int | None]] = {}

    def caps(self, sample: Screened, current_a: float, step_s: float) -> Caps:
        is_easy = self._easy_from_v < sample.lowest_v and sample.highest_v < self._easy_to_v
        if is_easy and not self._recovering and "missing_voltage" not in sample.faults:
            return NO_CAPS
        out, into = (self._cap(way, sample, current_a, step_s) for way in (DISCHARGE, CHARGE))
        precharge_a = _PRECHARGE_C * self._memory.model.capacity_ah
        if sample.lowest_v < _ALARM[DISCHARGE] * self._harmful_v[DISCHARGE] and precharge_a < into.current_a:
            into = Cap(precharge_a, "voltage", out.cell)
        return out, into

    def _cap(self, way: int, sample: Screened, current_a: float, step_s: float) -> Cap:
        sign, worst_v = (1, sample.highest_v) if way == CHARGE else (-1, sample.lowest_v)
        limit_v, cap = self._limits_v[way], NO_CAP
        room_v = sign * (limit_v - worst_v)
        if room_v < _NEAR * limit_v:
            index = int((sample.measured_v == worst_v).argmax())
            cell = None if sample.is_average else index + 1
            if room_v < 0:
                self._report(way, sample)
                return self._cut(way, cell)
            share, margin_v = self._approach[way]
            ohm = share * float(self._memory.belief.cells["resistance_ohm"][index])
            if (most_a := sign * current_a + (room_v - margin_v) / max(ohm, 1e-12)) < self._most_a[way]:
                cap = Cap(max(most_a, 0.0), "voltage", cell)
        mean_v, error_v = unseen_mean_v(sample)
        if sign * (mean_v - limit_v) > error_v:
            return self._cut(way, int(np.isnan(sample.measured_v).argmax()) + 1)
        if way in self._recovering:  # by degrees, or a reading that hovers at its limit would make it chatter
            since_s, cell = self._recovering.pop(way)
            if (since_s := since_s + step_s) < _RECOVERY_S:
                self._recovering[way] = since_s, cell
                cap = min(
                    cap,
                    Cap(self._most_a[way] * since_s / _RECOVERY_S, "voltage", cell),
                    key=lambda each: each.current_a,
                )
        return cap

    def _cut(self, way: int, cell: int | None) -> Cap:
        self._recovering[way] = 0.0, cell
        return Cap(0.0, "voltage", cell)

    def _report(self, way: int, sample: Screened) -> None:
        sign, limit_v, voltages_v = 1 if way == CHARGE else -1, self._harmful_v[way], sample.measured_v
        past = np.flatnonzero(sign * (voltages_v - _WARNING[way] * limit_v) > 0).tolist()
        past.sort(key=lambda index: -sign * voltages_v[index])
        is_of_pack = sample.is_average or len(past) > MOST_CELLS_NAMED
        for index in past[:1] if is_of_pack else past:
            subject = f"Cell {index + 1} reads"
            if sample.is_average:
                subject = "The average cell reads"
            elif is_of_pack:
                subject = f"{len(past)} cells are past their limit. Cell {index + 1} reads"
            is_alarm = sign * (voltages_v[index] - _ALARM[way] * limit_v) > 0
            self._memory.findings.report(
                "cell_voltage",
                None if is_of_pack else index + 1,
                "alarm" if is_alarm else "warning",
                f"{subject} {voltages_v[index]:.4g} V, {_advice(way, limit_v, voltages_v[index])}",
                about="high" if way == CHARGE else "low",
                raise_after_s=_ALARM_AFTER_S if is_alarm else _WARN_AFTER_S,
            )


def _advice(way: int, limit_v: float, voltage_v: float) -> str:
    if not 0.1 * limit_v < voltage_v < 2 * limit_v:
        return "which no working cell can. Check it with a meter; then its leads, the unit, and series."
    if way == CHARGE:
        return f"over its limit of {limit_v:g} V. Stop charging, and check it with a meter."
    return f"under its limit of {limit_v:g} V. Take off the load, and check it with a meter."
