"""A forecast doubts the capacity and the curve as the published intervals do."""

import pytest

from bms_service import Load, Pack
from simulators.homes import Home
from tests.support.homes import moments, pack_for, play

pytestmark = pytest.mark.xdist_group("homes")


def charges_ah(pack, current_a, *names):
    forecast = pack.forecast(Load(current_a=current_a))
    return [getattr(forecast, name) * abs(current_a) / 3600 for name in names]


def test_a_standby_battery_of_unknown_age_may_end_as_soon_as_its_least_capacity():
    pack = Pack("lfp", series=4, capacity_ah=100, initial_soc_pct=100)
    estimate = pack.step(0.0, 0.0, [3.45] * 4)
    low_ah, median_ah = charges_ah(pack, -5, "eod_low_s", "eod_median_s")
    assert low_ah == pytest.approx(estimate.capacity_low_ah, abs=3)
    assert median_ah == pytest.approx(100, abs=3)


def test_shallow_cycles_leave_the_time_left_as_unsure_as_the_capacity():
    home = Home(seed=41, true_share=0.9, load_c_rate=0.012, step_s=300)
    pack, lived = pack_for(home), moments(home, 5)
    estimate = play(pack, lived)[-1]
    low_ah, high_ah = charges_ah(pack, -10, "eod_low_s", "eod_high_s")
    assert estimate.learning_needs == "deep_discharge"
    assert low_ah < lived[-1].reading.truth.soc_pct / 100 * lived[-1].usable_ah < high_ah
    assert high_ah - low_ah == pytest.approx(estimate.capacity_high_ah - estimate.capacity_low_ah, rel=0.3)


def test_a_worn_battery_that_was_never_full_may_be_full_soon():
    home = Home(seed=42, true_share=0.85, highest_soc_pct=60, step_s=300)
    pack, lived = pack_for(home), moments(home, 4)
    play(pack, lived)
    low_ah, high_ah = charges_ah(pack, 10, "full_low_s", "full_high_s")
    assert low_ah < (0.99 - lived[-1].reading.truth.soc_pct / 100) * lived[-1].usable_ah < high_ah
