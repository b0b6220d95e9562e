"""What a pack says of the time left. `docs/power-and-forecast.md` explains the fields."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.prediction import quantiles

_QUANTILES_PCT = (5, 10, 25, 50, 75, 90, 95)
_LEAST_PROBABILITY_FOR_MEAN = 0.9


@dataclass(frozen=True, slots=True, kw_only=True)
class Forecast:
    """Times are seconds from `time`. None stands for unknown, or for later than `eod_horizon_s`."""

    time: float | None
    status: Literal["ok", "learning", "not_discharging"]
    eod_s: float | None = None
    eod_median_s: float | None = None
    eod_low_s: float | None = None
    eod_high_s: float | None = None
    eod_jitp5_s: float | None = None
    eod_jitp15_s: float | None = None
    eod_probability: float | None = None
    eod_horizon_s: float | None = None
    limiting_cell: int | None = None
    full_s: float | None = None
    full_low_s: float | None = None
    full_high_s: float | None = None
    eod_quantiles_s: dict[str, float | None] | None = None
    load_chain: dict[str, Any] | None = None

    @classmethod
    def of_paths(
        cls,
        time_s: float,
        ends_s: Floats,
        cells: Floats,
        horizon_s: float,
        load_chain: dict[str, Any] | None,
        recharge_s: float = math.inf,
    ) -> Self:
        """From each path's end, infinite if it has none, and the index of the cell that ended it."""
        has_ended = np.isfinite(ends_s)
        probability = float(has_ended.mean())
        reached_s = partial(quantiles.reached_s, np.sort(ends_s).tolist())
        # The few paths that go on count at the horizon: leaving them out would make the mean too early.
        mean_s = round(float(np.minimum(ends_s, horizon_s).mean()), 1)
        has_mean = probability >= _LEAST_PROBABILITY_FOR_MEAN
        if recharge_s < math.inf and np.mean(ends_s < recharge_s) >= 0.5:
            # The paths that last until the next recharge go on for days, and would hide tonight's end.
            mean_s, has_mean = round(float(ends_s[ends_s < recharge_s].mean()), 1), True
        low_s, high_s = reached_s(2.5), reached_s(97.5)
        return cls(
            time=time_s,
            status="ok",
            eod_s=mean_s if has_mean else None,
            eod_median_s=reached_s(50),
            eod_low_s=low_s and min(low_s, mean_s),
            eod_high_s=None if high_s is None else max(high_s, mean_s),
            eod_jitp5_s=reached_s(5),
            eod_jitp15_s=reached_s(15),
            eod_probability=probability,
            eod_horizon_s=round(horizon_s, 1),
            limiting_cell=int(np.bincount(cells[has_ended].astype(int)).argmax()) + 1
            if probability
            else None,
            eod_quantiles_s={str(percent): reached_s(percent) for percent in _QUANTILES_PCT},
            load_chain=load_chain,
        )

    def later(self, time_s: float) -> Self:
        """The same forecast, with its times counted from a later moment."""
        age_s, fields = time_s - (time_s if self.time is None else self.time), self.message()

        def left_s(then_s: float | None) -> float | None:
            return then_s and max(round(10 * (then_s - age_s)) / 10, 0.0)

        fields.update({name: left_s(fields[name]) for name in _TIMES}, time=time_s)
        if self.eod_quantiles_s:
            fields["eod_quantiles_s"] = {key: left_s(then_s) for key, then_s in self.eod_quantiles_s.items()}
        return type(self)(**fields)

    def scalars(self) -> dict[str, Any]:
        """The scalar fields of the `forecast` message."""
        return {name: getattr(self, name) for name in _SCALARS}

    def message(self) -> dict[str, Any]:
        """The `forecast` message."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


_SCALARS = [name for name in Forecast.__dataclass_fields__ if name not in {"eod_quantiles_s", "load_chain"}]
_TIMES = [name for name in _SCALARS if name.endswith("_s")]
