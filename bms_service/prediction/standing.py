"""The last forecast, which stands until it could have changed by something that matters."""

from collections.abc import Callable
from typing import NamedTuple

from bms_service.prediction.forecast import Forecast
from bms_service.prediction.load.spell import IDLE_C, SHORTEST_IDLE_S

_OF_THE_MARGIN = 0.15  # what matters, as a share of the way from the likely time to the earliest
_LEAST_SHARE, _MOST_SHARE = 0.01, 0.05  # the same, of the time left
_LONGEST_S, _LONGEST_AT_END_S = 1800.0, 300.0
_LEAST_SOC = 0.002
_TURN_S = SHORTEST_IDLE_S + 10  # by then the history shows a pause to be one
_START_S = 30.0


class Moment(NamedTuple):
    time_s: float
    soc: float
    soc_low: float
    rate_c: float

    @property
    def way(self) -> int:
        return (self.rate_c > IDLE_C) - (self.rate_c < -IDLE_C)


class Standing:
    """Only `make` may run on another thread."""

    def __init__(self, moment: Moment, job: Callable[[], Forecast], reserve_soc: float) -> None:
        self._moment, self._job, self._reserve_soc = moment, job, reserve_soc
        self._forecast: Forecast | None = None
        self._turned_s: float | None = None

    def make(self) -> Forecast:
        self._forecast = self._job()
        return self._forecast

    def at(self, now: Moment) -> Forecast | None:
        """The forecast with its times counted down, or None if a new one is due."""
        forecast, then = self._forecast, self._moment
        if forecast is None or forecast.status == "learning" or self._has_turned(forecast, now):
            return None
        age_s = now.time_s - then.time_s
        likely_s, early_s, way_soc = forecast.full_s, forecast.full_low_s, 1 - then.soc
        if early_s is None:
            likely_s, early_s = forecast.eod_median_s, forecast.eod_low_s
            way_soc = min(self._reserve_soc - then.soc, 0.0)

        share, longest_s, expected_soc = _MOST_SHARE, _LONGEST_S, 0.0
        if likely_s and early_s is not None:
            share = min(max(_OF_THE_MARGIN * (1 - early_s / likely_s), _LEAST_SHARE), _MOST_SHARE)
            longest_s, expected_soc = min(share * likely_s, _LONGEST_S), way_soc * age_s / likely_s
        elif early_s is not None:
            longest_s = min(max(share * early_s, _LONGEST_AT_END_S), _LONGEST_S)
        surprise_soc = max(
            abs(now.soc - then.soc - expected_soc), abs(now.soc_low - then.soc_low - expected_soc)
        )
        if not 0 <= age_s <= longest_s or surprise_soc > max(share * abs(way_soc), _LEAST_SOC):
            return None
        return forecast.later(now.time_s)

    def _has_turned(self, forecast: Forecast, now: Moment) -> bool:
        """Whether the battery has gone between discharge, rest and charge, for more than a moment."""
        if now.way == self._moment.way:
            self._turned_s = None
            return False
        if self._turned_s is None:
            self._turned_s = now.time_s
        is_start = forecast.status != "ok" and now.way < 0
        return now.time_s - self._turned_s >= (_START_S if is_start else _TURN_S)
