"""Readings of the inverter, the charger and the logger, which stand beside the battery's own."""

import pytest

from bms_service.errors import InputError
from bms_service.lab.logs.questions import FlagsNeededError
from tests.support.logs import assert_is_the_test, text_of

GOODWE = "Vpv1(V),Vac1(V),Temperature(℃),Vbattery1(V),Ibattery1(A)"
SERIAL = "(LGR S/N: 20, SEN S/N: 20)"


def log_of(names, fields):
    return text_of(f"Time,{names}", lambda r: f"{r.when},{fields(r)}")


@pytest.mark.parametrize(
    "names",
    [
        GOODWE,
        "V MPPT 1(V),Ua(V),Temperature(℃),Vbat(V),Ibat(A)",
        "DC Voltage PV1(V),AC Voltage R/U/A(V),DC Temperature(℃),Battery Voltage(V),Battery Current(A)",
    ],
)
def test_an_inverter_s_plain_temperature_is_its_own(read, names):
    text, heat = log_of(names, lambda r: f"310,231,{r.c},{r.v},{-r.i}"), names.split(",")[2]
    assert_is_the_test(log := read(text), temperature=False)
    assert f"temperature: none; if {heat!r} is the battery's" in "".join(log.notes)
    assert_is_the_test(read(text, temperature_column=heat))


def test_an_inverter_passes_on_the_board_s_temperature(read):
    text = log_of(f"{GOODWE},BMS_Temperature(℃)", lambda r: f"310,231,48,{r.v},{-r.i},{r.c}")
    assert_is_the_test(read(text))


@pytest.mark.parametrize(
    "names",
    [
        "solar_voltage,acs712_raw,temperature,battery_voltage,battery_current",
        "pv_power,grid_power,temperature,voltage,current",
        "pv_power,grid_power,cell_temp,battery_array_voltage,battery_array_current",
    ],
)
def test_other_loggers_keep_their_temperature(read, names):
    assert_is_the_test(read(log_of(names, lambda r: f"310,231,{r.c},{r.v},{r.i}")))


@pytest.mark.parametrize("name", ["Engine Temp (C)", "Fridge Temp (C)", "Intake air temperature (°C)"])
def test_a_boat_or_a_car_has_other_temperatures(read, name):
    assert_is_the_test(read(log_of(f"volts,amps,{name}", lambda r: f"{r.v},{r.i},70")), temperature=False)


@pytest.mark.parametrize("string", ["DC Voltage(V),DC Current(A)", "DC Voltage1(V),DC Current1(A)"])
@pytest.mark.parametrize("flow", ["Current(A)", "Power(W)"])
def test_an_inverter_s_dc_side_is_its_panels(read, string, flow):
    text = log_of(
        f"{string},AC Voltage(V),Battery Voltage(V),Battery {flow}",
        lambda r: f"310,4,231,{r.v},{r.i * (r.v if 'W' in flow else 1)}",
    )
    assert_is_the_test(read(text), temperature=False)


def test_the_guess_among_equals_is_the_one_named_for_the_battery(read):
    with pytest.raises(FlagsNeededError) as caught:
        read(log_of("DC Current,Battery Current,Voltage", lambda r: f"4,{r.i},{r.v}"))
    assert caught.value.flags == ["--current-column", "Battery Current"]


def test_studer_s_shunt_is_taken_before_its_inverter(read):
    header = (
        "v7.6;XT-Ubat- (MIN) [Vdc];XT-Uin [Vac];XT-Ubat [Vdc];;XT-Ibat [Adc];;VT-IbaM [Adc];"
        "BSP-Ubat [Vdc];BSP-Ibat [Adc];BSP-SOC [%];BSP-Tbat [°C];\n"
        ";I3090;I3113;I3092;I3092;I3095;I3095;I11040;I7030;I7031;I7032;I7033;\n;L1;L1;L1;L2;L1;L2;1;1;1;1;1;"
    )
    text = text_of(header, lambda r: f"{r.when:%d.%m.%Y %X};3;230;4;4;-3;-2;5;{r.v};{r.i};83;{r.c};")
    assert_is_the_test(log := read(text))
    assert log.board_soc[0] == pytest.approx(0.83)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("charger_actual_current,charger_voltage", "may be the mains'"),
        ("battery_current,Charger voltage (V)", "may be the mains'"),
        ("HV Battery Current (A),12V Battery Voltage (V)", "another battery"),
        ("Battery Current (A),Control module voltage (V)", "no voltage"),
        ("Array Current(A),Array Voltage(V)", "no current"),
        ("Current DC MPP1 (A),Voltage DC MPP1 (V)", "no current"),
        ("Wind generator current (A),Battery Voltage (V)", "no current"),
    ],
)
def test_another_circuit_is_taken_only_if_a_flag_names_it(read, names, cause):
    text, (current, voltage) = log_of(names, lambda r: f"{r.i},{60 * r.v}"), names.split(",")
    with pytest.raises(InputError, match=cause):
        read(text)
    log = read(text, current_column=current, voltage_columns=(voltage,), series=60)
    assert_is_the_test(log, temperature=False)


def test_a_bench_charger_s_voltage_is_the_battery_s(read):
    text = log_of("charger_current,charger_voltage", lambda r: f"{r.i},{r.v}")
    assert_is_the_test(read(text), temperature=False)


def test_serial_numbers_may_follow_the_unit(read):
    names = ",".join(f'"{name} {SERIAL}"' for name in ("Curr, mA", "Volt, V", "Temp, °F", "Batt, V"))
    assert_is_the_test(read(log_of(names, lambda r: f"{r.i * 1e3},{r.v},{r.c * 1.8 + 32},3.4")))


def test_a_transducer_s_signal_is_not_the_current(read):
    names = ",".join(f'"{name} {SERIAL}"' for name in ("Curr, mA", "Scaled, A", "Volt, V"))
    with pytest.raises(FlagsNeededError) as caught:
        read(log_of(names, lambda r: f"{12 + r.i},{r.i},{r.v}"))
    assert caught.value.flags == ["--current-column", f"Scaled, A {SERIAL}"]


@pytest.mark.parametrize(
    "names", ["Current {}", "Current {} (A)", "current_{}_a", "amps_{}", "shed_battery_{}_current"]
)
def test_the_current_is_in_less_out(read, names):
    header = f"Voltage,{names.format('in')},{names.format('out')}"
    text = log_of(header, lambda r: f"{r.v},{max(r.i, 0) + 1},{max(-r.i, 0) + 1}")
    assert_is_the_test(read(text), temperature=False)


def test_a_converter_s_two_sides_are_not_subtracted(read):
    with pytest.raises(FlagsNeededError, match="move together"):
        read(log_of("Voltage,Current In,Current Out", lambda r: f"{r.v},{r.i},{3 * r.i}"))
