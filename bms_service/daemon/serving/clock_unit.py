"""Notices a source whose `time` counts milliseconds or microseconds, by holding it against the arrivals."""

from bms_service.estimate import Finding

_UNITS = {1e-3: "milliseconds", 1e-6: "microseconds"}
_SHORTEST_INTERVAL_S = 0.08  # anything faster may be a log that is played as fast as it can be
_STEPS_TO_BE_SURE = 4
_DRIFT = 0.03
_JITTER = 0.2  # of one interval


class ClockUnit:
    """A played log runs fast too, but a clock in the wrong unit keeps to an exact ratio."""

    def __init__(self) -> None:
        self.finding: Finding | None = None
        self._sure_unit_s: float | None = None
        self._is_first_run = True
        # The run of steps that all fit one unit:
        self._unit_s = 1.0
        self._steps = 0
        self._own = 0.0
        self._passed_s = 0.0

    @property
    def is_wrong(self) -> bool:
        return self.finding is not None

    def seconds_per_unit(self, own_step: float, passed_s: float) -> float:
        """A source's first steps are taken as they fit, so that no charge is lost while it is judged."""
        if self._sure_unit_s:
            return self._sure_unit_s
        if self._is_first_run and self._steps:
            return self._unit_s if self._continues(own_step, passed_s) else 1.0
        return (self._is_first_run and _fitting_unit_s(own_step, passed_s)) or 1.0

    def note(self, own_step: float, passed_s: float) -> None:
        if not (self._steps and self._continues(own_step, passed_s)):
            unit_s = _fitting_unit_s(own_step, passed_s)
            self._is_first_run &= not self._steps and unit_s is not None
            self._steps, self._own, self._passed_s = 0, 0.0, 0.0
            if unit_s is None:
                return
            self._unit_s = unit_s
        self._steps += 1
        self._own += own_step
        self._passed_s += passed_s
        if self._steps == _STEPS_TO_BE_SURE:
            self._sure_unit_s = self._unit_s
            self.finding = _finding(self._unit_s) if self._unit_s in _UNITS else None
            self._steps, self._own, self._passed_s, self._is_first_run = 0, 0.0, 0.0, False

    def _continues(self, own_step: float, passed_s: float) -> bool:
        return _fits((self._own + own_step) * self._unit_s, self._passed_s + passed_s, self._steps + 1)


def _fits(own_s: float, passed_s: float, steps: int) -> bool:
    interval_s = passed_s / steps
    is_close = abs(own_s - passed_s) < _DRIFT * passed_s + _JITTER * interval_s
    return is_close and interval_s >= _SHORTEST_INTERVAL_S


def _fitting_unit_s(own_step: float, passed_s: float) -> float | None:
    return next((unit_s for unit_s in (1.0, *_UNITS) if _fits(own_step * unit_s, passed_s, 1)), None)


def _finding(unit_s: float) -> Finding:
    detail = (
        f"The source's time runs {1 / unit_s:,.0f} times too fast, so it is taken as {_UNITS[unit_s]}. "
        f"Send seconds, or set time_scale = {unit_s:g} for MQTT. If it does run fast, set clock_speed."
    )
    return Finding(kind="clock", cell=None, severity="warning", detail=detail)
