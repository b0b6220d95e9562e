"""One test of one cell, under the column names that each maker writes."""

import numpy as np
import pytest

from bms_service.errors import InputError
from bms_service.lab.logs import read_log
from tests.support.logs import ROWS, assert_is_the_test, hms, text_of

WITH_TEMPERATURE = {
    "bdf labels": (
        "Test Time / s,Voltage / V,Current / A,Ambient Temperature / degC,Surface Temperature T1 / degC",
        lambda r: f"{r.t},{r.v},{r.i},20,{r.c}",
    ),
    "arbin without units": (
        "Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Current,Voltage,dV/dt,Aux_Voltage,Temperature",
        lambda r: f"{r.n},{r.t},{1.5e9 + r.t},{r.step_t},{r.step},{r.i},{r.v},0,0.1,{r.c}",
    ),
    "arbin with a reference electrode": (
        "Test_Time(s),Current(A),Voltage(V),Aux_Voltage_1(V),Temperature (C)_1,Aux_dT/dt_1(C/s)",
        lambda r: f"{r.t},{r.i},{r.v},0.12,{r.c},0",
    ),
    "basytec in hours, between spaces": (
        "~Basytec\n~\n~Time[h] DataSet DateTime t-Set[h] Line Command U[V] I[A] Ah[Ah] T1[°C]",
        lambda r: f"{r.t / 3600} {r.n} {r.when:%d.%m.%Y %H:%M:%S} 0 {r.step} x {r.v} {r.i} {r.ah} {r.c}",
    ),
    "biologic with decimal commas": (
        "EC-Lab ASCII FILE\nNb header lines : 4\n\n"
        "mode\tox/red\ttime/s\tcontrol/V/mA\tEwe/V\tI Range\t<I>/mA\tEce/V\tTemperature/°C\t",
        lambda r: f"1\t0\t{r.t:E}\t5\t{r.v:E}\t41\t{r.i * 1e3:E}\t0.1\t{r.c:E}".replace(".", ","),
    ),
    "biologic with dates": (
        "Ns\ttime/s\tEcell/V\tI/mA\tstep time/s\tTemperature/°C",
        lambda r: f"{r.step}\t{r.when:%m/%d/%Y %H:%M:%S}.000\t{r.v}\t{r.i * 1e3}\t{r.step_t}\t{r.c}",
    ),
    "bitrode": (
        'Test Name,x\n,\nTotal Time,Cycle,Step,Step time,"Current, A","Voltage, V",Temperature A1,Mode,',
        lambda r: (
            f"{hms(r.t)}.0,1,{r.step},{hms(r.step_t)}.0,{r.i},{r.v},{r.c},{r.state('REST', 'CHRG', 'DCHG')},"
        ),
    ),
    "digatron": (
        "\nMeasurement ID,5\nNominal Voltage, 3.6\n\n"
        "Time Stamp,Step,Status,Prog Time,Step Time,Voltage,Current,Temperature,Capacity,\n"
        ",,,,,[V],[A],[C],[Ah],",
        lambda r: (
            f"{r.when:%m/%d/%Y %I:%M:%S %p},{r.step},{r.state('PAU', 'CHA', 'DCH')},"
            f"{hms(r.t + 86000)}.000,{hms(r.step_t)}.000,{r.v},{r.i},{r.c},{r.ah},"
        ),
    ),
    "digatron with milliseconds named seconds": (
        "Step,Status,Timestamp,Program Duration#s,Voltage#V,Current#A,AhAccu#Ah,Tenv#degC,T1#degC",
        lambda r: f"{r.step},x,{r.when}+02:00,{r.t * 1e3},{r.v},{r.i},{r.ah},20,{r.c}",
    ),
    "digatron in German": (
        "Zeitstempel;Schritt;Zustand;Progr. Zeit;Spannung;Strom;Temperatur",
        lambda r: (
            f"{r.when:%d.%m.%Y %H:%M:%S};1;{r.state('PAU', 'LAD', 'ELA')};0;"
            + f"{r.v};{abs(r.i)};{r.c}".replace(".", ",")
        ),
    ),
    "nasa on charge": (
        "Voltage_measured,Current_measured,Temperature_measured,Current_charge,Voltage_charge,Time",
        lambda r: f"{r.v},{r.i},{r.c},1.5,4.9,{r.t}",
    ),
    "nasa random walk": (
        "comment,type,relativeTime,time,voltage,current,temperature",
        lambda r: f"walk,{r.state('R', 'C', 'D')},{r.step_t},{r.t},{r.v},{-r.i},{r.c}",
    ),
    "neware with a total time": (
        "DataPoint,Step Type,Time,Total Time,Current(mA),Voltage(V),Capacity(mAh),Date,T1(℃)",
        lambda r: (
            f"{r.n},{r.state('Rest', 'CC Chg', 'CC DChg')},{hms(r.step_t)},{hms(r.t)},{r.i * 1e3},"
            f"{r.v},{abs(r.ah) * 1e3},{r.when},{r.c}"
        ),
    ),
    "novonix": (
        "[Summary]\nCapacity (Ah): 5\n[End Summary]\n[Data]\nDate and Time,Step Type,Run Time (h),"
        "Step Time (h),Current (A),Potential (V),Temperature (°C),Circuit Temperature (°C),dIdt (A/h)",
        lambda r: f"{r.when:%Y-%m-%d %I:%M:%S %p},7,{r.t / 3600:.7f},0,{r.i},{r.v},{r.c},40,0",
    ),
    "a logger's two currents": (
        "Date,Time,Battery Voltage,Charge Current (A),Discharge Current (A),PV Current (A),Battery Temp (°F)",
        lambda r: f"{r.when:%d %b %Y,%H:%M:%S},{r.v},{max(r.i, 0)},{max(-r.i, 0)},9,{r.c * 1.8 + 32}",
    ),
    "camel case": (
        "timeMs,currentMa,voltageMv,tempC",
        lambda r: f"{r.t * 1e3},{r.i * 1e3},{r.v * 1e3},{r.c}",
    ),
    "symbols": ("t [min]|I [A]|U [V]|T [K]", lambda r: f"{r.t / 60}|{r.i}|{r.v}|{r.c + 273.15}"),
    "bare symbols": ("t,I,V,T", lambda r: f"{r.t},{r.i},{r.v},{r.c}"),
}
WITHOUT_TEMPERATURE = {
    "maccor with days": (
        "Today's Date\t03/28/2022\n\nRec#\tCyc#\tStep\tTestTime\tStepTime\tmAmp-hr\tmAmps\tVolts\tState\tES",
        lambda r: (
            f"{r.n}\t0\t{r.step}\t  1d {hms(r.t)}.00\t  0d {hms(r.step_t)}.00\t0\t{abs(r.i) * 1e3}\t"
            f"{r.v}\t{r.state('R', 'C', 'D')}\t0"
        ),
    ),
    "maccor in minutes": (
        "Rec\tStep\tTest (Min)\tStep (Min)\tAmp-hr\tAmps\tVolts\tMD",
        lambda r: (
            f"{r.n}\t{r.step}\t{r.t / 60}\t{r.step_t / 60}\t0\t{abs(r.i)}\t{r.v}\t{r.state('R', 'C', 'D')}"
        ),
    ),
    "maccor in minutes that only the dates reveal": (
        "Rec,TestTime,Current,Voltage,DPt Time",
        lambda r: f"{r.n},{r.t / 60},{r.i},{r.v},{r.when:%d-%b-%y %I:%M:%S %p}",
    ),
    "neware with only a step time": (
        "Record Index,Status,Cycle,Step,Cur(mA),Voltage(V),Relative Time(h:min:s.ms)",
        lambda r: f"{r.n},x,1,{r.step},{r.i * 1e3},{r.v},{hms(r.step_t)}.000",
    ),
    "neware with a step time named Time": (
        "DataPoint,Step Index,Time,Current(A),Voltage(V),Date",
        lambda r: f"{r.n},{r.step},{hms(r.step_t)},{r.i},{r.v},{r.when}",
    ),
    "neware nested": (
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)\n,Step ID,Step Name,Step Time(H:M:S:ms),Start Vol(mV)\n"
        ",,Record ID,Time(H:M:S:ms),Vol(mV),Cur(mA)\n1,20,30",
        lambda r: (
            f",{r.step},CC,0:02:30:000,3800\n" * (r.step_t == 10)
            + f",,{r.n},{hms(r.step_t)}:000,{r.v * 1e3},{r.i * 1e3}"
        ),
    ),
    "neware in Chinese": (
        "数据序号,工步类型,总时间,电流(mA),电压(V)",
        lambda r: f"{r.n},{r.state('搁置', '恒流充电', '恒流放电')},{hms(r.t)},{abs(r.i) * 1e3},{r.v}",
    ),
    "picoscope": ("Time,Channel A,Channel B\n(ms),(V),(mA)\n", lambda r: f"{r.t * 1e3},{r.v},{r.i * 1e3}"),
    "keysight": ("x-axis,1,2\nsecond,Volt,Ampere", lambda r: f"{r.t - 500:+E},{r.v:+E},{r.i:+E}"),
}
ACROSS_A_SHUNT = {
    "tektronix": ("Model,MSO\nSample Interval,10\n\nTIME,CH1,CH2", lambda r: f"{r.t},{r.v},{r.i / 10}"),
    "rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e+02,1.000000e+01",
        lambda r: f"{r.n},{r.v},{r.i / 10},",
    ),
    "siglent": ("Source,CH1,CH2\nSecond,Volt,Volt", lambda r: f"{r.t},{r.v},{r.i / 10}"),
}


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
@pytest.mark.parametrize("name", WITH_TEMPERATURE | WITHOUT_TEMPERATURE)
def test_a_layout_needs_no_flag(read, name, case):
    header, line = (WITH_TEMPERATURE | WITHOUT_TEMPERATURE)[name]
    assert_is_the_test(read(text_of(case(header), line)), temperature=name in WITH_TEMPERATURE)


@pytest.mark.parametrize("name", ACROSS_A_SHUNT)
def test_an_oscilloscope_must_be_told_which_channel_is_the_shunt(read, name):
    text = text_of(*ACROSS_A_SHUNT[name])
    with pytest.raises(InputError, match=r"--current-column.*--shunt-ohm"):
        read(text)
    assert_is_the_test(read(text, current_column="CH2", shunt_ohm=0.1), temperature=False)


def test_columns_with_no_names_are_given_by_number(read):
    text = text_of("", lambda r: f"{r.t},{r.v},{r.i}")
    with pytest.raises(InputError, match="no names"):
        read(text)
    assert_is_the_test(read(text, time_column="1", current_column="3", voltage_columns=("2",)), False)


@pytest.mark.parametrize(
    "name", ["cell_{}_voltage_volt", "Cell {} (V)", "V{}", "Cell Voltage A{}", "vcell{}"]
)
def test_cells_are_ordered_by_number_and_preferred_to_the_pack(read, name):
    order = [10, 2, 1, 3, 4, 5, 6, 7, 8, 9]
    header = "time_s,current_a,pack_voltage_v,min_cell_voltage_v," + ",".join(map(name.format, order))
    log = read(
        text_of(header, lambda r: f"{r.t},{r.i},{10 * r.v},3," + ",".join(str(r.v + k / 1e3) for k in order))
    )
    np.testing.assert_allclose(log.cell_voltages_v[0], ROWS[0].v + np.arange(1, 11) / 1e3)


def test_a_boards_unused_inputs_are_no_cells(read):
    text = text_of(
        "time,current_a,voltage,cell1,cell2,cell3",
        lambda r: f"{r.t},{r.i},{2 * r.v},{r.v * 1e3},{r.v * 1e3},0",
    )
    np.testing.assert_allclose(read(text).cell_voltages_v, [[r.v, r.v] for r in ROWS])


def test_a_lone_pack_voltage_becomes_one_average_cell(read):
    text = text_of("time,current,voltage", lambda r: f"{r.t},{r.i},{16 * r.v}")
    assert_is_the_test(read(text, series=16), temperature=False)


@pytest.mark.parametrize(
    ("name", "rows", "cells", "span_s", "low_a", "high_a", "first_v", "first_c"),
    [
        ("arbin-dst-25c.xls", 12561, 1, 29854.7, -4.002, 2.001, 3.938, None),
        ("arbin.csv", 13, 1, 271.2, 0, 2.65, 3.535, 24.7),
        ("basytec.txt", 74, 1, 70.2, 0, 0.454, 3.526, 25.5),
        ("biologic.txt", 1397, 1, 139.5, -0.9, 0, 3.518, 22.2),
        ("bitrode-leaf-6s.csv", 4144, 6, 3082, -65, -0.02, 4.114, 22.0),
        ("bitrode-leaf-pulses.csv", 13248, 1, 58967.2, -30, 22.5, 3.327, None),
        ("maccor.csv", 15, 1, 13.1, 0, 28.844, 3.668, 22.3),
        ("nasa-discharge.csv", 197, 1, 3690.2, -2.018, 0.001, 4.191, 24.3),
        ("neware-clock-fault.bdf.csv", 13067, 1, 125628.2, -59.459, 2.182, 3.813, 26.5),
    ],
)
def test_real_exports(datasets, name, rows, cells, span_s, low_a, high_a, first_v, first_c):
    log = read_log(datasets / "exports" / name)
    assert log.cell_voltages_v.shape == (rows, cells)
    assert (np.diff(log.time_s) > 0).all()
    assert np.ptp(log.time_s) == pytest.approx(span_s, abs=0.06)
    assert (log.current_a.min(), log.current_a.max()) == pytest.approx((low_a, high_a), abs=1e-3)
    assert log.cell_voltages_v[0, 0] == pytest.approx(first_v, abs=1e-3)
    assert (log.temperature_c is None) if first_c is None else abs(log.temperature_c[0] - first_c) < 0.06
    assert "sign: positive current charges, as the voltage shows" in log.notes


def test_a_recording_of_version_1(read):
    log = read(
        "# bms-service recording, version 1\n"
        "unix_time_second,current_ampere,voltage_volt,cell_1_voltage_volt,cell_2_voltage_volt,"
        "temperature_1_celsius,temperature_2_celsius,temperature_3_celsius,interrupted\n"
        "1800000000.0,-1.5,6.6,3.31,3.29,20,21,60,0\n"
        "1800000001.0,-1.5,,3.31,,20,,,0\n"
        "1800000090.0,-1.5,6.6,3.31,3.29,,,,1\n"
    )
    assert log.time_s.tolist() == [1800000000, 1800000001, 1800000090]
    np.testing.assert_array_equal(log.cell_voltages_v, [[3.31, 3.29], [3.31, np.nan], [3.31, 3.29]])
    np.testing.assert_array_equal(log.temperature_c, [21, 20, np.nan])
    assert log.interrupted.tolist() == [False, False, True]


def test_a_recording_of_version_2(read):
    log = read(
        "# bms-service recording, version 2\nunix_time_second,current_ampere,voltage_volt,interrupted,"
        "charge_allowed_ampere,discharge_allowed_ampere,board_alarms\n"
        '1800000000.0,-1.5,3.3,0,0,,"cell high, 4|too cold"\n1800000001.0,-1.5,3.3,0,50,100,""\n'
    )
    assert log.current_a.tolist() == [-1.5, -1.5]
    np.testing.assert_array_equal([log.charge_allowed_a, log.discharge_allowed_a], [[0, 50], [np.nan, 100]])
    assert log.board_alarms.tolist() == ["cell high, 4|too cold", ""]


@pytest.mark.parametrize(("other_c", "median_c"), [(15, 15), (-30, -35)])
def test_an_absent_probe_is_left_out_and_true_frost_is_not(read, other_c, median_c):
    log = read(text_of("time,current,voltage,temp 1,temp 2", lambda r: f"{r.t},{r.i},{r.v},-40,{other_c}"))
    assert set(log.temperature_c) == {median_c}
