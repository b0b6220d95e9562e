"""What the model makes of each frame's voltage, and how that moves with SOC and with each unknown."""

import math
from dataclasses import dataclass

import numpy as np

from bms_service.cells.curves import Flags, Floats
from bms_service.cells.stretch import (
    FIRST_FIXED_SOC,
    LAST_STRETCHED_SOC,
    LEAST_STRETCH,
    MOST_STRETCH,
    unstretched,
)
from bms_service.filters.compiled import Records
from bms_service.filters.ends import KNEE_MARGIN_OF_LOAD, KNEE_MARGIN_V
from bms_service.learning.plain import Plain, hats
from bms_service.learning.unknowns import AT, COUNT, NOW, SHAPE_SOC, Epochs

TOP_FOOT_SOC = 0.97
_NOISE_V, _LOAD_SHARE, _SOC_SD = 0.0025, 0.06, 0.007
_KNEE_SOC_SD, _KNEE_SD_H = 0.002, 0.04
_FULLEST_SHARE, _STEEP_KNEE_SOC, _STEEP_FOOT_SOC = 0.9, 0.01, 0.975
_HALF_A_FRAME_SOC = 0.01
_CROSSING_SHARE = 0.3  # the two branches are better known than the way from one to the other
_MOVING_C = 0.005
_UNDER_THE_KNEE_V = 0.012
_SHOULDER_SOC, _SHOULDER_WIDTH_SOC = (TOP_FOOT_SOC, 0.99, 1.0), 0.09
_SHOULDER_SHARE = 0.3  # of its height: its shape is a guess, and would otherwise be mended with the capacity
TEMPERATURE_UNIT_C = 20.0


@dataclass(frozen=True)
class Response:
    residual_v: Floats
    sd_v: Floats
    slope_v: Floats
    derivatives: Floats
    position: Floats
    """On the plain curve, where the frame was linearised."""
    on_knee: Flags
    is_full: Flags
    fullest: float
    """The position at which this pack's charges end. Its knee is widened from there down."""
    near_top: Flags
    shift: Floats
    """From the frame's SOC to where on the curve its voltage most likely stood."""
    drop_v: Floats
    linear_v: Floats
    """The part of the drop that is across resistances."""
    unshared_v: Floats
    """The terms that the filters' model has no place for."""


def stretch_of(plain: Plain, values: Floats, wear: Floats) -> Floats:
    return np.asarray(
        np.clip(np.exp(plain.stretches * (values[NOW["stretch"]] + wear)), LEAST_STRETCH, MOST_STRETCH)
    )


def with_possible_stretch(plain: Plain, values: Floats) -> Floats:
    """Past its bounds the curve would stop moving, and leave the capacity free to run off."""
    wear, values = values[NOW["wear"]], values.copy()
    values[NOW["stretch"]] = np.log(stretch_of(plain, values, wear)) - plain.stretches * wear
    return values


class VoltageModel:
    def __init__(self, plain: Plain, rows: Records, epochs: Epochs) -> None:
        self.plain, self._epochs = plain, epochs.weights
        self.rows = {name: rows[name].astype(float) for name in rows.dtype.names}
        self._departures = plain.departures()
        self._shapes = hats(plain.soc, SHAPE_SOC)
        way = np.tanh(self.rows["rate_c"] / _MOVING_C)
        self._ahead = way * (1 - self.rows["hysteresis"] ** 2)
        self._colder = (plain.temperature_c - self.rows["temperature_c"]) / TEMPERATURE_UNIT_C

    def _shoulder(self, values: Floats) -> Floats:
        """Its shape on the plain knots."""
        width = _SHOULDER_WIDTH_SOC * math.exp(min(max(values[NOW["shoulder_width"]], -1), 1))
        corners = (TOP_FOOT_SOC - width, *_SHOULDER_SOC)
        return np.asarray(self.plain.stretches * np.interp(self.plain.soc, corners, (0, 1, 1, 0)))

    def tables_v(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The curve and the two hystereses, on the plain knots."""
        return (
            self.plain.ocv_v
            + self._departures @ values[AT["departure"]]
            + self.plain.towards_kin_v @ values[AT["kin"]]
            + self._shoulder(values) * values[NOW["shoulder"]],
            self.plain.hysteresis_v + self._shapes @ values[AT["hysteresis"]],
            self._shapes @ values[AT["slow_hysteresis"]],
        )

    def margin_v(self, drop_v: Floats) -> Floats:
        return np.asarray(KNEE_MARGIN_V + KNEE_MARGIN_OF_LOAD * np.maximum(abs(drop_v), self.rows["load_v"]))

    def top_knee_v(self, values: Floats) -> float:
        """The plain model's, moved as far as the plateau before it is."""
        moved_v = sum(self.tables_v(values)) - self.plain.ocv_v - self.plain.hysteresis_v
        moved_v -= self._shoulder(values) * values[NOW["shoulder"]]
        return self.plain.top_knee_v + float(np.interp(LAST_STRETCHED_SOC, self.plain.soc, moved_v))

    def is_low(self, values: Floats, resting_v: Floats, drop_v: Floats) -> Flags:
        plain = self.plain
        moved_v = np.interp(plain.bottom_knee_v, plain.ocv_v, self.tables_v(values)[0] - plain.ocv_v)
        return np.asarray(resting_v + self.margin_v(drop_v) < plain.bottom_knee_v + moved_v)

    def is_full(self, values: Floats, resting_v: Floats, drop_v: Floats) -> Flags:
        return np.asarray(resting_v - self.margin_v(drop_v) > self.top_knee_v(values))

    def read_back(self, values: Floats, resting_v: Floats, branch: float) -> Floats:
        """The position at which a cell rests at this voltage, on one branch of the hysteresis."""
        ocv_v, fast_v, slow_v = self.tables_v(values)
        return np.asarray(
            np.interp(resting_v, np.maximum.accumulate(ocv_v + branch * (fast_v + slow_v)), self.plain.soc)
        )

    def up_knee(self, values: Floats, resting_v: Floats) -> Floats:
        """As `read_back` after a charge, but on past the curve's end, where many chargers hold a cell."""
        under_v, top_v = np.sum(self.tables_v(values), axis=0)[-2:]
        past = np.maximum(resting_v - top_v, 0) * np.diff(self.plain.soc)[-1] / max(top_v - under_v, 1e-6)
        return np.asarray(self.read_back(values, resting_v, 1.0) + past.clip(0, _STEEP_KNEE_SOC))

    def widening_soc(self, values: Floats, fullest: float, resting_v: Floats) -> Floats:
        """How much further from full this voltage lies than on the plain knee."""
        down_knee = fullest - self.up_knee(values, resting_v)
        return np.asarray(values[NOW["knee"]] * down_knee.clip(0, _STEEP_KNEE_SOC))

    def soc_range(self, drop_v: Floats) -> tuple[Floats, Floats]:
        """The ends of the plain curve are what full and empty mean, however the rest of it departs."""
        plain, floor_v = self.plain, self.rows["floor_v"]
        resting_v = self.rows["voltage_v"] - drop_v - self.margin_v(drop_v)
        least = np.interp(resting_v, plain.ocv_v, plain.soc)
        most = np.interp(floor_v, plain.ocv_v, plain.soc) + _HALF_A_FRAME_SOC
        # Some cells are charged past the plain curve's top, so only the highest frames count.
        is_full = (
            (least > FIRST_FIXED_SOC)
            & (resting_v > resting_v.max() - KNEE_MARGIN_V)
            & (not plain.has_top_knee)
        )
        return np.where(is_full, least, plain.soc[0]), np.where(floor_v > 0, most, plain.soc[-1])

    def unproven_capacity_sd(self, soc: Floats) -> float:
        """The doubt that stays, however well frames at these SOCs fit."""
        return 0.0

    def top_sd(self) -> Floats:
        return np.asarray(_KNEE_SOC_SD + _KNEE_SD_H * abs(self.rows["rate_c"]))

    def respond(self, values: Floats, soc: Floats) -> Response:
        plain, rows, colder = self.plain, self.rows, self._colder
        one = {name: float(values[index]) for name, index in NOW.items()}
        ratio = np.exp(self._epochs @ values[AT["resistance"]] + one["cold"] * colder)
        slow_v = ratio * np.exp(one["slow"]) * rows["slow_v"]
        charging_v = ratio * np.exp(one["charging"]) * np.maximum(rows["fast_v"], 0)
        linear_v = ratio * np.minimum(rows["fast_v"], 0) + charging_v + slow_v
        saturating_v = {
            name: np.exp(one[name]) * rows[f"{name}_v"] for name in ("fast_saturating", "slow_saturating")
        }
        lingering_v = one["lingering"] * rows["lingering"]
        drop_v = linear_v + saturating_v["fast_saturating"] + saturating_v["slow_saturating"] + lingering_v

        # A plateau has no slope to lead to a knee, so a frame that is plainly on one is linearised there.
        resting_v = rows["voltage_v"] - drop_v
        is_full, is_low = self.is_full(values, resting_v, drop_v), self.is_low(values, resting_v, drop_v)
        lag_soc = np.exp(one["lag"]) * rows["lag_soc"]
        early = is_full * np.maximum(rows["rate_c"], 0)
        stretch = stretch_of(plain, values, self._epochs @ values[AT["wear"]])
        on_top = self.read_back(values, resting_v[is_full], 1.0)
        up_knee = self.up_knee(values, resting_v[is_full])
        fullest = float(np.quantile(up_knee, _FULLEST_SHARE)) if len(on_top) else 0.0
        down_knee = np.zeros(len(soc))
        down_knee[is_full] = np.maximum(fullest - up_knee, 0)
        widened = np.minimum(down_knee, _STEEP_KNEE_SOC)  # further down, the shoulder has the curve's shape
        ahead_soc = lag_soc + one["knee"] * widened
        counted, by_soc, by_stretch = unstretched(soc + ahead_soc + one["top_lag"] * early, stretch)
        # Just under the top knee, the voltage tells mostly how the charge ended.
        foot = min(TOP_FOOT_SOC, _STEEP_FOOT_SOC - one["knee"] * widened.max())
        is_under = plain.has_top_knee & ~is_full & (counted > foot)
        position = np.where(is_under, TOP_FOOT_SOC, counted)
        position[is_full] = on_top
        position[is_low] = self.read_back(values, resting_v[is_low], -1.0)

        piece = np.clip(np.searchsorted(plain.soc, position) - 1, 0, len(plain.soc) - 2)
        width = np.diff(plain.soc)[piece]
        past = position - plain.soc[piece]
        ocv_v, fast_v, slow_gap_v = self.tables_v(values)
        hysteresis = rows["hysteresis"] + one["haste"] * self._ahead
        model_v, slope_v = drop_v + one["entropy"] * colder, np.zeros(len(soc))
        for table_v, times in (
            (ocv_v, 1.0),
            (fast_v, hysteresis),
            (slow_gap_v, rows["slow_hysteresis"]),
            (plain.by_temperature_v, -TEMPERATURE_UNIT_C * colder),
        ):
            rise_v = times * np.diff(table_v)[piece] / width
            model_v += times * table_v[piece] + rise_v * past
            slope_v += rise_v
        if not plain.stretches:
            # Where the curve is free, its kinks must not pass for landmarks: the departure can move them.
            nodes = plain.departure_nodes()
            smooth_v = np.interp(position, nodes, np.gradient(np.interp(nodes, plain.soc, ocv_v), nodes))
            slope_v = np.where(is_full | is_low, slope_v, smooth_v)
        slope_v *= ~is_under
        share = np.clip(past / width, 0, 1)[:, None]
        shapes = self._shapes[piece] * (1 - share) + self._shapes[piece + 1] * share
        on_charge, on_discharge = (
            shapes * part_v[:, None] for part_v in (np.maximum(linear_v, 0), np.minimum(linear_v, 0))
        )
        shaped_v = on_charge @ values[AT["on_charge"]] + on_discharge @ values[AT["on_discharge"]]

        derivatives = np.zeros((len(soc), COUNT))
        shoulder = self._shoulder(values)
        by_width = (1 - shoulder) * (shoulder > 0) * (plain.soc < TOP_FOOT_SOC)
        curves = {
            "departure": self._departures,
            "kin": plain.towards_kin_v,
            "shoulder": shoulder[:, None],
            "shoulder_width": one["shoulder"] * by_width[:, None],
        }
        for name, by_knot in curves.items():
            derivatives[:, AT[name]] = by_knot[piece] * (1 - share) + by_knot[piece + 1] * share
        derivatives[:, AT["on_charge"]], derivatives[:, AT["on_discharge"]] = on_charge, on_discharge
        for name, side in (("hysteresis", hysteresis), ("slow_hysteresis", rows["slow_hysteresis"])):
            derivatives[:, AT[name]] = shapes * side[:, None]
        by_haste_v = self._ahead * np.interp(position, plain.soc, fast_v)
        by_stretch_v = plain.stretches * slope_v * by_stretch
        for name, column in (("wear", by_stretch_v), ("resistance", linear_v + shaped_v)):
            derivatives[:, AT[name]] = self._epochs * column[:, None]
        for name, column in {
            "stretch": by_stretch_v,
            "slow": slow_v,
            "charging": charging_v,
            "cold": (linear_v + shaped_v) * colder,
            "lag": slope_v * by_soc * lag_soc,
            "top_lag": slope_v * by_soc * early,
            "knee": slope_v * by_soc * widened,
            "lingering": rows["lingering"],
            "entropy": colder,
            "haste": by_haste_v,
            **saturating_v,
        }.items():
            derivatives[:, NOW[name]] = column

        broad_slope_v = np.maximum(np.interp(position, plain.soc, plain.broad_slope_v), slope_v)
        crossing = np.maximum(rows["unsettled"], _CROSSING_SHARE * (1 - rows["hysteresis"] ** 2))
        # A knee's shape is never quite the model's, and a larger battery would make that misfit look smaller.
        knee_sd = np.hypot(self.top_sd(), (1 + abs(one["knee"])) * down_knee)
        sd_v = np.sqrt(
            (_NOISE_V * plain.volt) ** 2
            + (_LOAD_SHARE * rows["load_v"] * np.maximum(ratio, 1)) ** 2
            + np.where(is_full, knee_sd * slope_v, _SOC_SD * broad_slope_v) ** 2
            + (crossing * np.interp(position, plain.soc, abs(fast_v + slow_gap_v))) ** 2
            + (_UNDER_THE_KNEE_V * is_under) ** 2
            + (_SHOULDER_SHARE * one["shoulder"] * (soc > LAST_STRETCHED_SOC) * ~is_full) ** 2
        )
        residual_v = rows["voltage_v"] - model_v - shaped_v - slope_v * (counted - position)
        shift = np.where(
            is_full | is_low, (position - counted) / by_soc, slope_v * residual_v * (_SOC_SD / sd_v) ** 2
        )
        return Response(
            residual_v=residual_v,
            is_full=is_full,
            fullest=fullest,
            near_top=is_full | is_under,
            shift=shift
            + ahead_soc
            + one["top_lag"]
            * np.maximum(rows["rate_c"], 0)
            * (counted > LAST_STRETCHED_SOC)
            * plain.has_top_knee,
            sd_v=sd_v,
            slope_v=slope_v * by_soc,
            derivatives=derivatives,
            position=position,
            on_knee=is_full | is_low,
            drop_v=drop_v,
            linear_v=linear_v,
            unshared_v=shaped_v
            + lingering_v
            + one["haste"] * by_haste_v
            + np.interp(position, plain.soc, slow_gap_v) * (rows["slow_hysteresis"] - rows["hysteresis"]),
        )
