"""The learner as an owner meets it: a pack that is told its chemistry and size, and left to run."""

import copy
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest

from bms_service import Pack
from bms_service.learning import study
from bms_service.learning.search import Rivalry
from bms_service.learning.unknowns import AT, NOW
from simulators.chemistries import CHEMISTRIES
from simulators.homes import Home
from tests.learning.home import DAY, HOME
from tests.support.homes import column, errors_pct, moments, pack_for, play

pytestmark = pytest.mark.xdist_group("homes")


def test_it_learns_the_sensor_and_the_capacity_and_says_how_well(estimates, lived):
    first, last = estimates[DAY // 2], estimates[-1]
    assert (first.learning_pct, first.learning_needs, first.resistance_soh_pct) == (0, "use", None)
    assert last.learning_pct > 50
    assert last.current_offset_a == pytest.approx(HOME.sensors.current_offset_a, abs=0.05)
    for estimate, moment in ((first, lived[DAY // 2]), (last, lived[-1])):
        assert estimate.soh_low_pct < 100 * moment.least_ah / HOME.capacity_ah < estimate.soh_high_pct
    assert last.capacity_low_ah < lived[-1].usable_ah < last.capacity_high_ah
    assert last.soh_high_pct - last.soh_low_pct < 0.6 * (first.soh_high_pct - first.soh_low_pct)


def test_its_soc_is_close_and_honest_and_its_health_is_steady(estimates, lived):
    late = slice(6 * DAY, None)
    truth = np.array([moment.reading.truth.soc_pct for moment in lived])
    holds = (column(estimates, "soc_low_pct") - 0.25 < truth) & (
        truth < column(estimates, "soc_high_pct") + 0.25
    )
    assert np.sqrt(np.mean(errors_pct(estimates, lived)[late] ** 2)) < 2.5
    assert holds[late].mean() > 0.9
    health_pct = column(estimates, "soh_pct")[8 * DAY :]
    assert np.ptp(health_pct) < 2
    assert health_pct == pytest.approx(100 * lived[-1].least_ah / HOME.capacity_ah, abs=3)
    assert column(estimates, "resistance_soh_pct")[late].min() > 95
    assert not [each for estimate in estimates for each in estimate.findings if each["severity"] != "info"]


def test_a_finished_charge_reads_full(estimates, lived):
    at_full = [estimate.soc_pct for estimate, moment in zip(estimates, lived, strict=True) if moment.is_full]
    assert len(at_full) > 5
    assert np.median(at_full) > 99


def test_a_finished_charge_counts_as_one_while_the_learnt_curve_is_still_in_doubt():
    home = Home(seed=11, true_share=0.92, series=2, step_s=300)
    last = play(pack_for(home), moments(home, 2)[:430])[-1]
    assert last.soc_low_pct < 95 < 99 < last.soc_pct
    assert last.since_full_s < 3600


def test_a_gentle_top_knee_moves_neither_full_nor_the_capacity():
    body = list(zip(CHEMISTRIES["lfp"].ocv_soc, CHEMISTRIES["lfp"].ocv_v, strict=True))[:-3]
    curve = (*body, (0.94, 3.344), (0.95, 3.345), (1.0, 3.5))
    home = Home(curve=curve, seed=15, sun_c_rate=0.18, series=1, step_s=300)
    lived = moments(home, 9)
    estimates = play(pack_for(home), lived)
    at_full = [each.soc_pct for each, moment in zip(estimates, lived, strict=True) if moment.is_full]
    assert len(at_full) > 5
    assert min(at_full) > 98
    assert abs(errors_pct(estimates, lived)[4 * 288 :]).max() < 3
    assert estimates[-1].capacity_ah == pytest.approx(home.capacity_ah, rel=0.06)


def test_a_new_model_is_eased_in(estimates, lived):
    is_new = np.diff(column(estimates, "current_offset_a"))[DAY:] != 0
    assert is_new.sum() > 30
    assert abs(np.diff(errors_pct(estimates, lived))[DAY:][is_new]).max() < 0.5


def test_it_can_be_turned_off(lived):
    pack = pack_for(HOME, learn=False)
    last = play(pack, lived[: 2 * DAY])[-1]
    assert (last.learning_pct, last.learning_needs, pack.snapshot()["learner"]) == (None, None, None)


def test_a_thread_gives_the_same_results_and_is_never_waited_for(estimates, lived):
    def at_once(job):
        future = Future()
        future.set_result(job())
        return future

    prompt, stuck = pack_for(HOME), pack_for(HOME)
    prompt.learner.submit, stuck.learner.submit = at_once, lambda job: Future()
    assert play(prompt, lived[: 2 * DAY])[-1].scalars() == estimates[2 * DAY - 1].scalars()
    assert play(stuck, lived[: 2 * DAY])[-1].learning_pct == 0


def _fails(smoother, rows, counted, turn):
    raise np.linalg.LinAlgError("Matrix is not positive definite")


def _misleads(smoother, rows, counted, turn):
    return smoother.solve(replace(counted, soc=counted.soc - 0.3), 0), Rivalry(0.0, 0.0)


@pytest.mark.parametrize(("search", "words"), [(_fails, "failed"), (_misleads, "worse")])
def test_a_bad_solve_is_dropped_and_counted(halfway, lived, monkeypatch, search, words):
    pack, reasons = copy.deepcopy(halfway), []
    pack.learner.note_drop, lesson = reasons.append, pack.learner.lesson
    monkeypatch.setattr(study, "search", search)
    play(pack, lived[3 * DAY : 4 * DAY])
    assert pack.learner.lesson is lesson
    assert pack.learner.dropped == len(reasons) >= 3
    assert all(words in reason for reason in reasons)


def test_gaps_come_to_be_taken_for_rest_but_a_charge_in_one_is_followed():
    home = Home(chemistry="nmc", seed=12, series=1, sun_c_rate=0.2)
    lived, pack, parked_s = moments(home, 8), pack_for(home), 0.0
    soc = np.array([moment.reading.truth.soc_pct for moment in lived])
    low = 7 * DAY + soc[7 * DAY : 7 * DAY + DAY // 2].argmin()
    for index, moment in enumerate(lived[:low]):
        reading = moment.reading
        if index % (DAY // 3) == 0:  # switched off for eight hours, in which nothing happens
            parked_s += 8 * 3600
            pack.step(reading.time_s - 1 + parked_s - home.step_s + 1, reading.current_a)
        before = pack.step(reading.time_s + parked_s, reading.current_a, reading.cell_voltages_v)
    assert pack.learner.knowledge.used_share < 0.1
    after = pack.step(reading.time_s + parked_s + 8 * 3600, reading.current_a, reading.cell_voltages_v)
    assert after.soc_high_pct - after.soc_low_pct < before.soc_high_pct - before.soc_low_pct + 1
    assert before.soc_pct < 80
    assert pack.step(reading.time_s + parked_s + 16 * 3600, 0.0, [4.18]).soc_pct > 95


def test_it_follows_a_sensor_that_is_zeroed(halfway, lived):
    pack = copy.deepcopy(halfway)
    for reading in (moment.reading for moment in lived[3 * DAY : 8 * DAY]):
        current_a = reading.current_a and reading.current_a - HOME.sensors.current_offset_a
        estimate = pack.step(reading.time_s, current_a, reading.cell_voltages_v, reading.temperatures_c)
    assert estimate.current_offset_a == pytest.approx(0, abs=0.15)


def test_a_count_that_errs_now_this_way_and_now_that_leaves_the_offset_still():
    home = Home(seed=16, series=1, step_s=300)
    pack, errors_a = pack_for(home), np.random.default_rng(0).normal(0, 1, 12 * 4)
    for index, reading in enumerate(moment.reading for moment in moments(home, 12)):
        pack.step(reading.time_s, reading.current_a + errors_a[index // 72], reading.cell_voltages_v)
    assert np.ptp(pack.learner.knowledge.values[AT["offset"]]) * home.capacity_ah < 0.25


def test_it_learns_that_the_hysteresis_is_crossed_later_than_the_generic_cells(halfway):
    assert -1 < halfway.learner.knowledge.values[NOW["haste"]] < -0.15


@pytest.mark.parametrize(("cell", "capacity_ah"), [("lfp", 100), ("nmc", 200)])
def test_a_capacity_far_over_the_setting_is_named(lived, estimates, cell, capacity_ah):
    last = play(Pack(cell, series=4, capacity_ah=capacity_ah), lived)[-1]
    assert "over_rated_capacity" in [each["kind"] for each in last.findings]
    assert not estimates[-1].findings


def test_a_resistance_that_leaps_is_followed_and_without_a_probe_not_called_age(lived):
    pack, estimates = pack_for(HOME), []
    for index, reading in enumerate(moment.reading for moment in lived):
        voltage_v = reading.voltage_v + 0.007 * reading.current_a * (index > 7 * DAY)
        estimates.append(pack.step(reading.time_s, reading.current_a, voltage_v=voltage_v))
    assert estimates[9 * DAY].cells.resistance_ohm.sum() > 0.004
    assert abs(errors_pct(estimates, lived)[7 * DAY :]).max() < 8
    assert estimates[-1].resistance_soh_pct > 85
