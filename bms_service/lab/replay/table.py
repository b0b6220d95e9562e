"""The CSV that `bms replay --out` writes."""

import dataclasses
from collections.abc import Iterable
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import BinaryIO

import orjson

from bms_service.estimate import Estimate
from bms_service.lab.replay.player import Outcome
from bms_service.prediction.forecast import Forecast

_UNKNOWN = Estimate(**dict.fromkeys(Estimate.__dataclass_fields__))  # type: ignore[arg-type]
_STATE = tuple(_UNKNOWN.scalars())
_FORECAST = tuple(Forecast(time=None, status="learning").scalars())
# Fields that came after the first release come last, so that a script that counts columns keeps working.
_FIRST_STATE = _STATE[: _STATE.index("charge_limiting_cell") + 1]
_FIRST_FORECAST = (
    *("time", "status", "eod_s", "eod_low_s", "eod_high_s", "eod_jitp5_s", "eod_jitp15_s"),
    *("eod_probability", "eod_horizon_s", "limiting_cell"),
)
_LATER_STATE = _STATE[len(_FIRST_STATE) :]
_LATER_FORECAST = tuple(name for name in _FORECAST if name not in _FIRST_FORECAST)
COLUMNS = (
    *_FIRST_STATE,
    *(f"forecast_{name}" if name in _STATE else name for name in _FIRST_FORECAST),
    "refused",
    *_LATER_STATE,
    *_LATER_FORECAST,
)
_first_of, _later_of = attrgetter(*_FIRST_STATE), attrgetter(*_LATER_STATE)
# orjson prints numbers ten times as fast as `csv`, and the only strings are our own plain labels.
_printed = partial(orjson.dumps, option=orjson.OPT_SERIALIZE_NUMPY)


def write_header(file: BinaryIO) -> None:
    file.write(",".join(COLUMNS).encode() + b"\n")


def _forecast_text(forecast: Forecast | None, names: tuple[str, ...]) -> bytes:
    return _printed([forecast and getattr(forecast, name) for name in names]).replace(b"null", b"")


def write_rows(file: BinaryIO, outcomes: Iterable[Outcome]) -> None:
    lines = []
    for forecast, run in groupby(outcomes, attrgetter("forecast")):
        first, later = _forecast_text(forecast, _FIRST_FORECAST), _forecast_text(forecast, _LATER_FORECAST)
        form = b"%b," + first + b",%b,%b," + later + b"\n"
        for time_s, estimate, refused, _ in run:
            state = estimate or dataclasses.replace(_UNKNOWN, time=time_s, status="stale")
            reason = refused.encode() if refused else b""
            lines.append(form % (_printed(_first_of(state)), reason, _printed(_later_of(state))))
    file.write(b"".join(lines).translate(None, b'[]"').replace(b"null", b""))
