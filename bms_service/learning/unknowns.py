"""What the cells share, as one vector, and what is believed of it before any frame.

All are constants, so that an error which repeats every day is learnt once. Wear, the sensor's offset and
resistance may drift: each has a value at a few epochs, of which the last is now.
"""

import math

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import Records
from bms_service.learning.plain import DEPARTURE_SOC, Plain, hats

EPOCHS = 5
SHAPE_SOC = np.array([0.0, 0.12, 0.3, 0.5, 0.65, 0.85, 0.97])

_SIZES = {
    "size": 1,  # with wear, the logarithm of rated over true capacity
    "stretch": 1,  # with wear, the logarithm of the curve's stretch
    "wear": EPOCHS,
    "offset": EPOCHS,  # in C
    "idle": 1,  # the true current while the sensor reads zero, in C
    "asymmetry": 1,  # of the sensor's gain on charge
    "departure": len(DEPARTURE_SOC),
    "hysteresis": len(SHAPE_SOC),
    "slow_hysteresis": len(SHAPE_SOC),
    "resistance": EPOCHS,  # this and the next five are logarithms of ratios to the plain model
    "slow": 1,
    "fast_saturating": 1,
    "slow_saturating": 1,
    "lag": 1,
    "cold": 1,  # how much more the resistance rises for 20 K of cooling
    "on_charge": len(SHAPE_SOC),  # resistance's own shape along SOC, as a share
    "on_discharge": len(SHAPE_SOC),
    "lingering": 1,
    "entropy": 1,  # in volts for 20 K
    "top_lag": 1,  # the top knee comes early by this many hours of the charging current
}
_ENDS = np.cumsum(list(_SIZES.values()))
AT = {name: slice(int(end) - size, int(end)) for (name, size), end in zip(_SIZES.items(), _ENDS, strict=True)}
COUNT = int(_ENDS[-1])
NOW = {name: AT[name].stop - 1 for name in AT}

_WEAR_SD, _MAKE_STRETCH_SD = 0.045, 0.045
_OFFSET_SD_C, _DEAD_BAND_A, _WIDEST_DEAD_BAND_C = 0.002, 0.25, 0.002
_SLOW_HYSTERESIS_SHARE = 0.35
_TAIL_DEGREES = 3.0


def _alike(points: Floats, length: float) -> Floats:
    """Matérn 3/2 correlation."""
    distance = math.sqrt(3) * abs(np.subtract.outer(points, points)) / length
    return np.asarray((1 + distance) * np.exp(-distance) + 1e-4 * np.eye(len(points)))


def walk_back(variances: Floats) -> Floats:
    """The covariance of a random walk that is at zero in the last epoch, and has these variances in each."""
    return np.asarray(np.minimum.outer(variances, variances) + 1e-4 * variances[0] * np.eye(len(variances)))


class Epochs:
    """Spread evenly over the frames, so that they lie closest where most is remembered."""

    def __init__(self, rows: Records) -> None:
        places = np.linspace(0, len(rows) - 1, EPOCHS).round().astype(int)
        self.hours = rows["hours"][places] + 1e-6 * np.arange(EPOCHS)
        self.days_ago = (self.hours[-1] - self.hours) / 24
        self.cycles_ago = (rows["moved"][-1] - rows["moved"][places]) / 2
        self.weights = hats(rows["hours"], self.hours)


class Prior:
    def __init__(self, plain: Plain, epochs: Epochs) -> None:
        model, noise = plain.model, plain.model.file.noise
        generic, volt = model.file.generic, plain.volt
        days, cycles = epochs.days_ago, epochs.cycles_ago
        self.mean, self._covariance = np.zeros(COUNT), np.zeros((COUNT, COUNT))
        resistance_sd = math.log1p(noise.resistance_sd_pct / 100) + 1e-3
        polarisation_sd = 1.5 * noise.polarisation_sd_pct / 100 + 1e-3
        self._heavy_tailed = {
            "size": 0.8 * noise.capacity_sd_pct / 100 + 1e-4,
            "stretch": _MAKE_STRETCH_SD if generic else 0.01,
            "wear": _WEAR_SD if noise.capacity_sd_pct else 1e-4,
            "offset": _OFFSET_SD_C,
        }
        self._set("wear", walk_back(0.001**2 * days + 0.002**2 * cycles))
        self._set("offset", walk_back(0.00005**2 * days))
        self._set("resistance", resistance_sd**2 + walk_back(0.004**2 * (days + cycles)))
        self._set("idle", min(_DEAD_BAND_A / model.capacity_ah, _WIDEST_DEAD_BAND_C) ** 2)
        self._set("asymmetry", 0.005**2)

        nodes = plain.departure_nodes()
        sd_v = np.interp(nodes, plain.soc, model.curve_sd_v())
        shape = 0.7 * _alike(nodes, 0.2) + 0.3 * _alike(nodes, 0.06)
        self._set("departure", (0.003 * volt) ** 2 + np.outer(sd_v, sd_v) * shape)
        gap_v = np.interp(SHAPE_SOC, plain.soc, plain.hysteresis_v)
        sd_v = 0.4 * gap_v + 0.001 * volt
        for name, sign in (("hysteresis", -1), ("slow_hysteresis", 1)):
            self._set(name, np.outer(sd_v, sd_v) * (0.7 + 0.3 * _alike(SHAPE_SOC, 0.3)))
            self.mean[AT[name]] = (
                sign * _SLOW_HYSTERESIS_SHARE * gap_v * (not model.file.hysteresis.relaxation_s)
            )

        for name in ("slow", "fast_saturating", "slow_saturating", "lag"):
            self._set(name, polarisation_sd**2)
        for name, room in (("on_charge", 1 - SHAPE_SOC), ("on_discharge", SHAPE_SOC)):
            rise = 0.7 * np.exp(-room / 0.1)  # resistance climbs towards the end that the current runs to
            self._set(name, 0.08**2 * _alike(SHAPE_SOC, 0.25) + np.diag(rise**2))
        self._set("cold", 0.25**2)
        self._set("lingering", (0.001 * volt) ** 2)
        self._set("entropy", (0.002 * volt) ** 2)
        self._set("top_lag", 0.015**2)
        self.mean[AT["top_lag"]] = 0.015

    def _set(self, name: str, covariance: Floats | float) -> None:
        self._covariance[AT[name], AT[name]] = covariance

    def weigh(self, values: Floats) -> tuple[Floats, float]:
        """The precision, and the cost. Some batteries are far from their labels, so four tails are long."""
        covariance, apart, cost = self._covariance.copy(), values - self.mean, 0.0
        for name, sd in self._heavy_tailed.items():
            squared = (apart[NOW[name]] / sd) ** 2
            widening = (_TAIL_DEGREES + squared) / _TAIL_DEGREES
            covariance[AT[name], AT[name]] += sd**2 * widening
            cost += 0.5 * (_TAIL_DEGREES * math.log(widening) - squared / widening)
        scales = 1 / np.sqrt(covariance.diagonal())
        precision = np.outer(scales, scales) * np.linalg.inv(np.outer(scales, scales) * covariance)
        return precision, cost + 0.5 * float(apart @ precision @ apart)
