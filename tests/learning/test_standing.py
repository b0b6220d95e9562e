"""A battery that is laid up, or floats, on an upper plateau that is flatter than the generic cell's."""

from dataclasses import replace

import numpy as np
import pytest

from bms_service.learning.counting import Links
from bms_service.learning.plain import Plain
from bms_service.learning.possible import Possible
from bms_service.learning.unknowns import AT, COUNT, Epochs
from simulators.homes import Home
from simulators.pack import Sensors
from tests.support.homes import column, errors_pct, moments, pack_for, play

DAY = 288
BODY = ((0, 2.6), (0.05, 3.15), (0.1, 3.21), (0.3, 3.29), (0.6, 3.305), (0.66, 3.335))
BOAT = Home(curve=(*BODY, (0.97, 3.337), (0.99, 3.36), (1, 3.5)), series=1, step_s=86_400 // DAY)
pytestmark = pytest.mark.xdist_group("homes")


def lived_with(home, days):
    lived, pack = moments(home, days), pack_for(home)
    return pack, lived, play(pack, lived)


def test_a_drain_that_reads_as_zero_stays_in_the_interval_though_the_float_had_none():
    sensors = Sensors(dead_band_a=0.3)
    home = replace(
        BOAT, used_and_idle_days=(5, 11), load_c_rate=0.01, capacity_ah=100, sensors=sensors, seed=5
    )
    _, lived, estimates = lived_with(home, 16)
    truth = np.array([moment.reading.truth.soc_pct for moment in lived])
    assert truth[5 * DAY] - truth[-1] > 12
    assert (column(estimates, "soc_low_pct") < truth)[6 * DAY :].mean() > 0.95
    assert column(estimates, "soc_pct")[6 * DAY :].max() < estimates[5 * DAY].soc_pct + 1


def test_a_battery_that_is_laid_up_is_not_taken_to_charge_itself():
    sensors = Sensors(current_offset_a=-0.2)
    _, lived, estimates = lived_with(
        replace(BOAT, used_and_idle_days=(2, 12), load_c_rate=0.018, sensors=sensors, seed=5), 14
    )
    assert abs(errors_pct(estimates, lived))[2 * DAY :].max() < 5


@pytest.mark.parametrize("offset_a", [-0.6, 0.6])
def test_a_winter_at_the_reserve_stays_in_the_interval_whichever_way_the_sensor_errs(offset_a):
    winter = replace(BOAT, sun_c_rate=0.1, first_day=170, lowest_soc_pct=38)
    _, lived, estimates = lived_with(replace(winter, sensors=Sensors(current_offset_a=offset_a)), 14)
    truth = np.array([moment.reading.truth.soc_pct for moment in lived])
    is_held = (column(estimates, "soc_low_pct") < truth) & (truth < column(estimates, "soc_high_pct"))
    assert is_held.mean() > 0.95


def test_a_step_that_would_make_the_curve_fall_is_pulled_back_and_no_other():
    pack, *_ = lived_with(BOAT, 2)
    plain, rows = Plain(pack.learner.plain, 20), pack.learner.frames.rows
    possible = Possible(plain, Links(rows, Epochs(rows), 0.5, plain.top_knee_v, np.zeros(COUNT)))

    def deepest_fall_v(change):
        curve_v = plain.ocv_v + plain.departures() @ change[AT["departure"]]
        return (np.maximum.accumulate(curve_v) - curve_v).max()

    start, change = np.zeros((2, COUNT))
    change[AT["departure"]] = -0.02 * (plain.departure_nodes() > 0.85)
    assert deepest_fall_v(change) > 0.015
    assert deepest_fall_v(possible.kept(start, change, 0.01**2 * np.eye(COUNT))) < 0.002
    assert (possible.kept(start, -change, 0.01**2 * np.eye(COUNT)) == -change).all()


def test_a_float_at_the_edge_of_the_knee_does_not_flood_the_memory():
    pack, chance = pack_for(BOAT), np.random.default_rng(0)
    edge_v = pack.learner.plain.at(25.0)["top_knee_v"][0] + 0.015
    for time_s in range(0, 6 * 3600, 20):
        pack.step(time_s, 0.0, [edge_v + chance.normal(0, 0.002)])
    assert 4 < len(pack.learner.new_frames) < 8


def test_a_charge_that_ends_low_on_a_wide_knee_may_have_left_room():
    def room_pct(*knee):
        home = replace(BOAT, curve=(*BODY, *knee), charge_v=3.49, step_s=120, sun_c_rate=0.15, seed=1)
        pack, *_ = lived_with(home, 8)
        return -200 * pack.learner.lesson.unseen_at_empty

    assert room_pct((0.94, 3.344), (0.95, 3.345), (1, 3.5)) > 0.6
    assert room_pct((0.99, 3.344), (0.995, 3.37), (1, 3.5)) < 0.1


@pytest.mark.parametrize("learn", [True, False])
def test_a_gentle_knee_does_not_swell_the_capacity_of_a_lightly_used_battery(learn):
    curve = (*BODY, (0.94, 3.344), (0.95, 3.345), (1, 3.5))
    home = replace(BOAT, curve=curve, load_c_rate=0.002, sensors=Sensors(), step_s=120, seed=2)
    pack = pack_for(home, learn=learn)
    capacity_ah = column(play(pack, moments(home, 12)), "capacity_ah")
    assert not learn or pack.learner.lesson
    assert capacity_ah.max() < 1.35 * home.capacity_ah
    assert capacity_ah[-1] == pytest.approx(home.capacity_ah, rel=0.1 if learn else 0.21)


@pytest.mark.parametrize(("wanted_v", "allowed_v"), [(0.02, 0.02), (0.85, 0.07)])
def test_a_shoulder_cannot_grow_into_a_knee_short_of_full(halfway, wanted_v, allowed_v):
    plain, rows = Plain(halfway.learner.plain, 20), halfway.learner.frames.rows
    possible, change = (
        Possible(plain, Links(rows, Epochs(rows), 0.5, plain.top_knee_v, np.zeros(COUNT))),
        np.zeros(COUNT),
    )
    change[AT["shoulder"]] = wanted_v
    kept = possible.kept(np.zeros(COUNT), change, 0.1**2 * np.eye(COUNT))
    assert kept[AT["shoulder"]] == pytest.approx(allowed_v, abs=1e-3)
