"""A whole sample in one JSON message: our own layout, or any other by field paths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import get_args

import msgspec

from drivers.board_state import BoardState, Statement
from drivers.codecs.json_statements import alarms, in_words, stated
from drivers.codecs.json_values import (
    MAX_PROBES,
    MISSING,
    PayloadError,
    check_size,
    find,
    find_all,
    number,
    parse,
)
from drivers.sample import Sample


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    """The path and the scale of each value. The defaults are our own sample."""

    current_a: str | None = "current_a"
    voltage_v: str | None = "voltage_v"
    cell_voltages_v: str | Sequence[str] | None = "cell_voltages_v"
    temperatures_c: str | Sequence[str] | None = "temperatures_c"
    board_soc_pct: str | None = "board_soc_pct"
    charge_allowed_a: str | Sequence[str] | None = "charge_allowed_a"
    discharge_allowed_a: str | Sequence[str] | None = "discharge_allowed_a"
    charge_switch: str | Sequence[str] | None = "charge_switch"
    discharge_switch: str | Sequence[str] | None = "discharge_switch"
    board_alarms: str | Sequence[str] | None = "board_alarms"
    time: str | None = "time"
    voltage_scale: float = 1.0
    cell_voltage_scale: float = 1.0
    temperature_scale: float = 1.0
    time_scale: float = 1.0
    allowed_scale: float = 1.0


class _OwnSample(msgspec.Struct, gc=False):
    current_a: float
    cell_voltages_v: list[float | None] | None = None
    voltage_v: float | None = None
    temperatures_c: list[float] = []
    time: float | None = None
    board_soc_pct: float | None = None
    # A message that states any of these takes the careful way.
    charge_allowed_a: None = None
    discharge_allowed_a: None = None
    charge_switch: None = None
    discharge_switch: None = None
    board_alarms: tuple[()] | None = None


_OWN_DECODER = msgspec.json.Decoder(_OwnSample)


class SampleDecoder:
    """Raises `PayloadError` for a useless message. A bad cell or probe only goes to `on_fault`."""

    def __init__(
        self, layout: Layout, series: int, on_fault: Callable[[str, str], None], needs_voltage: bool = True
    ) -> None:
        self._layout = layout
        self._is_own = layout == Layout()
        self._series = series
        self._needs_voltage = needs_voltage
        self._on_fault = on_fault

    def decode(self, payload: bytes) -> Sample:
        check_size(payload)
        sample = (self._is_own and _decode_flawless(payload)) or self._decode_with_care(parse(payload))
        if self._needs_voltage and not sample.cell_voltages_v and sample.voltage_v is None:
            wanted = " or ".join(
                map(str, filter(None, [self._layout.cell_voltages_v, self._layout.voltage_v]))
            )
            raise PayloadError("missing_field", f"the message has no voltage at {wanted}")
        return sample

    def _decode_with_care(self, document: object) -> Sample:
        layout = self._layout
        if not isinstance(document, dict | list):
            raise PayloadError("bad_payload", "the payload is no JSON object")
        current = find(document, layout.current_a)
        if current is MISSING:
            raise PayloadError("missing_field", f"the message has no {layout.current_a}")
        if (current_a := number(current)) is None:
            raise PayloadError("bad_current", f"{layout.current_a} is no finite number")
        time_s = self._time_s(document)
        cells_v = self._many(
            document, layout.cell_voltages_v, self._series, layout.cell_voltage_scale, "cell"
        )
        probes_c = self._many(document, layout.temperatures_c, MAX_PROBES, layout.temperature_scale, "probe")
        sample = Sample(
            current_a=current_a,
            cell_voltages_v=cells_v or None,
            voltage_v=number(find(document, layout.voltage_v), layout.voltage_scale)
            if layout.voltage_v
            else None,
            temperatures_c=[probe_c for probe_c in probes_c if probe_c is not None],
            time_s=time_s,
            board_soc_pct=number(find(document, layout.board_soc_pct)) if layout.board_soc_pct else None,
        )
        return self._board_state(document).added_to(sample)

    def _board_state(self, document: object) -> BoardState:
        board = BoardState()
        for statement in get_args(Statement):
            paths: str | Sequence[str] = getattr(self._layout, statement) or ()
            for place, path in enumerate([paths] if isinstance(paths, str) else paths):
                if (value := find(document, path)) is MISSING:
                    continue
                if statement == "board_alarms":
                    board.note(statement, place, alarms(value, in_words(path.rpartition(".")[2])))
                else:
                    board.note(statement, place, stated(statement, value, scale=self._layout.allowed_scale))
        return board

    def _many(
        self, document: object, paths: str | Sequence[str] | None, count: int, scale: float, kind: str
    ) -> list[float | None]:
        values = find_all(document, paths, count) if paths else None
        if values is None or (values == [None] and isinstance(paths, str) and find(document, paths) is None):
            return []
        numbers = [number(value, scale) for value in values]
        for index, (value, parsed) in enumerate(zip(values, numbers, strict=True)):
            if parsed is None and value is not None and value is not MISSING:
                self._on_fault(f"bad_{kind}", f"{kind} {index + 1} is no finite number, and is left out")
                break
        return numbers

    def _time_s(self, document: object) -> float | None:
        path = self._layout.time
        value = find(document, path) if path else None
        if value is None or value is MISSING:
            return None
        if (time_s := number(value, self._layout.time_scale)) is not None:
            return time_s
        try:
            moment = datetime.fromisoformat(value)  # type: ignore[arg-type]
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (TypeError, ValueError):
            raise PayloadError(
                "bad_time", f"{path} is neither a finite number nor an ISO 8601 time"
            ) from None


def _decode_flawless(payload: bytes) -> Sample | None:
    """The usual case, in one typed parse."""
    try:
        own = _OWN_DECODER.decode(payload)
    except (ValueError, RecursionError):
        return None
    return Sample(
        current_a=own.current_a,
        cell_voltages_v=own.cell_voltages_v or None,
        voltage_v=own.voltage_v,
        temperatures_c=own.temperatures_c,
        time_s=own.time,
        board_soc_pct=own.board_soc_pct,
    )
