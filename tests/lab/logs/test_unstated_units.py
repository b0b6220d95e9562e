"""Numbers with no unit, which would be misread in the usual one."""

import pytest

from bms_service.lab.logs.questions import FlagsNeededError
from tests.support.logs import ROWS, assert_is_the_test, text_of


def timed(time_of):
    return text_of("Time,current,voltage", lambda r: f"{time_of(r.n)},{r.i},{r.v}")


@pytest.mark.parametrize(
    ("time_of", "unit"),
    [
        (lambda n: 7 * n + 6 * (n % 2), "ms"),
        (lambda n: 300_000 * n, "ms"),
        (lambda n: 200_000 * n, "us"),
    ],
)
def test_a_pace_that_nobody_logs_at_in_seconds_is_asked_about(read, time_of, unit):
    with pytest.raises(FlagsNeededError, match=f"--time-unit {unit}$"):
        read(timed(time_of))


@pytest.mark.parametrize("step_s", [1, 7, 15, 20, 31, 60])
def test_a_usual_pace_is_in_seconds(read, step_s):
    assert read(timed(lambda n: step_s * n + n // 4)).time_s[0] == step_s


def test_tenths_of_a_degree_are_not_kelvin(read):
    text = text_of("time_s,current,voltage,temp", lambda r: f"{r.t},{r.i},{r.v},{r.c * 10:.0f}")
    with pytest.raises(FlagsNeededError, match=r"--temperature-unit dC$"):
        read(text)
    assert_is_the_test(read(text, temperature_unit="dC"))


def test_kelvin_with_decimals_needs_no_flag(read):
    assert_is_the_test(
        read(text_of("time_s,current,voltage,temp", lambda r: f"{r.t},{r.i},{r.v},{r.c + 273.15}"))
    )


def test_a_spare_probe_at_255_is_not_in_kelvin(read):
    assert_is_the_test(
        read(text_of("time_s,current,voltage,t1,t2", lambda r: f"{r.t},{r.i},{r.v},{r.c},255"))
    )


def test_hundreds_from_one_cell_may_be_milliamperes(read):
    with pytest.raises(FlagsNeededError, match=r"--current-unit mA$"):
        read(text_of("time_s,current,voltage", lambda r: f"{r.t},{r.i * 99.3},{r.v}"))
    assert len(read(text_of("time_s,current,voltage", lambda r: f"{r.t},{r.i * 99.3},{14 * r.v}"))) == len(
        ROWS
    )


def test_linux_counts_in_millionths(read):
    text = text_of("time_s,current_now,voltage_now", lambda r: f"{r.t},{r.i * 1e6:.0f},{r.v * 1e6:.0f}")
    with pytest.raises(FlagsNeededError, match=r"run: --current-unit uA$"):
        read(text)
    assert_is_the_test(read(text, current_unit="uA"), temperature=False)


def test_points_that_may_mark_thousands_are_asked_about(read):
    def grouped(value):
        return f"{value:,.0f}".replace(",", ".")

    text = text_of(
        "time_s;current_mA;voltage_mV", lambda r: f"{r.t:.0f};{grouped(r.i * 600)};{grouped(r.v * 1e3)}"
    )
    with pytest.raises(FlagsNeededError, match=r"--decimal comma$"):
        read(text)
    assert read(text, decimal="comma").current_a.min() == pytest.approx(-1.2)


@pytest.mark.parametrize(
    ("cells", "series", "per_v", "unit"),
    [(14, 1, 10, "dV"), (4, 1, 10, "dV"), (14, 14, 10, "dV"), (14, 1, 100, "cV"), (96, 96, 10, "dV")],
)
def test_whole_numbers_may_be_tenths_or_hundredths_of_a_volt(read, cells, series, per_v, unit):
    text = text_of("time_s,current_a,voltage", lambda r: f"{r.t},{r.i},{cells * r.v * per_v:.0f}")
    with pytest.raises(FlagsNeededError, match=f"run: --voltage-unit {unit}$"):
        read(text, series=series)
    assert read(text, series=cells, voltage_unit=unit).cell_voltages_v[0, 0] == pytest.approx(3.8, abs=0.01)


def test_whole_volts_are_asked_about_only_until_the_count_of_cells_settles_them(read):
    text = text_of("time_s,current_a,voltage", lambda r: f"{r.t},{r.i},{96 * r.v:.0f}")
    with pytest.raises(FlagsNeededError, match=r"run: --voltage-unit V$"):
        read(text)
    assert read(text, series=96).cell_voltages_v[0, 0] == pytest.approx(3.8, abs=0.01)


def test_a_board_that_counts_in_tenths_does_so_for_the_current_too(read):
    text = text_of("time_s,current,voltage", lambda r: f"{r.t},{r.i * 10:.0f},{r.v * 140:.0f}")
    with pytest.raises(FlagsNeededError, match=r"run: --voltage-unit dV --current-unit dA$"):
        read(text)
    assert read(text, voltage_unit="dV", current_unit="dA").current_a.min() == pytest.approx(-2)


def test_the_cells_give_the_unit_of_their_sum(read):
    header = "time_s,current_a,voltage,cell1,cell2,cell3,cell4"
    log = read(text_of(header, lambda r: f"{r.t},{r.i},{r.v * 40:.0f}" + f",{r.v}" * 4))
    assert log.pack_voltage_v[0] == pytest.approx(15.2)
