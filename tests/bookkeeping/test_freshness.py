import math

import numpy as np
import pytest

from bms_service.bookkeeping.freshness import Freshness


def note(freshness, time_s, voltages_v):
    return freshness.note(time_s, voltages_v, not np.isnan(voltages_v).any())


def overdue_times(is_read, seconds, series=2):
    """At one sample a second; `is_read` takes the time and the cell."""
    freshness = Freshness(series)
    return [
        time_s
        for time_s in range(seconds)
        if np.isnan(
            note(
                freshness, time_s, np.array([3.3 if is_read(time_s, n) else math.nan for n in range(series)])
            )
        ).any()
    ]


@pytest.mark.parametrize("pace_s", [2, 5, 60, 300])
def test_slow_cells_are_fresh_from_their_second_reading(pace_s):
    assert overdue_times(lambda time_s, _: time_s % pace_s == 0, 12 * pace_s) == list(range(1, pace_s))


def test_a_pace_that_is_no_whole_number_of_samples():
    times_s = {round(1.3 * n) for n in range(100)}
    assert all(time_s < 10 for time_s in overdue_times(lambda time_s, _: time_s in times_s, 120))


def test_a_sweep_is_fresh_once_it_has_gone_round_twice():
    assert max(overdue_times(lambda time_s, cell: time_s % 36 == cell // 2, 400, series=72)) < 72


def test_a_cell_that_is_in_every_sample_is_missed_at_once_and_a_dropout_teaches_nothing():
    missing = [*range(20, 50), 53, 54, 90]
    assert overdue_times(lambda time_s, cell: not cell or time_s not in missing, 100) == missing


def test_a_slow_cell_that_stops_is_overdue_after_two_rounds():
    overdue = overdue_times(lambda time_s, cell: time_s % 5 == 0 and (time_s <= 50 or not cell), 100)
    assert overdue[4:] == list(range(59, 100))


def test_the_latest_reading_is_held():
    freshness = Freshness(2)
    for time_s, voltages_v in enumerate([[3.0, 3.1], [3.0, math.nan], [3.0, 3.2]]):
        note(freshness, time_s, np.array(voltages_v))
    assert note(freshness, 3, np.array([3.4, math.nan])).tolist() == [3.4, 3.2]
