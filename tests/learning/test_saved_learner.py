"""What the learner stores, and how it goes on from that."""

import copy

import pytest

from bms_service import InputError, Pack
from bms_service.cells.files import cell_text, load_cell
from tests.learning.home import DAY, HOME, as_stored
from tests.support.homes import column, pack_for, play

pytestmark = pytest.mark.xdist_group("homes")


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
    for name in ("earlier", "earlier_h", "suspected", "resized", "resized_h"):
        del knowledge[name]
    del saved["learner"]["lesson"]["charging_ratio"]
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


@pytest.mark.parametrize("key", ["voltage_noise", "counting_noise", "used_share", "past_wear", "held"])
def test_knowledge_that_lacks_what_was_always_saved_is_refused(halfway, key):
    saved = as_stored(halfway)
    del saved["learner"]["knowledge"][key]
    with pytest.raises(InputError, match="damaged"):
        pack_for(HOME).restore(saved, 0)


def test_turning_it_off_keeps_the_soc(halfway, estimates):
    pack = pack_for(HOME, learn=False)
    assert "learning is now off" in pack.restore(as_stored(halfway), 0)[0]
    assert pack.step(0, 0.0).soc_pct == pytest.approx(estimates[3 * DAY - 1].soc_pct, abs=1)


@pytest.mark.parametrize("change", [{"learn": False}, {"capacity_ah": 199}])
def test_the_learners_doubt_stays_with_the_soc_that_is_kept(halfway, estimates, change):
    before, pack = estimates[3 * DAY - 1], Pack("lfp", **{"series": 4, "capacity_ah": 200} | change)
    pack.restore(as_stored(halfway), 0)
    after = pack.step(0, 0.0)
    assert after.soc_low_pct < before.soc_low_pct + 0.3
    assert after.soc_high_pct > before.soc_high_pct - 0.3


def test_the_learners_findings_go_when_it_starts_again(halfway):
    first = copy.deepcopy(halfway)
    for kind in ("current_offset", "sense_lead"):
        first.findings.report(kind, None, "info", "")
    for ratio, kinds in ((1, ["current_offset", "sense_lead"]), (1.25, ["sense_lead"])):
        pack = pack_for(HOME)
        pack.restore(as_stored(first), 0, ratio)
        assert [each["kind"] for each in pack.findings.standing] == kinds
        assert (pack.learner.lesson is None) == (ratio != 1)
