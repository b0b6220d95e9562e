"""Columns as home-made loggers, inverters and cars name them."""

import numpy as np
import pytest

from bms_service.errors import InputError
from bms_service.lab.logs.questions import FlagsNeededError
from tests.support.logs import ROWS, assert_is_the_test, text_of


@pytest.mark.parametrize(
    "names",
    [
        "batteryMilliAmps,batteryMilliVolts",
        "battery_milli_amps,battery_milli_volts",
        "Current (milli amps),Voltage (milli volts)",
        "battMa,battMv",
        "shunt_mA,packmV",
        "current_m_a,voltage_m_v",
    ],
)
def test_a_unit_keeps_its_prefix(read, names):
    log = read(text_of(f"time_s,{names}", lambda r: f"{r.t},{r.i * 1e3},{r.v * 1e3}"))
    assert_is_the_test(log, temperature=False)


@pytest.mark.parametrize("name", ["Updated Time", "Aika", ""])
def test_dates_are_the_time_under_any_name(read, name):
    text = text_of(
        f"last full,current,voltage,temp,{name}",
        lambda r: f"{ROWS[r.n // 70].when},{r.i},{r.v},{r.c},{r.when}",
    )
    assert_is_the_test(read(text))


def test_emoncms_s_time_needs_no_dates(read):
    text = text_of("Date-time string,current,voltage,temp", lambda r: f"{1.7e9 + r.t},{r.i},{r.v},{r.c}")
    assert_is_the_test(read(text))


def test_names_may_start_with_a_number(read):
    header = "Device Time,000_Battery Current(A),000_Battery DC Voltage(V),000_Battery Max Temperature(°C)"
    assert_is_the_test(read(text_of(header, lambda r: f"{r.when:%d-%b-%Y %H:%M:%S}.000,{-r.i},{r.v},{r.c}")))


@pytest.mark.parametrize(
    "names",
    [
        "x_inverter_current,x_inverter_voltage",
        "q_axis_current,q_axis_voltage",
        "Iac1(A),VBat(V)",
        "Motor current (A),VBat(V)",
    ],
)
def test_an_inverter_s_or_a_motor_s_current_is_not_the_battery_s(read, names):
    with pytest.raises(InputError, match="no current"):
        read(text_of(f"time_s,{names}", lambda r: f"{r.t},{r.i},{r.v}"))


@pytest.mark.parametrize("names", ["ShuntVoltage,AvgCellVolt", "总电压(V),平均电芯(V)"])
def test_the_pack_s_voltage_is_taken_before_the_average_cell_s(read, names):
    log = read(text_of(f"time_s,current,{names}", lambda r: f"{r.t},{r.i},{4 * r.v},{r.v}"), series=4)
    assert_is_the_test(log, temperature=False)


@pytest.mark.parametrize(
    "name",
    [
        *("RSOC", "ShuntSOC", "percent_remain", "RemPct", "BatLevel(%)", "Bat%(%)", "mean_soc"),
        *("State of Charge BMS (%)", "Battery state of charge.mean", "Battery Capacity (%)"),
    ],
)
def test_the_board_s_soc_has_many_names(read, name):
    log = read(text_of(f"time_s,current,voltage,{name}", lambda r: f"{r.t},{r.i},{r.v},80"))
    np.testing.assert_allclose(log.board_soc, 0.8)


def test_a_numbered_t_of_the_battery_is_a_temperature(read):
    assert_is_the_test(
        read(text_of("time_s,current,voltage,battery_t1", lambda r: f"{r.t},{r.i},{r.v},{r.c}"))
    )


def test_a_prefix_with_a_factor_is_no_unit(read):
    with pytest.raises(InputError, match="current"):
        read(text_of("time_s,voltage,current_10mA", lambda r: f"{r.t},{r.v},{r.i * 100}"))


@pytest.mark.parametrize(
    ("names", "flags"),
    [
        (
            "ms_today,input_voltage,current_in,current_motor,current_in_setup,d_axis_voltage",
            "--time-column ms_today --current-column current_in --voltage-column input_voltage",
        ),
        (
            "boottime_s,busvoltage,current,pvvoltage_limit,pv_current,pv_voltage",
            "--time-column boottime_s --voltage-column busvoltage",
        ),
        (
            "time_s,delta_2_battery_volts,delta_2_battery_current,delta_2_ac_in_volts,delta_2_x,delta_2_y",
            "--current-column delta_2_battery_current --voltage-column delta_2_battery_volts",
        ),
    ],
)
def test_names_that_are_only_likely_are_offered_in_one_command(read, names, flags):
    with pytest.raises(FlagsNeededError) as caught:
        read(text_of(names, lambda r: f"{r.t},{r.v},{r.i},5,6,7"))
    assert caught.value.flags == flags.split()
    assert str(caught.value).count("among") == 1


def test_json_is_refused_as_such(read):
    with pytest.raises(InputError, match="JSON"):
        read("\n".join(f'{{"time": {r.t}, "current": {r.i}, "voltage": {r.v}}}' for r in ROWS))


@pytest.mark.parametrize(
    ("name", "value"),
    [("runtime", lambda r: 9000 - 3 * r.n), ("runtime", lambda r: r.n // 50), ("uptime", lambda r: r.n % 70)],
    ids=["the time left", "coarse hours", "restarts"],
)
@pytest.mark.parametrize("time", ["time", "ts"])
def test_a_device_s_own_timer_yields_to_the_clock(read, time, name, value):
    text = text_of(f"{name},{time},current,voltage", lambda r: f"{value(r)},{1.7e9 + r.t},{r.i},{r.v}")
    assert_is_the_test(read(text), temperature=False)
