"""An LFP battery that floats for months, with a short test now and then, until an outage empties it."""

import dataclasses

import numpy as np
import pytest

from bms_service import Pack
from simulators.pack import SimulatedPack
from simulators.runs import under_ceiling

STEP_S, DAY_S = 300, 86_400
pytestmark = pytest.mark.xdist_group("standby")


class Standby:
    def __init__(self, true_ah):
        self.battery = battery = SimulatedPack("lfp", series=1, capacity_ah=true_ah, soc_pct=99)
        battery.chemistry = dataclasses.replace(battery.chemistry, charge_v=3.42)
        self.pack = Pack("lfp", capacity_ah=100, forecast_interval_s=0)

    def run(self, wanted_a, seconds, step_s=STEP_S):
        for _ in range(seconds // step_s):
            current_a, states = under_ceiling(self.battery, wanted_a, step_s)
            each = self.battery.advance(states, current_a, step_s)
            self.last = self.pack.step(each.time_s, each.current_a, each.cell_voltages_v, each.temperatures_c)

    def stand_by(self, tests, days_between):
        for _ in range(tests):
            self.run(15, days_between * DAY_S)
            self.run(-50, 600, 10)
            self.run(15, 7200, 30)
        self.run(15, DAY_S)

    def run_flat(self):
        while self.battery.states.voltage_v.min() > 2.5:
            self.run(-35, 10, 10)
        self.run(0, 3600, 30)
        self.run(15, DAY_S // 2, 60)


@pytest.fixture(scope="module", params=[(4, 3), (4, 20)], ids=["after days", "after months"])
def emptied(request):
    standby = Standby(true_ah=65)
    standby.stand_by(*request.param)
    before = standby.last
    standby.run_flat()
    standby.run(15, DAY_S)
    return before, standby.last


def test_short_tests_leave_room_for_a_battery_that_is_due_to_retire(emptied):
    before, _ = emptied
    assert before.learning_needs == "deep_discharge"
    assert before.soh_low_pct < 82


def test_one_outage_to_the_floor_outvotes_the_label(emptied):
    _, after = emptied
    assert after.capacity_ah == pytest.approx(65, abs=3)
    assert after.capacity_high_ah < 70


def test_a_sound_battery_keeps_its_size_through_months_of_float():
    standby = Standby(true_ah=100)
    standby.stand_by(4, 20)
    assert standby.pack.learner.lesson
    assert standby.last.capacity_ah == pytest.approx(100, abs=2)


def test_a_noisy_sensor_on_float_does_not_swell_the_capacity_before_the_first_model():
    pack, chance = Pack("lfp", capacity_ah=100), np.random.default_rng(0)
    for time_s in range(0, 15 * DAY_S, STEP_S):
        last = pack.step(time_s, chance.normal(-0.2, 0.1), [round(chance.normal(3.45, 0.0007), 3)])
    assert last.capacity_ah == pytest.approx(100, abs=5)
