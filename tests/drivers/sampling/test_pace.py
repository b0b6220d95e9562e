import pytest

from drivers.sampling.pace import Pace


@pytest.mark.parametrize(
    ("intervals_s", "usual_s"),
    [
        ([], 0),
        ([300], 300),
        ([0.1] * 20 + [200], 0.1),
        ([1] * 20 + [60, 61], 61),
        ([0.01, 0.01, 0.01, 30] * 2, 30),
        ([1] * 20 + [60, 60] + [1] * 70, 1),
        (([1] * 40 + [60]) * 3, 1),
        ([1] * 20 + [3600, 3600], 1),
    ],
    ids=["none", "slowest", "outage", "slowed down", "bursts", "sped up", "flaky link", "two outages"],
)
def test_the_usual_interval(intervals_s, usual_s):
    pace = Pace()
    for interval_s in intervals_s:
        pace.note(interval_s)
    assert pace.usual_s == usual_s
