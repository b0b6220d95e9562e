"""The CSV that `bms replay --out` writes."""

from collections.abc import Iterable
from operator import attrgetter
from typing import BinaryIO

import orjson

from bms_service.estimate import Estimate
from bms_service.lab.replay.player import Outcome
from bms_service.prediction.forecast import Forecast

# The names of an estimate's scalars, which the header needs before there is any estimate.
_STATE = tuple(Estimate(**dict.fromkeys(Estimate.__dataclass_fields__)).scalars())  # type: ignore[arg-type]
_FORECAST = tuple(Forecast(time=None, status="learning").scalars())
COLUMNS = (*_STATE, *(f"forecast_{name}" if name in _STATE else name for name in _FORECAST), "refused")
_state_of, _forecast_of = attrgetter(*_STATE), attrgetter(*_FORECAST)


def write_header(file: BinaryIO) -> None:
    file.write(",".join(COLUMNS).encode() + b"\n")


def write_rows(file: BinaryIO, outcomes: Iterable[Outcome]) -> None:
    """orjson prints numbers ten times as fast as `csv`, and the only strings are our own plain labels."""
    rows, forecast, standing = [], None, (None,) * len(_FORECAST)
    for time_s, estimate, refused, latest in outcomes:
        if latest is not forecast:
            forecast, standing = latest, _forecast_of(latest)
        state = _state_of(estimate) if estimate else map({"time": time_s, "status": "stale"}.get, _STATE)
        rows.append((*state, *standing, refused))
    text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
    file.write(text.replace(b"],[", b"\n").replace(b"null", b"").replace(b'"', b"") + b"\n")
