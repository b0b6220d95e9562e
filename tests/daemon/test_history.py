import math
from pathlib import Path
from types import SimpleNamespace

import pytest

from bms_service.daemon.history import SPANS, History
from bms_service.daemon.storage.chronicle import Follower
from bms_service.daemon.storage.state_file import read
from bms_service.daemon.view import PackView

DAY_S = 86_400


def state(soc_pct=50.0, capacity_ah=100.0):
    socs = {"soc_pct": soc_pct, "soc_low_pct": soc_pct - 1, "soc_high_pct": soc_pct + 1}
    return socs | {"capacity_ah": capacity_ah, "capacity_low_ah": capacity_ah - 5, "capacity_high_ah": 110.0}


@pytest.fixture(scope="module")
def aged():
    history = History()
    for hour in range(500 * 24):
        history.add(3600, state(50 + 40 * math.sin(hour * math.pi / 12), 100 - hour / 2400), after_gap=False)
    return history


@pytest.mark.parametrize(("span", "days"), [("day", 1), ("week", 7), ("year", 366)])
def test_each_span_keeps_its_own_length_and_no_more_rows(aged, span, days):
    points = aged.charge(span)
    assert len(points) <= SPANS[span][1]
    assert 0.95 * days * DAY_S < points[0][0] <= days * DAY_S
    assert [point[0] for point in points] == sorted((point[0] for point in points), reverse=True)


def test_a_year_shows_each_days_mean_and_swing_and_the_fading_capacity(aged):
    assert aged.charge("year")[100][1:] == pytest.approx([50, 9, 91, 0], abs=0.01)
    capacity = aged.capacity()
    assert (capacity[0][1], *capacity[-1][1:4]) == pytest.approx((98.65, 95, 90, 110), abs=0.02)


def test_a_snapshot_gives_it_all_back_and_a_bad_one_changes_nothing(aged):
    restored = History()
    restored.restore(aged.snapshot())
    for damage in ({"history_version": 2}, {"rows": {"day": 7}}):
        with pytest.raises(ValueError, match=r"version 2|TypeError"):
            restored.restore(aged.snapshot() | damage)
    assert all(restored.charge(span) == aged.charge(span) for span in SPANS)


def test_the_first_format_is_still_read():
    history = History()
    history.restore(read(Path(__file__).with_name("history-version-1.json")).pack)
    assert history.charge("day") == [[3600, 80, 79, 81, 0], [0, 70, 69, 71, 0]]
    assert history.capacity()[-1] == [0, 100, 95, 110, 0]


class Source:
    def __init__(self):
        self.pack = PackView("house", "bms/house", None)
        self.follower = Follower(self.pack)

    def send(self, arrived_s, time_s):
        self.pack.estimate = SimpleNamespace(time=time_s, scalars=state, findings=[])
        self.pack.arrived_s, self.pack.source_up = arrived_s, True
        self.follower.follow()

    def ages_and_gaps(self):
        return [(point[0], point[4]) for point in self.pack.history.charge("day")]


def test_a_silence_is_a_gap_and_a_slow_sender_is_none():
    source = Source()
    source.send(0, 0)
    source.send(700, 700)
    source.pack.source_up = False
    source.follower.follow()
    source.send(5000, 5000)
    assert source.ages_and_gaps() == [(5000, 0), (4300, 0), (0, 1)]


def test_the_samples_clock_leads_unless_it_is_set_back_or_leaps():
    source = Source()
    for arrived_s, time_s in [(1, 1000), (2, 2000), (402, 30), (802, 1.7e9), (803, 1.7e9 + 600)]:
        source.send(arrived_s, time_s)
    assert [age_s for age_s, _ in source.ages_and_gaps()] == [2400, 1400, 1000, 600, 0]
