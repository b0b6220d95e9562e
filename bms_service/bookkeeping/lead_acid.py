"""Keeps from the filters what would mislead them about lead-acid, and tells them of its ends."""

import math

import numpy as np

from bms_service.bookkeeping.gassing import GassingLoss
from bms_service.bookkeeping.landmarks import LOAD_C, Landmarks
from bms_service.cells.curves import Floats
from bms_service.cells.model import CellModel
from bms_service.cells.schema import Gassing
from bms_service.filters.base import Filter
from bms_service.filters.compiled import Records
from bms_service.filters.gaussian_sum import GaussianSumFilter

_TAIL_C = 0.003
_SURFACE_FADES_S, _STEADY_SHARE = 900.0, 0.8
_COLLAPSE_SOC, _REBOUND_S = 0.1, 6 * 3600.0


class LeadAcidScreen:
    def __init__(self, model: CellModel, gassing: Gassing) -> None:
        self._capacity_ah, self._gassing = model.capacity_ah, GassingLoss(model, gassing)
        self._recent_charge_a = self._last_stored_a = 0.0
        self._unloaded_s = math.inf
        self._landmarks = Landmarks(model) if model.file.chemistry == "lead-acid" else None
        self._sample: tuple[Floats, float] = (np.empty(0), math.nan)

    def review(
        self, step_s: float, current_a: float, voltages_v: Floats, temperature_c: float, cells: Records
    ) -> tuple[float, Floats]:
        """The current that is lost, and the voltages that say something of SOC."""
        self._sample = voltages_v, temperature_c
        soc = float(cells["soc"].min())
        lost_a = self._gassing.lost_a(step_s, current_a, voltages_v, temperature_c, soc)
        # A cold or sulphated cell reaches the charger's voltage when half full, and keeps some as surface
        # charge. Only the tail of a charge tells.
        faded_a, stored_a = self._recent_charge_a * math.exp(-step_s / _SURFACE_FADES_S), current_a - lost_a
        self._recent_charge_a = max(min(stored_a, self._last_stored_a), faded_a)  # one sample may be a spike
        self._last_stored_a = stored_a
        is_surface = (
            self._gassing.is_high and max(self._recent_charge_a, stored_a) > _TAIL_C * self._capacity_ah
        )
        # The collapse near empty is of the acid in the pores, which comes back with no charge at all.
        self._unloaded_s = 0.0 if current_a < -LOAD_C * self._capacity_ah else self._unloaded_s + step_s
        is_rebound = soc < _COLLAPSE_SOC and 0 < self._unloaded_s < _REBOUND_S and not cells["doubt"].any()
        return lost_a, np.full(len(voltages_v), math.nan) if is_surface or is_rebound else voltages_v

    def heed_ends(self, belief: Filter, models: Records, step_s: float, stored_a: float) -> None:
        """Once the filters have taken the sample that was last reviewed."""
        voltages_v = self._sample[0]
        # The limits go by a reading that the filters were spared, too.
        np.copyto(belief.cells["voltage_v"], voltages_v, where=~np.isnan(voltages_v))
        if self._landmarks and isinstance(belief, GaussianSumFilter):
            rate_c, recent_c = stored_a / self._capacity_ah, self._recent_charge_a / self._capacity_ah
            if self._gassing.is_equalising:
                self._landmarks.forget()
            else:
                self._landmarks.heed(belief, models, step_s, rate_c, recent_c, *self._sample)

    @property
    def is_tapering(self) -> bool:
        return self._landmarks is not None and self._landmarks.is_tapering

    def for_learner(self, reviewed_v: Floats) -> Floats:
        """It sees the taper too, but not the minutes for which the voltage outlasts a charger's current."""
        is_steady = self._last_stored_a > _STEADY_SHARE * self._recent_charge_a
        return self._sample[0] if self.is_tapering and is_steady else reviewed_v
