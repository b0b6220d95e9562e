"""What the protocols' documents say, where no capture shows it."""

import pytest

from drivers.codecs import daly, daly_data, jbd, jk
from drivers.codecs.vedirect import VeDirectDecoder
from simulators.devices.vedirect import block
from tests.support.serial_devices import make_device, reading

JK_REPLY = make_device("jk").answer(jk.READ_ALL_REQUEST, reading())


def jk_with(old, new):
    fields = JK_REPLY[11:-9]
    assert fields.count(old) == 1
    fields = fields.replace(old, new)
    frame = b"NW" + (len(fields) + 18).to_bytes(2) + JK_REPLY[4:11] + fields + JK_REPLY[-9:-4]
    return frame + sum(frame).to_bytes(4)


def jbd_status(switches=3, tail=b""):
    data = bytes.fromhex("0528 FF9C 1000 2000") + bytes(11) + bytes([50, switches, 4, 0]) + tail
    covered = bytes([0, len(data)]) + data
    (status,) = jbd.JbdDecoder().feed(b"\xdd\x03" + covered + (65536 - sum(covered)).to_bytes(2) + b"\x77")
    return status


def test_requests_are_the_documented_reads():
    assert jbd.read_request(jbd.STATUS).hex() == "dda50300fffd77"
    assert jbd.read_request(jbd.CELLS).hex() == "dda50400fffc77"
    assert daly.read_request(0x40, 0x90).hex() == "a540900800000000000000007d"
    assert daly.read_request(0x80, 0x95).hex() == "a58095080000000000000000c2"


@pytest.mark.parametrize(
    ("switches", "tail", "current_a"),
    [(3, "", -1), (0x83, "", -10), (3, "88 0000 2000 1000 0000", -10), (3, "88 0000 2000 1234 0000", -1)],
)
def test_jbd_large_units_follow_either_flag_but_not_a_clones_tail(switches, tail, current_a):
    assert jbd_status(switches, bytes.fromhex(tail)).current_a == current_a


def test_a_false_jbd_start_does_not_hold_up_the_frame_behind_it():
    frame = make_device("jbd").answer(jbd.read_request(jbd.CELLS), reading())
    assert len(jbd.JbdDecoder().feed(b"\xdd\x03\x00\xff" + frame)) == 1


@pytest.mark.parametrize(("raw", "temperature_c"), [(0, 0), (99, 99), (100, 0), (101, -1), (116, -16)])
def test_a_jk_probe_at_the_freezing_point_is_not_100_degrees(raw, temperature_c):
    (status,) = jk.JkDecoder().feed(jk_with(b"\x81\x00\x15", b"\x81" + raw.to_bytes(2)))
    assert status.temperatures_c[0] == temperature_c


def test_the_jk_version_decides_how_the_current_is_read_unless_it_is_forced():
    old = jk_with(b"\xc0\x01", b"\xc0\x00")
    assert jk.JkDecoder().feed(old)[0].current_a == (10_000 - 1230) / 100
    assert jk.JkDecoder(forced_version=1).feed(old)[0].current_a == -12.3


def test_an_unknown_jk_field_before_the_version_loses_the_frame_and_after_it_nothing():
    assert jk.JkDecoder().feed(jk_with(b"\xc0\x01", b"\x88\x00\xc0\x01")) == []
    assert jk.JkDecoder().feed(jk_with(b"\xc0\x01", b"\xc0\x01\xc1\x07")) == jk.JkDecoder().feed(JK_REPLY)


@pytest.mark.parametrize("numbers", [[2, 3], [1, 3], [3, 1, 2], [1, 0xFF, 2, 3]])
def test_a_daly_burst_with_a_frame_missing_or_out_of_order_gives_no_cells(numbers):
    burst = daly_data.Burst(daly_data.CELLS, 8)
    assert not any(burst.add(bytes([number]) + b"\x0c\xe4" * 3 + b"\0") for number in numbers)


@pytest.mark.parametrize("first", [0, 1])
def test_daly_cells_keep_their_places_whichever_number_their_frames_start_at(first):
    burst = daly_data.Burst(daly_data.CELLS, 4)
    frames = [bytes([first + n]) + (3300 + n).to_bytes(2) * 3 + b"\0" for n in range(3)]
    assert [burst.add(frame) for frame in [bytes(8), *frames]] == [None, None, [3.3, 3.3, 3.3, 3.301], None]


def test_daly_alarms_are_named_and_a_full_battery_is_none():
    assert daly_data.decode_alarms(bytes.fromhex("02 08 30 00 00 00 04 FF")) == [
        "cell overvoltage",
        "too cold to charge",
        "short circuit",
    ]


def test_a_hex_message_may_interrupt_a_vedirect_block_anywhere():
    whole = block({"PID": "0x203", "V": 12000, "I": -5})
    for cut in range(len(whole) - 1):
        decoder = VeDirectDecoder()
        stream = whole[:cut] + b":A0102000543\n" + whole[cut:]
        (found,) = [found for byte in stream for found in decoder.feed(bytes([byte]))]
        assert (found.voltage_v, found.current_a, decoder.hex_messages) == (12.0, -0.005, 1)


def test_any_byte_can_be_a_vedirect_checksum():
    blocks = [block({"PID": "0x203", "V": 1, "X": " " * (n // 64) + chr(48 + n % 64)}) for n in range(640)]
    assert len({data[-1] for data in blocks}) == 256
    assert len(VeDirectDecoder().feed(b"".join(blocks))) == len(blocks)


def test_a_cut_vedirect_block_is_never_completed_by_the_next():
    history = block({"H1": 0})
    cuts = [
        b"\r\nPID\t0x203\r\nV\t12000\r\nX\t%s\r\nI\t-1" % (b" " * n + bytes([c]))
        for n in range(9)
        for c in range(48, 112)
    ]
    assert any(sum(cut) % 256 == 0 for cut in cuts)
    assert all(VeDirectDecoder().feed(cut + history)[0].fields == {"H1": "0"} for cut in cuts)


def test_vedirect_dashes_are_no_value():
    (found,) = VeDirectDecoder().feed(block({"V": 12000, "I": 0, "T": "---", "SOC": "---"}))
    assert (found.current_a, found.temperature_c, found.soc_pct) == (0, None, None)
