"""The time to full."""

import itertools

import numpy as np
import pytest

from bms_service import Load, Pack
from bms_service.prediction.load.charging import expect_supply
from bms_service.prediction.load.tails import tail_hours_per_soc
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle
from tests.support.predicting import HOURS, STEP_S, after, days_until, exact_pack, feed, tiers_of

SUN = np.sin(np.pi * (HOURS - 6) / 12).clip(0)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_the_time_to_full_allows_for_the_chargers_taper(chemistry):
    battery = SimulatedPack(chemistry, series=1, capacity_ah=2.0, soc_pct=6)
    pack = Pack({"nmc": "inr18650-20r", "lfp": "a123-26650"}[chemistry], capacity_ah=2.0, initial_soc_pct=6)
    readings = itertools.islice(run_cycle(battery, "markov", step_s=5), 3000)
    for reading in itertools.takewhile(lambda each: each.truth.soc_pct < 50, readings):
        feed(pack, reading)
    forecast = pack.forecast()
    left_s = next(each for each in readings if each.truth.soc_pct >= 98).time_s - forecast.time
    assert (forecast.status, forecast.eod_s) == ("not_discharging", None)
    assert forecast.full_s == pytest.approx(left_s, rel=0.2)
    assert forecast.full_low_s < left_s < forecast.full_high_s


def test_panels_are_expected_to_follow_the_sun_and_to_set(tmp_path):
    day = 0.15 * np.sin(np.pi * (HOURS - 6) / 12).clip(0) - 0.01
    morning = after(tmp_path, days_until(day, 8), 40).forecast()
    needed_s = STEP_S * np.argmax(day[HOURS >= 8].cumsum() * STEP_S / 3600 > 0.59)
    assert morning.full_s == pytest.approx(needed_s, rel=0.2)
    assert after(tmp_path, days_until(day, 16), 40).forecast().full_low_s is None


def test_an_empty_batterys_rest_before_dawn_is_not_taken_for_daylight(tmp_path):
    day = (0.15 * np.sin(np.pi * (HOURS - 6) / 12).clip(0) - 0.01) * (HOURS > 6)
    needed_s = STEP_S * np.argmax(day[HOURS >= 8].cumsum() * STEP_S / 3600 > 0.59)
    assert after(tmp_path, days_until(day, 8), 40).forecast().full_s == pytest.approx(needed_s, rel=0.2)


def test_a_given_charge_has_a_time_to_full_and_a_discharge_has_none(tmp_path):
    pack, _ = exact_pack(tmp_path, 49)
    assert pack.forecast(Load(current_a=0.5)).full_s == pytest.approx(10 * 3600, rel=0.01)
    assert pack.forecast(Load(current_a=-1)).full_s is None


def charged_at(start_h, rate_c=0.12):
    fridge_c = 0.012 * (HOURS % 0.75 < 0.3)
    return rate_c * ((start_h <= HOURS) & (start_h + 4 > HOURS)) - 0.01 - fridge_c


@pytest.mark.parametrize("running_h", [0.25, 1, 2])
def test_a_generator_under_a_households_ripple_is_not_expected_to_set(tmp_path, running_h):
    past = [*charged_at(9), *charged_at(11), *charged_at(10)]
    forecast = after(tmp_path, [*past, *charged_at(12)[12 + running_h > HOURS]], 40).forecast()
    assert forecast.full_s == pytest.approx(3600 * 0.59 / 0.105, rel=0.1)


def test_a_charger_is_still_one_after_it_steps_up_and_after_an_oven(tmp_path):
    day = np.select([HOURS < 1, HOURS < 2, HOURS < 6], [-0.02, 0.06, 0.15], -0.02)
    today = (day - 0.1 * (abs(HOURS - 3) < 0.3))[HOURS < 3.5]
    forecast = after(tmp_path, [*np.tile(day, 3), *today], 40).forecast()
    assert forecast.full_low_s < 3600 * 0.59 / 0.15 < forecast.full_s < 6 * 3600
    assert forecast.full_high_s is not None


@pytest.mark.parametrize("sample_s", [STEP_S, 3 * STEP_S])
@pytest.mark.parametrize("hour", [7, 9, 12, 13, 16])
def test_a_clear_sky_never_passes_for_a_charger(hour, sample_s):
    c_rates = days_until(0.15 * SUN - 0.01, hour)[:: sample_s // STEP_S]
    assert expect_supply(tiers_of(c_rates, sample_s), sample_s).times_s[-1] == pytest.approx(
        3600 * (17.75 - hour), abs=1800
    )


def test_a_misty_dawn_does_not_rule_out_the_usual_day(tmp_path):
    day = 0.2 * SUN - 0.01
    assert after(tmp_path, [*np.tile(day, 5), *(0.05 * SUN - 0.003)[HOURS < 7.5]], 50).forecast().full_s


def finished_charge():
    """C-rates and voltages. The last 4 points go in at 0.02 C."""
    stages = [HOURS < 4, HOURS < 6, HOURS < 8]
    return np.select(stages, [0.2, 0.02, 0.0], -0.05), np.select(stages, [3.4, 3.45, 3.35], 3.28)


def test_a_slow_end_of_the_last_charges_is_expected_again():
    def full_s(days):
        pack = Pack("lfp", capacity_ah=1, initial_soc_pct=79, initial_soc_sd_pct=0.1)
        pack.step(0.0, 0.0)
        for c_rate, voltage_v in zip(*np.tile(finished_charge(), days), strict=True):
            pack._memory.history.add(STEP_S, c_rate, voltage_v)
        return pack.forecast(Load(current_a=0.2)).full_s

    assert full_s(0) == pytest.approx(3600, rel=0.15)
    assert full_s(3) == pytest.approx(3600 * (0.17 / 0.2 + 0.03 / 0.02), rel=0.1)


def test_a_sunset_is_no_slow_end_of_a_charge():
    c_rates = np.tile(0.2 * SUN - 0.01, 3)
    tier = tiers_of(c_rates, STEP_S, 3.38 + 0.3 * c_rates)[-1]
    assert not tail_hours_per_soc(tier, 3.37, np.array([0.01, 0.03, 0.1])).any()


@pytest.mark.parametrize("held_h", [1, 3])
def test_a_generator_that_holds_its_voltage_at_night_still_offers_its_whole_current(held_h):
    tapering = 0.3 * np.exp(-(HOURS - 1).clip(0) / 1.5) * (HOURS > 0.25) - 0.01
    c_rates = [*np.tile(0.15 * SUN - 0.01, 3), *tapering[1 + held_h > HOURS]]
    supply = expect_supply(tiers_of(c_rates, STEP_S), STEP_S)
    assert supply.rates_c == pytest.approx(0.29, rel=0.02)
    assert supply.times_s[-1] > 86_400
