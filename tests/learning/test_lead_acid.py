"""What a lead-acid bank shows on charge must not be taken to hold on discharge."""

import copy
import itertools

import pytest

from bms_service import Load, Pack
from simulators.lead_acid import FLOODED, LeadAcidBank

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
