import pytest

from bms_service import SampleError
from bms_service.bookkeeping.timeline import Timeline


def at_one_hertz():
    timeline = Timeline(None)
    for time_s in range(101):
        timeline.advance(time_s, False)
    return timeline


@pytest.mark.parametrize("pace_s", [0.1, 60, 300])
def test_a_pace_is_taken_from_the_first_step(pace_s):
    timeline = Timeline(None)
    steps = [timeline.advance(n * pace_s, False) for n in range(5)]
    assert steps[1:] == [pytest.approx((pace_s, 0))] * 4


def test_a_sender_that_slows_down_loses_one_step():
    timeline = at_one_hertz()
    assert [timeline.advance(time_s, False) for time_s in (400, 703, 1000)] == [(0, 300), (303, 0), (297, 0)]


def test_two_long_outages_are_no_pace():
    timeline = at_one_hertz()
    assert [timeline.advance(time_s, False) for time_s in (3700, 7300)] == [(0, 3600)] * 2


def test_one_stray_time_is_reported_and_the_next_step_spans_it():
    timeline = at_one_hertz()
    timeline.advance(86_501, False)
    assert (timeline.advance(102, False), timeline.last_was_stray) == ((2, 0), True)
    assert (timeline.advance(103, False), timeline.last_was_stray) == ((1, 0), False)


@pytest.mark.parametrize("stray_samples", [1, 200])
@pytest.mark.parametrize("off_s", [30, 120, 86_400])
def test_a_clock_that_leaps_and_comes_back_counts_no_second_twice(off_s, stray_samples):
    timeline = at_one_hertz()
    times_s = [time_s + off_s * (time_s <= 100 + stray_samples) for time_s in range(101, 601)]
    assert sum(timeline.advance(time_s, False)[0] for time_s in times_s) == pytest.approx(500)


def test_an_old_sample_after_a_gap_is_refused():
    timeline = at_one_hertz()
    timeline.advance(5000, False)
    for time_s in (50, 4000, 5000):
        with pytest.raises(SampleError):
            timeline.advance(time_s, False)
