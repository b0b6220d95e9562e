"""What the cells share, as one vector, and what is believed of it before any frame.

All are constants, so that an error which repeats every day is learnt once. Wear, the sensor's offset and
resistance may drift: each has a value at a few epochs, of which the last is now.
"""

import math
from dataclasses import dataclass

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import ACID_TAPER_SD
from bms_service.filters.compiled import Records
from bms_service.filters.motion import OFFSET_WALK_SHARE, dead_band_c
from bms_service.learning.frames import Frames
from bms_service.learning.kin import KIN
from bms_service.learning.plain import DEPARTURE_SOC, Plain, hats

EPOCHS = 5
_SENSOR_EPOCHS = 1 - np.linspace(1, 0, 12) ** 1.7  # as shares of the frames. An owner may zero it at any time
SHAPE_SOC = np.array([0.0, 0.12, 0.3, 0.5, 0.65, 0.85, 0.97])

_SIZES = {
    "size": 1,  # with wear, the logarithm of rated over true capacity
    "stretch": 1,  # with wear, the logarithm of the curve's stretch
    "wear": EPOCHS,
    "offset": len(_SENSOR_EPOCHS),  # in C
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
    "haste": 1,  # how much further the hysteresis is, when the plain model's is halfway between its branches
    "knee": 1,  # the top knee's width over the plain one's, less 1
    "kin": KIN,  # how much of the way the curve lies towards those of other layered oxides
    "shoulder": 1,  # how far the end of the plateau climbs before the top knee, in volts
    "drain": 1,  # what is added to `idle` once the battery is laid up
    "shoulder_width": 1,  # the logarithm of its ratio to the usual one
    "charging": 1,  # the logarithm of a further ratio, for lead-acid's resistance to a charge
    "taper": 1,  # the logarithm of the ratio for the time that its current takes to fall at a held voltage
}
_ENDS = np.cumsum(list(_SIZES.values()))
AT = {name: slice(int(end) - size, int(end)) for (name, size), end in zip(_SIZES.items(), _ENDS, strict=True)}
COUNT = int(_ENDS[-1])
NOW = {name: AT[name].stop - 1 for name in AT}

ANYWHERE_SD = 1.0  # of an SOC that nobody told
_WEAR_SD = 0.036
_LEAN = 0.5  # cells wear more than they gain, and a curve lies towards its kin's more than away
_MAKE_STRETCH_SD = 0.065  # large cells agree to 0.02, but a few packs are built of small ones, at 0.16
_OFFSET_SD_C, _OFFSET_WALK_C = 0.002, 0.00003  # the second in a day
_USUAL_DRAIN, _DRAIN_SD = 0.2, 0.4  # of the dead band: the board itself draws some
_SLOW_HYSTERESIS_SHARE = 0.35
_HASTE_SD = 0.4
_KIN_SDS = (0.12, 0.2)
_TOP_LAG_H, _KNEE_SD, _SHOULDER_SD_V, _SHOULDER_WIDTH_SD = 0.015, 0.5, 0.003, 0.4
_RAMP_SOC_SD, _RAMP_SLOPE_V = 0.015, 0.6
_FULL_ACID_SD_V, _SPENT_ACID_SD_V, _SPENT_ACID_SOC, _ACID_CHARGING_SD = 0.035, 0.02, 0.1, 0.7
RAMP_SOC, _HELD_SD, _HELD_SD_V = 0.25, 0.005, 0.001
_TAIL_DEGREES, _CURVE_FREEDOM = 3.0, 10.0


def _alike(points: Floats, length: float) -> Floats:
    """Matérn 3/2 correlation."""
    distance = math.sqrt(3) * abs(np.subtract.outer(points, points)) / length
    return np.asarray((1 + distance) * np.exp(-distance) + 1e-4 * np.eye(len(points)))


def walk(variances: Floats) -> Floats:
    """The covariance of a random walk that is at zero in one epoch, and has these variances in each."""
    return np.asarray(
        np.minimum.outer(variances, variances) + 1e-4 * variances.max() * np.eye(len(variances))
    )


class Epochs:
    """Spread evenly over the frames, so that they lie closest where most is remembered."""

    def __init__(self, rows: Records) -> None:
        places = np.linspace(0, len(rows) - 1, EPOCHS).round().astype(int)
        self.hours = rows["hours"][places] + 1e-6 * np.arange(EPOCHS)
        self.days_ago = (self.hours[-1] - self.hours) / 24
        self.cycles_ago = (rows["moved"][-1] - rows["moved"][places]) / 2
        self.weights = hats(rows["hours"], self.hours)
        places = _SENSOR_EPOCHS * (len(rows) - 1)
        self.sensor_hours = np.interp(places, np.arange(len(rows)), rows["hours"]) + 1e-6 * _SENSOR_EPOCHS
        self.sensor_weights = hats(rows["hours"], self.sensor_hours)


@dataclass(frozen=True)
class _Part:
    """One term of the covariance of some unknowns."""

    place: slice
    covariance: Floats
    repeats: bool
    tail: float
    """If not 0, it has the long tails of Student's t in so many dimensions: labels can be far off."""
    measure: Floats
    """Of the squared distance that this term has gone."""
    lean: Floats
    """Its deviation is wider by this vector's length on the side that it points to, and narrower opposite."""

    def sway(self, apart: Floats) -> float:
        """The ratio to its variance on this side of the mean."""
        return float(1 + np.sign(self.lean @ apart) * np.linalg.norm(self.lean)) ** 2


class Prior:
    """A day that is lived again tells of the sensor and of drift, but shows the cell's shape no better.

    So the belief in that shape counts `repeats` times, to hold its own against the same error met as often.
    """

    def __init__(
        self,
        plain: Plain,
        epochs: Epochs,
        frames: Frames,
        past_wear: float,
        held: Floats,
        last_offset_c: float,
    ) -> None:
        self.mean, self.epochs, self.repeats = np.zeros(COUNT), epochs, frames.repeats
        self.is_labelled = True
        self._parts: list[_Part] = []
        self._hold = np.zeros((0, COUNT))  # a row for each sum that is held, over its deviation
        self._believe_in_capacity(plain, epochs, repeats=not frames.span_both_ends)
        self._believe_in_sensor(plain, epochs, last_offset_c)
        self._believe_in_curve(plain)
        self._believe_in_hysteresis(plain)
        self._believe_in_resistance(plain, epochs)
        self.mean[AT["wear"]] = past_wear
        if held.any():
            self._hold_empty(held)

    def doubt_size(self, sd: float) -> None:
        """In place of the label's doubt. With long tails too, one miscount could take the size anywhere."""
        self._parts = [part for part in self._parts if part.place != AT["size"]]
        self._add("size", sd**2)
        self.is_labelled = False

    def _hold_empty(self, values: Floats) -> None:
        """Keep what wear leaves alone in LFP: the charge from empty to its steps, and its lower ramp."""
        ramp, each = AT["departure"].start + np.flatnonzero(DEPARTURE_SOC <= RAMP_SOC), np.eye(COUNT)
        self.mean[AT["departure"]] = values[AT["departure"]]
        self.mean[NOW["stretch"]] = values[NOW["stretch"]] - values[NOW["size"]]
        self._hold = np.vstack(
            ((each[NOW["stretch"]] - each[NOW["size"]]) / _HELD_SD, each[ramp] / _HELD_SD_V)
        )

    def without_hold(self, covariance: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """Of a solution, and of this prior. A hold keeps the answer still, but is no evidence."""
        with_hold = self._hold @ covariance
        freed = with_hold.T @ np.linalg.solve(np.eye(len(self._hold)) - with_hold @ self._hold.T, with_hold)
        return covariance + freed, precision - self._hold.T @ self._hold

    def _add(
        self,
        name: str,
        covariance: Floats | float,
        *,
        repeats: bool = True,
        tail: float = 0.0,
        seen_in: Floats | None = None,
        lean: float = 0.0,
    ) -> None:
        """A long tail needs to know how far this term has gone. Each row of `seen_in` is a sum that tells."""
        matrix = np.broadcast_to(covariance, (_SIZES[name],) * 2)
        sums = np.eye(len(matrix)) if seen_in is None else np.atleast_2d(seen_in)
        measure = sums.T @ np.linalg.solve(sums @ matrix @ sums.T, sums) if tail else np.zeros_like(matrix)
        self._parts.append(_Part(AT[name], matrix, repeats, tail, measure, lean * sums[0]))

    def _add_steps(self, name: str, variances: Floats, still: int) -> None:
        """A walk, which leaves the epoch `still` where it is.

        Each step has its own tail. With one for all, noise would pass for a restless walk.
        """
        each = np.eye(_SIZES[name])
        for epoch, variance in enumerate(variances, 1):
            since, step = each[epoch:].sum(axis=0), each[epoch] - each[epoch - 1]
            moved = since - since[still]
            self._add(name, variance * np.outer(moved, moved), repeats=False, tail=1, seen_in=step)

    def _believe_in_capacity(self, plain: Plain, epochs: Epochs, *, repeats: bool) -> None:
        """Repeated, the label would outvote a single discharge from full to the floor."""
        file, cycles = plain.model.file, epochs.cycles_ago
        self._add("size", (0.8 * file.noise.capacity_sd_pct / 100 + 1e-4) ** 2, repeats=repeats, tail=1)
        self._add("stretch", (_MAKE_STRETCH_SD if file.generic else 0.01) ** 2, tail=1)
        each = np.eye(EPOCHS)
        wear_sd = _WEAR_SD if file.noise.capacity_sd_pct else 1e-4
        self._add("wear", wear_sd**2, repeats=repeats, tail=1, seen_in=each[0], lean=_LEAN)
        since_first = 0.001**2 * epochs.days_ago + 0.002**2 * cycles
        drift, steps = walk(since_first[0] - since_first), each[1:] - each[0]
        self._add("wear", drift, repeats=False, tail=len(steps), seen_in=steps)

    def _believe_in_sensor(self, plain: Plain, epochs: Epochs, last_offset_c: float) -> None:
        each, days = np.eye(_SIZES["offset"]), np.diff(epochs.sensor_hours) / 24
        self._add("offset", _OFFSET_SD_C**2, repeats=False, tail=1, seen_in=each[0])
        daily_var = _OFFSET_WALK_C**2 + (OFFSET_WALK_SHARE * last_offset_c) ** 2
        self._add_steps("offset", daily_var * (days + 1e-3), still=0)
        unseen_c = dead_band_c(float(plain.model.capacity_ah))
        self._add("idle", unseen_c**2, repeats=False)
        self._add("drain", (_DRAIN_SD * unseen_c) ** 2, repeats=False)
        self.mean[AT["drain"]] = -_USUAL_DRAIN * unseen_c
        # What lead-acid gasses beyond its file would otherwise be blamed on the offset.
        self._add("asymmetry", (0.03 if plain.has_acid else 0.005) ** 2, repeats=False)

    def _believe_in_curve(self, plain: Plain) -> None:
        nodes, volt = plain.departure_nodes(), plain.volt
        sd_v = np.interp(nodes, plain.soc, plain.model.curve_sd_v())
        shape = 0.7 * _alike(nodes, 0.2) + 0.3 * _alike(nodes, 0.06)
        level_var, covariance = (0.003 * volt) ** 2, np.outer(sd_v, sd_v) * shape
        if plain.stretches and plain.model.file.generic:
            # Between makes, the lower ramp lies a point or two from where the stretch would put it.
            slope_v = np.interp(nodes, plain.soc, plain.broad_slope_v).clip(max=_RAMP_SLOPE_V)
            by_ramp_v = _RAMP_SOC_SD * slope_v * (nodes < 0.5)
            covariance += np.outer(by_ramp_v, by_ramp_v)
        if plain.has_acid and plain.model.file.generic:
            self._believe_in_acid(nodes)
        if plain.stretches:
            # Only its level may be far off. With a free shape, it would grow a top knee short of full.
            self._add("departure", covariance)
            self._add("departure", level_var, tail=1, seen_in=np.eye(len(nodes))[len(nodes) // 2])
        else:
            self._add("departure", level_var + covariance, tail=_CURVE_FREEDOM)
        for each, sd in zip(np.eye(KIN), _KIN_SDS, strict=True):
            self._add("kin", sd**2 * np.outer(each, each), tail=1, seen_in=each, lean=_LEAN)
        self._add("entropy", (0.002 * volt) ** 2)
        self._add("top_lag", _TOP_LAG_H**2)
        self.mean[AT["top_lag"]] = _TOP_LAG_H
        self._add("shoulder", _SHOULDER_SD_V**2, repeats=False, tail=1)
        self._add("shoulder_width", _SHOULDER_WIDTH_SD**2, repeats=False)
        self._add("knee", _KNEE_SD**2, repeats=False, tail=1)

    def _believe_in_hysteresis(self, plain: Plain) -> None:
        gap_v = np.interp(SHAPE_SOC, plain.soc, plain.hysteresis_v)
        sd_v = (0.8 if plain.model.file.generic else 0.4) * gap_v + 0.001 * plain.volt
        slow_v = _SLOW_HYSTERESIS_SHARE * gap_v * (not plain.model.file.hysteresis.relaxation_s)
        self.mean[AT["hysteresis"]], self.mean[AT["slow_hysteresis"]] = -slow_v, slow_v
        by_width, by_shape = np.outer(sd_v, sd_v) * 0.7, np.outer(sd_v, sd_v) * 0.3 * _alike(SHAPE_SOC, 0.3)
        # Each reversal shows the width. Held back, the rest of it would pass for a steeper part of the curve.
        self._add("hysteresis", by_width, repeats=False, tail=1, seen_in=np.ones(len(sd_v)))
        self._add("hysteresis", by_shape)
        self._add("slow_hysteresis", by_width + by_shape)
        self._add("haste", _HASTE_SD**2)

    def _believe_in_acid(self, nodes: Floats) -> None:
        """Makes differ in its strength when full. Spent, it is seldom much weaker than the generic cell's.

        So a curve that heads far under that one is a smaller battery's.
        """
        left = (nodes - _SPENT_ACID_SOC) / (1 - _SPENT_ACID_SOC)
        full_v, spent_v = _FULL_ACID_SD_V * left, _SPENT_ACID_SD_V * (1 - left)
        when_spent = np.eye(len(nodes))[abs(left).argmin()]
        self._add("departure", np.outer(full_v, full_v))
        self._add("departure", np.outer(spent_v, spent_v), seen_in=when_spent, lean=_LEAN)

    def _believe_in_resistance(self, plain: Plain, epochs: Epochs) -> None:
        noise = plain.model.file.noise
        self._add("resistance", (math.log1p(noise.resistance_sd_pct / 100) + 1e-3) ** 2)
        # A cable may change at a stroke, and cold that no probe shows within days.
        ages = -np.diff(epochs.days_ago + epochs.cycles_ago)
        self._add_steps("resistance", 0.004**2 * ages + 1e-9, still=-1)
        for name in ("slow", "fast_saturating", "slow_saturating", "lag"):
            self._add(name, (1.5 * noise.polarisation_sd_pct / 100 + 1e-3) ** 2)
        for name, room in (("on_charge", 1 - SHAPE_SOC), ("on_discharge", SHAPE_SOC)):
            rise = 0.7 * np.exp(-room / 0.1)  # resistance climbs towards the end that the current runs to
            self._add(name, 0.08**2 * _alike(SHAPE_SOC, 0.25) + np.diag(rise**2))
        # That is the sulphate's, several times the other, and says nothing of the power that can be drawn.
        self._add("charging", _ACID_CHARGING_SD**2 if plain.has_acid else 1e-12, repeats=False)
        self._add("taper", ACID_TAPER_SD**2 if plain.has_acid else 1e-12, repeats=False)
        self._add("cold", 0.25**2)
        self._add("lingering", (0.001 * plain.volt) ** 2)

    def weigh(self, values: Floats) -> tuple[Floats, Floats, float]:
        """The precision and the cost; and between them the covariance as if nothing were repeated."""
        apart, cost = values - self.mean, 0.0
        held, plain = np.zeros((2, COUNT, COUNT))
        for part in self._parts:
            times, widening = self.repeats if part.repeats else 1.0, 1.0
            sway = part.sway(apart[part.place])
            if part.tail:
                squared = float(apart[part.place] @ part.measure @ apart[part.place]) / sway
                widening = max((_TAIL_DEGREES + squared) / (_TAIL_DEGREES + part.tail - 1), 1.0)
                cost += (
                    times
                    * (
                        (_TAIL_DEGREES + part.tail - 1) * math.log(widening)
                        - squared / widening
                        + min(squared, part.tail - 1)
                    )
                    * (widening > 1)
                )
            held[part.place, part.place] += part.covariance * sway * widening / times
            plain[part.place, part.place] += part.covariance * widening
        scales = np.outer(*[1 / np.sqrt(held.diagonal())] * 2)
        precision = scales * np.linalg.inv(scales * held) + self._hold.T @ self._hold
        return precision, plain, 0.5 * (cost + float(apart @ precision @ apart))
