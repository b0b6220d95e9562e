"""The learner as an owner meets it: a pack that is told its chemistry and size, and left to run."""

import copy
import itertools
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import orjson
import pytest

from bms_service import InputError, Pack
from bms_service.cells.files import cell_text, load_cell
from bms_service.lab.logs import read_log
from bms_service.learning import frames, knowledge, learner, study
from bms_service.learning.search import Rivalry
from bms_service.learning.unknowns import AT, NOW
from simulators.ailments import Ailment
from simulators.chemistries import CHEMISTRIES
from simulators.homes import Home
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle
from tests.support.homes import column, errors_pct, moments, pack_for, play

HOME = Home(seed=11, true_share=0.92, sun_c_rate=0.2)
DAY = 86_400 // HOME.step_s
pytestmark = pytest.mark.xdist_group("homes")


@pytest.fixture(scope="module")
def lived():
    return moments(HOME, 12)


@pytest.fixture(scope="module")
def estimates(lived):
    return play(pack_for(HOME), lived)


@pytest.fixture(scope="module")
def halfway(lived):
    pack = pack_for(HOME)
    play(pack, lived[: 3 * DAY])
    return pack


def as_stored(pack):
    return orjson.loads(orjson.dumps(pack.snapshot(), option=orjson.OPT_SERIALIZE_NUMPY))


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


def test_a_restored_or_copied_pack_goes_on_as_the_first_does(halfway, estimates, lived):
    restored, later = pack_for(HOME), slice(3 * DAY, 4 * DAY)
    assert restored.restore(as_stored(halfway), HOME.step_s) == []
    # A restart is a short gap, so the studies after it part ways a little, well inside their intervals.
    theirs = estimates[later]
    width_pct = column(theirs, "soc_high_pct") - column(theirs, "soc_low_pct")
    for pack, slack in ((restored, 1), (copy.deepcopy(halfway), 0)):
        ours = play(pack, lived[later])
        for name, points in (("soc_pct", 0.05 + width_pct / 4), ("soh_pct", 3), ("resistance_soh_pct", 1)):
            assert (abs(column(ours, name) - column(theirs, name)) <= slack * points).all()


def test_a_learner_that_had_fewer_unknowns_is_taken_up(halfway, lived):
    saved, pack = as_stored(halfway), pack_for(HOME)
    knowledge = saved["learner"]["knowledge"]
    del knowledge["start_sd"], knowledge["rival_var"], knowledge["values"][-1], knowledge["held"][-1]
    assert pack.restore(saved, HOME.step_s) == []
    play(pack, lived[3 * DAY : 4 * DAY])
    assert pack.learner.knowledge.studies > knowledge["studies"]
    assert pack.learner.dropped == 0


def test_what_was_learnt_against_other_resistances_is_not_kept(halfway, estimates, tmp_path):
    cell = load_cell("lfp")
    stiffer = cell.resistance.model_copy(update={"saturation_a": 2 * cell.resistance.saturation_a})
    for name, resistance in (("same", cell.resistance), ("other", stiffer)):
        (tmp_path / name).write_text(cell_text(cell.model_copy(update={"resistance": resistance})))
    same, other = (Pack(tmp_path / name, series=4, capacity_ah=200) for name in ("same", "other"))
    assert same.restore(as_stored(halfway), 1) == []
    assert "resistance or hysteresis changed" in other.restore(as_stored(halfway), 1)[0]
    assert (len(same.learner.frames), len(other.learner.frames)) == (len(halfway.learner.frames), 0)
    assert other.step(0, 0.0).soc_pct == pytest.approx(estimates[3 * DAY - 1].soc_pct, abs=1)


def test_the_model_outlives_the_loss_of_its_frames(halfway, lived):
    saved, pack = as_stored(halfway), pack_for(HOME)
    saved["learner"]["frames"] = None
    pack.restore(saved, HOME.step_s)
    last = play(pack, lived[3 * DAY : 5 * DAY])[-1]
    assert last.soc_low_pct - 0.25 < lived[5 * DAY - 1].reading.truth.soc_pct < last.soc_high_pct + 0.25
    assert pack.learner.dropped == 0


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [
        ("lesson", "soc", [0, 1]),
        ("lesson", "offset_c", None),
        ("frames", "hours", [1]),
        ("now", "count", "x"),
    ],
)
def test_a_damaged_learner_is_refused(halfway, part, key, value):
    saved = as_stored(halfway)
    saved["learner"][part][key] = value
    with pytest.raises(InputError, match="damaged"):
        pack_for(HOME).restore(saved, 0)


def test_turning_it_off_keeps_the_soc(halfway, estimates):
    pack = pack_for(HOME, learn=False)
    assert "learning is now off" in pack.restore(as_stored(halfway), 0)[0]
    assert pack.step(0, 0.0).soc_pct == pytest.approx(estimates[3 * DAY - 1].soc_pct, abs=1)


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


def test_its_memory_is_bounded_and_keeps_what_is_rare(lived, monkeypatch):
    for module in (frames, learner):
        monkeypatch.setattr(module, "MOST_FRAMES", 250)
    monkeypatch.setattr(frames, "_ALWAYS_KEPT", 50)
    monkeypatch.setattr(frames, "_DROPPED_AT_ONCE", 10)
    pack = pack_for(HOME)
    last = play(pack, lived)[-1]
    rows = pack.learner.frames.rows
    assert len(rows) <= 250
    assert 100 * rows["soc"].min() < min(moment.reading.truth.soc_pct for moment in lived) + 8
    assert last.current_offset_a == pytest.approx(HOME.sensors.current_offset_a, abs=0.05)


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


def test_each_ailing_cell_is_named_and_no_other():
    ailments = (Ailment("low_capacity", 2), Ailment("high_resistance", 4), Ailment("self_discharge", 7))
    home = Home(series=8, seed=13, sun_c_rate=0.17, step_s=300, ailments=ailments, balancing=False)
    pack = pack_for(home)
    estimates = play(pack, moments(home, 30))
    named = [{(f["kind"], f["cell"]) for f in each.findings if f["cell"]} for each in estimates]
    assert named[-1] == set().union(*named) == {(each.kind, each.cell) for each in ailments}
    assert all(earlier <= later for earlier, later in itertools.pairwise(named))
    restored = pack_for(home)
    restored.restore(as_stored(pack), 60)
    assert restored.step(0, 0.0).findings == estimates[-1].findings


def test_a_battery_that_only_stands_teaches_nothing():
    pack, chance = pack_for(HOME), np.random.default_rng(0)
    for time_s in range(0, 4 * 86_400, 300):
        estimate = pack.step(time_s, 0.3 + chance.normal(0, 0.05), chance.normal(3.33, 0.001, 4))
    assert estimate.learning_pct == 0
    assert estimate.soc_high_pct - estimate.soc_low_pct > 15


def test_nothing_is_learnt_from_a_current_of_the_wrong_sign():
    battery, pack = SimulatedPack("lfp", series=4, capacity_ah=HOME.capacity_ah, soc_pct=80), pack_for(HOME)
    for minute in range(24 * 60):
        reading = battery.step(-0.04 * HOME.capacity_ah * (minute % 10 < 5), 60)
        estimate = pack.step(reading.time_s, -reading.current_a, reading.cell_voltages_v)
    assert (estimate.status, len(pack.learner.frames), pack.learner.lesson) == ("degraded", 0, None)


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
    estimates = play(pack, lived)[2 * 288 :]
    truth = np.array([moment.reading.truth.soc_pct for moment in lived])[2 * 288 :]
    assert truth.max() < 60
    assert (truth < column(estimates, "soc_high_pct")).mean() > 0.8
    assert pack.learner.knowledge.rival_var > 0.02**2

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


def test_it_learns_that_the_hysteresis_is_crossed_later_than_the_generic_cells(halfway):
    assert -1 < halfway.learner.knowledge.values[NOW["haste"]] < -0.15


def test_a_told_start_outlives_the_first_lessons():
    home = Home(seed=3, true_share=0.92, sun_c_rate=0.1, series=1, step_s=300)
    lived = moments(home, 4)
    pack = pack_for(home, initial_soc_pct=lived[0].reading.truth.soc_pct, initial_soc_sd_pct=0.5)
    errors = errors_pct(play(pack, lived), lived)
    assert pack.learner.lesson
    assert not any(moment.is_full for moment in lived)
    assert abs(errors[-288:].mean()) < 3


@pytest.mark.parametrize("is_charge_seen", [True, False])
def test_a_discharge_teaches_nothing_until_a_charge_follows(is_charge_seen):
    battery, pack = (
        SimulatedPack("nmc", series=4, capacity_ah=100, soc_pct=95),
        Pack("nmc", series=4, capacity_ah=100),
    )
    for current_a, hours in ((-2.5, 30), (5, 8), (-2.5, 8)):
        assert current_a < 0 or pack.learner.lesson is None
        for _ in range(12 * hours):
            reading = battery.step(current_a, 300)
            if current_a < 0 or is_charge_seen:
                pack.step(reading.time_s, reading.current_a, reading.cell_voltages_v)
    assert pack.learner.lesson


@pytest.mark.parametrize(("voltage_v", "is_floor"), [(3.18, False), (3.0, True)])
def test_rest_on_the_shelf_above_the_knee_is_not_taken_for_the_floor(voltage_v, is_floor):
    pack = pack_for(Home(series=1))
    for time_s in range(0, 7200, 120):
        pack.step(time_s, 0.0, [voltage_v])
    assert {bool(each.rows["floor_v"][0]) for each in pack.learner.new_frames} == {is_floor}


def test_the_sag_across_long_cables_is_not_taken_for_the_floor():
    pack, chance = Pack("lfp", capacity_ah=50, initial_soc_pct=60), np.random.default_rng(0)
    for time_s in range(0, 1800, 20):
        rate_c = -chance.uniform(0, 1.1)
        pack.step(time_s, 50 * rate_c, [3.3 + 0.35 * rate_c])
    floors_v = [each.rows["floor_v"][0] for each in pack.learner.new_frames]
    assert len(floors_v) > 8
    assert not any(floors_v)


def test_what_forgotten_frames_showed_is_kept(halfway, monkeypatch):
    model, kept, known = halfway.learner.plain, halfway.learner.frames, halfway.learner.knowledge
    kept = kept.joined(*halfway.learner.new_frames)
    values = known.values.copy()
    values[AT["wear"]] += np.linspace(0, 0.04, 5)
    values[AT["stretch"]] += 0.1
    known = replace(known, values=values)
    free = study.study(model, kept, known)
    assert (free.knowledge.past_wear, free.knowledge.held.any()) == (0, False)
    later = study.study(model, kept[kept.rows["hours"] >= known.epochs_h[1] - 1e-5], known).knowledge
    assert later.past_wear == pytest.approx(0.01, abs=0.003)

    monkeypatch.setattr(knowledge, "LONGEST_MEMORY_H", 24)
    monkeypatch.setattr(knowledge, "RAMP_SOC", 1.0)
    held = study.study(model, kept, known)
    steps = [each.values[NOW["stretch"]] - each.values[NOW["size"]] for each in (known, held.knowledge)]
    assert steps[1] == pytest.approx(steps[0], abs=0.015)
    ramps = [each.values[AT["departure"]][:8] for each in (known, held.knowledge)]
    assert ramps[1] == pytest.approx(ramps[0], abs=0.002)
    assert held.lesson.capacity_sd > 0.7 * free.lesson.capacity_sd


def test_the_imbalance_of_a_real_bench_pack_is_found(datasets):
    log, pack = read_log(datasets / "field/lfp-bench-4s-90ah-jbd.csv"), Pack("lfp", series=4, capacity_ah=90)
    *_, last = (pack.step(*row) for row in zip(log.time_s, log.current_a, log.cell_voltages_v, strict=True))
    (detail,) = (each["detail"] for each in last.findings if each["kind"] == "imbalance")
    assert "Cell 2 is full first and cell 4 is empty first" in detail


@pytest.mark.parametrize("ailment", [None, "low_capacity", "imbalance"])
def test_on_the_first_day_only_a_true_imbalance_is_reported(ailment):
    ailments = [Ailment(ailment, 3)] if ailment else []
    battery = SimulatedPack("lfp", series=8, capacity_ah=100, soc_pct=85, ailments=ailments)
    pack, kinds = Pack("lfp", series=8, capacity_ah=100), set()
    for reading in itertools.islice(run_cycle(battery, "house", step_s=60, scale=2.5), 18 * 60 - 10):
        estimate = pack.step(reading.time_s, reading.current_a, reading.cell_voltages_v)
        kinds |= {each["kind"] for each in estimate.findings}
    assert kinds == ({"imbalance"} if ailment == "imbalance" else set())
