import numpy as np
import pytest

from bms_service.errors import InputError
from bms_service.lab.logs import LogOptions, read_log
from bms_service.lab.logs.grouping import read_logs
from tests.support.logs import BDF_HEADER, ROWS, assert_is_the_test, text_of

DATED = "timestamp,current,voltage,temp"


@pytest.fixture
def read_all(tmp_path):
    def read(*texts):
        paths = [tmp_path / f"log-{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return read_log(paths)

    return read


def dated(rows, sign=1):
    return text_of(DATED, lambda r: f"{r.when},{sign * r.i},{r.v},{r.c}", rows)


@pytest.mark.parametrize("step", [1, -1])
def test_dated_files_are_put_in_order_and_their_overlap_is_read_once(read_all, step):
    log = read_all(dated(ROWS[70:][::step]), dated(ROWS[:50][::step]), dated(ROWS[40:70][::step]))
    assert_is_the_test(log)
    assert "rows left out because an earlier file covers their time: 10" in log.notes


def test_a_file_too_quiet_to_show_the_sign_takes_that_of_the_others(read_all):
    assert_is_the_test(read_all(dated(ROWS[:110], -1), dated(ROWS[110:], -1)))


def test_columns_may_differ_from_file_to_file(read_all):
    log = read_all(
        text_of("timestamp,U (mV),I (A)", lambda r: f"{r.when},{r.v * 1e3},{r.i}", ROWS[:50]),
        dated(ROWS[50:]),
    )
    np.testing.assert_allclose(log.cell_voltages_v[:, 0], [r.v for r in ROWS])
    assert np.isnan(log.temperature_c).tolist() == [True] * 50 + [False] * 70


def test_files_that_each_count_from_zero_are_laid_end_to_end(read_all):
    parts = [
        text_of(BDF_HEADER, lambda r: f"{(r.n - 1) % 60 * 10},{r.i},{r.v},{r.c}", rows)
        for rows in (ROWS[:60], ROWS[60:])
    ]
    log = read_all(*parts)
    assert_is_the_test(log)
    assert np.flatnonzero(log.interrupted).tolist() == [60]


def test_daily_files_with_a_time_of_day(read_all):
    days = ROWS[:59], ROWS[59:]
    assert_is_the_test(
        read_all(*(text_of("Time,I,V,Temp", lambda r: f"{r.when:%X},{r.i},{r.v},{r.c}", d) for d in days))
    )


def test_a_file_for_each_series(read_all):
    panels = {"Voltage": lambda r: f"{r.v} V", "Current": lambda r: f"{r.i} A", "Temperature": lambda r: r.c}
    assert_is_the_test(
        read_all(
            *(text_of(f'"Time","{name}"', lambda r, f=f: f"{r.when},{f(r)}") for name, f in panels.items())
        )
    )


def test_two_batteries_over_the_same_time_are_refused(read_all):
    with pytest.raises(InputError, match=r"log-1\.csv: another file covers all of its time"):
        read_all(dated(ROWS), dated(ROWS))


def test_a_fit_joins_only_the_files_whose_dates_run_on(tmp_path):
    later = [r._replace(t=r.t + 9000) for r in ROWS]
    for name, rows in {"a": ROWS[60:], "b": later, "c": ROWS[:60]}.items():
        (tmp_path / name).write_text(dated(rows))
    logs = read_logs(sorted(tmp_path.iterdir()), LogOptions())
    assert list(logs) == ["c and 1 more", "b"]
    assert_is_the_test(logs["c and 1 more"])


def test_a_faulty_file_beside_whole_ones_is_named_and_not_joined(read_all):
    with pytest.raises(InputError, match=r"log-0\.csv: found no current"):
        read_all(dated(ROWS[:60]).replace("current", "flow"), dated(ROWS[60:]))


def test_files_may_differ_in_their_number_of_probes(tmp_path):
    paths = [tmp_path / f"{count}.csv" for count in range(3)]
    for count, path in enumerate(paths):
        names = ["time (s)", "current", "voltage", *("temp 1", "temp 2")[:count]]
        rows = [[str(20 * count + n), "-1", "3.7", *("21", "25")[:count]] for n in range(20)]
        path.write_text("\n".join(map(",".join, [names, *rows])))
    np.testing.assert_array_equal(read_log(paths).probes_c[::20], [[np.nan, np.nan], [21, np.nan], [21, 25]])
