from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from bms_service.errors import InputError
from bms_service.lab.logs import LogOptions, open_log, read_log
from bms_service.lab.logs.questions import FlagsNeededError
from tests.support.logs import BDF_HEADER, ROWS, assert_is_the_test, text_of


def unix_s(row):
    return row.when.replace(tzinfo=UTC).timestamp()


def with_times(time, name="Timestamp"):
    return text_of(f"{name};current;voltage", lambda r: f"{time(r)};{r.i};{r.v}")


def at_times(times_s):
    return text_of(BDF_HEADER, lambda time_s: f"{time_s},-1,3.7,25", times_s)


@pytest.mark.parametrize(
    "time",
    [
        *(
            lambda r, pattern=pattern: r.when.strftime(pattern)
            for pattern in (
                "%Y-%m-%dT%H:%M:%SZ",
                "%Y/%m/%d %H:%M:%S",
                "%d/%m/%Y %H:%M:%S",
                "%m/%d/%Y %I:%M:%S %p",
                "%d.%m.%y %H:%M:%S,000",
                "%a, %d %b %Y %H:%M:%S GMT",
                "%B %d, %Y %I:%M:%S %p",
            )
        ),
        lambda r: f"{r.when - timedelta(hours=5.5)}-05:30",
        lambda r: f"{r.when + timedelta(hours=2):%d.%m.%Y %H:%M:%S} +0200",
        unix_s,
        lambda r: int(unix_s(r) * 1e3),
        lambda r: int(unix_s(r) * 1e9),
        lambda r: unix_s(r) / 86400 + 25569,
    ],
)
def test_dates_become_unix_time(read, time):
    np.testing.assert_allclose(read(with_times(time)).time_s, list(map(unix_s, ROWS)), rtol=0, atol=1e-3)


@pytest.mark.parametrize("pattern", ["%H:%M:%S", "%I:%M:%S %p", "%M:%S.0"])
def test_a_time_of_day_runs_on_past_midnight(read, pattern):
    assert_is_the_test(read(with_times(lambda r: r.when.strftime(pattern), "Time")), temperature=False)


def test_two_fields_may_be_hours_or_minutes(read):
    text = with_times(lambda r: f"{r.t // 60:.0f}:{r.t % 60:02.0f}", "Time")
    with pytest.raises(InputError, match="--time-unit h or min"):
        read(text)
    assert_is_the_test(read(text, time_unit="min"), temperature=False)


def test_dates_that_read_two_ways_need_the_flag(read):
    text = at_times(["01/02/2024 10:00", "03/04/2024 10:00"])
    with pytest.raises(InputError, match="--date-order"):
        read(text)
    assert np.diff(read(text, date_order="dmy").time_s) == 62 * 86400
    assert read(text, date_order="dmy").time_s[0] - read(text, date_order="mdy").time_s[0] == 30 * 86400


@pytest.mark.parametrize("stray_s", [0, 4, 1e6])
def test_a_stray_time_costs_only_its_row(read, stray_s):
    assert read(at_times([*range(5), stray_s, *range(5, 20)])).time_s.tolist() == list(range(20))


def test_a_stray_zero_at_a_new_step_is_no_restart(read):
    rows = [r._replace(t=0) if r.step_t == 10 and r.step > 1 else r for r in ROWS]
    log = read(text_of("Step,Time (s),I,U", lambda r: f"{r.step},{r.t},{r.i},{r.v}", rows))
    assert log.time_s.tolist() == [r.t for r in rows if r.t]


def test_time_is_carried_on_after_a_clock_is_set_back(read):
    log = read(at_times([*range(100, 120), *range(20)]))
    assert log.time_s.tolist() == list(range(100, 140))
    assert np.flatnonzero(log.interrupted).tolist() == [20]
    assert "times that the clock was set back, after which time is carried on: 1" in log.notes


def test_a_gap_stays_a_gap(read):
    times_s = [*range(10), *range(90_000, 90_010)]
    assert read(at_times(times_s)).time_s.tolist() == times_s


def test_every_row_leaves_times_as_they_are(tmp_path):
    (tmp_path / "log.csv").write_text(at_times([1, 2, 2, 0, "#N/A", 3]))
    (chunk,) = open_log(tmp_path / "log.csv").every_row()
    np.testing.assert_array_equal(chunk.time_s, [1, 2, 2, 0, np.nan, 3])


@pytest.mark.parametrize("pattern", ["%d.%m. %H:%M", "%j %H:%M"])
@pytest.mark.parametrize("first_year", [2023, 2024])
@pytest.mark.parametrize("rows_in_file", [900, 67])  # the first of the short files ends on 28 February
def test_dates_with_no_year_keep_their_pace_in_common_and_leap_years(
    tmp_path, pattern, first_year, rows_in_file
):
    moments = [datetime(first_year, 1, 26, 12, tzinfo=UTC) + timedelta(hours=12 * n) for n in range(900)]
    paths = []
    for start in range(0, len(moments), rows_in_file):
        lines = [f"{moment.strftime(pattern)};-1;3.7\n" for moment in moments[start : start + rows_in_file]]
        paths.append(tmp_path / f"part{start:03}.csv")
        paths[-1].write_text("Timestamp;current;voltage\n" + "".join(lines))
    log = read_log(paths, LogOptions(date_format=pattern))
    assert np.diff(log.time_s).tolist() == [12 * 3600] * 899


@pytest.mark.parametrize("pattern", ["%m%d%H%M%S", "%y%m%d%H%M%S", "%H%M%S", "%d%H%M%S"])
@pytest.mark.parametrize("days", [0, 210])  # in October, the first looks like Unix time
def test_the_digits_of_a_date_never_pass_for_seconds(read, pattern, days):
    text = text_of(
        "time,current,voltage", lambda r: f"{int(f'{r.when + timedelta(days + 3):{pattern}}')},{r.i},{r.v}"
    )
    with pytest.raises(FlagsNeededError) as asked:
        read(text)
    assert asked.value.flags == ["--date-format", pattern]
    assert_is_the_test(read(text, date_format=pattern), temperature=False)


@pytest.mark.parametrize(
    ("pattern", "step_s", "tail"),
    [("%y%m%d%H%M", 60, ""), ("%d%m%Y%H%M", 300, ""), ("%Y%m%d%H", 3600, ""), ("%H%M%S", 10, ".25")],
)
def test_nor_do_digits_that_stop_at_the_minute_or_go_past_the_second(read, pattern, step_s, tail):
    start = ROWS[0].when.replace(2024, 3, 27, 10, 0, 0)
    text = text_of(
        "time,current,voltage", lambda r: f"{start + timedelta(0, r.n * step_s):{pattern}}{tail},{r.i},{r.v}"
    )
    with pytest.raises(FlagsNeededError) as asked:
        read(text)
    assert asked.value.flags == ["--date-format", pattern]
    time_s = read(text, date_format=pattern).time_s
    assert (set(np.diff(time_s)), time_s[0] % 1) == ({step_s}, float(tail or 0))


@pytest.mark.parametrize("step_s", [0.5, 1, 20, 50, 60])
def test_seconds_never_pass_for_a_date(read, step_s):
    log = read(text_of("time,current,voltage", lambda r: f"{r.n * step_s},{r.i},{r.v}"))
    assert set(np.diff(log.time_s)) == {step_s}


@pytest.mark.parametrize("space", ["\xa0", "\u202f"])
def test_a_browser_s_no_break_spaces_are_spaces(read, space):
    def line(r):
        return f"{r.when:%b %d %Y %I:%M:%S %p},{r.i},{r.v}".replace(" ", space)

    assert_is_the_test(read(text_of("time,current,voltage", line)), temperature=False)


def test_a_date_format_reads_what_nothing_else_does(read):
    text = text_of("Date,Time,current,voltage", lambda r: f"{r.when:day %j,%Hh%Mm%S},{r.i},{r.v}")
    with pytest.raises(InputError, match="--date-format"):
        read(text)
    assert_is_the_test(read(text, date_format="day %j %Hh%Mm%S"), temperature=False)
    with pytest.raises(InputError, match="no pattern"):
        read(text, date_format="%Q")


def test_rows_that_share_a_minute_are_spread_over_it(read):
    log = read(
        text_of("Timestamp,current,voltage", lambda r: f"{r.when:%Y-%m-%d %H:%M},{r.i},{r.v}", ROWS[5:-1])
    )
    np.testing.assert_allclose(np.diff(log.time_s), 10)
