"""An LFP pack before its first full charge."""

from dataclasses import replace

import numpy as np
import pytest

from simulators.homes import Home
from tests.support.homes import column, errors_pct, moments, pack_for, play

pytestmark = pytest.mark.xdist_group("homes")


def test_a_worn_pack_that_was_never_full_has_an_interval_that_leans_up():
    home = Home(seed=14, true_share=0.96, sun_c_rate=0.085, series=1, step_s=300)
    lived = moments(home, 8)
    estimates = play(pack_for(home), lived)
    truth = np.array([moment.reading.truth.soc_pct for moment in lived])
    peak = 2 * 288 + truth[2 * 288 :].argmax()
    estimate = estimates[peak]
    assert 45 < truth[peak] <= truth.max() < 90
    assert estimate.soc_pct + 4 < truth[peak] < estimate.soc_high_pct
    assert estimate.soc_high_pct - estimate.soc_pct > 2 * (estimate.soc_pct - estimate.soc_low_pct)
    assert estimate.soh_low_pct < 96 < estimate.soh_high_pct


def test_a_rival_curve_widens_the_interval_until_a_full_charge_settles_it():
    home = Home(seed=3, true_share=0.92, sun_c_rate=0.1, series=1, step_s=300)
    lived, pack = moments(home, 8), pack_for(home)
    estimates, rival_vars = [], []
    for day in range(8):
        estimates += play(pack, lived[288 * day : 288 * (day + 1)])
        rival_vars.append(pack.learner.knowledge.rival_var)
    estimates = estimates[2 * 288 :]
    truth = np.array([moment.reading.truth.soc_pct for moment in lived])[2 * 288 :]
    assert truth.max() < 60
    assert (truth < column(estimates, "soc_high_pct")).mean() > 0.8
    assert max(rival_vars) > 0.03**2
    assert rival_vars[-1] > 0.02**2  # it fades between the rival's turns

    sunny = moments(replace(home, sun_c_rate=0.5), 2)
    for reading in (moment.reading for moment in sunny):
        pack.step(10 * 86_400 + reading.time_s, reading.current_a, reading.cell_voltages_v)
    assert pack.learner.knowledge.rival_var == 0


def test_before_any_lesson_the_interval_allows_for_a_small_cells_curve():
    home = Home(seed=17, sun_c_rate=0.1, series=1, step_s=300)
    lived = moments(home, 2)[:432]
    estimates = play(pack_for(home, learn=False), lived)
    truth = np.array([moment.reading.truth.soc_pct for moment in lived])
    assert errors_pct(estimates, lived)[72:].mean() < -5
    assert (truth < column(estimates, "soc_high_pct")).mean() > 0.95


def test_a_told_start_outlives_the_first_lessons():
    home = Home(seed=3, true_share=0.92, sun_c_rate=0.1, series=1, step_s=300)
    lived = moments(home, 4)
    pack = pack_for(home, initial_soc_pct=lived[0].reading.truth.soc_pct, initial_soc_sd_pct=0.5)
    errors = errors_pct(play(pack, lived), lived)
    assert pack.learner.lesson
    assert not any(moment.is_full for moment in lived)
    assert abs(errors[-288:].mean()) < 3
