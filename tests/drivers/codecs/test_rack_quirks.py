"""What the rack protocols' documents say, where no capture shows it, and what no bytes may bring about."""

import struct
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.codecs.bus import Asked, Reply
from drivers.codecs.modbus.codec import ModbusTcpCodec, crc
from drivers.codecs.modbus.maps.eg4 import Eg4Map
from simulators.devices.racks.modbus import read_request, sealed
from tests.support.serial_devices import BUS_DRIVERS, MODBUS_DRIVERS, TILDE_DRIVERS, make_device, reading
from tests.support.stacks import codec_of

REQUESTS = {
    ("pylontech", 2): b"~20024642E00202FD33\r",
    ("pace", 1): b"~25014642E00201FD30\r",
    ("seplos", 0): b"~20004642E00200FD37\r",
    ("eg4", 1): b"~20014A420000FDA2\r",
    ("jk-pb", 1): bytes.fromhex("0103128A001C6091 010312000020416A"),
    ("seplos-modbus", 1): bytes.fromhex("01041000001274C7 01041100001A74FD"),
    ("pace-modbus", 1): bytes.fromhex("010300000008440C 0103000F0016F407"),
    ("eg4-modbus", 1): bytes.fromhex("01030000002705D0"),
    ("renogy", 0x30): bytes.fromhex("300313B20007A48A"),
    ("daly-modbus", 0xD2): bytes.fromhex("D2030000003ED7B9"),
}


def readouts(codec, data):
    return [readout for heard in codec.feed(data) if isinstance(heard, Reply) for readout in heard.readouts]


@pytest.mark.parametrize(("driver", "address"), REQUESTS)
def test_the_requests_are_those_of_the_documents(driver, address):
    assert b"".join(codec_of(driver).plan(address).measure) == REQUESTS[driver, address]


@pytest.mark.parametrize("driver", [*TILDE_DRIVERS, *MODBUS_DRIVERS])
def test_no_plan_holds_anything_but_reads(driver):
    plans = [codec_of(driver).plan(address, attempt) for address in range(255) for attempt in (0, 1)]
    for request in (request for plan in plans for request in plan.measure + plan.status):
        assert request[7:9] in (b"42", b"44") if driver in TILDE_DRIVERS else request[1] in (1, 3, 4)


def test_pylontechs_limits_are_asked_only_of_a_pack_that_has_shown_its_layout():
    codec = codec_of("pylontech")
    for device, commands in (
        (make_device("seplos", packs=2), [b"44"]),
        (make_device("pylontech"), [b"44", b"92"]),
    ):
        request = codec.sending(codec.plan(2).measure[0])
        assert codec.feed(device.reply(request, device.stack([reading()] * 2)))
        assert [request[7:9] for request in codec.plan(2).status] == commands


def test_pylontechs_own_error_codes_are_no_other_masters_requests():
    codec = codec_of("pylontech")
    codec.sending(codec.plan(2).measure[0])
    (reply,) = codec.feed(make_device("pylontech").frame(2, 0x90))
    assert reply.problem.reason == "refused"


@pytest.mark.parametrize("driver", TILDE_DRIVERS)
def test_a_late_reply_is_not_read_as_the_answer_to_another_command(driver):
    codec, device = codec_of(driver), make_device(driver)
    (measure,), (status,) = codec.plan(device.addresses[0])
    for asked, answered in ((measure, status), (status, measure)):
        codec.sending(asked)
        (reply,) = codec.feed(device.answer(answered, reading()))
        assert reply.request is None
        assert all(readout.alarms is None for readout in reply.readouts)


@pytest.mark.parametrize(("packs", "addresses"), [(1, [0]), (3, [1, 2, 3])])
def test_a_pace_stack_that_another_master_asks_at_zero_keeps_its_own_addresses(packs, addresses):
    codec, device = codec_of("pace"), make_device("pace", packs=packs)
    reply = device.reply(device.frame(1, 0x42, b"\xff"), device.stack([reading()] * packs))
    heard = readouts(codec, device.frame(0, 0x42, b"\xff") + reply)
    assert [readout.address for readout in heard] == addresses


@pytest.mark.parametrize("driver", ["pace", "pylontech"])
@pytest.mark.parametrize("bad", [0, 1, 2])
def test_one_pack_whose_values_do_not_add_up_costs_the_rest_of_its_stack_nothing(driver, bad):
    codec, device = codec_of(driver), make_device(driver, packs=3)
    readings = [reading(current_a=place + 1) for place in range(3)]
    readings[bad] = replace(readings[bad], voltage_v=0.0)
    request = codec.sending(codec.plan(device.addresses[0], attempt=1).measure[0])
    heard = readouts(codec, device.reply(request, device.stack(readings)))
    assert [readout.address for readout in heard] == list(device.addresses)
    assert [readout.current_a for readout in heard] == [None if n == bad else n + 1 for n in range(3)]
    assert codec.faults == {"bad_frame": 1}


def test_a_listener_that_missed_a_request_does_not_read_its_reply_by_the_one_before():
    device, codec = make_device("pace-modbus"), codec_of("pace-modbus")
    unanswered, damaged = read_request(1, 3, 0, 2), read_request(1, 3, 4, 2)
    assert not readouts(codec, unanswered + b"\x77" + damaged[1:] + device.answer(damaged, reading()))
    assert readouts(codec, unanswered + device.answer(unanswered, reading()))[0].current_a == -12.3


def test_a_reply_with_fewer_registers_or_from_another_unit_answers_nothing():
    device, codec = make_device("pace-modbus", packs=2), codec_of("pace-modbus")
    codec.sending(read_request(1, 3, 0, 8))
    stack = device.stack([reading()] * 2)
    assert not readouts(
        codec, device.reply(read_request(1, 3, 0, 3), stack) + device.reply(read_request(2, 3, 0, 8), stack)
    )


def test_a_reply_whose_start_passes_for_a_request_is_still_the_reply():
    codec = codec_of("pace-modbus")
    codec.sending(read_request(1, 3, 0, 8))
    start = next(
        s
        for n in range(65_536)
        if (s := sealed(struct.pack(">3BHB", 1, 3, 16, n << 8 & 0xFF00, n >> 8 or 1)))[7] == 0
    )
    heard = codec.feed(start) + codec.feed(sealed(start + bytes(11))[8:])
    assert crc(start) == 0
    assert [type(message) for message in heard] == [Reply]


def test_bytes_within_an_unfinished_reply_do_not_pass_for_another_masters_request():
    codec = codec_of("pace-modbus")
    codec.sending(read_request(1, 3, 0, 8))
    reply = sealed(bytes.fromhex("010310 0064 0528 003C") + read_request(9, 3, 0, 1) + bytes(2))
    heard = [message for byte in reply for message in codec.feed(bytes([byte]))]
    assert [type(message) for message in heard] == [Reply]


def test_a_jk_frame_whose_acknowledgement_is_lost_goes_to_no_pack():
    device = make_device("jk-pb", packs=2)
    _, first, _, second, _ = device.round(device.stack([reading(current_a=1), reading(current_a=2)]))
    heard = readouts(
        codec_of("jk-pb"), first[:-8] + second[-8:-1] + b"?" + second[:-8] + b"\0" + second[-8:] + b"\0"
    )
    assert [(readout.address, readout.current_a) for readout in heard] == [(1, 2)]


def test_a_gateways_reply_to_an_earlier_transaction_is_dropped():
    codec, request = ModbusTcpCodec(Eg4Map()), read_request(1, 3, 0, 39)
    body = make_device("eg4-modbus").answer(request, reading())[:-2]
    old, new = (codec.sending(request)[:4] + len(body).to_bytes(2) + body for _ in range(2))
    assert (len(readouts(codec, old)), len(readouts(codec, new))) == (0, 1)


@pytest.mark.parametrize(
    ("board_c", "probes_c", "used_c"), [(20, [19, 18, 0, -91], [19, 18]), (2, [1, 0, -1, 0], [1, 0, -1, 0])]
)
def test_an_eg4s_unused_probes_are_left_out_and_true_frost_is_not(board_c, probes_c, used_c):
    codec, request = codec_of("eg4-modbus"), read_request(1, 3, 0, 39)
    body = bytearray(make_device("eg4-modbus").answer(codec.sending(request), reading())[:-2])
    struct.pack_into(">3h", body, 3 + 2 * 18, *[board_c] * 3)
    struct.pack_into("4b", body, 3 + 2 * 33, *probes_c)
    (readout,) = readouts(codec, sealed(bytes(body)))
    assert [t for t in readout.temperatures_c if t is not None] == used_c


def test_a_daly_that_counts_from_zero_gives_no_shifted_cells_when_its_first_frame_is_lost():
    codec, device = codec_of("daly"), make_device("daly", variant="from-zero")
    counts, _, cells = codec.plan(1).measure
    codec.feed(device.answer(codec.sending(counts), reading()))
    burst = device.answer(cells, reading(cell_voltages_v=[3.1, 3.2, 3.3, 3.4, 3.5, 3.6, 3.7]))
    codec.sending(cells)
    assert readouts(codec, burst[:26])[0].cell_voltages_v == [3.1, 3.2, 3.3, 3.4]
    codec.sending(cells)
    assert not readouts(codec, burst[13:])


@pytest.mark.parametrize("driver", BUS_DRIVERS)
@settings(max_examples=30)
@given(data=st.data())
def test_any_payload_under_a_good_checksum_is_taken_calmly(driver, data):
    device, codec = make_device(driver, variant="modbus" if driver == "jk-pb" else None), codec_of(driver)
    plan = codec.plan(address := device.addresses[0])
    request = data.draw(st.sampled_from(plan.measure + plan.status))
    good = device.answer(codec.sending(request), reading())
    body = bytearray(bytes.fromhex(good[13:-5].decode()) if driver in TILDE_DRIVERS else good)
    for at, value in data.draw(
        st.lists(st.tuples(st.integers(0, len(body) - 1), st.integers(0, 255)), max_size=6)
    ):
        body[at] = value
    if driver in TILDE_DRIVERS:
        body = device.frame(address, 0, bytes(body[: data.draw(st.integers(0, 300))]))
    elif driver in MODBUS_DRIVERS:
        body = sealed(bytes(body[:-2]))
    assert all(isinstance(heard, Asked | Reply) for heard in codec.feed(bytes(body)))
    codec.flush()
    codec.sending(request)
    assert any(heard.request == request for heard in codec.feed(good)) or driver == "daly"


@pytest.mark.parametrize("driver", BUS_DRIVERS)
@pytest.mark.parametrize("flood", [b"~200246003FFF", b"\x55\xaa\xeb\x90", b"\x01\x03\xfa", b"pwr\r@"])
def test_a_flood_does_not_grow_the_buffer(driver, flood):
    codec = codec_of(driver)
    for _ in range(3):
        codec.feed(flood * (3000 if driver == "pylontech-console" else 300))
    assert codec.pending_bytes <= (16_384 if driver == "pylontech-console" else 4200)


def test_a_status_that_changes_after_many_alike_is_seen():
    codec, device = codec_of("seplos"), make_device("seplos")
    (request,) = codec.plan(device.addresses[0]).status
    switches = []
    for is_cold in (False, False, True, False):
        (readout,) = readouts(codec, device.answer(codec.sending(request), reading(board_alarm=is_cold)))
        switches.append(readout.charge_switch_on)
    assert switches == [True, True, False, True]
