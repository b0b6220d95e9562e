"""A battery joins or leaves those behind one sensor."""

import copy

import numpy as np
import pytest

from simulators.homes import Home
from tests.learning.home import as_stored
from tests.support.homes import column, errors_pct, moments, pack_for, play, warned_kinds

HOME, DAY, CHANGE_DAY = Home(chemistry="nmc", series=1, sun_c_rate=0.2, step_s=300, seed=31), 288, 10
pytestmark = pytest.mark.xdist_group("homes")


@pytest.fixture(scope="module")
def settled():
    pack = pack_for(HOME)
    play(pack, moments(HOME, 18)[: CHANGE_DAY * DAY])
    return pack


def lives_on(pack, size_ratio=1.0, link_ohm=0.0):
    lived = moments(HOME, 18)[CHANGE_DAY * DAY :]
    return lived, [
        pack.step(r.time_s, size_ratio * r.current_a, np.add(r.cell_voltages_v, link_ohm * r.current_a))
        for r in (moment.reading for moment in lived)
    ]


@pytest.mark.parametrize("size_ratio", [0.5, 2])
def test_the_new_size_is_learnt_and_reported_and_outlives_a_restart(settled, size_ratio):
    pack, restored = copy.deepcopy(settled), pack_for(HOME)
    lived, estimates = lives_on(pack, size_ratio)
    assert estimates[-1].capacity_ah == pytest.approx(size_ratio * lived[-1].usable_ah, rel=0.12)
    assert abs(errors_pct(estimates, lived)[-DAY:]).max() < 5
    assert warned_kinds(estimates[-1]) == ["capacity_changed"]
    restored.restore(as_stored(pack), 60)
    assert restored.learner.knowledge.resized == pytest.approx(-np.log(size_ratio), abs=0.15)


def test_a_loose_link_is_not_taken_for_it(settled):
    pack = copy.deepcopy(settled)
    lived, estimates = lives_on(pack, link_ohm=0.001)
    assert column(estimates, "capacity_ah") == pytest.approx(lived[-1].usable_ah, rel=0.1)
    assert (warned_kinds(estimates[-1]), pack.learner.knowledge.resized_h) == ([], 0)
