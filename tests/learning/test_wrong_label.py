"""An owner adds up the ampere-hours of the cells or blocks in series."""

from dataclasses import replace

import numpy as np
import pytest

from bms_service import Pack
from bms_service.learning.swings import most_size
from simulators.homes import Home
from tests.learning.home import as_stored
from tests.support.homes import errors_pct, moments, play, warned_kinds

HOME, DAY = Home(series=1, load_c_rate=0.045, sun_c_rate=0.24, step_s=300, seed=2), 288
pytestmark = pytest.mark.xdist_group("wrong label")


def lives(times, home=HOME):
    pack, lived = Pack(home.chemistry, capacity_ah=times * home.capacity_ah), moments(home, 6)
    return pack, lived, play(pack, lived)


@pytest.fixture(scope="module")
def rightly_told():
    return lives(1)


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
def test_a_label_four_times_too_large_is_overruled_and_named(chemistry):
    _, lived, estimates = lives(4, replace(HOME, chemistry=chemistry))
    assert estimates[-1].capacity_ah == pytest.approx(lived[-1].usable_ah, rel=0.1)
    assert abs(errors_pct(estimates, lived)[-DAY:]).max() < 6
    assert warned_kinds(estimates[-1]) == ["under_rated_capacity"]


def test_one_too_large_to_learn_is_named_until_it_is_put_right():
    pack, _, estimates = lives(16)
    assert warned_kinds(estimates[-1]) == ["under_rated_capacity"]
    mended = Pack("lfp", capacity_ah=HOME.capacity_ah)
    mended.restore(as_stored(pack), 60)
    assert not mended.findings.standing


def test_the_swings_leave_room_for_a_right_label(rightly_told):
    pack, _, estimates = rightly_told
    assert 1 < pack.learner.most_size < 1.6
    assert not any(map(warned_kinds, estimates))


@pytest.mark.parametrize("way", [1, -1], ids=["charger", "load"])
def test_a_current_that_is_missed_one_way_does_not_shrink_the_battery(rightly_told, way):
    learner = rightly_told[0].learner
    rows = learner.frames.rows.copy()
    steps = np.diff(rows["count"], prepend=0)
    rows["count"] = np.cumsum(np.where(way * steps > 0, 0.3 * steps, steps))
    assert most_size(learner.plain, rows) > 0.9


def test_a_swing_across_a_gap_says_nothing(rightly_told):
    learner = rightly_told[0].learner
    rows = learner.frames.rows.copy()
    rows["gaps"] = np.arange(len(rows))
    assert most_size(learner.plain, rows) == np.inf
