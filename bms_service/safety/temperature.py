"""What the coldest and the hottest probe allow."""

import math
from typing import Any, NamedTuple

from bms_service.bookkeeping.findings import Findings
from bms_service.bookkeeping.saved_belief import finite
from bms_service.errors import InputError
from bms_service.pack_settings import PackSettings
from bms_service.prediction.limits import NO_CAP, NO_CAPS, Cap, Caps

_TAPER_C = 5.0
_BACKLASH_C = 1.5  # more than the step of a probe that reads whole degrees
_REMEMBER_S = 3600.0
_CHARGING_C_RATE = 0.02
_RAISE_AFTER_S = 2.0
_SAVED = ("coldest_c", "hottest_c", "unread_s", "count")


class Window(NamedTuple):
    min_charge_temperature_c: float
    min_discharge_temperature_c: float
    max_temperature_c: float


_USUAL = Window(0.0, -20.0, 55.0)
_BY_CHEMISTRY = {
    "lead-acid": Window(-20.0, -30.0, 50.0),
    "sodium-ion": Window(-10.0, -30.0, 55.0),
    "nimh": Window(0.0, -20.0, 50.0),
    **dict.fromkeys(("nmc", "nca", "lco"), Window(0.0, -20.0, 60.0)),
}


def temperature_window(chemistry: str, settings: PackSettings) -> Window:
    own = {name: value for name in Window._fields if (value := getattr(settings, name)) is not None}
    window = _BY_CHEMISTRY.get(chemistry, _USUAL)._replace(**own)
    for name in Window._fields[:2]:
        if getattr(window, name) >= window.max_temperature_c:
            raise InputError(
                f"{name} ({getattr(window, name):g}) must be under max_temperature_c "
                f"({window.max_temperature_c:g}); both are in degrees Celsius"
            )
    return window


class TemperatureBounds:
    """A worse reading binds at once, and a better one only past a backlash, so that noise moves no limit."""

    def __init__(
        self, window: Window, most_a: tuple[float, float], capacity_ah: float, findings: Findings
    ) -> None:
        self._window, self._most_a, self._findings = window, most_a, findings
        self._charging_a = _CHARGING_C_RATE * capacity_ah
        self._easy_from_c = max(window[:2]) + _TAPER_C + _BACKLASH_C
        self._easy_to_c = window.max_temperature_c - _TAPER_C - _BACKLASH_C
        self._coldest_c, self._hottest_c = math.inf, -math.inf
        self._unread_s, self._probes = 0.0, 0
        self._caps = NO_CAPS

    def caps(self, probes_c: list[float], current_a: float, step_s: float) -> Caps:
        # The probe that bound may be the one that is gone: past the end of its scale, or burnt through.
        if not probes_c or (len(probes_c) < self._probes and self._caps is not NO_CAPS):
            self._unread_s += step_s
            if self._unread_s >= _REMEMBER_S:
                self._probes, self._caps = len(probes_c), NO_CAPS
            elif probes_c:
                probes_c = sorted([*probes_c, self._coldest_c, self._hottest_c])
            if not probes_c:
                return self._caps
        else:
            self._unread_s, self._probes = 0.0, len(probes_c)
        coldest_c, hottest_c = probes_c[0], probes_c[-1]
        if self._easy_from_c <= coldest_c and hottest_c <= self._easy_to_c:
            self._coldest_c, self._hottest_c, self._caps = coldest_c, hottest_c, NO_CAPS
            return NO_CAPS
        self._coldest_c = min(max(self._coldest_c, coldest_c - _BACKLASH_C), coldest_c)
        self._hottest_c = max(min(self._hottest_c, hottest_c + _BACKLASH_C), hottest_c)
        self._report(coldest_c, hottest_c, current_a)
        return self._renew_caps()

    def barred_for_s(self) -> tuple[float, float]:
        """By direction, how long a bound of 0 would last if no probe were read again."""
        left_s = max(_REMEMBER_S - self._unread_s, 0.0)
        out_s, in_s = (left_s if cap.current_a == 0 else 0.0 for cap in self._caps)
        return out_s, in_s

    def snapshot(self) -> dict[str, Any] | None:
        """The readings and not the bounds, since the settings may change."""
        if self._caps is NO_CAPS:
            return None
        return dict(
            zip(_SAVED, (self._coldest_c, self._hottest_c, self._unread_s, self._probes), strict=True)
        )

    def restore(self, saved: dict[str, Any], away_s: float) -> None:
        self._coldest_c, self._hottest_c, unread_s, count = (float(finite(saved[key], ())) for key in _SAVED)
        if min(unread_s, count) < 0:
            raise ValueError("a time or a count of probes is negative")
        self._unread_s, self._probes = unread_s + away_s, int(count)
        self._renew_caps()

    def _renew_caps(self) -> Caps:
        window, (out_a, in_a) = self._window, self._most_a
        caps = (
            self._cap(window.min_discharge_temperature_c, out_a),
            self._cap(window.min_charge_temperature_c, in_a),
        )
        self._caps = NO_CAPS if caps == NO_CAPS else caps
        return self._caps

    def _cap(self, least_c: float, most_a: float) -> Cap:
        room_c = min(self._coldest_c - least_c, self._window.max_temperature_c - self._hottest_c)
        return NO_CAP if room_c >= _TAPER_C else Cap(most_a * max(room_c, 0.0) / _TAPER_C, "temperature")

    def _report(self, coldest_c: float, hottest_c: float, current_a: float) -> None:
        least_in_c, least_out_c, most_c = self._window
        findings, cold = self._findings, f"A probe reads {coldest_c:.1f} °C"
        if self._hottest_c > most_c:
            detail = (
                f"A probe reads {hottest_c:.1f} °C, and the limit is {most_c:g} °C. "
                "Stop using the battery, and look for a loose link or a failing cell."
            )
            findings.report("temperature", None, "alarm", detail, about="hot", raise_after_s=_RAISE_AFTER_S)
        elif coldest_c < least_in_c and current_a > self._charging_a:
            detail = f"{cold}, and charging under {least_in_c:g} °C does harm. Stop it, or warm the cells."
            findings.report(
                "temperature", None, "alarm", detail, about="charged", raise_after_s=_RAISE_AFTER_S
            )
        elif self._coldest_c < least_out_c:
            detail = f"{cold}, too cold to draw current. Warm the battery or, if it is warm, check the probe."
            findings.report(
                "temperature", None, "warning", detail, about="frozen", raise_after_s=_RAISE_AFTER_S
            )
        elif self._coldest_c < least_in_c:
            detail = f"{cold}, too cold to charge. Charging is offered again above {least_in_c:g} °C."
            findings.report("temperature", None, "info", detail, about="cold", raise_after_s=_RAISE_AFTER_S)
