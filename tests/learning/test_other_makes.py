"""Batteries that are far from the generic cell that they are run on."""

import numpy as np
import pytest

from benchmarks.accuracy.measured_curves import measured_curve
from bms_service import Pack
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.learning.kin import towards_kin_v
from bms_service.learning.unknowns import AT
from simulators.chemistries import CHEMISTRIES
from simulators.homes import Home
from simulators.pack import Sensors
from tests.support.homes import column, errors_pct, moments, pack_for, play

DAY, LFP = 288, CHEMISTRIES["lfp"]


def _holds(estimates, lived):
    truth = np.array([moment.reading.truth.soc_pct for moment in lived])
    return (column(estimates, "soc_low_pct") - 0.25 < truth) & (
        truth < column(estimates, "soc_high_pct") + 0.25
    )


@pytest.mark.parametrize(("make", "kin"), [("geb-8773160k", 0), ("dmegc-inr18650", 1)])
def test_another_layered_oxide_that_is_run_as_nmc_is_recognised(datasets, make, kin):
    home = Home(
        chemistry="nmc", curve=measured_curve(datasets, make), seed=21, series=1, sun_c_rate=0.14, step_s=300
    )
    lived, pack = moments(home, 6), pack_for(home)
    estimates = play(pack, lived)
    assert pack.learner.knowledge.values[AT["kin"]] == pytest.approx(np.eye(2)[kin], abs=0.45)
    assert np.sqrt(np.mean(errors_pct(estimates, lived)[3 * DAY :] ** 2)) < 3.5
    assert _holds(estimates, lived)[3 * DAY :].mean() > 0.9


@pytest.mark.parametrize(("make", "highest_soc_pct"), [("geb-8773160k", 100), ("panasonic-ncr18650bd", 85)])
@pytest.mark.parametrize("true_share", [1.0, 0.85])
def test_wear_that_passes_for_a_make_stays_in_the_intervals(datasets, make, highest_soc_pct, true_share):
    home = Home(
        chemistry="nmc",
        curve=measured_curve(datasets, make),
        seed=22,
        series=1,
        true_share=true_share,
        sun_c_rate=0.2,
        highest_soc_pct=highest_soc_pct,
        step_s=300,
    )
    lived = moments(home, 5)
    estimates = play(pack_for(home), lived)
    assert estimates[-1].capacity_low_ah < lived[-1].usable_ah < estimates[-1].capacity_high_ah
    assert _holds(estimates, lived)[2 * DAY :].mean() > 0.9


def test_a_shoulder_of_another_shape_does_not_move_the_capacity(datasets):
    home = Home(
        curve=measured_curve(datasets, "lfp-27ah-lu"),
        seed=42,
        series=1,
        true_share=1.04,
        sun_c_rate=0.22,
        load_c_rate=0.026,
        lowest_soc_pct=22,
        step_s=180,
        sensors=Sensors(dead_band_a=0.2, current_noise_c_rate=0.0003),
    )
    lived = moments(home, 18)
    assert play(pack_for(home), lived)[-1].capacity_ah == pytest.approx(lived[-1].usable_ah, rel=0.03)


@pytest.mark.parametrize("cell", ["lfp", "lead-acid", "sodium-ion", "panasonic-18650pf"])
def test_only_a_generic_layered_oxide_has_kin(cell):
    assert not towards_kin_v(CellModel(load_cell(cell))).any()


def test_a_plateau_that_climbs_before_its_knee_does_not_pass_for_a_larger_battery(datasets):
    home = Home(curve=measured_curve(datasets, "lfp-27ah-lu"), seed=310, series=2, step_s=300)
    lived = moments(home, 14)
    estimates = play(pack_for(home), lived)
    assert estimates[-1].capacity_ah == pytest.approx(lived[-1].usable_ah, rel=0.08)
    assert _holds(estimates, lived).mean() > 0.9


def test_a_knee_of_another_shape_does_not_let_the_capacity_run_off(datasets):
    home = Home(curve=measured_curve(datasets, "lfp-95ah-burba"), seed=201, sun_c_rate=0.2, step_s=300)
    lived = moments(home, 12)
    assert play(pack_for(home), lived)[-1].capacity_ah == pytest.approx(lived[-1].usable_ah, rel=0.15)


def test_a_knee_a_tenth_wide_does_not_pass_for_a_battery_several_times_the_size():
    body = [each for each in zip(LFP.ocv_soc, LFP.ocv_v, strict=True) if each[0] < 0.9]
    knee = zip(np.linspace(0.91, 1, 3), np.linspace(body[-1][1], LFP.ocv_v[-1], 3), strict=True)
    home = Home(curve=(*body, *knee), charge_v=3.57, series=1, load_c_rate=0.012, seed=1, step_s=300)
    lived = moments(home, 6)
    capacities_ah = column(play(pack_for(home), lived), "capacity_ah")
    assert capacities_ah.max() < 1.25 * home.capacity_ah
    assert capacities_ah[-1] == pytest.approx(lived[-1].usable_ah, rel=0.1)


@pytest.mark.parametrize("seed", [30, 76])
def test_where_a_long_shoulder_begins_says_nothing_of_the_capacity(datasets, seed):
    home = Home(
        curve=measured_curve(datasets, "lfp-95ah-burba"),
        seed=seed,
        true_share=1.05,
        load_c_rate=0.022,
        step_s=180,
    )
    lived = moments(home, 12)
    assert play(pack_for(home), lived)[-1].capacity_ah == pytest.approx(lived[-1].usable_ah, rel=0.1)


def test_a_pack_that_is_worn_and_unbalanced_and_never_full_stays_in_its_interval(datasets):
    home = Home(
        curve=measured_curve(datasets, "eve-lf280"), seed=9, true_share=0.8, highest_soc_pct=85, step_s=300
    )
    lived = moments(home, 7)
    estimates = play(pack_for(home), lived)
    assert not any(moment.is_full for moment in lived)
    assert lived[-1].usable_ah < 0.77 * home.capacity_ah
    assert _holds(estimates, lived)[2 * DAY :].mean() > 0.9


def test_the_capacity_of_a_real_car_is_steady_through_a_month(datasets):
    log = np.genfromtxt(datasets / "field/nmc-car-91s-150ah.csv", delimiter=",", names=True)
    pack = Pack("nmc", series=91, capacity_ah=150, forecast_interval_s=0)
    names = ["test_time_second", "current_ampere", "surface_temperature_celsius", "voltage_volt"]
    capacities_ah = [
        pack.step(time_s, current_a, None, [air_c], voltage_v).capacity_ah
        for time_s, current_a, air_c, voltage_v in log[names].tolist()
    ]
    assert np.ptp(capacities_ah[len(log) // 2 :]) < 0.025 * 150
