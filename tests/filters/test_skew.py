"""A source whose voltage is read apart from its current."""

import numpy as np
import pytest

from bms_service import Pack
from bms_service.lab.logs import read_log
from simulators.pack import SimulatedPack
from simulators.runs import under_ceiling


def rides(count, late_by):
    """Of a vehicle that logs every 20 s, is charged after every third, and is silent while parked."""
    battery, chance = SimulatedPack("lfp", series=2, soc_pct=90), np.random.default_rng(0)
    for ride in range(count):
        battery.step(0.0, 8 * 3600)
        readings = [battery.step(-100 * chance.uniform(-0.2, 1), 20) for _ in range(70)]
        while ride % 3 == 2 and battery.soc_pct < 99:
            readings.append(battery.step(under_ceiling(battery, 30.0, 20)[0], 20))
        for index in range(1, len(readings) - 1):
            yield readings[index], readings[index - late_by].cell_voltages_v


@pytest.mark.parametrize("late_by", [1, -1])
def test_a_vehicle_is_still_followed(late_by):
    pack = Pack("lfp", series=2, capacity_ah=100)
    errors_pct = [
        pack.step(each.time_s, each.current_a, voltages_v).soc_pct - each.truth.soc_pct
        for each, voltages_v in rides(21, late_by)
    ]
    assert np.abs(errors_pct[len(errors_pct) // 2 :]).max() < 8


@pytest.mark.parametrize("late_by", [3, -3])
def test_a_real_drive_keeps_its_interval_and_is_promised_no_more_power(datasets, late_by):
    log = read_log(datasets / "cells/panasonic-18650pf/fit/la92-10c.csv")[:9000]

    def follow(voltages_v):
        pack = Pack("panasonic-18650pf", max_discharge_a=100)
        rows = zip(log.time_s, log.current_a, voltages_v, log.temperature_c[:, None], strict=True)
        return [pack.step(*row) for row in rows][-1]

    ours = follow(log.cell_voltages_v[(np.arange(len(log)) - late_by).clip(0, len(log) - 1)])
    assert ours.soc_low_pct < 100 * log.reference_soc[-1] < ours.soc_high_pct
    assert ours.discharge_power_w < 1.1 * follow(log.cell_voltages_v).discharge_power_w


@pytest.mark.parametrize(("late_by", "is_skewed"), [(0, False), (1, True), (-1, True)])
def test_it_is_remembered_across_a_restart(late_by, is_skewed):
    pack, restored = (Pack("lfp", series=2, capacity_ah=100) for _ in range(2))
    for reading, voltages_v in rides(1, late_by):
        pack.step(reading.time_s, reading.current_a, voltages_v)
    restored.restore(pack.snapshot(), 60)
    restored.step(0, 0.0, voltages_v)
    assert (restored._memory.belief.works["terminal"]["skew_v"][0] > 0.01) == is_skewed
