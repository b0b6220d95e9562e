import itertools
from types import SimpleNamespace

import pytest

from bms_service.daemon.settings.schema import DaemonPackSettings
from bms_service.daemon.view import PackView
from bms_service.daemon.web.history import MOST_POINTS, SPAN_S, History
from drivers.sample import Sample


class Source:
    def __init__(self):
        self.pack = PackView("house", "bms/house", DaemonPackSettings(cell="lfp"))
        self.history = History(self.pack)

    def send(self, arrived_s, soc_pct=50.0, time_s=None):
        pack = self.pack
        pack.estimate = SimpleNamespace(soc_pct=soc_pct, soc_low_pct=soc_pct - 1, soc_high_pct=soc_pct + 1)
        pack.sample, pack.arrived_s, pack.source_up = Sample(current_a=0, time_s=time_s), arrived_s, True
        self.history.record()

    def go_stale(self):
        self.pack.source_up = False
        self.history.record()

    def ages_s(self):
        return [point[0] for point in self.history.points()]


@pytest.fixture
def source():
    return Source()


def test_days_of_samples_leave_the_last_hours_evenly_in_few_points(source):
    for second in range(0, 200_001, 2):
        source.send(second, second / 2500)
    ages_s = source.ages_s()
    assert 90 <= len(ages_s) <= MOST_POINTS
    assert 0.98 * SPAN_S < ages_s[0] <= SPAN_S
    assert max(older - newer for older, newer in itertools.pairwise(ages_s)) < SPAN_S / 90
    assert source.history.points()[-1] == (0, 80, 79, 81, False)


def test_a_silence_stays_a_gap_with_both_its_ends(source):
    for second in range(2000):
        source.send(second)
    source.go_stale()
    for second in range(3000, 9001):
        source.send(second)
    points = source.history.points()
    (after,) = [index for index, point in enumerate(points) if point[4]]
    assert (points[after - 1][0], points[after][0]) == (9000 - 1999, 9000 - 3000)


def test_a_source_that_keeps_dropping_out_takes_no_more_room(source):
    for second in range(0, 100_000, 12):
        source.send(second)
        source.go_stale()
        assert len(source.history.points()) <= MOST_POINTS


def test_the_sources_clock_leads_unless_it_steps_back(source):
    for arrived_s, time_s in [(1, 1000), (2, 1200), (5, 30), (6, 230)]:
        source.send(arrived_s, time_s=time_s)
    assert source.ages_s() == [403, 203, 200, 0]


def test_a_clock_that_leaps_ahead_starts_the_history_afresh(source):
    for arrived_s, time_s in [(1, 0), (2, 1), (3, 1e300), (4, 1e300)]:
        source.send(arrived_s, time_s=time_s)
    assert source.ages_s() == [1, 0]
