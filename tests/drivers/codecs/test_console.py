"""The console has no checksum, so its tables are held against each other."""

import pytest

from tests.support.serial_devices import make_device, reading
from tests.support.stacks import codec_of

CELLS_V = [3.301, 3.302, 3.304, 3.305]
USUAL = reading(cell_voltages_v=CELLS_V, voltage_v=13.212)


def read(codec, request, values=USUAL, damage=(b"", b"")):
    reply = make_device("pylontech-console").answer(codec.sending(request), values)
    assert damage[0] in reply
    (heard,) = codec.feed(reply.replace(*damage, 1))
    return heard.readouts[0]


@pytest.fixture
def codec():
    """After one sound round, and the `pwr` of the next."""
    codec = codec_of("pylontech-console")
    for request in (b"pwr\r", b"bat 1\r", b"pwr\r"):
        read(codec, request)
    assert not codec.faults
    return codec


@pytest.mark.parametrize("damaged", [b"2302", b"3202", b"3702", b"3382"])
def test_a_cell_far_outside_the_packs_stated_spread_is_refused(codec, damaged):
    assert read(codec, b"bat 1\r", damage=(b"3302", damaged)).cell_voltages_v == [3.301, None, 3.304, 3.305]
    assert codec.faults["bad_frame"] == 1


def test_so_is_a_probe(codec):
    assert read(codec, b"bat 1\r", damage=(b"21000", b"31000")).temperatures_c == [None, 23, 21, 23]


@pytest.mark.parametrize("damaged", [b"12212", b"13612", b"33012"])
def test_a_pack_voltage_that_its_cells_cannot_give_is_refused(codec, damaged):
    readout = read(codec, b"pwr\r", damage=(b"13212", damaged))
    assert (readout.voltage_v, readout.current_a) == (None, -12.3)


def test_the_other_rows_outvote_a_damaged_current(codec):
    assert read(codec, b"bat 1\r", damage=(b"-12300", b"-92300")).current_a == -12.3


def test_a_change_of_load_between_the_tables_is_believed(codec):
    sagged_v = [3.101, 3.092, 3.114, 3.105]
    assert read(codec, b"bat 1\r", reading(cell_voltages_v=sagged_v)).cell_voltages_v == sagged_v


def test_a_cell_that_truly_runs_away_is_believed(codec):
    runaway = reading(cell_voltages_v=[3.4, 3.4, 3.4, 3.7], voltage_v=13.9)
    assert read(codec, b"pwr\r", runaway).voltage_v == 13.9
    assert read(codec, b"bat 1\r", runaway).cell_voltages_v == runaway.cell_voltages_v


def test_a_cell_that_the_board_flags_is_believed_at_once(codec):
    runaway = reading(cell_voltages_v=[3.7, 3.4, 3.4, 3.4])
    assert read(codec, b"bat 1\r", runaway, (b"Normal", b"High  ")).cell_voltages_v[0] == 3.7


def test_newer_firmware_adds_columns_that_its_absent_packs_lack():
    table = """pwr
@
Power Volt   Curr   Tlow   Tlow.Id  Thigh  Thigh.Id Base.St  Volt.St  Coulomb  SysAlarm.St
1     49500  -2000  21000  3        23000  0        Dischg   Normal   60%      Fault
2     -      -      -      -      Absent   -        -        -        -
$$"""
    codec = codec_of("pylontech-console")
    codec.sending(b"pwr\r")
    (readout,) = codec.feed(table.encode())[0].readouts
    assert (readout.current_a, readout.temperatures_c, readout.soc_pct) == (-2, [21, 23], 60)
    assert readout.alarms == ["system Fault"]
