"""Times in a format that the user gives, and the digits of a date that could pass for a number."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.logs.times import DAY_S

WHOLE_DATE = "%Y%m%d%H%M%S"
LEAP_YEAR_S = 366 * DAY_S

_LEAP_YEAR = 2000  # for dates with no year, so that each day exists
_DIGIT_FIELDS = re.compile("(%[YymdHMS])+")
_LIKELY_FORMATS = (
    *("%H%M%S", "%d%H%M%S", "%m%d%H%M%S", "%d%m%H%M%S", "%y%m%d%H%M%S", "%d%m%y%H%M%S"),
    *("%Y%m%d%H%M", WHOLE_DATE, "%d%m%Y%H%M%S", "%m%d%Y%H%M%S"),
    *("%Y%m%d%H", "%y%m%d%H%M", "%d%m%y%H%M", "%d%m%Y%H%M", "%m%d%Y%H%M", "%m%d%H%M"),
)


class DateFormat:
    """A pattern of `strptime`. With no year, time counts from New Year, and with no date, from midnight."""

    def __init__(self, pattern: str) -> None:
        fields = set(re.findall("%(.)", pattern))
        self._has_year = bool(fields & set("YyGcx"))
        self._pattern = pattern if self._has_year else f"%Y|{pattern}"
        # A number has lost its leading zeros.
        self.digits = len(pattern) + 2 * pattern.count("Y") if _DIGIT_FIELDS.fullmatch(pattern) else 0
        self.wraps_at_s = None if self._has_year else LEAP_YEAR_S if fields & set("mbBj") else DAY_S
        if not self._has_year and "d" in fields and self.wraps_at_s == DAY_S:
            self.wraps_at_s = None  # months differ in length
        is_of_year = self.wraps_at_s == LEAP_YEAR_S
        self.leap_day_s = (365 if "j" in fields else 31 + 28) * DAY_S if is_of_year else None
        """When the day begins that a common year lacks."""
        try:
            datetime.strptime(datetime.now(UTC).strftime(self._pattern), self._pattern)
        except (ValueError, re.error):
            raise InputError(f"--date-format {pattern!r} is no pattern like '%d/%m/%Y %H:%M:%S'") from None

    def read(self, text: str) -> float:
        text, fraction = text.strip(), ""
        if self.digits and text:
            whole, _, fraction = text.replace(",", ".").partition(".")
            text = whole.zfill(self.digits)
        try:
            moment = datetime.strptime(text if self._has_year else f"{_LEAP_YEAR}|{text}", self._pattern)
            fraction_s = float(f"0.{fraction}") if self._pattern.endswith("%S") else 0.0
        except ValueError:
            return math.nan
        time_s = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() + fraction_s
        return time_s if self._has_year else time_s - datetime(_LEAP_YEAR, 1, 1, tzinfo=UTC).timestamp()


def _unevenness(times: Floats) -> float:
    """How much each step differs from the one before."""
    steps = np.diff(times)
    return float(np.abs(np.diff(np.log(steps[steps > 0]))).sum())


def format_hidden_in(values: Floats) -> str | None:
    """The format of numbers that are digits of a time: they leap by 40 each minute, and so run unevenly."""
    values = values[np.isfinite(values)][:3000]
    values = values[::-1] if np.sign(np.diff(values)).sum() < 0 else values
    if len(values) < 4 or values.min() < 0 or np.mean(values % 100 < 60) < 0.99:
        return None
    steps = np.diff(values)
    if not (steps[np.diff(values // 100) != 0] <= 100).any() and len(np.unique(values // 100)) < 4:
        return None  # a gap or two prove nothing
    texts = [f"{value:f}" for value in values]
    digits = len(str(int(values.max())))
    best, least = None, _unevenness(values) - 1e-6
    for pattern in _LIKELY_FORMATS:
        date_format = DateFormat(pattern)
        if digits in range(date_format.digits - 1 if date_format.digits > 6 else 0, date_format.digits + 1):
            times_s = np.array([date_format.read(text) for text in texts])
            is_sound = np.isfinite(times_s).mean() >= 0.99
            unevenness = _unevenness(times_s[np.isfinite(times_s)]) if is_sound else math.inf
            if unevenness < least or (is_sound and pattern == WHOLE_DATE and not best):
                best, least = pattern, unevenness - 1e-6
    return best
