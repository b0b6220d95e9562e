import copy
import math

import numpy as np
import pytest

from bms_service import InputError, Pack
from bms_service.filters import state
from bms_service.filters.circuit import blend_currents
from bms_service.filters.registry import _CLASSES
from simulators.ailments import Ailment
from simulators.homes import Home
from simulators.pack import SimulatedPack, Spread
from simulators.runs import under_ceiling
from tests.support.homes import moments, pack_for, play
from tests.support.predicting import STRAIGHT_CELL, driven, exact_pack, feed

# The 8-cell pack of Burgos-Mellado et al. (2016), as one series position.
PAPER_CURVE = {"v0": 26.792, "vl": 4.971, "alpha": -2.631, "beta": 0.508, "gamma": 0.556}
PAPER_OHM = 0.0562
PAPER_PACK = {
    "capacity_ah": 34.0,
    "limits": {"min_voltage_v": 22.4, "max_voltage_v": 28.6, "max_discharge_a": 120, "max_charge_a": 120},
    "ocv": {"five_parameter": PAPER_CURVE},
    "resistance": {"series": [{"ohm": PAPER_OHM}]},
}
UNBOUNDED = {"max_discharge_a": 1000, "max_charge_a": 1000}


def paper_ocv_v(z, v0, vl, alpha, beta, gamma):
    knee = math.exp(-beta) - math.exp(-beta * math.sqrt(z))
    return vl + (v0 - vl) * math.exp(gamma * (z - 1)) + alpha * vl * (z - 1) + (1 - alpha) * vl * knee


@pytest.mark.parametrize("soc_pct", [10, 30, 50, 70, 90])
@pytest.mark.parametrize("most_a", [120, 30])
def test_the_static_formula_is_the_limit_of_a_short_horizon(tmp_path, soc_pct, most_a):
    limits = {"max_discharge_a": most_a, "max_charge_a": most_a}
    _, estimate = exact_pack(tmp_path, soc_pct, PAPER_PACK, power_horizon_s=0.01, **limits)
    ocv_v = paper_ocv_v(soc_pct / 100, **PAPER_CURVE)
    out_a, in_a = min(most_a, (ocv_v - 22.4) / PAPER_OHM), min(most_a, (28.6 - ocv_v) / PAPER_OHM)
    assert estimate.discharge_power_w == pytest.approx(out_a * (ocv_v - PAPER_OHM * out_a), rel=0.005)
    assert estimate.charge_power_w == pytest.approx(in_a * (ocv_v + PAPER_OHM * in_a), rel=0.005)


def test_discharge_never_passes_the_peak_of_power(tmp_path):
    _, estimate = exact_pack(
        tmp_path, 50, voltage_v=3.5, min_cell_voltage_v=0.5, power_horizon_s=0.01, **UNBOUNDED
    )
    assert estimate.discharge_power_w == pytest.approx(3.5**2 / (4 * 0.01), rel=1e-3)
    assert estimate.discharge_limited_by == "peak_power"


def test_a_long_horizon_is_bound_by_the_reserve_and_by_full(tmp_path):
    _, estimate = exact_pack(tmp_path, 70, voltage_v=3.7, reserve_soc_pct=50, power_horizon_s=3600)
    assert (estimate.discharge_limit_a, estimate.charge_limit_a) == pytest.approx((2.0, 3.0), rel=1e-3)
    assert (estimate.discharge_limited_by, estimate.charge_limited_by) == ("soc", "soc")


def plain_end_voltage_v(pack, mean, current_a):
    """The circuit at the end of the horizon, for one state."""
    model, work = pack._memory.models[0], pack._memory.belief.works[0]
    knots, branches, horizon_s = model["knots"], model["branches"], pack.settings.power_horizon_s
    drive, tuning = work["drive"], work["tuning"]
    decay = np.exp(-horizon_s / model["time_constant_s"][:branches])
    known_a = decay * drive["branch_a"][:branches] + (1 - decay) * current_a
    history_a = decay * drive["branch_memory"][:branches] * mean[state.HISTORY] * model["capacity_as"] / 3600
    moved_as = mean[state.CHARGE_GAIN] * current_a * horizon_s + model["lag_s"][:branches] @ (
        known_a + history_a
    )
    position = mean[state.SOC] + model["soc_sd"] * mean[state.SOC_ERROR] + moved_as / model["capacity_as"]

    def at(table):
        return np.interp(position, model["soc"][:knots], table[:knots])

    shares = np.zeros(len(model["series_ohm"]))
    blend_currents(model, current_a, shares)
    branch_ohm = np.array([at(row) for row in model["branch_ohm"][:branches]])
    error = tuning["error_share"] * (mean[state.LOCAL_ERROR] + mean[state.CURVE_ERROR])
    return (
        at(model["ocv_v"])
        + mean[state.HYSTERESIS] * at(model["hysteresis_v"])
        + error * at(model["voltage_sd_v"])
        + mean[state.OHMIC] * current_a * at(shares @ model["series_ohm"])
        + branch_ohm @ (mean[state.POLARISATION] * known_a + history_a)
    )


def plain_power_w(pack, mean, sign, limit_v):
    safe_a, unsafe_a = 0.0, 100.0
    for _ in range(18):
        middle_a = (safe_a + unsafe_a) / 2
        is_safe = sign * (limit_v - plain_end_voltage_v(pack, mean, sign * middle_a)) > 0
        safe_a, unsafe_a = (middle_a, unsafe_a) if is_safe else (safe_a, middle_a)
    return safe_a * limit_v


@pytest.mark.parametrize(("direction", "sign", "limit_v"), [("discharge", -1, 3.0), ("charge", 1, 4.2)])
def test_the_kernel_agrees_with_plain_draws_from_the_mixture(direction, sign, limit_v):
    pack, _, readings = driven(2050, series=1, soc_pct=70, min_cell_voltage_v=3.0, **UNBOUNDED)
    fields = feed(pack, next(readings)).scalars()
    mixture, chance = (
        pack._memory.belief.components[0, : pack._memory.belief.cells["count"][0]],
        np.random.default_rng(0),
    )
    drawn = mixture[chance.choice(len(mixture), 150, p=mixture["weight"] / mixture["weight"].sum())]
    means = [
        chance.multivariate_normal(each["mean"], each["covariance"], check_valid="ignore") for each in drawn
    ]
    low_w, likely_w, high_w = np.percentile(
        [plain_power_w(pack, m, sign, limit_v) for m in means], [2.5, 50, 97.5]
    )
    assert fields[f"{direction}_power_w"] == pytest.approx(likely_w, rel=0.02)
    assert 0.85 * low_w < fields[f"{direction}_power_low_w"] <= low_w
    assert high_w <= fields[f"{direction}_power_high_w"] < 1.2 * high_w


def extreme_voltages_v(battery, current_a):
    battery = copy.deepcopy(battery)
    voltages_v = [battery.step(current_a).cell_voltages_v for _ in range(10)]
    return np.min(voltages_v), np.max(voltages_v)


@pytest.mark.parametrize("soc_pct", [45, 65, 85])
def test_the_limits_keep_every_simulated_cell_inside_and_half_as_much_again_does_not(soc_pct):
    pack, battery, readings = driven(700, soc_pct=soc_pct, min_cell_voltage_v=3.0, **UNBOUNDED)
    estimate = feed(pack, next(readings))
    assert extreme_voltages_v(battery, -estimate.discharge_limit_a)[0] >= 3.0
    assert extreme_voltages_v(battery, -1.5 * estimate.discharge_limit_a)[0] < 3.0
    assert extreme_voltages_v(battery, estimate.charge_limit_a)[1] <= 4.2
    assert extreme_voltages_v(battery, 1.5 * estimate.charge_limit_a)[1] > 4.2


def test_the_weakest_cell_sets_the_current_and_is_named():
    pack = Pack("inr18650-20r", series=4, min_cell_voltage_v=3.3, **UNBOUNDED)
    estimate = [pack.step(second, 0.0, [3.85, 4.0, 3.7, 3.85]) for second in range(60)][-1]
    assert (estimate.discharge_limiting_cell, estimate.charge_limiting_cell) == (3, 2)
    assert (estimate.discharge_limited_by, estimate.charge_limited_by) == ("voltage", "voltage")
    assert estimate.discharge_limit_a == pytest.approx(estimate.cells.discharge_limit_a.min(), rel=1e-3)
    assert estimate.charge_limit_a == pytest.approx(estimate.cells.charge_limit_a.min(), rel=1e-3)
    assert estimate.discharge_power_w < estimate.cells.discharge_power_w.sum()
    assert [cell["charge_power_w"] for cell in pack.cell_messages()] == estimate.cells.charge_power_w.tolist()


def test_the_current_limit_binds_no_cell():
    estimate = driven(300, soc_pct=60, max_discharge_a=1.5, max_charge_a=0)[0].step(301, 0.0, [3.75] * 4)
    assert (estimate.discharge_limit_a, estimate.discharge_limited_by) == (1.5, "current")
    assert estimate.discharge_limiting_cell is None
    assert estimate.charge_power_high_w == 0


def test_a_cell_measured_past_its_limit_stops_the_current_whatever_the_model_believes():
    pack, _, _ = driven(600, soc_pct=60)
    estimate = pack.step(601, 0.0, [3.75, 4.25, 2.45, 3.75])
    assert (estimate.charge_limit_a, estimate.charge_limiting_cell) == (0, 2)
    assert (estimate.discharge_limit_a, estimate.discharge_limiting_cell) == (0, 3)


def test_the_cold_takes_power_away():
    def power_w(temperature_c):
        pack = Pack("panasonic-18650pf", initial_soc_pct=60, **UNBOUNDED)
        return pack.step(0.0, 0.0, [3.77], [temperature_c]).discharge_power_w

    assert power_w(-10) < 0.7 * power_w(25)


def test_a_stale_estimate_promises_nothing():
    pack, _, _ = driven(60, soc_pct=60)
    stale = pack.stale_estimate(30)
    assert stale.discharge_limit_a == stale.charge_limit_a == stale.discharge_power_low_w == 0
    assert stale.discharge_limited_by == "stale"
    assert stale.discharge_power_w > 0
    assert not stale.cells.charge_power_low_w.any()


@pytest.mark.parametrize("name", _CLASSES)
@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
def test_the_interval_is_ordered_from_full_to_empty(name, chemistry):
    battery = SimulatedPack(chemistry, series=2, capacity_ah=10, soc_pct=98)
    pack = Pack(chemistry, series=2, capacity_ah=10, filter=name, **UNBOUNDED)
    for _ in range(115):
        fields = feed(pack, battery.step(-10, 30)).scalars()
        for way in ("discharge", "charge"):
            low_w, likely_w, high_w = (fields[f"{way}_power{end}_w"] for end in ("_low", "", "_high"))
            assert 0 <= low_w <= likely_w <= high_w < math.inf


def test_a_floor_over_the_cells_own_ceiling_is_refused(tmp_path):
    with pytest.raises(InputError, match="for one cell"):
        exact_pack(tmp_path, 50, STRAIGHT_CELL, min_cell_voltage_v=48)


def charged_as_allowed(pack, battery, rate_c, start_s=0.0):
    """The true SOC at which a charger that obeys the limit is first told to stop."""
    reading = battery.step(0.0, 0.0)
    for minute in range(1, 1800):
        estimate = pack.step(start_s + 60 * minute, reading.current_a, reading.cell_voltages_v)
        if estimate.charge_limit_a == 0:
            break
        wanted_a = min(rate_c * battery.capacity_ah, estimate.charge_limit_a)
        current_a, states = under_ceiling(battery, wanted_a, 60)
        reading = battery.advance(states, current_a, 60)
    return battery.soc_pct


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
@pytest.mark.parametrize(("soc_pct", "rate_c"), [(40, 0.2), (75, 0.05), (85, 0.4)])
def test_doubt_does_not_stop_the_first_charge(chemistry, soc_pct, rate_c):
    battery = SimulatedPack(chemistry, series=1, capacity_ah=200, soc_pct=soc_pct)
    assert charged_as_allowed(Pack(chemistry, capacity_ah=200), battery, rate_c) > 95


def test_nor_does_a_count_that_is_full_too_soon():
    battery = SimulatedPack("lfp", series=1, capacity_ah=230, soc_pct=80)
    pack = Pack("lfp", capacity_ah=200, initial_soc_pct=88)
    assert charged_as_allowed(pack, battery, 0.15) > 99


@pytest.mark.parametrize("seed", range(4))
def test_a_charger_that_obeys_takes_unbalanced_cells_far_enough_up_the_knee_to_balance(seed):
    battery = SimulatedPack("lfp", capacity_ah=200, soc_pct=70, spread=Spread(soc_pct=2), seed=seed)
    charged_as_allowed(Pack("lfp", series=4, capacity_ah=200), battery, 0.1)
    assert battery.preview(0.0, 10).voltage_v.max() > 3.48


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
@pytest.mark.parametrize("step_s", [2, 10])
def test_the_limit_alone_keeps_a_charger_with_no_ceiling_under_the_cells(chemistry, step_s):
    battery = SimulatedPack(chemistry, capacity_ah=200, soc_pct=90)
    pack, limit_a, highest_v = Pack(chemistry, series=4, capacity_ah=200, initial_soc_pct=85), 0.0, 0.0
    for _ in range(3600 // step_s):
        reading = battery.step(limit_a, step_s)
        limit_a = feed(pack, reading).charge_limit_a
        highest_v = max(highest_v, *battery.states.voltage_v)
    assert battery.soc_pct > 97
    assert highest_v < {"lfp": 3.65, "nmc": 4.2}[chemistry] + 0.005


def test_the_count_ends_the_charge_of_a_cell_that_is_no_longer_read():
    pack = Pack("lfp", series=2, capacity_ah=100, initial_soc_pct=95, initial_soc_sd_pct=0.5)
    pack.step(0.0, 0.0, [3.34, 3.34])
    limits_a = [
        pack.step(10.0 * step, 20.0, [3.38 + 0.001 * (step % 3), None]).charge_limit_a
        for step in range(1, 130)
    ]
    assert limits_a[0] > 20
    assert limits_a[-1] == 0


def test_nor_does_the_allowance_for_wear_in_a_pack_that_was_never_full():
    home = Home(seed=2, sun_c_rate=0.085, series=1, step_s=300)
    lived, pack = moments(home, 3), pack_for(home)
    play(pack, lived)
    last = lived[-1].reading
    battery = SimulatedPack("lfp", series=1, capacity_ah=200, soc_pct=last.truth.soc_pct)
    assert pack.learner.lesson.unseen_wear > 0
    assert charged_as_allowed(pack, battery, 0.3, last.time_s) > 95


def obeyed(chemistry, soc_pct, step_s, hours, told_pct=None, **battery_settings):
    """The limits, the highest cell voltage and the last SOC, under a 30 A charger that has no ceiling."""
    battery = SimulatedPack(chemistry, capacity_ah=100, soc_pct=soc_pct, **battery_settings)
    pack = Pack(chemistry, series=4, capacity_ah=100, initial_soc_pct=told_pct)
    limits_a, highest_v = [0.0], 0.0
    for _ in range(round(3600 * hours / step_s)):
        limits_a.append(min(feed(pack, battery.step(limits_a[-1], step_s)).charge_limit_a, 30.0))
        highest_v = max(highest_v, *battery.states.voltage_v)
    return np.array(limits_a[1:]), highest_v, battery.soc_pct


@pytest.mark.parametrize(("chemistry", "ceiling_v"), [("lfp", 3.65), ("nmc", 4.2)])
@pytest.mark.parametrize("step_s", [2, 10])
def test_the_limit_tapers_to_a_full_battery_without_chatter(chemistry, ceiling_v, step_s):
    limits_a, highest_v, soc_pct = obeyed(chemistry, 90, step_s, 2)
    assert (np.diff(limits_a[10:]) > 2).sum() == 0
    assert limits_a[-1] < 1
    assert highest_v < ceiling_v
    assert soc_pct > 98


@pytest.mark.parametrize(("chemistry", "ceiling_v"), [("lfp", 3.65), ("nmc", 4.2)])
def test_a_weak_cell_nears_its_ceiling_without_touching_it(chemistry, ceiling_v):
    ailments = [Ailment("low_capacity", 3), Ailment("high_resistance", 3)]
    limits_a, highest_v, soc_pct = obeyed(chemistry, 30, 10, 4, told_pct=10, ailments=ailments)
    assert highest_v < ceiling_v
    assert not ((limits_a[:-1] > 2) & (limits_a[1:] == 0)).any()
    assert soc_pct > 95


def test_a_knee_that_only_the_reading_shows_is_climbed_slowly():
    ailments = [Ailment("imbalance", 2), Ailment("low_capacity", 3), Ailment("high_resistance", 3)]
    battery = SimulatedPack("lfp", capacity_ah=100, soc_pct=60, air_c=20, ailments=ailments, balancing=True)
    pack, current_a, highest_v = Pack("lfp", series=4, capacity_ah=100, power_horizon_s=30), 0.0, 0.0
    for time_s in range(30, 14 * 3600, 30):  # a night that empties the weak cell, and a sunny day
        estimate = feed(pack, battery.step(current_a, 30))
        highest_v = max(highest_v, *battery.states.voltage_v)
        sun_a = 40 * max(math.sin(math.pi * (time_s / 3600 - 7) / 11), 0)
        wanted_a = sun_a - (36 if time_s % 5400 < 600 else 9)
        current_a = min(max(wanted_a, -estimate.discharge_limit_a), estimate.charge_limit_a)
    assert 3.5 < highest_v < 3.65
