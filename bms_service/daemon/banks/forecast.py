"""A bank's `forecast` from those of its packs.

Each pack's forecast holds its present share of the load. In parallel, those with charge to spare take over
from the others, so the bank's time is all the charge over all the rates: a mean of the packs' times that is
harmonic, and weighted by charge.
"""

import statistics
from collections.abc import Iterable
from typing import Any, NamedTuple

from bms_service.daemon.view import Message

_TO_EMPTY = ("eod_s", "eod_median_s", "eod_low_s", "eod_high_s", "eod_jitp5_s", "eod_jitp15_s")
_TO_FULL = ("full_s", "full_low_s", "full_high_s")
_STATUSES = ("ok", "learning", "not_discharging")
_LEAST = 1e-6


class PackOutlook(NamedTuple):
    forecast: Message
    age_s: float
    left_ah: float
    """Above the reserve."""
    room_ah: float


def combine_forecasts(outlooks: list[PackOutlook]) -> dict[str, Any]:
    """A pack that is not discharging is not counted on: its switch may be open."""
    statuses = {outlook.forecast["status"] for outlook in outlooks}
    ending = [outlook for outlook in outlooks if outlook.forecast["status"] == "ok"]
    filling = [outlook for outlook in outlooks if outlook.forecast["full_low_s"] is not None]
    bank: dict[str, Any] = {"status": min(statuses, key=_STATUSES.index)}
    for field in _TO_EMPTY:
        bank[field] = _time_to_empty_s(ending, field)
    for field in _TO_FULL:
        times_s = [(_left_s(outlook, field), outlook.room_ah) for outlook in filling]
        bank[field] = _pooled_s(times_s)
    bank["eod_horizon_s"] = _time_to_empty_s(ending, "eod_horizon_s")
    bank["eod_probability"] = None
    if ending:
        chances = [outlook.forecast["eod_probability"] for outlook in ending]
        weights = [max(outlook.left_ah, _LEAST) for outlook in ending]
        bank["eod_probability"] = round(statistics.fmean(chances, weights), 3)
    return bank


def _time_to_empty_s(ending: list[PackOutlook], field: str) -> float | None:
    """Where only some packs see no end, they count at their horizon, which errs on the early side."""
    times_s = [_left_s(outlook, field) for outlook in ending]
    if field != "eod_high_s" and any(time_s is not None for time_s in times_s):
        times_s = [
            _left_s(outlook, "eod_horizon_s") if time_s is None else time_s
            for outlook, time_s in zip(ending, times_s, strict=True)
        ]
    return _pooled_s(zip(times_s, (outlook.left_ah for outlook in ending), strict=True))


def _left_s(outlook: PackOutlook, field: str) -> float | None:
    time_s = outlook.forecast.get(field)
    return None if time_s is None else max(time_s - outlook.age_s, 0.0)


def _pooled_s(times_and_charges: Iterable[tuple[float | None, float]]) -> float | None:
    """A pack that is there already has no more to add."""
    pairs = list(times_and_charges)
    if not pairs or any(time_s is None for time_s, _ in pairs):
        return None
    going = [(time_s, max(charge_ah, _LEAST)) for time_s, charge_ah in pairs if time_s]
    if not going:
        return 0.0
    return round(sum(ah for _, ah in going) / sum(ah / time_s for time_s, ah in going), 1)
