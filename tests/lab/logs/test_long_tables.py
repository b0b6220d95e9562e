"""Tables of one reading to a row."""

import pytest

from tests.support.logs import ROWS, assert_is_the_test, text_of


def readings(header, line, rows=ROWS):
    return text_of(header, lambda r: f"{line(r, 'current', r.i, 'A')}\n{line(r, 'voltage', r.v, 'V')}", rows)


TABLES = {
    "the time's unit is in its name": readings(
        "time_ms,signal,value", lambda r, name, value, _: f"{r.t * 1e3},{name},{value}"
    ),
    "minutes": readings("Time (min),signal,value", lambda r, name, value, _: f"{r.t / 60},{name},{value}"),
    "a date beside a time": readings(
        "Date,Time,Sensor,Value", lambda r, name, value, _: f"{r.when:%Y-%m-%d,%H:%M:%S},{name},{value}"
    ),
    "a time of day, past midnight": readings(
        "Time,Topic,Value", lambda r, name, value, _: f"{r.when:%H:%M:%S},{name},{value}"
    ),
    "a time of day, newest first": readings(
        "Time,Topic,Value", lambda r, name, value, _: f"{r.when:%H:%M:%S},{name},{value}", ROWS[::-1]
    ),
    "units, in capitals": readings(
        "Time,Sensor,Value,Unit", lambda r, name, value, unit: f"{r.when},{name},{value * 1e3},m{unit}"
    ),
    "car scanner": readings(
        '"SECONDS";"PID";"VALUE";"UNITS";',
        lambda r, name, value, unit: f'"{40_000 + r.t}";"[BMS] Battery {name}";"{value}";"{unit}";',
    ),
    "signal k": readings(
        "timestamp,path,value",
        lambda r, name, value, _: f"{r.when},electrical.batteries.house.{name},{value}",
    ),
    "influxdb 1, with a field of any name": readings(
        "name,time,combined", lambda r, name, value, _: f"Battery {name},{r.when},{value}"
    ),
    "influxdb 1, a query for each field": text_of("name,time,current", lambda r: f"bms,{r.when},{r.i}")
    + text_of("name,time,voltage", lambda r: f"bms,{r.when},{r.v}"),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_long_table_needs_no_flag(read, name):
    assert_is_the_test(read(TABLES[name]), temperature=False)
