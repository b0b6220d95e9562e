"""The load of the last ten days in a fixed space: the older, the coarser."""

import base64
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import kernel

# The columns of a step. Currents are C-rates. A step that nobody saw is NaN.
MEAN, PEAK, VOLTAGE = 0, 1, 2

STEPS_S = (1.0, 6.0, 60.0, 600.0)
_LENGTHS = (4096, 3072, 1536, 1440)
_BATCH = 1024
_SLIVER_S = 1e-3  # rounding in the samples' times must not smear one step into the next

# The columns of a tier's open step, after the three above.
_SEEN_S, _OPEN_S, _CLOSED = 3, 4, 5


class Tier(NamedTuple):
    steps: Floats
    """Oldest first. The voltage is that of the average cell."""
    step_s: float
    age_s: float = 0.0
    """How long ago the last step ended."""

    @property
    def span_s(self) -> float:
        return len(self.steps) * self.step_s

    def latest(self, span_s: float) -> "Tier":
        return self._replace(steps=self.steps[-max(math.ceil(span_s / self.step_s), 1) :])


@kernel
def fold(samples: Floats, ring: Floats, step: Floats, step_s: float) -> None:
    """Spread samples (seconds, current, voltage) over a tier's steps. `step` is the open one."""
    for index in range(len(samples)):
        left_s, current, voltage_v = samples[index, 0], samples[index, 1], samples[index, 2]
        left_s = min(left_s, (len(ring) + 1) * step_s + left_s % step_s)
        while left_s > 0:
            taken_s = step_s - step[_OPEN_S]
            taken_s = left_s if left_s < taken_s + _SLIVER_S else taken_s
            left_s -= taken_s
            step[_OPEN_S] += taken_s
            if not math.isnan(current):
                step[PEAK] = min(step[PEAK], current) if step[_SEEN_S] > 0 else current
                step[MEAN] += current * taken_s
                step[VOLTAGE] += voltage_v * taken_s
                step[_SEEN_S] += taken_s
            if step[_OPEN_S] > step_s - _SLIVER_S:
                closed = ring[int(step[_CLOSED]) % len(ring)]
                seen_s = step[_SEEN_S] if step[_SEEN_S] > 0 else math.nan
                closed[MEAN], closed[VOLTAGE] = step[MEAN] / seen_s, step[VOLTAGE] / seen_s
                closed[PEAK] = step[PEAK] if seen_s > 0 else math.nan
                step[MEAN] = step[PEAK] = step[VOLTAGE] = step[_SEEN_S] = step[_OPEN_S] = 0.0
                step[_CLOSED] += 1


class LoadHistory:
    def __init__(self, capacity_ah: float, voltage_v: float) -> None:
        self._capacity_ah = capacity_ah
        self._voltage_v = voltage_v
        self._rings = [np.zeros((length, 3)) for length in _LENGTHS]
        self._open = np.zeros((len(STEPS_S), 6))
        self._waiting: list[float] = []
        self.latest_c = 0.0

    def add(
        self, step_s: float, current_a: float, voltage_v: float = math.nan, *, is_shed: bool = False
    ) -> None:
        """The current is NaN for time that passed unseen. An unknown voltage is taken as the last one.

        A load that `is_shed` for want of charge says nothing of other days, so the coarsest tier omits it.
        """
        if voltage_v > 0:
            self._voltage_v = voltage_v
        self.latest_c = current_a / self._capacity_ah
        self._waiting += (step_s, self.latest_c, self._voltage_v, is_shed)
        if len(self._waiting) >= 4 * _BATCH:
            self._fold()

    def _fold(self) -> None:
        if self._waiting:
            samples, self._waiting = np.array(self._waiting, float).reshape(-1, 4), []
            for ring, step, step_s in zip(self._rings, self._open, STEPS_S, strict=True):
                if step_s == STEPS_S[-1]:
                    samples[samples[:, 3] > 0, 1] = math.nan
                fold(samples, ring, step, step_s)

    def tiers(self) -> list[Tier]:
        """Copies, the finest first."""
        return [self._tier(index) for index in range(len(STEPS_S))]

    def coarsest(self) -> Tier:
        return self._tier(len(STEPS_S) - 1)

    def _tier(self, index: int) -> Tier:
        self._fold()
        ring, step = self._rings[index], self._open[index].tolist()
        laps, head = divmod(int(step[_CLOSED]), len(ring))
        steps = np.concatenate((ring[head:] if laps else ring[:0], ring[:head]))
        return Tier(steps, STEPS_S[index], step[_OPEN_S])

    def snapshot(self) -> dict[str, Any]:
        """Half precision and packed, since it is written to a memory card every minute."""
        packed = [zlib.compress(tier.steps.T.astype("<f2").tobytes(), 1) for tier in self.tiers()]
        return {
            "capacity_ah": self._capacity_ah,
            "steps": [base64.b64encode(data).decode() for data in packed],
            "open": self._open[:, :_CLOSED].tolist(),
        }

    def restore(self, saved: dict[str, Any], current_ratio: float = 1.0) -> None:
        """Fill a new history. Raises ValueError, KeyError or TypeError if `saved` is damaged."""
        rescale = current_ratio * float(saved["capacity_ah"]) / self._capacity_ah
        self._open[:, :_CLOSED] = saved["open"]
        is_in_step = (self._open[:, _OPEN_S] >= 0) & (self._open[:, _OPEN_S] < STEPS_S)
        if not (0 < rescale < math.inf and np.isfinite(self._open).all() and is_in_step.all()):
            raise ValueError("the load's history holds an impossible number")
        self._open[:, :VOLTAGE] *= rescale
        for ring, step, text in zip(self._rings, self._open, saved["steps"], strict=True):
            try:
                data = zlib.decompressobj().decompress(base64.b64decode(text), 2 * ring.size)
            except zlib.error as error:
                raise ValueError(f"the load's history cannot be unpacked: {error}") from None
            steps = np.frombuffer(data, "<f2").reshape(3, -1).T.astype(float)
            steps[~np.isfinite(steps).all(axis=1)] = math.nan
            ring[: len(steps)] = steps * (rescale, rescale, 1.0)
            step[_CLOSED] = len(steps)
