"""The CSV that `bms replay --out` writes."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any, BinaryIO

import numpy as np
import orjson

from bms_service.bookkeeping.figures import LABELS, NAMES
from bms_service.cells.curves import Floats
from bms_service.estimate import SCALARS
from bms_service.lab.replay.player import Played
from bms_service.prediction.forecast import Forecast

_FORECAST = tuple(Forecast(time=None, status="learning").scalars())
# Fields that came after the first release come last, so that a script that counts columns keeps working.
_FIRST_STATE = SCALARS[: SCALARS.index("charge_limiting_cell") + 1]
_FIRST_FORECAST = (
    *("time", "status", "eod_s", "eod_low_s", "eod_high_s", "eod_jitp5_s", "eod_jitp15_s"),
    *("eod_probability", "eod_horizon_s", "limiting_cell"),
)
_LATER_STATE = SCALARS[len(_FIRST_STATE) :]
_LATER_FORECAST = tuple(name for name in _FORECAST if name not in _FIRST_FORECAST)
COLUMNS = (
    *_FIRST_STATE,
    *(f"forecast_{name}" if name in SCALARS else name for name in _FIRST_FORECAST),
    "refused",
    *_LATER_STATE,
    *_LATER_FORECAST,
)
_CELL_NUMBERS = ("discharge_limiting_cell", "charge_limiting_cell")
# orjson prints numbers ten times as fast as `csv`, and the only strings are our own plain labels.
_printed = partial(orjson.dumps, option=orjson.OPT_SERIALIZE_NUMPY)


def write_header(file: BinaryIO) -> None:
    file.write(",".join(COLUMNS).encode() + b"\n")


def _text(values: Sequence[Any]) -> bytes:
    return _printed(values).replace(b"null", b"").translate(None, b'[]"')


def _forecast_texts(forecasts: Sequence[Forecast | None], names: tuple[str, ...]) -> list[bytes]:
    texts = []
    for _, run in groupby(forecasts, id):
        forecast, *repeats = run
        texts += [_text([forecast and getattr(forecast, name) for name in names])] * (1 + len(repeats))
    return texts


def _label_texts(name: str, codes: Floats) -> list[bytes]:
    places = np.where(codes >= 0, codes, -1).astype(int).tolist()
    labels = LABELS.get(name) or range(max(places) + 1)
    texts = {place: _text([labels[place]]) if place >= 0 else b"" for place in set(places)}
    return list(map(texts.__getitem__, places))


def _state_texts(table: Floats, names: tuple[str, ...]) -> Iterator[list[bytes]]:
    """A text for each row: of each column of labels, and of each run of columns of numbers."""
    for are_labels, run in groupby(names, lambda name: name in LABELS or name in _CELL_NUMBERS):
        places = list(map(NAMES.index, run))
        if are_labels:
            yield from (_label_texts(NAMES[place], table[:, place]) for place in places)
        else:
            numbers = np.ascontiguousarray(table[:, places[0] : places[-1] + 1])
            text = _printed(numbers)[2:-2]
            yield (text if np.isfinite(numbers).all() else text.translate(None, b"nul")).split(b"],[")


def write_rows(file: BinaryIO, played: Played) -> None:
    table = played.figures.view(np.float64).reshape(-1, len(NAMES))
    columns = (
        *_state_texts(table, _FIRST_STATE),
        _forecast_texts(played.forecasts, _FIRST_FORECAST),
        [reason.encode() if reason else b"" for reason in played.refusals],
        *_state_texts(table, _LATER_STATE),
        _forecast_texts(played.forecasts, _LATER_FORECAST),
    )
    file.write(b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n")
