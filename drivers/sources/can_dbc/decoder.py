"""Frames in, values out, by a DBC database. No I/O."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any, get_args

from cantools.database import DecodeError
from cantools.database.can import Database, Message, Signal

from drivers.board_state import Stated, Statement
from drivers.codecs.can_frame import Frame, FrameError
from drivers.codecs.json_statements import in_words
from drivers.codecs.numbering import is_numbered, numbered
from drivers.contract import OpenError
from drivers.sampling.live_joiner import Quantity
from drivers.sources.can_dbc.database import SignalFinder
from drivers.sources.can_dbc.settings import DbcSettings

_MAX_PROBES = 256
# unit: the factor and the offset that lead to volts, amperes or degC
_UNITS = {"mv": (1e-3, 0.0), "ma": (1e-3, 0.0), "k": (1.0, -273.15), "degf": (5 / 9, -160 / 9)}
_UNITS["°f"] = _UNITS["degf"]
_MEANS_INVALID = re.compile(r"\bsna\b|invalid|error|fault|not.?available|unavailable", re.IGNORECASE)
_ONLY_LOOKS_INVALID = re.compile(
    r"default|\b(no|not|non|without)\W*(error|fault|invalid)|(error|fault)\W*(free|less)"
)

Value = tuple[Quantity, int, float | None]


@dataclass(frozen=True, slots=True)
class _Binding:
    quantity: Quantity
    place: int
    signal: Signal
    flag: str | None
    index: str | None
    stride: int
    """How many places each step of the index moves on."""
    invalid_raws: frozenset[int]


def _invalid_raws(signal: Signal) -> frozenset[int]:
    labels = signal.choices.items() if signal.choices else ()
    return frozenset(
        raw
        for raw, label in labels
        if _MEANS_INVALID.search(_ONLY_LOOKS_INVALID.sub("", in_words(str(label))))
    )


def _physical(signal: Signal, raw: float) -> float:
    factor, offset = _UNITS.get((signal.unit or "").strip().lower(), (1.0, 0.0))
    return round(float(raw * signal.scale + signal.offset) * factor + offset, 9)


def _stated(statement: Statement, signal: Signal, raw: float) -> Stated:
    if statement == "board_alarms":
        return [in_words(signal.name)] if raw else []
    if raw in _invalid_raws(signal) and statement.endswith("switch"):
        return 0.0  # a contactor in error is not known to conduct
    value = _physical(signal, raw)
    return value if raw not in _invalid_raws(signal) and math.isfinite(value) else None


class DbcDecoder:
    """Raises `OpenError` if the settings and the database disagree."""

    def __init__(self, database: Database, settings: DbcSettings, series: int) -> None:
        self._settings = settings
        self._finder = SignalFinder(database)
        self._counts = {"cell_voltages_v": series, "temperatures_c": _MAX_PROBES}
        self._messages: dict[tuple[int, bool], Message] = {}
        self._bindings: dict[str, dict[str, _Binding]] = defaultdict(dict)
        for quantity in get_args(Quantity):
            self._bind(quantity)
        self._statements: dict[str, list[tuple[Statement, int, Signal]]] = defaultdict(list)
        for statement in get_args(Statement):
            self._bind_statement(statement)
        for name in set(settings.orion_checksum) - {message.name for message in database.messages}:
            raise OpenError(f"orion_checksum names {name!r}, but the DBC file has no such message")
        self.addresses = frozenset(self._messages)
        message, _ = self._finder.find(self._names("current_a", indexed=False)[0])
        self.current_address = message.frame_id, message.is_extended_frame

    def decode(self, frame: Frame, on_statement: Callable[..., None] = lambda *_: None) -> list[Value]:
        """Each value with its place; None for one that the BMS marks invalid.

        Switches, limits and alarms go to `on_statement`, as `BoardState.note` takes them.
        """
        message = self._messages.get((frame.id, frame.extended))
        if message is None:
            return []
        checked = message.name in self._settings.orion_checksum
        data = frame.data
        if checked and (not data or (frame.id + len(data) + sum(data[:-1])) & 0xFF != data[-1]):
            raise FrameError("checksum", f"a {message.name} frame has a wrong checksum")
        try:
            raws: Any = message.decode_simple(data, decode_choices=False, scaling=False, allow_truncated=True)
        except DecodeError as error:
            if len(data) >= message.length:  # a page of a multiplexed message that the file leaves out
                return []
            raise FrameError("short_frame", f"{message.name}: {error}") from None
        statements = [each for each in self._statements[message.name] if each[2].name in raws]
        for statement, place, signal in statements:
            on_statement(statement, place, _stated(statement, signal, raws[signal.name]))
        bindings = self._bindings[message.name]
        values = [self._value(bindings[name], raws) for name in raws if name in bindings]
        if not (any(values) or statements) and len(data) < message.length:
            raise FrameError("short_frame", f"a {message.name} frame has only {len(data)} bytes")
        return [value for value in values if value and 0 <= value[1] < self._counts.get(value[0], 1)]

    def _value(self, binding: _Binding, raws: dict[str, Any]) -> Value | None:
        if any(name and name not in raws for name in (binding.flag, binding.index)):
            return None
        place = binding.place
        if binding.index:
            place += (int(raws[binding.index]) - self._settings.signals.first_index) * binding.stride
        signal, raw = binding.signal, raws[binding.signal.name]
        if raw in binding.invalid_raws or (binding.flag and raws[binding.flag] != self._settings.valid.value):
            return binding.quantity, place, None
        return binding.quantity, place, _physical(signal, raw)

    def _bind_statement(self, statement: Statement) -> None:
        given: str | list[str] = getattr(self._settings.signals, statement) or []
        for place, name in enumerate([given] if isinstance(given, str) else given):
            message, signal = self._finder.find(name)
            self._messages[message.frame_id, message.is_extended_frame] = message
            self._statements[message.name].append((statement, place, signal))

    def _bind(self, quantity: Quantity) -> None:
        signals = self._settings.signals
        index = {"cell_voltages_v": signals.cell_index, "temperatures_c": signals.temperature_index}.get(
            quantity
        )
        names = self._names(quantity, indexed=bool(index))
        flags = getattr(self._settings.valid, quantity)
        if not isinstance(flags, list):
            flags = [flags and numbered(flags, place) for place in range(len(names))]
        if len(flags) < len(names):
            raise OpenError(
                f"valid.{quantity} names {len(flags)} flags for {len(names)} signals; add the rest"
            )
        for place, (name, flag) in enumerate(zip(names, flags, strict=False)):
            message, signal = self._finder.find(name)
            if signal.name in self._bindings[message.name]:
                raise OpenError(f"signals names {name} twice; check it against the DBC file")
            self._messages[message.frame_id, message.is_extended_frame] = message
            self._bindings[message.name][signal.name] = _Binding(
                quantity,
                place,
                signal,
                flag=self._finder.beside(message, flag).name if flag else None,
                index=self._finder.beside(message, index).name if index else None,
                stride=len(names) if signals.index_counts == "frames" else 1,
                invalid_raws=_invalid_raws(signal),
            )

    def _names(self, quantity: Quantity, *, indexed: bool) -> list[str]:
        given: str | list[str] | None = getattr(self._settings.signals, quantity)
        if not given:
            return []
        wanted = self._counts.get(quantity, 1)
        one_for_each_cell = quantity == "cell_voltages_v" and not indexed
        if isinstance(given, list) or not is_numbered(given):
            names = given if isinstance(given, list) else [given]
        elif one_for_each_cell:  # a file often lists more cells than the pack has
            names = [numbered(given, place) for place in range(wanted)]
        else:
            every_name = (numbered(given, place) for place in count())
            names = list(takewhile(self._finder.__contains__, every_name)) or [numbered(given, 0)]
        if one_for_each_cell and len(names) != wanted:
            raise OpenError(
                f"signals.cell_voltages_v names {len(names)} signals for series = {wanted}; "
                "name one for each cell, number the name with {n} or {i}, or set cell_index"
            )
        return names
