import pytest

from bms_service.daemon.serving.timing import Patience, SampleClock


def steps_s(clock, samples):
    times_s = []
    for own_time_s, arrived_s in samples:
        times_s.append(clock.time_of(own_time_s, arrived_s))
        clock.accept(times_s[-1], own_time_s, arrived_s)
    return pytest.approx([time_s - times_s[0] for time_s in times_s[1:]])


def test_a_samples_own_time_sets_the_step():
    assert steps_s(SampleClock(speed=50), [(100, 7.0), (160, 7.001)]) == [60]


def test_arrival_sets_it_otherwise():
    assert steps_s(SampleClock(), [(None, 7), (None, 9)]) == [2]
    assert steps_s(SampleClock(speed=50), [(None, 7), (None, 9)]) == [100]


def test_a_source_that_gains_or_loses_its_clock_makes_no_leap():
    assert steps_s(SampleClock(), [(None, 7), (5, 8), (15, 8.5), (None, 9.5), (17, 10)]) == [1, 11, 12, 13]


@pytest.mark.parametrize(
    ("setting_s", "intervals_s", "limit_s"),
    [(None, [], 10), (None, [1] * 5, 10), (None, [60] * 5, 300), (None, [1, 9000], 10), (3, [60] * 5, 3)],
)
def test_patience_follows_the_usual_interval_and_not_an_outage(setting_s, intervals_s, limit_s):
    patience = Patience(setting_s)
    for interval_s in intervals_s:
        patience.note(interval_s)
    assert not patience.is_exceeded_by(limit_s)
    assert patience.is_exceeded_by(limit_s + 0.1)
