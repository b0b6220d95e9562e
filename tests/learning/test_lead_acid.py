"""What the learner makes of a lead-acid bank."""

import copy
import itertools
import math
from dataclasses import replace

import pytest

from bms_service import Load, Pack
from simulators.lead_acid import AGM, FLOODED, LeadAcidBank

FLOOR_V = 10.5


def at_dawn_after_four_days(night_a):
    pack, bank = Pack("lead-acid", series=6, capacity_ah=100, max_discharge_a=400), LeadAcidBank(FLOODED, 93)
    for time_s in range(0, 4 * 86_400, 60):
        hour = time_s % 86_400 / 3600
        load_a = night_a * (1 + (time_s % 2700 < 900)) + 30 * (19 < hour < 19.1)
        current_a, voltage_v = bank.step(60, 20 if hour < 12 else -load_a, 14.4 if hour < 6 else 13.6)
        estimate = pack.step(time_s, current_a, None, [bank.temperature_c], round(voltage_v, 2))
    return pack, bank, estimate


@pytest.mark.parametrize("night_a", [1.4, 3.3])
def test_the_power_and_the_time_left_hold_under_loads_that_were_never_seen(night_a):
    pack, bank, estimate = at_dawn_after_four_days(night_a)
    assert pack.learner.lesson
    assert copy.deepcopy(bank).step(10, -estimate.discharge_limit_a)[1] > FLOOR_V
    forecast = pack.forecast(Load(current_a=-25))
    left_s = next(time_s for time_s in itertools.count(0, 20) if bank.step(20, -25)[1] < FLOOR_V)
    assert forecast.eod_low_s < left_s < forecast.eod_high_s
    assert forecast.eod_median_s > left_s / 2


def solar_days(bank, days, night_a, *, charge_h=12, dip_v=0.0):
    """Each morning a charger holds 14.4 V. Gives the pack, and each estimate with the true SOC."""
    pack, track = Pack("lead-acid", series=6, capacity_ah=100, forecast_interval_s=0), []
    for time_s in range(0, days * 86_400, 180):
        is_charged = time_s % 86_400 < charge_h * 3600
        current_a, voltage_v = bank.step(180, 20 if is_charged else -night_a, 14.4)
        voltage_v -= dip_v * (not is_charged) * math.exp((bank.soc - 1) / 0.03)
        estimate = pack.step(time_s, round(current_a, 2), voltage_v=round(voltage_v, 2))
        track.append((estimate, 100 * bank.soc))
    return pack, track


def worst_of_last_day(track):
    return max(abs(estimate.soc_pct - truth) for estimate, truth in track[-480:])


@pytest.mark.parametrize("make", [AGM, FLOODED])
@pytest.mark.parametrize(("night_a", "dip_v"), [(1.5, 0.0), (4.0, 0.2)])
def test_a_sound_bank_keeps_its_health_however_its_discharge_begins(make, night_a, dip_v):
    _, track = solar_days(LeadAcidBank(make, 100), 6, night_a, dip_v=dip_v)
    assert track[-1][0].capacity_ah == pytest.approx(100, abs=8)


def test_deep_cycles_show_a_worn_banks_size_without_a_collapse():
    _, track = solar_days(LeadAcidBank(AGM, 72), 6, 5.0)
    assert min(estimate.voltage_v for estimate, _ in track) > 11
    assert track[-1][0].capacity_ah == pytest.approx(72, abs=7)
    assert worst_of_last_day(track) < 7


def test_a_bank_whose_charge_is_never_finished_is_placed_by_its_taper():
    bank = LeadAcidBank(FLOODED, 100, soc=0.7)
    bank.temperature_c = 12.0
    pack, track = solar_days(bank, 6, 1.5, charge_h=3)
    assert max(truth for _, truth in track) < 92
    assert worst_of_last_day(track) < 6
    true_taper_h = math.exp((25 - 12) / 30) / FLOODED.dissolving_per_h
    assert pack.learner.model.at(25.0)["taper_h"][0] == pytest.approx(true_taper_h, rel=0.3)


def test_a_count_that_is_full_too_soon_does_not_throw_the_rest_of_the_charge_away():
    pack = Pack("lead-acid", series=6, capacity_ah=100, initial_soc_pct=100, initial_soc_sd_pct=0.5)
    bank = LeadAcidBank(FLOODED, 100, soc=0.85)
    for time_s in range(0, 3 * 3600, 60):
        current_a, voltage_v = bank.step(60, 20, 14.4)
        pack.step(time_s, current_a, voltage_v=round(voltage_v, 2))
    assert pack.learner.recorder.now["count"] > 0.6 * (bank.soc - 0.85)


def test_an_old_banks_gassing_is_not_blamed_on_the_sensor_nor_taken_off_the_meter():
    _, track = solar_days(LeadAcidBank(replace(FLOODED, float_c=0.006), 100), 12, 4.0, charge_h=10)
    assert not track[-1][0].findings
    read_wh = sum(max(estimate.current_a, 0) * estimate.voltage_v for estimate, _ in track[1:]) / 20
    assert track[-1][0].charged_wh == pytest.approx(read_wh, rel=0.005)


def test_the_gas_of_an_equalising_charge_is_not_taken_for_capacity():
    bank = LeadAcidBank(replace(FLOODED, float_c=0.003), 100)
    pack, track = solar_days(bank, 4, 2.0, charge_h=6)
    stages = [(20, 14.4)] * 160 + [(25, 15.8)] * 60 + [(-4, 14.4)] * 240
    for count, stage in enumerate(stages):
        current_a, voltage_v = bank.step(180, *stage)
        estimate = pack.step(4 * 86_400 + 180 * count, current_a, voltage_v=round(voltage_v, 2))
        assert estimate.capacity_ah == pytest.approx(track[-1][0].capacity_ah, rel=0.05)
    assert estimate.soc_pct == pytest.approx(100 * bank.soc, abs=4)


def test_hours_of_gassing_at_the_chargers_voltage_are_not_taken_for_capacity():
    _, track = solar_days(LeadAcidBank(replace(FLOODED, float_c=0.003), 100), 4, 3.0)
    assert track[-1][0].capacity_ah == pytest.approx(100, rel=0.1)
    assert worst_of_last_day(track) < 5
