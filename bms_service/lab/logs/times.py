"""Durations, times of day and dates, as seconds."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise

from bms_service.lab.logs.options import DateOrder
from bms_service.lab.logs.questions import AmbiguityError

DAY_S = 86400.0

_PADDING = "' \t"
_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,5})(?: ?d(?:ays?)?,? *|[-. ]))?(?P<first>\d{1,6}):(?P<second>\d\d?)"
    r"(?::(?P<third>\d\d?))?(?::(?P<fourth>\d{1,3}))?(?P<fraction>[.,]\d+)? ?(?:(?P<half>[ap])\.?m\.?)?",
    re.I,
)
_STAMP = re.compile(
    r"(?:[a-z]{3,9},? (?=\d+ [a-z]|[a-z]))?"  # a weekday
    r"(?P<date>(?:\d{1,4}|[a-z]{3,9})[-/. ]+(?:\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4})"
    r"(?:[t_, ]+(?P<clock>\d\d?:[\d:.,]+(?: ?[ap]\.?m\.?)?) ?(?P<named>[a-z]{1,5})? ?"
    r"(?P<zone>[-+]\d\d:?\d\d)?(?: \(.*\)| [a-z]{3,5})?)?",
    re.I,
)
# Java and the `date` command put the year last: Fri Mar 27 19:03:58 CDT 2026.
_YEAR_LAST = re.compile(r"((?:[a-z]{3} )?[a-z]{3} +\d\d?) (\d\d?:\d\d.*) (\d{4})", re.I)
# As in a file's name, which can hold no colon, and in NUT's 20260327 190358.
_NO_COLONS = re.compile(
    r"(\d{4}|\d\d(?=\D))([-/._]?)(\d\d)\2(\d{4}|\d\d)[-t_ ](\d\d)([-._]?)(\d\d)\6(\d\d(?:\D.*)?)", re.I
)
# Only the change to summer time and back alters a step, so a name that zones share does no harm.
_ZONE_HOURS = {
    **{"nst": -3.5, "ndt": -2.5, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "west": 1, "bst": 1},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "sast": 2, "jst": 9, "awst": 8},
    **{"acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")


def _plain(text: str) -> str:
    """Browsers put a no-break space in their dates, as before AM."""
    return text.replace("\xa0", " ").replace("\u202f", " ").strip(_PADDING)


def clock_parts(text: str) -> re.Match[str] | None:
    return _CLOCK.fullmatch(_plain(text))


def clock_s(text: str, pair_unit_s: float = 3600.0) -> float:
    """Seconds in `h:m:s` and its kin. In a bare `a:b`, `a` counts in `pair_unit_s`."""
    parts = clock_parts(text)
    if not parts:
        return math.nan
    days, first, second, third = (int(parts[name] or 0) for name in ("days", "first", "second", "third"))
    fraction = float("0." + parts["fraction"][1:]) if parts["fraction"] else 0.0
    if parts["half"]:
        first = first % 12 + (12 if parts["half"] in "pP" else 0)
    if parts["third"] is None:
        return days * DAY_S + (first + (second + fraction) / 60) * pair_unit_s
    if (fourth := parts["fourth"]) and len(fourth) == 3:  # Neware's h:m:s:ms
        fraction = int(fourth) / 1000
    elif fourth:
        days, first, second, third = first, second, third, int(fourth)
    return days * DAY_S + first * 3600 + second * 60 + third + fraction


def _stamp_parts(text: str) -> re.Match[str] | None:
    text = _plain(text)
    if bare := _NO_COLONS.fullmatch(text):
        date = (bare[2].strip("_") or "-").join(bare.group(1, 3, 4))
        text = f"{date} {':'.join(bare.group(5, 7, 8))}"
    year_last = _YEAR_LAST.fullmatch(text)
    return _STAMP.fullmatch(year_last.expand(r"\1 \3 \2") if year_last else text)


def date_in(text: str) -> str | None:
    stamp = _stamp_parts(text)
    return stamp["date"] if stamp else None


@lru_cache(maxsize=4096)
def _midnight_s(date: str, order: DateOrder) -> float:
    parts = dict(zip(order, re.split(r"[-/., ]+", date.lower()), strict=True))
    year, month, day = parts["y"], parts["m"], parts["d"]
    try:
        if len(year) not in (2, 4) or len(day) > 2:
            return math.nan
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return datetime(int(year) + 2000 * (len(year) == 2), month_number, int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return math.nan


def stamp_s(text: str, order: DateOrder) -> float:
    """Unix time. A stamp with no zone is taken as UTC, so that it reads the same on any machine."""
    if text[4:5] == "-":
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    stamp = _stamp_parts(text)
    if not stamp:
        return math.nan
    zone_s = 3600 * _ZONE_HOURS.get((stamp["named"] or "").lower(), 0)
    if zone := stamp["zone"]:
        zone_s = int(zone[0] + "1") * (int(zone[1:3]) * 3600 + int(zone[-2:]) * 60)
    return _midnight_s(stamp["date"], order) + clock_s(stamp["clock"] or "0:00") - zone_s


def possible_orders(dates: Sequence[str]) -> list[DateOrder]:
    """The orders that make sense of the most dates. Nobody writes the month first with points."""
    counts = {order: sum(math.isfinite(_midnight_s(date, order)) for date in dates) for order in _ORDERS}
    orders = [order for order in _ORDERS if counts[order] == max(counts.values())]
    return [order for order in orders if order != "mdy" or len(orders) == 1 or "." not in dates[0]]


def _span_s(dates: Sequence[str], order: DateOrder) -> float:
    return sum(abs(_midnight_s(b, order) - _midnight_s(a, order)) for a, b in pairwise(dates))


def date_order_of(stamps: Iterable[str]) -> tuple[DateOrder, bool]:
    """The order of day, month and year, and whether it is certain. It reads only as far as it must."""
    dates: list[str] = []
    for date in map(date_in, stamps):
        if date and date not in dates[-2:]:
            dates.append(date)
            if len(orders := possible_orders(dates)) == 1:
                return orders[0], True
            if len(dates) > 100:
                break
    daily = [
        order
        for order in possible_orders(dates)
        if all(abs(_midnight_s(b, order) - _midnight_s(a, order)) == DAY_S for a, b in pairwise(dates))
    ]
    if not daily:
        raise AmbiguityError(
            f"the date {dates[0]!r} can be read in more than one order; pass --date-order",
            date_order=min(possible_orders(dates), key=lambda order: _span_s(dates, order)),
        )
    return daily[0], len(daily) == 1
