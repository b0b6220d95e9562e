"""One test of one cell, as the tools that owners run would export it."""

import io
from datetime import UTC, timedelta
from itertools import groupby

import numpy as np
import pyarrow
import pytest
from pyarrow import parquet

from bms_service.errors import InputError
from bms_service.lab.logs.questions import FlagsNeededError
from tests.support.logs import ROWS, assert_is_the_test, text_of

READINGS = {"current": "i", "voltage": "v", "temperature": "c"}
UNITS = {"current": "A", "voltage": "V", "temperature": "°C"}
INFLUX = "#group,false,false,true\n#datatype,string,long,dateTime:RFC3339\n#default,_result,,\n"


def iso(row, late_s=0.0):
    return (row.when + timedelta(seconds=late_s)).isoformat(timespec="milliseconds") + "Z"


def unix_ns(row):
    return int(row.when.replace(tzinfo=UTC).timestamp()) * 10**9


def by_series(header, line, repeats_header=False):
    tables = [
        "\n".join(line(name, getattr(row, field), row) for row in ROWS) for name, field in READINGS.items()
    ]
    return header + "\n" + (f"\n\n{header}\n" if repeats_header else "\n").join(tables) + "\n"


def history(entities, rows=ROWS):
    """Home Assistant writes a row when a value changes, and a board's values arrive one after another."""
    lines = ["entity_id,state,last_changed"]
    for late, (entity, state) in enumerate(entities.items()):
        changes = [next(run) for _, run in groupby(rows, state)]
        lines += [f"sensor.{entity},{state(row)},{iso(row, late * 1e-4)}" for row in changes]
    return "\n".join(lines) + "\n"


JK = {
    "jk_bms_balancing_current": lambda r: 0.4,
    "jk_bms_current": lambda r: r.i,
    "jk_bms_max_cell_voltage": lambda r: 4.3,
    "jk_bms_power_tube_temperature": lambda r: 50,
    "jk_bms_temperature_sensor_1": lambda r: r.c,
    "jk_bms_total_voltage": lambda r: r.v,
    "jk_bms_total_runtime": lambda r: r.t,
    "pv_current": lambda r: 9,
    "pv_voltage": lambda r: 80,
}
VRM = (
    "timestamp,Gateway [0],VE.Bus System [276],VE.Bus System [276]" + ",Battery Monitor [512]" * 3 + "\n"
    "Europe/Berlin (+02:00),Relay 1 state,Voltage,Current,Voltage,Current,Battery temperature\n,,V,A,V,A,C"
)


def named(current, voltage, temperature):
    return {current: lambda r: r.i, voltage: lambda r: r.v, temperature: lambda r: r.c}


EXPORTS = {
    "home assistant, in german": history(named("batteriestrom", "batteriespannung", "batterietemperatur")),
    "home assistant, in dutch": history(named("accu_stroom", "accu_spanning", "accu_temperatuur")),
    "home assistant, of an inverter": history(
        named("deye_battery_current", "deye_battery_voltage", "deye_battery_temperature")
        | {"deye_temperature": lambda r: 45, "deye_dc_temperature": lambda r: 50}
    ),
    "home assistant, of a victron system": history(
        named("gx_battery_current_225", "gx_battery_voltage_225", "gx_battery_temperature_225")
        | {
            f"gx_{part}_battery_{name}": lambda r: 4
            for part in ("vebus", "solarcharger")
            for name in READINGS
        }
    ),
    "home assistant's statistics": by_series(
        "statistic_id,start_ts,mean,max", lambda name, value, r: f"sensor.bms_{name},{iso(r)},{value},99"
    ),
    "grafana, of home assistant's entities": text_of(
        "Time,"
        + ",".join(f"{UNITS[name]}.mean {{entity_id: bms_{name}}}" for name in ("current", "voltage"))
        + ",°C.mean {entity_id: bms_temperature_1}",
        lambda r: f"{r.when},{r.i},{r.v},{r.c}",
    ),
    "grafana, known only by units": text_of(
        "Time,Shunt,House,Locker", lambda r: f"{r.when},{r.i} A,{r.v} V,{r.c} °C"
    ),
    "victron vrm, with rows for events": text_of(
        VRM,
        lambda r: (
            f"{r.when},Open,4.5,8,{r.v},{r.i},{r.c}"
            + "".join(f"\n{r.when + timedelta(0, late_s)},Closed,,,,," for late_s in (2, 3))
        ),
    ),
    "victron vrm, with merged cells": text_of(
        VRM.replace("[276],VE.Bus System [276]", "[276],").replace(
            ",Battery Monitor [512]" * 2 + "\n", ",,\n"
        ),
        lambda r: f"{r.when},Open,4.5,8,{r.v},{r.i},{r.c}",
    ),
    "victron vrm, with no monitor": text_of(
        VRM.replace("Battery Monitor [512]", "System overview [0]"),
        lambda r: f"{r.when},Open,4.5,8,{r.v},{r.i},{r.c}",
    ),
    "orion's long names": text_of(
        "Time,Pack Open-Circuit Voltage,Pack Voltage,Pack Amperage (Current),Average Pack Amperage,"
        "Highest battery temperature,Pack Discharge Current Limit (DCL),Pack CCL (kW)",
        lambda r: f"{r.when},3.8,{r.v},{-r.i},0.3,{r.c},100,5",
    ),
    "orion's short names": text_of(
        "Time,Pack Open Voltage (V),Pack Inst. Voltage (V),Pack Current (A),High Temperature",
        lambda r: f"{r.when},3.8,{r.v},{-r.i},{r.c}",
    ),
    "home assistant": history(JK),
    "influxdb 2": by_series(
        INFLUX + ",result,table,_start,_stop,_time,_value,_field,_measurement,host",
        lambda name, value, r: f",,0,{iso(ROWS[0])},{iso(ROWS[-1])},{iso(r)},{value},{name},solar,pi",
        repeats_header=True,
    ),
    "influxdb 2, fed by home assistant": by_series(
        ",result,table,_time,_value,_field,_measurement,domain,entity_id",
        lambda name, value, r: f",_result,0,{iso(r)},{value},value,{UNITS[name]},sensor,shed_{name}",
    ),
    "influxdb 2, pivoted": text_of(
        INFLUX + ",result,table,_start,_stop,_time,_measurement,current,temperature,voltage",
        lambda r: f",,0,{iso(ROWS[0])},{iso(ROWS[-1])},{iso(r)},bms,{r.i},{r.c},{r.v}",
    ),
    "influxdb 1": text_of(
        "name,tags,time,mean_current,mean_temperature,mean_voltage",
        lambda r: f"bms,,{unix_ns(r)},{r.i},{r.c},{r.v}",
    ),
    "influxdb 1, a measurement each": by_series(
        "name,time,value", lambda name, value, r: f"esphome-jbd-bms_{name},{unix_ns(r)},{value}", True
    ),
    "influxdb 1, by tags": by_series(
        "name,tags,time,mean",
        lambda name, value, r: f'{UNITS[name]},"domain=sensor,entity_id=van_{name}",{unix_ns(r)},{value}',
    ),
    "grafana, formatted": text_of(
        'sep=,\n"Time","Battery Current","Battery Voltage","Battery Temperature"',
        lambda r: f"{r.when},{f'{r.i} A' if r.i else '0 mA'},{r.v} V,{r.c} °C",
    ),
    "grafana, with tags": text_of(
        '"Time",' + ",".join(f'"{name} {{host=""shed"", id=""7""}}"' for name in READINGS),
        lambda r: f"{unix_ns(r) // 10**6},{r.i},{r.v},{r.c}",
    ),
    "grafana, from prometheus": text_of(
        'Time,bms_current_amperes{pack="a"},bms_total_voltage_volts{pack="a"},bms_temp_celsius{pack="a"}',
        lambda r: f"{r.when},{r.i},{r.v},{r.c}",
    ),
    "grafana, joined by time": text_of(
        "Time,current,voltage,temperature",
        lambda r: f"{iso(r, -0.2)},,{r.v} V,undefined\n{iso(r, -0.1)},,,{r.c}\n{iso(r)},{r.i * 1e3} mA,,",
    ),
    "grafana, series as rows": by_series(
        '"Series";"Time";"Value"', lambda name, value, r: f'"battery.{name}";"{iso(r)}";{value}'
    ),
    "victron vrm": text_of(
        "timestamp,Gateway [0],Solar Charger [279],Solar Charger [279]"
        + ",VE.Bus System [276]" * 2
        + ",Battery Monitor [512]" * 5
        + "\nEurope/Tallinn (+03:00),Generator run reason,Voltage,Current,Voltage,Current,"
        "Voltage,Current,Battery temperature,Starter battery voltage,State of charge\n,,V,A,V,A,V,A,C,V,%",
        lambda r: f"{r.when},Stopped,4.4,7,4.5,8,{r.v},{r.i},{r.c},12.6,80",
        ROWS[::-1],
    ),
    "a log of mqtt topics": by_series(
        "timestamp,topic,value", lambda name, value, r: f"{iso(r)},boat/bms/{name}/state,{value}"
    ),
    "newest first, from a spreadsheet": text_of(
        "Timestamp,current,voltage,temp", lambda r: f"{45_000 + r.t / 86_400},{r.i},{r.v},{r.c}", ROWS[::-1]
    ),
    "whole rows, with a name and a state": text_of(
        "time_s,name,state,shed_current,shed_voltage,temp", lambda r: f"{r.t},shed,ok,{r.i},{r.v},{r.c}"
    ),
    "java's dates": text_of(
        "Time, Pack Voltage, Pack Current, High Temperature, Low Temperature,",
        lambda r: f"{r.when:%a %b %d %H:%M:%S} CDT {r.when:%Y},{r.v},{r.i},{r.c + 1},{r.c - 1},",
    ),
    "whole dates as digits": text_of(
        "time,hv_current,hv_voltage,bcell_maxTemp", lambda r: f"{r.when:%Y%m%d%H%M%S},{r.i},{r.v},{r.c}"
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_needs_no_flag(read, name):
    log = read(EXPORTS[name])
    assert_is_the_test(log)


def test_parquet_with_a_zoned_index_and_prefixed_names(read):
    columns = {f"bms_{name}": [float(getattr(r, field)) for r in ROWS] for name, field in READINGS.items()}
    columns["bms_voltage"] = pyarrow.array(columns["bms_voltage"], pyarrow.float32())
    columns["__index_level_0__"] = pyarrow.array(
        [unix_ns(r) + 1 for r in ROWS], pyarrow.timestamp("ns", "CET")
    )
    parquet.write_table(pyarrow.table(columns), content := io.BytesIO())
    log = read(content.getvalue())
    assert_is_the_test(log)
    assert log.time_s[0] == unix_ns(ROWS[0]) / 1e9
    with pytest.raises(InputError, match="Parquet data is cut short"):
        read(content.getvalue()[:-20])


def test_parquet_s_records_and_lists_are_columns(read):
    def content(cells):
        pack = [{"current": r.i, "temperatures": [r.c]} for r in rows]
        columns = {"time_s": [10.0 * n for n in range(len(rows))], "pack": pack, "cell_voltages": cells}
        parquet.write_table(pyarrow.table(columns), file := io.BytesIO())
        return file.getvalue()

    rows = ROWS * 10
    cells = [[r.v, r.v + 0.01] for r in rows]
    log = read(content([None, [3.8], *cells[2:]]))
    np.testing.assert_allclose(log.cell_voltages_v, [[np.nan, np.nan], [3.8, np.nan], *cells[2:]])
    assert (log.current_a[20], log.temperature_c[20]) == (ROWS[20].i, ROWS[20].c)
    with pytest.raises(InputError, match="grow past their first 2"):
        read(content([*cells[1:], [3.8] * 3]))


@pytest.mark.parametrize("name", ["shunt_battery", "shunt_battery_level"])
def test_a_device_s_battery_is_its_soc(read, name):
    log = read(
        history(named("shunt_current", "shunt_voltage", "shunt_temperature") | {name: lambda r: 80 - r.step})
    )
    assert_is_the_test(log)
    assert log.board_soc[0] == pytest.approx(0.79)


def test_an_inverter_s_own_temperature_is_not_the_battery_s(read):
    entities = named("inverter_battery_current", "inverter_battery_voltage", "inverter_temperature")
    assert_is_the_test(read(history(entities)), temperature=False)


def test_cells_may_share_only_a_part_of_the_current_s_name(read):
    cells = {f"battery1_cell_voltages_{n}": lambda r: r.v for n in (1, 2)}
    pack = {"battery1_soc_current": lambda r: r.i, "battery1_soc_total_voltage": lambda r: 2 * r.v}
    log = read(history(pack | cells | {"battery1_temperatures_1": lambda r: r.c}))
    assert (*log.cell_voltages_v[50], log.temperature_c[50]) == (ROWS[50].v, ROWS[50].v, ROWS[50].c)


@pytest.mark.parametrize("tags", ["", ",pack='a'"])
def test_a_tag_may_number_the_cells(read, tags):
    names = [
        f"bms_current_amperes{{{tags[1:]}}}".removesuffix("{}"),
        *(f"bms_cell_voltage_volts{{cell=1{n}{tags}}}" for n in (1, 0)),
    ]
    log = read(text_of(";".join(["Time", *names]), lambda r: f"{r.when};{r.i};{r.v + 0.1};{r.v}"))
    np.testing.assert_allclose(log.cell_voltages_v[50], [ROWS[50].v, ROWS[50].v + 0.1])


@pytest.mark.parametrize(
    ("names", "fields", "options"),
    [
        ("battery_power", lambda w: w, {}),
        ("Battery Power (kW)", lambda w: -w / 1e3, {}),
        ("Battery power", lambda w: f"{w / 1e3} kW" if w > 0 else f"{w} W", {}),
        ("x_battery_charge_power,x_battery_discharge_power", lambda w: f"{max(w, 0)},{max(-w, 0)}", {}),
        ("flow", lambda w: w, {"current_column": "flow", "current_unit": "W"}),
    ],
)
def test_the_battery_s_power_stands_in_for_a_missing_current(read, names, fields, options):
    text = text_of(
        f"time_s,pv_power,battery_voltage,{names}", lambda r: f"{r.t},900,{14 * r.v},{fields(14 * r.v * r.i)}"
    )
    log = read(text, series=14, **options)
    assert_is_the_test(log, temperature=False)
    assert "over the voltage" in log.notes[1]


def test_a_power_is_never_guessed_at(read):
    with pytest.raises(FlagsNeededError, match="may be W or kW"):
        read(text_of("time_s,voltage,battery_power", lambda r: f"{r.t},{r.v},{r.v * r.i}"))
    with pytest.raises(InputError, match="no current"):
        read(text_of("time_s,battery_voltage,power,battery_power_limit", lambda r: f"{r.t},{r.v},90,800"))
    text = text_of("time_s,voltage,battery_power,bms_amps", lambda r: f"{r.t},{r.v},700,{r.i}")
    assert_is_the_test(read(text), temperature=False)


@pytest.mark.parametrize("way", [1, -1])
def test_joining_keeps_the_hour_that_autumn_repeats(read, way):
    lines = []
    for r in ROWS:
        local = r.when.replace(2025, 10, 26, 1, 0, 0) + timedelta(minutes=2 * r.n - 60 * (r.n >= 60))
        lines += [f"{local},{r.i},", f"{local + timedelta(seconds=1)},,{r.v}"]
    log = read("\n".join(["Time,current,voltage", *lines[::way]]))
    assert (len(log), set(np.diff(log.time_s))) == (len(ROWS), {120})


def test_a_steady_current_is_held_and_the_next_does_not_reach_back(read):
    rows = [ROWS[0]._replace(t=10.0 * n, i=-2 if n < 170 else -9, v=3.7 - (n >= 170) / 5) for n in range(200)]
    rows = [r._replace(v=r.v + r.t % 20 / 1e4) if not 200 < r.t < 1600 else r for r in rows]
    log = read(history({"bms_current": lambda r: r.i, "bms_voltage": lambda r: r.v}, rows))
    assert np.diff(log.time_s).max() < 11
    assert log.current_a[1:] @ np.diff(log.time_s) == pytest.approx(-2 * 1690 - 9 * 300, rel=1e-3)


def test_nothing_is_held_while_the_current_is_unavailable(read):
    log = read(history(JK | {"jk_bms_current": lambda r: "unavailable" if 40 < r.n <= 60 else r.i}))
    assert len(log) == len(ROWS) - 20
    assert "no number: 1" in log.notes[0]
    assert np.flatnonzero(log.interrupted).tolist() == [40]


def test_cells_and_the_boards_soc_are_found_among_entities(read):
    cells = {f"jk_bms_cell_voltage_{n}": lambda r, n=n: round(r.v + n / 1e3, 3) for n in range(1, 13)}
    pack = {"jk_bms_total_voltage": lambda r: round(12 * r.v, 2), "jk_bms_state_of_charge": lambda r: 80}
    log = read(history(JK | cells | pack))
    np.testing.assert_allclose(log.cell_voltages_v[50], ROWS[50].v + np.arange(1, 13) / 1e3)
    assert (log.board_soc[50], log.pack_voltage_v[50]) == pytest.approx((0.8, 12 * ROWS[50].v), abs=0.01)


def test_a_columns_number_is_its_place_in_the_file_even_when_series_are_joined(read):
    text = text_of("Time,x,y,z", lambda r: f"{iso(r, -0.1)},7,{r.v},\n{iso(r)},,,{r.i}")
    assert_is_the_test(read(text, current_column="4", voltage_columns=("3",)), temperature=False)


def test_a_temperature_that_may_be_fahrenheit_is_pointed_out(read):
    log = read(history(JK | {"jk_bms_temperature_sensor_1": lambda r: 77}))
    assert any("if that is Fahrenheit" in note for note in log.notes)


def test_a_shunt_and_a_meter_need_share_no_name(read):
    assert_is_the_test(
        read(history({"van_shunt_current": lambda r: r.i, "meter_voltage": lambda r: r.v})), False
    )


@pytest.mark.parametrize(
    ("text", "label"),
    [
        (history(JK | {"daly_bms_current": lambda r: -r.i / 2, "daly_bms_voltage": lambda r: 3.3}), "jk"),
        (
            text_of(
                "Time (s),Voltage_1,Current_1,Temp_1,Voltage_2,Current_2,Temp_2,Voltage_3,Current_3",
                lambda r: f"{r.t},3.3,1,9,{r.v},{r.i},{r.c},,",
            ),
            "2",
        ),
        (
            text_of(
                "pack,time_s,current,voltage,temp", lambda r: f"a,{r.t},1,3.3,9\nb,{r.t},{r.i},{r.v},{r.c}"
            ),
            "b",
        ),
    ],
    ids=["entities", "side by side", "row by row"],
)
def test_several_packs_need_a_choice(read, text, label):
    for wrong in (None, "3"):
        with pytest.raises(InputError, match=f"'{label}'.*--pack"):
            read(text, pack=wrong)
    assert_is_the_test(read(text, pack=label))
