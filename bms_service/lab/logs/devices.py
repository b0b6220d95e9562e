"""Tells devices apart where names carry them, as in `sensor.shed_bms_current` and `Voltage_2`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from bms_service.lab.logs.column import Column, respelled
from bms_service.lab.logs.vocabulary import (
    AMPS_WORDS,
    BATTERY_WORDS,
    CURRENT_ROLES,
    TIME_ROLES,
    VOLTAGE_ROLES,
    VOLTS_WORDS,
    Meaning,
    Role,
    meaning_of,
)
from bms_service.lab.tables.headings import parse_heading
from bms_service.lab.tables.units import fold

Words = tuple[str, ...]

_MOST_WORDS = 24
_MOST_DEVICES = 64
_AMPS = re.compile(AMPS_WORDS)
_VOLTS = re.compile(f"{VOLTS_WORDS}|voltages|cell")
_POWER = re.compile("power|watts|leistung|vermogen|puissance|potencia|potenza")
NO_MEASUREMENT = re.compile(
    "limits?|lim|max|maximum|min|minimum|set|setpoint|target|delta|balanc.*|protect.*|alarm|over|under"
    "|allowed|starter|heat(er|ing)?|rated|nominal|request(ed)?|open|ocv|mid(point)?|auxiliary|supply"
)
NO_BATTERY = re.compile(
    "pv|solar|panel|array|mpp|grid|mains|ac|inverter|load|input|output|phase|motor|axis|alternator|generator"
    "|plug|control"
)
BATTERY = re.compile(f"{BATTERY_WORDS}|(smart)?shunt|bmv")
_CONVERTER = re.compile("inverter|(solar)?charger|mppt|multiplus|quattro|vebus|ve|xt")
_SUMMARY = re.compile("overview|system")
_COMPOUND = re.compile("(batterie|batterij|akku|accu|gesamt)(?=str|span|temp|lade|leist|verm)")
_UNIT_BEFORE_ENTITY = re.compile(r"^\S{1,3}\.\w+ (?=\{entity_id)")  # Grafana's `A.mean {entity_id: ...}`
_CELL_TAG = re.compile(r'(.*voltage)([^{]*\{(?:.*?[ ,])?)cell\w*[=:] ?"?(\d+)"?,? ?(.*)', re.I)
_IDLE_WORD = re.compile(r"\d+|mean|avg|last|value|sensor|meter|dc")
SOLAR = re.compile("^[ivup]?pv|pv#?$|solar|panel|mppt")
_HALVES = (Role.CHARGE_CURRENT, Role.DISCHARGE_CURRENT)
_LOAD_CURRENT = re.compile("load(current|curr?|amps|i)?|(current|i)load")
_OF_THE_FILE = (*TIME_ROLES, Role.INTERRUPTED, Role.BATTERY, Role.STEP)


class Device(NamedTuple):
    """The words that stand around the quantity in each of its columns' names."""

    before: Words
    after: Words


class Choice(NamedTuple):
    columns: list[Column]
    """Those of other devices are set aside."""
    packs: list[str]
    """Labels to choose from, if the file has several batteries or none by the label that was asked for."""


@lru_cache(maxsize=8192)
def words_in(name: str) -> Words:
    name = _UNIT_BEFORE_ENTITY.sub("", respelled(name[:200]).removeprefix("sensor."))
    if tagged := _CELL_TAG.fullmatch(name):
        name = tagged.expand(r"\1 \3\2\4").replace("{}", "")
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    spaced = spaced.replace("{", " tagged ")  # keeps a tag such as {pack="a"} out of the quantity's name
    return tuple(re.findall(r"[^\W\d_]+|\d+", _COMPOUND.sub(r"\1 ", fold(spaced))))[:_MOST_WORDS]


def _own_words(column: Column) -> Words:
    is_bracketed_unit = column.heading.unit or column.heading.strange_unit
    words = words_in(re.sub(r"[(\[][^()\[\]]*[)\]]$", "", column.name) if is_bracketed_unit else column.name)
    if column.is_power:
        return tuple("current" if _POWER.fullmatch(w) else w for w in words if w not in ("w", "kw"))
    return words


def _called(column: Column, words: Words) -> Column:
    heading = parse_heading("_".join(words))
    heading = heading._replace(
        unit=column.heading.unit or heading.unit, strange_unit=column.heading.strange_unit
    )
    meaning = meaning_of(heading._replace(unit=None) if column.is_power else heading)
    if meaning and meaning.role is Role.BATTERY:  # Home Assistant names a device's SOC `battery`
        meaning = Meaning(Role.BOARD_SOC, 1) if heading.key == "battery" else None
    return replace(column, heading=heading, meaning=meaning)


def says(words: Words, word: re.Pattern[str]) -> bool:
    return any(map(word.fullmatch, words))


def _is_foreign(words: Words, device: Device) -> bool:
    """A limit is no reading. `solar_current` is not the battery's, though `solar_battery_current` is."""
    if any(map(NO_MEASUREMENT.fullmatch, device.before + device.after)):
        return True
    named = words[: len(words) - len(device.after)]
    last = next(
        (word for word in reversed(named) if NO_BATTERY.fullmatch(word) or BATTERY.fullmatch(word)), ""
    )
    return any(map(NO_BATTERY.fullmatch, [last, *device.after[:1]]))


def _split(column: Column, word: re.Pattern[str], roles: Sequence[Role]) -> tuple[Device, Column] | None:
    """The longest run of the name's words that means one of `roles`, and what is left around it."""
    words = () if column.role is Role.ELSEWHERE else _own_words(column)
    marks = [at for at, each in enumerate(words) if word.fullmatch(each)]
    spans = {(a, b) for at in marks for a in range(max(at - 3, 0), at + 1) for b in range(at + 1, at + 4)}
    for start, end in sorted(spans, key=lambda span: (span[0] - span[1], -span[0])):
        if end <= len(words):
            core, device = _called(column, words[start:end]), Device(words[:start], words[end:])
            most_rank = 0 if core.heading.numbers else 1  # in `Current 2`, the number is the device's
            if core.meaning and core.meaning.role in roles and core.meaning.rank <= most_rank:
                return None if _is_foreign(words, device) else (device, core)
    return None


def _seen_from(device: Device, columns: Sequence[Column]) -> list[Column]:
    seen, is_converter = [], says(device.before, _CONVERTER)
    for column in columns:
        words = _own_words(column)
        start, end = len(device.before), len(words) - len(device.after)
        if column.role in (*_OF_THE_FILE, Role.ELSEWHERE):
            seen.append(column)
            continue
        is_its = start < end and Device(words[:start], words[end:]) == device
        own = _called(column, words[start:end]) if is_its else None
        if own and is_converter and own.role is Role.TEMPERATURE and not says(words, BATTERY):
            own = None  # its heat sink's
        seen.append(own or replace(column, meaning=Meaning(Role.ELSEWHERE, 0)))
    return seen


def _has(columns: Sequence[Column], roles: Sequence[Role]) -> bool:
    """By name, and not by its unit alone."""
    return any(c.meaning and c.meaning.role in roles and c.meaning.rank < 5 for c in columns)


def _with_unnamed(device: Device, view: list[Column], columns: Sequence[Column]) -> list[Column]:
    """Where there is one device, a plain `Temperature` is its own, as is one with a part of its name."""
    named = [Device(device.before[:count], ()) for count in range(len(device.before), 0, -1)]
    for wider in (*(_seen_from(each, columns) for each in named if says(each.before, BATTERY)), columns):
        taken = {column.role for column in view} | {None}
        view = [
            other if seen.role is Role.ELSEWHERE and other.role not in taken else seen
            for seen, other in zip(view, wider, strict=True)
        ]
    return view


def _with_side_readings(columns: list[Column]) -> list[Column]:
    """`shunt_current` is plainly the current, and then `shunt_temperature` is the battery's too."""
    lacking = {Role.TEMPERATURE, Role.BOARD_SOC} - {column.role for column in columns}
    firsts = [_own_words(column)[:1] for column in columns if column.role is Role.CURRENT]
    if not (lacking and firsts and says(firsts[0], BATTERY)):
        return columns
    view = _seen_from(Device(firsts[0], ()), columns)
    return [seen if seen.role in lacking else plain for seen, plain in zip(view, columns, strict=True)]


def _with_power_for_current(columns: list[Column]) -> list[Column]:
    """Many inverters report the battery's power and voltage, and no current."""
    found = []
    for column in columns:
        words = _own_words(column)
        if says(words, _POWER) and says(words, BATTERY):
            power = replace(column, is_power=True)
            power = _called(power, _own_words(power))
            column = power if _split(power, _AMPS, CURRENT_ROLES) else column
        found.append(column)
    return found


def _best_placed(devices: Sequence[Device]) -> list[Device]:
    """A converter sees only its own share of the current. The first is the guess."""
    whole = [device for device in devices if not says(device.before, _CONVERTER)]
    first_hand = [device for device in whole if not says(device.before, _SUMMARY)]
    return sorted(first_hand or whole or devices, key=lambda device: not says(device.before, BATTERY))


def _labels(devices: Sequence[Device]) -> list[str]:
    names = [device.before + device.after for device in devices]
    shared = set.intersection(*map(set, names))
    return [" ".join([word for word in name if word not in shared] or name) or "main" for name in names]


def _each_alone(columns: list[Column]) -> list[Column]:
    """For a current and a voltage whose names share nothing, as from a shunt and a separate meter."""
    halves = [(_AMPS, (role,)) for role in _HALVES if _has(columns, _HALVES)]  # one way needs the other
    for word, roles in ((_AMPS, CURRENT_ROLES), *halves, (_VOLTS, VOLTAGE_ROLES)):
        if not _has(columns, roles):
            splits = [_split(column, word, roles) for column in columns]
            whole = [split if split and "cell" not in split[0].before else None for split in splits]
            splits = whole if any(whole) else splits
            columns = [
                split[1] if split and all(map(_IDLE_WORD.fullmatch, split[0].after)) else column
                for column, split in zip(columns, splits, strict=True)
            ]
    return columns


def _without_loads(columns: list[Column]) -> list[Column]:
    """A tester's load draws the battery's whole current, but a solar system's does not."""
    if not any(SOLAR.search(column.heading.key) for column in columns):
        return columns
    return [
        replace(c, meaning=None) if c.meaning == (Role.CURRENT, 5) and says(_own_words(c), NO_BATTERY) else c
        for c in columns
    ]


def with_load_for_discharge(columns: list[Column]) -> list[Column]:
    """A charge controller's load draws on the battery, which so gets less than the charging current."""
    if not _has(columns, (Role.CHARGE_CURRENT,)) or _has(columns, (Role.CURRENT, Role.DISCHARGE_CURRENT)):
        return columns

    def is_load(column: Column) -> bool:
        key, _, unit, _ = column.heading
        return bool(_LOAD_CURRENT.fullmatch(key)) and (unit.quantity == "current" if unit else key != "load")

    return [replace(c, meaning=Meaning(Role.DISCHARGE_CURRENT, 1)) if is_load(c) else c for c in columns]


def choose_device(
    columns: list[Column], has_numbers: Callable[[Column], bool], pack: str | None, current: Column | None
) -> Choice:
    """`pack` is the label that the user chose, and `current` the column."""

    def devices_of_currents() -> dict[int, Device]:
        splits = ((column, _split(column, _AMPS, CURRENT_ROLES)) for column in columns)
        return {column.index: split[0] for column, split in splits if split and has_numbers(column)}

    columns = _without_loads(columns)
    splits = devices_of_currents()
    if not splits and not any(column.role in CURRENT_ROLES for column in columns):
        columns = _with_power_for_current(columns)
        splits = devices_of_currents()
    is_plain = Device((), ()) in splits.values() or any(c.meaning == (Role.CURRENT, 0) for c in columns)
    if is_plain and not pack and not current:
        return Choice(_with_side_readings(_each_alone(columns)), [])
    views = {d: _seen_from(d, columns) for d in list(dict.fromkeys(splits.values()))[:_MOST_DEVICES]}
    views = {device: view for device, view in views.items() if _has(view, VOLTAGE_ROLES)}
    if Device((), ()) in views:
        views[Device((), ())] = columns
    if len(views) == 1 and "".join(sum(next(iter(views)), ())).isdigit():
        numbered = [column for column in columns if column.role is Role.CELL_VOLTAGE and has_numbers(column)]
        views = views if len(numbered) < 2 else {}  # `Current 1` beside `Voltage 1` to `Voltage 4`: cells
    if len(views) == 1:
        views = {device: _with_unnamed(device, view, columns) for device, view in views.items()}
    if current:
        return Choice(views.get(splits.get(current.index, Device((), ()))) or _each_alone(columns), [])
    if not views:
        return Choice(_each_alone(columns), [])
    best = _best_placed(list(views))
    by_label = dict(zip(_labels(best), best, strict=True))
    fitting = [label for label in by_label if set(words_in(pack or "")) <= set(label.split())]
    fitting = [label for label in fitting if words_in(label) == words_in(pack or "")] or fitting
    is_settled = len(fitting) == 1 or len(by_label) == 1
    return Choice(views[by_label[(fitting or list(by_label))[0]]], [] if is_settled else list(by_label))
