"""Columns that could pass for the time, or for the battery's current or temperature."""

import math

import numpy as np
import pytest

from bms_service.errors import InputError
from bms_service.lab.logs.questions import FlagsNeededError
from tests.support.logs import assert_is_the_test, text_of


def test_a_t_that_wanders_beside_dates_is_the_temperature(read):
    assert_is_the_test(read(text_of("timestamp,V,I,T", lambda r: f"{r.when},{r.v},{r.i},{r.c}")))


@pytest.mark.parametrize(
    ("name", "value"), [("S", lambda r: 20 + 9 * math.sin(r.n / 4)), ("Second", lambda r: r.n * 2 % 60)]
)
def test_a_vague_name_that_keeps_falling_back_is_no_time(read, name, value):
    with pytest.raises(InputError, match="keeps falling back"):
        read(text_of(f"V,A,{name}", lambda r: f"{r.v},{r.i},{value(r)}"))


def test_a_time_that_is_named_may_fall_back(read):
    log = read(text_of("V,A,t", lambda r: f"{r.v},{r.i},{r.n * 2 % 60}"), time_column="t")
    assert np.diff(log.time_s).min() > 0


def test_a_date_may_have_a_column_for_each_part(read):
    header = "Day,Month,Year,Hour,Min,Sec,current,voltage,temp"
    assert_is_the_test(read(text_of(header, lambda r: f"{r.when:%d,%m,%Y,%H,%M,%S},{r.i},{r.v},{r.c}")))


def test_a_date_and_its_time_of_day_may_have_any_names(read):
    header = "APP.day,APP.updated,current,voltage,temp"
    assert_is_the_test(read(text_of(header, lambda r: f"{r.when:%Y/%m/%d,%I:%M:%S %p},{r.i},{r.v},{r.c}")))


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d_%H-%M-%S", "%d.%m.%Y %H.%M.%S", "%Y%m%d %H%M%S", "%d_%m_%Y_%H_%M_%S.000"),
        "%Y-%m-%d %H:%M:%S.5 +0100 CET",
    ],
)
def test_a_clock_needs_no_colons_and_may_name_its_zone_last(read, pattern):
    text = text_of("time,current,voltage,temp", lambda r: f"{r.when:{pattern}},{r.i},{r.v},{r.c}")
    assert_is_the_test(read(text))


def test_a_name_may_start_with_its_milliseconds(read):
    text = text_of("ms_today,current,voltage", lambda r: f"{50 * r.n},{r.i},{r.v}")
    np.testing.assert_allclose(np.diff(read(text, time_column="ms_today").time_s), 0.05)


def test_microseconds_since_a_start_are_no_unix_time(read):
    with pytest.raises(FlagsNeededError) as caught:
        read(text_of("timestamp,current,voltage", lambda r: f"{1_500_000_000 + 200_000 * r.n},{r.i},{r.v}"))
    assert caught.value.flags == ["--time-unit", "us"]


@pytest.mark.parametrize(
    "names",
    [
        "Charging current,Battery discharge current",
        "battery_charging_amps,battery_discharging_amps",
        "charge_current,load_current",
        "Charging Current (A),Load Current (A)",
        "battery_charging_current,load_current",
    ],
)
def test_the_current_is_what_comes_in_less_what_goes_out(read, names):
    text = text_of(
        f"time_s,battery_voltage,{names}", lambda r: f"{r.t},{r.v},{max(r.i, 0) + 1},{max(-r.i, 0) + 1}"
    )
    assert_is_the_test(read(text), temperature=False)


@pytest.mark.parametrize(
    ("names", "fields"),
    [
        ("Ua,pBat(W)", lambda w: f"230,{w}"),
        ("Vpv(V),OutputCurrent(A),P_batt (W)", lambda w: f"90,3,{w}"),
        ("pCharge(W),pDisCharge(W)", lambda w: f"{max(w, 0)},{max(-w, 0)}"),
        ("Pdischarge1(W),Pcharge1(W)", lambda w: f"{max(-w, 0)},{max(w, 0)}"),
    ],
)
def test_an_inverter_s_short_names_give_the_battery_s_power(read, names, fields):
    text = text_of(f"time_s,vBat(V),{names}", lambda r: f"{r.t},{r.v},{fields(r.v * r.i)}")
    assert_is_the_test(read(text), temperature=False)


def test_a_load_is_the_battery_s_current_only_where_nothing_else_feeds_it(read):
    def log_beside(name):
        return read(text_of(f"time_s,voltage,Load current (A),{name}", lambda r: f"{r.t},{r.v},{r.i},2"))

    assert_is_the_test(log_beside("Set current (A)"), temperature=False)
    with pytest.raises(InputError, match="no current"):
        log_beside("PV current (A)")


@pytest.mark.parametrize("name", ["CPU Temp (C)", "Temp.int [°C]", "DcDcTemperature(°C)", "TxBat(V)"])
def test_the_electronics_are_not_the_battery(read, name):
    text = text_of(f"time_s,current,VFAS(V),{name}", lambda r: f"{r.t},{r.i},{r.v},61")
    assert_is_the_test(read(text), temperature=False)


def test_a_negative_current_that_wrapped_round_is_refused(read):
    text = text_of("time_s,voltage,current (A)", lambda r: f"{r.t},{r.v},{r.i % 655.36:.2f}")
    with pytest.raises(InputError, match=r"take 655\.36 A off"):
        read(text)
    assert read(text, sign="charge-positive").current_a.max() > 650
