"""A home's days, and how long a forecast stands."""

import itertools

import numpy as np
import pytest

from bms_service import Forecast, Pack
from bms_service.prediction.job import Job
from bms_service.prediction.load.history import LoadHistory
from bms_service.prediction.load.learning import learn_load
from bms_service.prediction.load.rhythm import _daily_correlation
from bms_service.prediction.load.today import expect_today, shifts_for_today
from tests.support.predicting import HOURS, STEP_S, after, days_until, driven, exact_pack, feed


def test_a_heavy_evening_that_comes_every_day_is_not_taken_to_last_all_night(tmp_path):
    day = np.select([abs(HOURS - 12) < 4, abs(HOURS - 19) < 1], [0.09, -0.2], -0.02)
    forecast = after(tmp_path, days_until(day, 20.1), 50, reserve_soc_pct=40).forecast()
    assert forecast.eod_median_s == pytest.approx(5 * 3600, rel=0.15)


def test_one_sunny_day_does_not_put_off_a_usual_days_end(tmp_path):
    day = np.where(HOURS < 6, 0.12, -0.04)
    sunny = day + 0.12 * (abs(HOURS - 12) < 3)
    forecast = after(tmp_path, [*day, *sunny, *days_until(day, 8, 3)], 80, reserve_soc_pct=40).forecast()
    assert forecast.eod_median_s == pytest.approx(10 * 3600, rel=0.15)
    assert forecast.eod_s == pytest.approx(10 * 3600, rel=0.15)
    assert (forecast.eod_high_s or np.inf) > 20 * 3600


def lived(folder, c_rates, standby_c):
    """A pack with a reserve of 40 %, whose inverter lets go of the load there."""
    (pack, _), soc = exact_pack(folder, 40, reserve_soc_pct=40, learn=False), 0.4
    for step, wanted_c in enumerate(c_rates, 1):
        c_rate = standby_c if wanted_c < 0 and soc <= 0.4 else wanted_c
        soc += c_rate * STEP_S / 3600
        pack.step(step * STEP_S, 10 * c_rate, [3 + soc + 0.1 * c_rate])
    return pack, soc


@pytest.mark.parametrize("standby_c", [0.0, -0.004])
def test_nights_spent_at_the_reserve_do_not_hide_tonights_end(tmp_path, standby_c):
    dull, bright = (np.where(HOURS < 6, charge_c, -0.04) for charge_c in (0.06, 0.1))
    pack, soc = lived(tmp_path, [*np.tile(dull, 5), *bright[HOURS < 7]], standby_c)
    assert pack.forecast().eod_median_s == pytest.approx(3600 * (soc - 0.4) / 0.04, rel=0.15)


def test_a_light_load_that_has_only_ever_been_under_the_reserve_is_still_learnt():
    history = LoadHistory(1.0, 3.3)
    history.add(3 * 86_400, -0.003, is_shed=True)
    assert learn_load(history.tiers(), 2 * 86_400, 0.1, 1.0).mean == pytest.approx(-0.003)


def test_the_mean_is_of_tonights_paths_only_if_most_end_tonight():
    def mean_s(tonight):
        ends_s = np.array([100.0] * tonight + [5000.0] * (100 - tonight))
        return Forecast.of_paths(0.0, ends_s, np.zeros(100), 9000.0, None, recharge_s=200.0).eod_s

    assert (mean_s(60), mean_s(40)) == (100, 3040)


def test_todays_load_carries_over_only_in_a_home_where_such_a_load_lasts():
    levels = np.array([-0.02, -0.04, -0.02, -0.03, -0.05])
    lasting = np.repeat(levels, 144).reshape(5, 144)
    fickle = np.repeat(-0.035 + np.outer(levels + 0.035, np.tile([-1, 1], 4)), 18, axis=1)
    assert shifts_for_today(lasting).mean() < -0.01
    assert not shifts_for_today(fickle).any()


def test_todays_doubt_follows_how_much_the_days_differ_before_the_end():
    def today(early_sizes, late_sizes):
        return expect_today(-0.04 * np.repeat(np.transpose([early_sizes, late_sizes]), 72, axis=1), 0.3)

    alike, unlike = [1.0] * 7, [1, 0.5, 1.5, 1, 0.5, 1.5, 1]
    assert today(alike, unlike).doubt == today(alike, alike).doubt < 0.55 * today(unlike, alike).doubt
    assert today(alike[:2], alike[:2]).doubt > 2 * today(alike, alike).doubt
    assert today(alike, [3.0] * 7).pace == pytest.approx(0.04)


def test_a_standing_forecast_counts_down_and_stays_near_a_new_one(monkeypatch):
    (pack, _, readings), (twin, _, _) = driven(900, "markov"), driven(900, "markov")
    made, learnt = [], Job.learnt
    monkeypatch.setattr(Job, "learnt", lambda *arguments: made.append(1) or learnt(*arguments))
    for reading in itertools.islice(readings, 200):
        estimate, _ = feed(pack, reading), feed(twin, reading)
        forecast = pack.forecast()
        assert forecast.time == estimate.time
    assert 2 < len(made) < 25
    assert forecast.eod_median_s == pytest.approx(twin.forecast().eod_median_s, rel=0.02)


@pytest.mark.parametrize(("current_a", "status"), [(0.0, "not_discharging"), (-90.0, "ok")])
def test_a_change_of_load_ends_it_within_minutes(current_a, status):
    pack = Pack("nmc", capacity_ah=100, initial_soc_pct=80)
    for time_s in range(0, 3600, 10):
        pack.step(time_s, -3.0)
    before = pack.forecast()
    for time_s in range(3600, 3800, 10):
        pack.step(time_s, current_a)
        forecast = pack.forecast()
    assert forecast.status == status
    assert (forecast.eod_median_s or 0) < 0.9 * before.eod_median_s


def test_whether_charging_is_daily_does_not_swing_with_the_minute():
    currents = np.full((4, 144), -0.02)
    for day, start in zip(currents, (60, 64, 59, 63), strict=True):
        day[start : start + 9] = 0.3
    ends = range(4 * 144 - 12, 4 * 144)
    assert np.ptp([_daily_correlation(currents.ravel()[:end], 144) for end in ends]) < 0.01
