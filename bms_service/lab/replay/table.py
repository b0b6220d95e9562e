"""The CSV that `bms replay --out` writes."""

from collections.abc import Iterable
from operator import attrgetter, itemgetter
from typing import BinaryIO

import orjson

from bms_service.estimate import Estimate
from bms_service.lab.replay.player import Outcome
from bms_service.prediction.forecast import Forecast

# The names of an estimate's scalars, which the header needs before there is any estimate.
_STATE = tuple(Estimate(**dict.fromkeys(Estimate.__dataclass_fields__)).scalars())  # type: ignore[arg-type]
_FORECAST = tuple(Forecast(time=None, status="learning").scalars())
_NAMES = (*_STATE, *(f"forecast_{name}" if name in _STATE else name for name in _FORECAST), "refused")
_FIRST_RELEASED = {
    *_STATE[: _STATE.index("charge_limiting_cell") + 1],
    *("forecast_time", "forecast_status", "eod_s", "eod_low_s", "eod_high_s", "eod_jitp5_s", "eod_jitp15_s"),
    *("eod_probability", "eod_horizon_s", "limiting_cell", "refused"),
}
# Newer fields come last, so that a script that counts columns keeps working.
COLUMNS = tuple(sorted(_NAMES, key=lambda name: name not in _FIRST_RELEASED))
_state_of, _forecast_of = attrgetter(*_STATE), attrgetter(*_FORECAST)
_in_order = itemgetter(*map(_NAMES.index, COLUMNS))


def write_header(file: BinaryIO) -> None:
    file.write(",".join(COLUMNS).encode() + b"\n")


def write_rows(file: BinaryIO, outcomes: Iterable[Outcome]) -> None:
    """orjson prints numbers ten times as fast as `csv`, and the only strings are our own plain labels."""
    rows, forecast, standing = [], None, (None,) * len(_FORECAST)
    for time_s, estimate, refused, latest in outcomes:
        if latest is not forecast:
            forecast, standing = latest, _forecast_of(latest)
        state = _state_of(estimate) if estimate else map({"time": time_s, "status": "stale"}.get, _STATE)
        rows.append(_in_order((*state, *standing, refused)))
    text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
    file.write(text.replace(b"],[", b"\n").replace(b"null", b"").replace(b'"', b"") + b"\n")
