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


@pytest.mark.parametrize("pace_s", [0.1, 1, 300])
@pytest.mark.parametrize("per_second", [1e3, 1e6])
def test_an_uptime_in_another_unit_is_corrected_from_its_first_step(per_second, pace_s):
    clock = SampleClock()
    samples = [((81 + n * pace_s) * per_second, (n + 0.05 * (n % 2)) * pace_s) for n in range(10)]
    assert steps_s(clock, samples) == [n * pace_s for n in range(1, 10)]
    assert clock.unit.finding["kind"] == "clock"


def test_such_a_clock_may_restart_and_be_mended():
    clock = SampleClock()
    own = [*range(81_000, 87_000, 1000), 500, 1500, *range(2, 12)]
    times_s = steps_s(clock, [(own_time, n) for n, own_time in enumerate(own)]).expected
    assert (times_s[:7], times_s[-1] - times_s[-2]) == (
        pytest.approx([1, 2, 3, 4, 5, 6, 7]),
        pytest.approx(1),
    )
    assert clock.unit.finding is None


@pytest.mark.parametrize(
    ("speed", "samples"),
    [
        (1000, [(1000 * n, n) for n in range(9)]),
        (1, [(n, n / 1000) for n in range(9)]),
        (1, [(60 * n, n / 10) for n in range(9)]),
        (1, [(0, 0), (1, 0.01), (3601, 3.61)]),
        (1, [(0, 0), (100, 0.1), (200, 0.11)]),
    ],
    ids=["says so", "flat out", "another ratio", "a gap that fits", "a first step that fits"],
)
def test_a_source_that_does_run_fast_is_believed(speed, samples):
    clock = SampleClock(speed)
    assert steps_s(clock, samples).expected[-1] == samples[-1][0]
    assert clock.unit.finding is None
