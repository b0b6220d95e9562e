"""Charge cannot appear from nowhere, and a true change must still get through."""

import itertools

import numpy as np
import pytest

from bms_service import Pack
from simulators.ailments import Ailment
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle
from tests.support.bench import Bench, kinds
from tests.support.predicting import feed


def behind_an_open_switch(seconds):
    bench = Bench("lfp", 40)
    before = bench.run(600, -20.0, pack_v=12.95)
    return bench, before, bench.run(seconds, 0.0, pack_v=14.2, step_s=30)


def test_a_charger_behind_an_open_switch_fills_nothing_all_day():
    bench, before, during = behind_an_open_switch(8 * 3600)
    assert (during.status, kinds(during)) == ("degraded", [("unexplained_voltage", None)])
    assert "14.20 V" in during.findings[0]["detail"]
    assert during.soc_pct == pytest.approx(before.soc_pct, abs=3)
    assert during.discharge_limit_a > 0
    after = bench.run(300, -2.0, pack_v=13.05)
    assert (after.status, after.findings) == ("ok", [])


@pytest.mark.parametrize(("away_s", "is_believed"), [(5, False), (6 * 3600, True)])
def test_that_doubt_outlasts_a_restart_but_not_hours_unseen(away_s, is_believed):
    bench, _, _ = behind_an_open_switch(600)
    bench.restart(away_s)
    assert (bench.run(300, 0.0, pack_v=14.2).status == "ok") == is_believed


def test_a_voltage_that_creeps_onto_the_knee_at_rest_is_not_believed():
    bench = Bench("lfp", 40)
    bench.run(600, 0.0, pack_v=13.1)
    for pack_v in np.linspace(13.1, 14.2, 60):
        bench.run(1, 0.0, pack_v=pack_v, step_s=1)
    assert bench.run(60, 0.0, pack_v=14.2).status == "degraded"


@pytest.mark.parametrize("step_s", [1, 20, 300])
def test_a_knee_reached_while_the_estimate_is_far_too_low_gets_through(step_s):
    battery = SimulatedPack("lfp", soc_pct=90)
    pack = Pack("lfp", series=4, capacity_ah=100, initial_soc_pct=70, initial_soc_sd_pct=1)
    while battery.states.voltage_v.max() < 3.5:
        assert feed(pack, battery.step(20.0, step_s)).status == "ok"
    assert {feed(pack, battery.step(0.0, step_s)).status for _ in range(100)} == {"ok"}


@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize(
    ("soc_pct", "current_a", "stairs_v"),
    [(20, -20.0, (3.15, 3.05, 2.85, 2.55)), (88, 20.0, (3.37, 3.48, 3.62))],
)
def test_a_knee_that_is_climbed_in_coarse_steps_gets_through(cells, soc_pct, current_a, stairs_v):
    bench = Bench("lfp", soc_pct)
    for stair_v in stairs_v:
        assert bench.run(120, current_a, [stair_v] * cells + [stairs_v[0]] * (4 - cells)).status == "ok"


@pytest.mark.parametrize(("chemistry", "air_c"), [("lfp", -5), ("nmc", 0)])
def test_a_cold_pack_with_no_probe_is_driven_to_empty_and_recharged_without_a_doubt(chemistry, air_c):
    battery = SimulatedPack(
        chemistry, capacity_ah=10, soc_pct=40, air_c=air_c, ailments=[Ailment("high_resistance", 2)]
    )
    pack = Pack(chemistry, series=4, capacity_ah=10)
    for each in itertools.islice(run_cycle(battery, "dst", step_s=4), 3000):
        assert pack.step(each.time_s, each.current_a, each.cell_voltages_v).status == "ok"


@pytest.mark.parametrize(
    ("kind", "cell"),
    [
        ("sense_lead", 2),
        ("cell_voltage", 2),
        ("temperature", None),
        ("stuck_reading", None),
        ("unexplained_voltage", None),
    ],
)
def test_each_sudden_ailment_is_named_once_and_clears(kind, cell):
    battery = SimulatedPack("nmc", soc_pct=60, ailments=[Ailment(kind, 2)])
    pack = Pack("nmc", series=4, capacity_ah=100)
    seen = [kinds(feed(pack, battery.step(-30.0 if k % 12 < 6 else -10.0, 5))) for k in range(220)]
    assert [found for found, _ in itertools.groupby(seen)] == [[], [(kind, cell)], []]


def test_a_lead_that_is_loose_from_the_start_is_found_and_only_its_cells_are_degraded():
    bench = Bench("nmc", None, series=6)
    estimate = bench.run(60, 0.0, [3.72, 3.72, 3.42, 4.02, 3.72, 3.72])
    assert kinds(estimate) == [("sense_lead", 3)]
    assert estimate.soc_pct == pytest.approx(Bench("nmc", None).run(60, 0.0, [3.72] * 4).soc_pct, abs=1)
    assert [cell["status"] == "ok" for cell in bench.pack.cell_messages()] == [1, 1, 0, 0, 1, 1]


def test_one_cell_that_stays_where_it_jumped_to_is_believed_in_the_end():
    bench = Bench("nmc", None)
    bench.run(300, 0.0, [3.9] * 4)
    assert kinds(bench.run(1800, 0.0, [3.9, 3.7, 3.9, 3.9], step_s=10)) == [("unexplained_voltage", 2)]
    estimate = bench.run(1800, 0.0, [3.9, 3.7, 3.9, 3.9], step_s=10)
    assert (estimate.status, kinds(estimate)) == ("ok", [("imbalance", None)])
    assert estimate.cells.soc_pct[1] < estimate.cells.soc_pct[0] - 10


def test_frozen_readings_offer_nothing_and_one_frozen_cell_is_named():
    everything, one = (Pack("nmc", series=4, capacity_ah=100) for _ in range(2))
    battery = SimulatedPack("nmc", soc_pct=70)
    frozen_v = battery.step(0.0).cell_voltages_v
    for _ in range(200):
        each = battery.step(-50.0, 5)
        blind = everything.step(each.time_s, each.current_a, frozen_v)
        partly = one.step(each.time_s, each.current_a, [*each.cell_voltages_v[:3], frozen_v[3]])
    assert (kinds(blind), blind.discharge_limit_a, blind.charge_limit_a) == ([("stuck_reading", None)], 0, 0)
    assert kinds(partly) == [("stuck_reading", 4)]
    assert partly.discharge_limit_a > 0


def test_slow_samples_that_are_equal_by_chance_are_not_frozen_but_more_of_them_are():
    pack = Pack("nmc", capacity_ah=100)
    for minutes, current_a, voltage_v in ((0, -5, 3.9), (5, -6, 3.893), (10, -40, 3.841)):
        pack.step(60 * minutes, current_a, [voltage_v])
    estimates = [pack.step(60 * minutes, -30, [3.841]) for minutes in range(15, 45, 5)]
    assert (kinds(estimates[1]), estimates[1].discharge_limit_a > 0) == ([], True)
    assert kinds(estimates[-1]) == [("stuck_reading", None)]


def test_neither_a_chargers_constant_voltage_nor_a_coarse_meter_is_frozen():
    held, coarse = Pack("nmc", capacity_ah=100), Pack("lfp", series=4, capacity_ah=100)
    for minute in range(60):
        assert held.step(60 * minute, 50 * 0.95**minute, [4.2]).status == "ok"
        assert coarse.step(60 * minute, -5.0 - 10 * (minute % 10 > 4), voltage_v=13.2).status == "ok"


def test_a_level_stretch_that_the_generic_curve_lacks_is_not_frozen():
    pack = Pack("nmc", series=14, capacity_ah=100)
    for minute in range(90):
        drawn_pct = minute / 6
        cell_v = 3.75 - 0.007 * (drawn_pct - np.clip(drawn_pct - 6, 0, 3.5))
        estimate = pack.step(60 * minute, -10.0, voltage_v=round(14 * cell_v, 2))
        assert (estimate.status, estimate.discharge_limit_a > 0) == ("ok", True)


@pytest.mark.parametrize("sweep_s", [2, 8])
def test_modules_that_are_read_in_turn_are_all_believed(sweep_s):
    battery, pack = SimulatedPack("nmc", series=16, soc_pct=70), Pack("nmc", series=16, capacity_ah=100)
    held_v, turns = np.array(battery.step(0.0).cell_voltages_v), np.arange(16) * sweep_s // 16
    for second, current_a in enumerate(np.repeat([-1, -120, -40, 30, -1, -150, -60, -1], 45)):
        each = battery.step(float(current_a))
        held_v = np.where(turns == second % sweep_s, each.cell_voltages_v, held_v)
        assert pack.step(each.time_s, each.current_a, held_v).status == "ok"


@pytest.mark.parametrize("sign", [-1, 1])
def test_milliamperes_are_not_counted(sign):
    bench = Bench("lfp", 60)
    before = bench.run(60, 0.0, [3.29] * 4)
    estimate = bench.run(300, sign * 1500.0, [3.29 + 0.005 * sign] * 4)
    assert (estimate.status, kinds(estimate)) == ("degraded", [("unexplained_voltage", None)])
    assert (estimate.soc_pct, estimate.cycles) == pytest.approx((before.soc_pct, 0), abs=0.1)


def test_a_large_current_that_makes_the_voltage_sag_is_counted():
    bench = Bench("lfp", 60)
    bench.run(60, 0.0, [3.29] * 4)
    assert bench.run(30, -600.0, [2.9] * 4).cycles == pytest.approx(0.05)


def test_one_stray_time_leaves_no_trace():
    bench, twin = Bench("lfp", 60), Bench("lfp", 60)
    for each in (bench, twin):
        each.run(300, -10.0, [3.28] * 4)
    bench.pack.step(bench.time_s + 86_400, -10.0, [3.28] * 4, [20])
    for each in (bench, twin):
        each.time_s += 5
    assert bench.run(5, -10.0, [3.28] * 4).scalars() == twin.run(5, -10.0, [3.28] * 4).scalars()
