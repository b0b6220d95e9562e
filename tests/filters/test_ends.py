"""Full and empty, whatever was believed."""

import numpy as np
import pytest

from bms_service import Pack
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.filters.gaussian_sum import GaussianSumFilter
from bms_service.filters.state import Tuning
from simulators.pack import SimulatedPack

MODELS = CellModel(load_cell("lfp"), 100).at(25)


def soc_after(told, seconds, current_a, voltage_v):
    belief = GaussianSumFilter(MODELS, 1, told, 0.005)
    belief.step(MODELS, 0.0, 0.0, np.array([np.interp(told, [0.1, 0.3, 0.9], [3.2, 3.28, 3.335])]))
    for _ in range(seconds // 5):
        belief.step(MODELS, 5.0, current_a, np.array([voltage_v]))
    return belief.cells["soc"][0]


@pytest.mark.parametrize(("current_a", "voltage_v"), [(1.0, 3.42), (2.0, 3.45), (5.0, 3.55), (0.0, 3.38)])
def test_any_usual_absorption_or_float_reads_full(current_a, voltage_v):
    assert soc_after(0.85, 300, current_a, voltage_v) > 0.98


def test_a_fast_charge_is_not_a_finished_one():
    assert soc_after(0.7, 120, 50.0, 3.45) < 0.9


def test_the_floor_reads_empty_under_a_light_load_only():
    assert soc_after(0.2, 90, -10.0, 2.55) < 0.02
    assert soc_after(0.3, 60, -300.0, 2.7) > 0.1


def charged(soc, soc_sd, voltages_v):
    """At 0.3 C, on a model whose capacity is the learner's, so that the count is trusted."""
    models = MODELS.copy()
    models["is_learnt"], models["capacity_sd"], models["stretch_sd"], models["soc_sd"] = 1, 0, 0, 0.007
    belief = GaussianSumFilter(models, 1, soc, soc_sd, Tuning(offset_sd_c=1e-4, doubt_by_start_sd=0))
    for voltage_v in voltages_v:
        belief.step(models, 20.0, 30.0, np.array([voltage_v]))
        yield belief, models


def test_a_count_that_runs_past_full_waits_there():
    socs = [belief.cells["soc"][0] for belief, _ in charged(0.93, 0.001, [3.41] * 120)]
    assert min(socs[40:]) > 0.97


@pytest.mark.parametrize("rested_v", [3.335, 3.345, 3.4, 3.48])
def test_a_full_cell_that_sank_while_parked_was_not_used(rested_v):
    *_, (belief, models) = charged(0.93, 0.001, [*[3.41] * 35, *[3.6] * 10])
    assert belief.cells["soc"][0] > 0.99
    belief.lose_track(models, 8 * 3600, 0.08, 0.5, rested=0.9)
    belief.step(models, 0.0, 0.0, np.array([rested_v]))
    assert belief.cells["soc"][0] > 0.965


def test_a_voltage_that_reads_high_under_load_cannot_keep_a_battery_full():
    battery = SimulatedPack("nmc", series=4, capacity_ah=20, soc_pct=99, seed=3)
    pack = Pack("nmc", series=4, capacity_ah=20, forecast_interval_s=0)
    for current_a in [0.0] * 150 + [-20.0] * 180:
        reading = battery.step(current_a, 2.0)
        shifted_v = [voltage_v - 0.01 * current_a for voltage_v in reading.cell_voltages_v]
        estimate = pack.step(reading.time_s, reading.current_a, shifted_v)
    assert estimate.soc_pct == pytest.approx(reading.truth.soc_pct, abs=3)
    assert estimate.soc_low_pct < reading.truth.soc_pct < estimate.soc_high_pct
    assert estimate.capacity_ah == pytest.approx(20, rel=0.03)
