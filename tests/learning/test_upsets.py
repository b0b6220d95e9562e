"""Strings that are far out of balance, or whose balance changes at a stroke."""

import numpy as np
import pytest

from bms_service import Pack
from bms_service.lab.logs import read_log
from simulators.cells import Cells
from simulators.pack import SimulatedPack, Spread
from simulators.runs import under_ceiling

STEP_S = 300


class String:
    """Four cells with no balancer, charged each morning and drawn to about a third by the next."""

    def __init__(self, chemistry):
        self.battery = SimulatedPack(
            chemistry, series=4, capacity_ah=100, soc_pct=60, spread=Spread(capacity_pct=0.5)
        )
        self.pack, self.named = Pack(chemistry, series=4, capacity_ah=100, forecast_interval_s=0), set()

    def move_second_cell(self, by_soc):
        soc = self.battery.states.soc + np.array([0, by_soc, 0, 0])
        self.battery.states = self.battery.cells.rested(soc, 25.0)

    def scale_second_resistance(self, ratio):
        cells = self.battery.cells
        self.battery.cells = Cells(
            cells.chemistry, cells.capacity_ah, cells.resistance_ratio * [1, ratio, 1, 1]
        )

    def live(self, days):
        for time_s in range(0, days * 86_400, STEP_S):
            wanted_a = 20.0 if time_s % 86_400 < 6 * 3600 else -2.5 - 3 * (time_s % 2700 < 900)
            wanted_a *= wanted_a > 0 or self.battery.soc_pct > 12
            reading = self.battery.step(under_ceiling(self.battery, wanted_a, STEP_S)[0], STEP_S)
            estimate = self.pack.step(reading.time_s, reading.current_a, reading.cell_voltages_v)
            self.named |= {each["kind"] for each in estimate.findings if each["cell"]}
        return estimate

    @property
    def usable_ah(self):
        soc, sizes_ah = self.battery.states.soc, self.battery.cells.capacity_ah
        return (soc * sizes_ah).min() + ((1 - soc) * sizes_ah).min()


def test_a_cell_that_is_only_behind_is_not_called_weak():
    string = String("lfp")
    string.move_second_cell(-0.15)
    estimate = string.live(10)
    assert [each["kind"] for each in estimate.findings] == ["imbalance"]
    assert not string.named


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
def test_a_cell_that_is_swapped_for_a_fuller_one_is_followed_within_days(chemistry):
    string = String(chemistry)
    string.live(6)
    string.move_second_cell(0.3)
    estimate = string.live(4)
    assert estimate.capacity_low_ah < string.usable_ah < estimate.capacity_high_ah < 90
    assert estimate.soc_low_pct < string.battery.soc_pct < estimate.soc_high_pct
    assert "imbalance" in [each["kind"] for each in estimate.findings]


def test_a_string_that_is_balanced_by_hand_gets_its_capacity_back():
    string = String("lfp")
    string.move_second_cell(-0.25)
    assert string.live(8).capacity_ah < 85
    string.move_second_cell(0.25)
    estimate = string.live(3)
    assert estimate.capacity_ah == pytest.approx(string.usable_ah, rel=0.07)
    assert not estimate.findings


def test_no_cell_of_the_real_house_battery_is_taken_for_swapped(datasets):
    log = read_log(datasets / "field/lfp-house-8s-560ah-jbd.csv")
    pack = Pack("lfp", series=8, capacity_ah=560, forecast_interval_s=0)
    for row in zip(log.time_s, log.current_a, log.cell_voltages_v, strict=True):
        pack.step(*row)
    assert pack.learner.knowledge.studies > 30
    assert np.isnan(pack.learner.frames.differences_v(slice(None))).mean() < 0.01


def test_a_loose_link_shows_in_health_and_is_not_taken_for_a_lead():
    string = String("lfp")
    sound = string.live(6)
    string.scale_second_resistance(3)
    loose = string.live(4)
    assert loose.cells.resistance_soh_pct[1] < 20
    assert string.named == {"high_resistance"}
    string.scale_second_resistance(1 / 3)
    for _ in range(2):
        mended = string.live(1)
        assert mended.capacity_ah == pytest.approx(sound.capacity_ah, rel=0.05)
    assert mended.cells.resistance_soh_pct[1] > 95
