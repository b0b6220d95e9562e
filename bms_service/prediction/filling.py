"""The time to full."""

import math
from typing import Any, NamedTuple

import numpy as np

from bms_service.filters.compiled import Records
from bms_service.filters.normal import Z_975
from bms_service.filters.state import SOC
from bms_service.filters.string import sum_up
from bms_service.prediction.draws import LOAD_MEAN, LOAD_TIMING, draw_lopsided, model_doubt, normals
from bms_service.prediction.load.history import Tier
from bms_service.prediction.load.supply import Supply
from bms_service.prediction.load.tails import tail_hours_per_soc
from bms_service.prediction.quantiles import reached_s

FULL_SOC = 0.99

_PIECES = 24
_LAST_POINT_S = 120.0  # what the last point usually adds, which no model of the knee shows
_TAPER_DOUBT = 0.4  # in the logarithm: it hangs on the charger's voltage, which is not known


class Filling(NamedTuple):
    """Copies, so that it may be worked out on another thread."""

    supply: Supply
    cells: Records
    models: Records
    past: Tier

    def fields(self) -> dict[str, Any]:
        """Those of the `forecast` message. A time is None if the supply ends first."""
        soc, low, high, usable, *_ = sum_up(self.cells)
        supply, now_sds = self.supply, np.array([soc - low, high - soc]) / Z_975
        socs = soc + draw_lopsided(SOC, np.maximum(now_sds, model_doubt(self.models[0], soc, FULL_SOC)))
        scales = np.exp(supply.doubt * normals()[LOAD_MEAN])
        hours = np.diff(supply.times_s) / 3600
        supplied = np.concatenate(([0.0], np.cumsum(hours * (supply.rates_c[1:] + supply.rates_c[:-1]) / 2)))
        wanted = np.maximum(FULL_SOC - socs, 0.0) * usable / self.models["charge_efficiency"][0]
        times_s = np.interp(wanted / scales, supplied, supply.times_s, right=math.inf)
        last_c = scales * np.interp(times_s, supply.times_s, supply.rates_c)
        taper_s = usable * self._taper_s(socs, np.maximum(last_c, 1e-6))
        taper_s += _LAST_POINT_S * np.minimum(wanted / (1 - FULL_SOC), 1.0) * np.exp(normals()[LOAD_TIMING])
        ordered_s = np.sort(times_s + taper_s * np.exp(_TAPER_DOUBT * normals()[LOAD_TIMING])).tolist()
        percents = {"full_s": 50, "full_low_s": 2.5, "full_high_s": 97.5}
        return {name: reached_s(ordered_s, percent) for name, percent in percents.items()}

    def _taper_s(self, socs: Any, rates_c: Any) -> Any:
        """What a charger's ceiling adds to the time at its whole current."""
        edges = FULL_SOC - np.linspace(math.sqrt(0.5), 0.0, _PIECES + 1) ** 2  # finest near full
        hours_per_soc = self._hours_per_soc((edges[1:] + edges[:-1]) / 2)
        widths = np.clip(edges[1:] - socs[:, None], 0.0, np.diff(edges))
        return 3600 * (widths * np.maximum(hours_per_soc - 1 / rates_c[:, None], 0.0)).sum(axis=1)

    def _hours_per_soc(self, socs: Any) -> Any:
        """At the voltage of a full cell, or as the last charges went, if that was slower.

        Lead-acid is held far above that voltage, and waits for its sulphate.
        """
        model = self.models[0]
        if model["taper_h"]:
            return model["taper_h"] / (1 - socs)
        knots, one_c_a = model["knots"], model["capacity_as"] / 3600
        curve = model["soc"][:knots], model["ocv_v"][:knots]
        branches_ohm = np.interp(socs, curve[0], model["branch_ohm"][:, :knots].sum(axis=0))
        v_per_c = one_c_a * (self.cells["resistance_ohm"].mean() + branches_ohm)
        room_v = np.maximum(np.interp(1.0, *curve) - np.interp(socs, *curve), 1e-3)
        seen = tail_hours_per_soc(self.past, float(np.interp(FULL_SOC, *curve)), 1 - socs)
        return np.maximum(v_per_c / room_v + model["lag_s"].sum() / 3600 / (1 - socs), seen)
