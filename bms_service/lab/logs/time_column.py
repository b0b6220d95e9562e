"""Chooses a log's time column, and reads it as seconds."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.logs import times
from bms_service.lab.logs.body import Block, Body
from bms_service.lab.logs.column import Column
from bms_service.lab.logs.date_formats import WHOLE_DATE, DateFormat, format_hidden_in
from bms_service.lab.logs.devices import words_in
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.quantities import Quantity, best_ranked, known_unit, named, quantity, typical
from bms_service.lab.logs.questions import AmbiguityError
from bms_service.lab.logs.vocabulary import TIME_ROLES, Meaning, Role
from bms_service.lab.tables.numbers import NumberFormat, looks_numeric

_UNITS = ("ns", "us", "ms", "s", "min", "h", "d")
_SPREADSHEET_DAYS_TO_1970 = 25569
_VAGUE = Meaning(Role.TIME, 1)  # such as `T`, `S` and `Second`
_DATE_PARTS = ("year", "month", "day", "hour", "min(ute)?", "sec(ond)?")


@dataclass(frozen=True)
class TimeColumn:
    column: Column
    read: Callable[[Block], Floats]
    note: str
    is_sure_of_unit: bool = True
    wraps_at_s: float | None = None
    """A time of day starts again at midnight."""
    restarts_with: Sequence[Column] | None = None
    """For a time that starts again at each step: the columns that tell steps apart."""
    leap_day_s: float | None = None
    """For dates with no year, which are read as a leap year's: when its extra day begins."""


def _mostly(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    sample = [text for text in texts[:50] if text.strip()]
    return sum(bool(test(text)) for text in sample) > len(sample) / 2


def _stamps(body: Body, columns: Sequence[Column], options: LogOptions) -> TimeColumn:
    """From one column, from a date and a time of day, or from a column for each of their parts."""
    form = "{}/{}/{} {}:{}:{}" if len(columns) == len(_DATE_PARTS) else " ".join(["{}"] * len(columns))

    def texts(block: Block) -> Iterator[str]:
        return (form.format(*map(str.strip, row)) for row in zip(*(block[c] for c in columns), strict=True))

    order, is_certain = options.date_order, True
    if order is None:
        order, is_certain = times.date_order_of(chain.from_iterable(map(texts, body.blocks())))
    doubt = "" if is_certain else "; the steps are the same in any order, and --date-order sets another"
    return TimeColumn(
        columns[-1],
        lambda block: np.array([times.stamp_s(text, order) for text in texts(block)]),
        f"{' and '.join(map(str, columns))} as dates ({order}{doubt})",
    )


def _date_parts(body: Body) -> list[Column]:
    """A column for each, from the year to the second, or none."""
    columns = body.header.columns
    found = [c for part in _DATE_PARTS for c in columns if re.fullmatch(f"{part}s?", c.heading.key)]
    return found if len(found) == len(_DATE_PARTS) else []


def _is_date_alone(body: Body, column: Column) -> bool:
    return _mostly(lambda text: times.date_in(text) == text.strip(), body.head[column])


def _time_of_day_beside(body: Body, date: Column) -> list[Column]:
    following = body.header.columns[date.index + 1 :][:1] if _is_date_alone(body, date) else []
    return [column for column in following if _mostly(times.clock_parts, body.head[column])]


def _looks_like_hours(texts: Sequence[str]) -> bool:
    return all(int(parts["first"]) < 24 for parts in map(times.clock_parts, texts) if parts)


def _in_format(body: Body, column: Column, pattern: str) -> TimeColumn:
    """From one column, or from a date and a time of day side by side."""
    date_format, beside = DateFormat(pattern), body.header.columns

    def times_s(block: Block, columns: Sequence[Column], count: int | None = None) -> Floats:
        rows = zip(*(block[each][:count] for each in columns), strict=True)
        return np.array([date_format.read(" ".join(map(str.strip, parts))) for parts in rows])

    choices = ([column], beside[max(column.index - 1, 0) :][:2], beside[column.index :][:2])
    columns = max(choices, key=lambda choice: int(np.isfinite(times_s(body.head, choice, 50)).sum()))
    note = f"{' and '.join(map(str, columns))} as {pattern}"
    return TimeColumn(
        column,
        lambda block: times_s(block, columns),
        note,
        wraps_at_s=date_format.wraps_at_s,
        leap_day_s=date_format.leap_day_s,
    )


def _clock(body: Body, column: Column, options: LogOptions) -> TimeColumn:
    for date in body.header.having(Role.STAMP):
        if _is_date_alone(body, date) and column.role in (Role.TIME, Role.STAMP):
            return _stamps(body, [date, column], options)
    parts = next(filter(None, map(times.clock_parts, body.head[column])))
    pair_unit_s = 3600.0
    if parts["third"] is None and not parts["half"]:
        if not parts["fraction"] and options.time_unit not in ("h", "min"):
            raise AmbiguityError(
                f"{parts[0]!r} in {column} may be h:m or m:s; pass --time-unit h or min",
                time_unit="h" if _looks_like_hours(body.head[column]) else "min",
            )
        pair_unit_s = 3600.0 if options.time_unit == "h" else 60.0
    may_wrap = pair_unit_s == 60 or column.role not in (Role.TEST_TIME, Role.STEP_TIME)
    return TimeColumn(
        column,
        lambda block: np.array([times.clock_s(text, pair_unit_s) for text in block[column]]),
        f"{column} as {'m:s' if pair_unit_s == 60 else 'h:m:s'}",
        wraps_at_s=(3600.0 if pair_unit_s == 60 else times.DAY_S) if may_wrap else None,
    )


def _unit_by_stamps(body: Body, time: Quantity) -> str | None:
    """The unit that makes the column keep pace with the dates beside it."""
    for column in body.header.having(Role.STAMP):
        texts = body.head[column][:2000]
        if column != time.column and _mostly(times.date_in, texts):
            order = times.possible_orders([next(filter(None, map(times.date_in, texts)))])[0]
            stamps_s = np.array([times.stamp_s(text, order) for text in texts])
            way = -1 if np.nansum(np.sign(np.diff(stamps_s))) < 0 else 1  # the newest row may be first
            stamps_s *= way
            ticks = np.flatnonzero(np.diff(stamps_s) > 0) + 1
            steps = way * np.diff(time.taken_as("s").read(body.head)[ticks])
            if np.count_nonzero(steps > 0) >= 3:
                unit_s = typical(np.diff(stamps_s[ticks])[steps > 0] / steps[steps > 0])
                return next((u for u in _UNITS if 1 / 3 < known_unit(u, "time").scale / unit_s < 3), None)
    return None


def _tick_of(step: float) -> str:
    """A step too long for milliseconds is in microseconds, unless it makes whole minutes."""
    return "ms" if step < 1e5 or abs(step / 6e4 - round(step / 6e4)) < 0.05 else "us"


def _may_be_ticks(steps: Floats) -> bool:
    """A count of milliseconds is in whole numbers, and often follows the irregular messages of a bus."""
    if len(steps) < 10 or (steps % 1).any():
        return False
    short, long = np.quantile(steps, [0.2, 0.8])
    return bool(long >= 3 * short)


def _guess_unit(body: Body, time: Quantity) -> TimeColumn:
    values = time.read(body.head)
    steps = np.abs(np.diff(values))
    size, step = typical(values), typical(steps[steps > 0])
    for least, symbol in ((1e18, "ns"), (1e15, "us"), (1e12, "ms"), (1e9, "s")):
        is_days_apart = step > 1e5 * least / 1e9  # as microseconds since a start would be
        if least < size < 5 * least and not is_days_apart:
            return TimeColumn(
                time.column, time.taken_as(symbol).read, f"{time.column} as Unix time in {symbol}"
            )
    if 30_000 < size < 70_000 and step < (0.1 if time.column.role is Role.STAMP else 0.002):
        days = known_unit("d", "time")._replace(offset=-_SPREADSHEET_DAYS_TO_1970 * times.DAY_S)
        serial = replace(time, format=replace(time.format, unit=days))
        note = f"{time.column} as a spreadsheet's dates"
        return TimeColumn(time.column, lambda block: serial.read(block).round(3), note)
    if size > 1e9:
        raise AmbiguityError(
            f"{time.column} holds {size:.0f}, which is no Unix time; pass --date-format or --time-unit",
            time_unit="us" if 1e4 < step < 1e8 and size < 1e11 else None,
        )
    is_oscilloscope = any(column.heading.key.startswith("ch") for column in body.header.having(Role.CHANNEL))
    if (step < 0.0099 or step >= 100 or _may_be_ticks(steps[steps > 0])) and not is_oscilloscope:
        raise AmbiguityError(
            f"{time.column} has no unit, and steps of {step:.3g} may not be seconds; pass --time-unit",
            time_unit="h" if step < 1 else _tick_of(step),
        )
    return TimeColumn(time.column, time.read, str(time), is_sure_of_unit=is_oscilloscope)


def _numbers(body: Body, column: Column, options: LogOptions) -> TimeColumn:
    time = quantity(body, column, "time", options.time_unit)
    if not time.is_stated and (pattern := format_hidden_in(time.taken_as("s").read(body.head))):
        if pattern == WHOLE_DATE:
            return _in_format(body, column, pattern)
        raise AmbiguityError(
            f"{column} leaps at each minute, so it holds the digits of a date or a time of day, and no "
            "seconds; pass --date-format",
            date_format=pattern,
        )
    if not time.is_stated and {"ms", "millis"} & set(words_in(column.name)):  # ms_today
        time = replace(time.taken_as("ms"), is_stated=True)
    paced = None if options.time_unit else _unit_by_stamps(body, time)
    if paced and (paced != time.format.unit.symbol or not time.is_stated):
        # Some Digatron exports write milliseconds under "Program Duration#s".
        if time.is_stated and not (paced == "ms" and column.heading.key == "programduration"):
            raise AmbiguityError(
                f"{time} does not keep pace with the dates, which suggest {paced}; pass --time-unit",
                time_unit=paced,
            )
        return TimeColumn(column, time.taken_as(paced).read, f"{column} in {paced}, as the dates show")
    return TimeColumn(column, time.read, str(time)) if time.is_stated else _guess_unit(body, time)


def _is_timer(body: Body, column: Column) -> bool:
    """An uptime hides each outage. Unless they rise, `runtime` is the time left and `T` a temperature."""
    if column.heading.key != "runtime" and column.meaning != _VAGUE:
        return column.heading.key == "uptime"
    values = NumberFormat(body.usual_mark, known_unit("s", "time")).read(body.head[column])
    steps = np.diff(values[np.isfinite(values)])
    steps = -steps if column.meaning == _VAGUE and typical(steps) < 0 else steps  # the newest row is first
    return bool((steps <= 0).sum() > len(steps) / 10 or (steps < 0).sum() > len(steps) / 100)


def _choose(body: Body, options: LogOptions) -> Column:
    if options.time_column:
        return named(body.header, options.time_column, "time")
    filled = [column for column in body.header.having(*TIME_ROLES) if any(map(str.strip, body.head[column]))]
    clocks = [column for column in filled if not _is_timer(body, column)]
    if not any(c.role in (Role.TIME, Role.STAMP) and len(set(body.head[c][:100])) > 1 for c in clocks):
        clocks = filled
    for role in TIME_ROLES:
        if columns := [column for column in clocks if column.role is role]:
            return best_ranked(columns)[0]
    return body.header.having(*TIME_ROLES)[0]


def _falls_at_steps(body: Body, time: TimeColumn, steps: Sequence[Column]) -> bool:
    """Neware calls its step time `Time`. A lone row at zero is a fault of the clock, and no restart."""
    before_s, before_step = math.nan, None
    for block in body.blocks():
        time_s = np.concatenate([[before_s], time.read(block)])
        labels = [before_step, *zip(*(block[column] for column in steps), strict=True)]
        for at in np.flatnonzero((time_s[1:-1] < time_s[:-2]) & (time_s[2:] <= time_s[:-2])):
            is_midnight = time.wraps_at_s and time_s[at] > time.wraps_at_s * 0.9
            if not is_midnight:
                return not steps or labels[at] != labels[at + 1]
        before_s, before_step = time_s[-1], labels[-1]
    return False


def _steps(body: Body, time: TimeColumn) -> tuple[int, int, int]:
    """How often the first rows' time rises, falls and stands still."""
    steps_s = np.diff(time.read(body.head))
    return int((steps_s > 0).sum()), int((steps_s < 0).sum()), int((steps_s == 0).sum())


def runs_backward(body: Body, time: TimeColumn) -> bool:
    rises, falls, _ = _steps(body, time)
    return falls > 2 * rises + 2


def shared_stamp_s(body: Body, time: TimeColumn) -> float | None:
    """The clock's tick, if it is so coarse that rows often share a time."""
    rises, _, stalls = _steps(body, time)
    if stalls < max(0.1 * rises, 10) or not rises or time.restarts_with is not None:
        return None
    steps_s = np.diff(time.read(body.head))
    tick_s = round(float(steps_s[steps_s > 0].min()), 3)
    return tick_s if tick_s in (0.1, 1, 60) else None


def refuse_still_time(body: Body, time: TimeColumn) -> None:
    rises, _, stalls = _steps(body, time)
    if stalls > 100 * rises + 20 or (stalls > 2 * rises and _is_date_alone(body, time.column)):
        raise InputError(
            f"{time.column} hardly moves from row to row; export a finer time, or pass --time-column"
        )


def _refuse_wandering_time(body: Body, time: TimeColumn) -> None:
    """`S` may be a speed, and `Second` only that of the minute."""
    fewer, more = sorted(_steps(body, time)[:2])
    if fewer > 2 and (fewer > more / 10 or 50 <= np.nanmax(time.read(body.head)) < 60):
        raise InputError(
            f"{time.column} keeps falling back, so it may not be the time; export one, or pass --time-column"
        )


def find_time(body: Body, options: LogOptions) -> TimeColumn:
    header = body.header
    if header.sample_interval_s and not options.time_unit:
        counter = header.columns[0]
        unit = known_unit("s", "time")._replace(scale=header.sample_interval_s)
        samples = Quantity(counter, NumberFormat("point", unit), is_stated=True)
        return TimeColumn(counter, samples.read, f"{counter} in samples of {unit.scale:g} s")
    column = _choose(body, options)
    texts = body.head[column]
    if options.date_format:
        return _in_format(body, column, options.date_format)
    if column in (parts := _date_parts(body)):
        return _stamps(body, parts, replace(options, date_order="ymd"))
    if _mostly(times.clock_parts, texts):
        time = _clock(body, column, options)
    elif _mostly(times.date_in, texts):
        return _stamps(body, [column, *_time_of_day_beside(body, column)], options)
    elif _mostly(looks_numeric, texts):
        time = _numbers(body, column, options)
    else:
        raise InputError(
            f"{column} holds {texts[0][:40]!r}, which is no time that is known; give its --date-format, "
            "or choose another with --time-column"
        )
    steps = header.having(Role.STEP, Role.STATE)
    restarts = column.role is Role.STEP_TIME
    if column.role is Role.TIME and not header.having(Role.STEP_TIME) and (steps or header.indent):
        restarts = _falls_at_steps(body, time, steps)
    if not restarts:
        if column.meaning == _VAGUE and not (time.wraps_at_s or options.time_column):
            _refuse_wandering_time(body, time)
        return time
    note = f"{time.note}, which starts again at each step; the steps are laid end to end"
    return replace(time, note=note, wraps_at_s=None, restarts_with=header.having(Role.STEP))
