"""What a board allows, and its alarms, from each protocol's bytes to the sample."""

import json
import struct

import pytest

from drivers.board_state import BoardState
from drivers.codecs import jbd, jk
from drivers.codecs.can_frame import Frame
from drivers.codecs.json_sample import Layout, SampleDecoder
from drivers.codecs.line import LineDecoder
from drivers.codecs.line_samples import LineSampler
from drivers.codecs.slcan import SlcanDecoder
from drivers.sample import Sample
from drivers.sources.can_dbc import build_decoder
from drivers.sources.can_dbc.settings import DbcSettings
from drivers.sources.mqtt.routes import Routes
from drivers.sources.mqtt.settings import MqttSettings
from simulators.devices.can_device import slcan_line
from simulators.devices.vedirect import block
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until
from tests.support.serial_devices import (
    BUS_DRIVERS,
    SERIAL_DRIVERS,
    board_source,
    make_device,
    playing,
    reading,
    scripted,
)

SLCAN = {"interface": "slcan", "options": {"sleep_after_open": 0}, "clock_speed": 50}


def word(sample):
    return sample.charge_allowed_a, sample.discharge_allowed_a, list(sample.board_alarms)


async def last_word(source, talk=lambda: None):
    async with driving(source) as host:
        await until(lambda: talk() or len(host.samples) > 1)
    return word(host.samples[-1])


@pytest.mark.parametrize(
    ("driver", "variant"),
    [
        *((driver, None) for driver in sorted({*SERIAL_DRIVERS, *BUS_DRIVERS} - {"daly-modbus"})),
        ("daly-modbus", "lone"),
        ("line", "csv"),
        ("can-inverter", "pylontech"),
        ("can-inverter", "victron"),
    ],
)
@in_event_loop
async def test_a_simulated_alarm_comes_and_goes(driver, variant):
    values = {"board_alarm": True}
    async with (
        playing(driver, values=values, variant=variant) as (_, source),
        driving(source | {"clock_speed": 50}) as host,
    ):
        await until(lambda: host.samples and host.samples[-1].board_alarms)
        values.clear()
        await until(lambda: not host.samples[-1].board_alarms)


@pytest.mark.parametrize(
    ("switches", "protections", "expected"),
    [(3, 0, (None, None, [])), (2, 0x20, (0, None, ["too cold to charge"])), (1, 0x1000, (None, 0, []))],
)
@in_event_loop
async def test_jbd(switches, protections, expected):
    def answer(request):
        reply = bytearray(make_device("jbd").answer(request, reading()))
        if request == jbd.read_request(jbd.STATUS):
            reply[20:22], reply[24] = protections.to_bytes(2), switches
            reply[-3:-1] = (-sum(reply[2:-3]) % 65536).to_bytes(2)
        return bytes(reply)

    with scripted(answer) as terminal:
        assert await last_word(board_source("jbd", terminal)) == expected


@in_event_loop
async def test_jk():
    reply = bytearray(make_device("jk").answer(jk.READ_ALL_REQUEST, reading()))
    at = reply.index(b"\x8b\0\0\x8c")
    reply[at : at + 6] = b"\x8b\x08\0\x8c\0\x01"
    reply[-2:] = sum(reply[:-4]).to_bytes(2)
    with scripted(lambda _: bytes(reply)) as terminal:
        assert await last_word(board_source("jk", terminal)) == (None, 0, ["cell undervoltage"])


@in_event_loop
async def test_vedirect():
    text = block({"PID": "0xA389", "V": 11000, "I": -500, "Alarm": "ON", "AR": 5})
    with scripted() as terminal:
        said = await last_word({"driver": "vedirect", "port": terminal.path}, lambda: terminal.write(text))
    assert said == (None, None, ["low voltage", "low state of charge"])


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ({0x351: "8E00E8039E07", 0x35C: "C000"}, (100, 195, [])),
        ({0x351: "8E00E80362F8", 0x35C: "4000"}, (0, 195, [])),
        ({0x35C: "8000", 0x359: "0008000001504E", 0x35A: "10"}, (None, 0, ["internal error", "low voltage"])),
    ],
)
@in_event_loop
async def test_can_inverter(frames, expected):
    frames |= {0x356: struct.pack("<3h", 1320, -15, 200).hex(), 0x373: "B90CC20C0E013E01"}
    lines = b"".join(slcan_line(Frame(number, bytes.fromhex(data))) for number, data in frames.items())
    with scripted() as terminal:
        async with driving({"driver": "can-inverter", "channel": terminal.path} | SLCAN) as host:
            await until(lambda: terminal.write(lines) or len(host.samples) > 2)
    charge_a, discharge_a, alarms = word(host.samples[-1])
    assert (charge_a, discharge_a, sorted(alarms)) == expected
    assert host.samples[-1].temperatures_c == [20, -3, 45]


@pytest.mark.parametrize(("failures", "alarms"), [("0200000000000000", 1), (None, 0)])
@in_event_loop
async def test_can_daly(failures, alarms):
    replies = {
        0x90: ["0084000075300320"],
        0x93: ["0000010100027100"],
        0x94: ["0400000000000300"],
        0x95: ["010CF20CF30CF300", "020CF20000000000"],
        0x98: [failures] if failures else [],
    }
    requests = SlcanDecoder()

    def answer(data):
        commands = [frame.id >> 16 & 0xFF for frame in requests.feed(data)[0]]
        return b"".join(
            slcan_line(Frame(0x18004001 | command << 16, bytes.fromhex(reply), True))
            for command in commands
            for reply in replies[command]
        )

    with scripted(answer) as terminal:
        source = {"driver": "can-daly", "channel": terminal.path, "poll_interval_s": 0.01} | SLCAN
        charge_a, discharge_a, said = await last_word(source)
    assert (charge_a, discharge_a, len(said)) == (0, None, alarms)


DBC = """VERSION ""
BO_ 1 Pack: 8 BMS
SG_ Current : 0|8@1- (1,0) [0|0] "A" X
SG_ Voltage : 8|8@1+ (1,0) [0|0] "V" X
BO_ 2 Limits: 8 BMS
SG_ ChargeLimit : 0|16@1+ (1,0) [0|0] "mA" X
SG_ DischargeLimit : 16|8@1+ (1,0) [0|0] "A" X
SG_ Contactor : 24|1@1+ (1,0) [0|0] "" X
SG_ CellOverVoltage : 25|1@1+ (1,0) [0|0] "" X
VAL_ 2 DischargeLimit 255 "SNA" ;
VAL_ 1 Current 0 "Default" 1 "No error" 2 "NO_FAULT" 3 "ErrorFree" 4 "SensorFault" 5 "Error" 6 "SNA_value" ;
"""


@pytest.fixture
def dbc_decoder(tmp_path):
    (tmp_path / "bms.dbc").write_text(DBC)
    signals = {"current_a": "Current", "voltage_v": "Voltage", "board_alarms": ["CellOverVoltage"]}
    signals |= {"charge_allowed_a": "ChargeLimit", "discharge_allowed_a": "DischargeLimit"}
    signals |= {"charge_switch": "Contactor", "discharge_switch": "Contactor"}
    return build_decoder(DbcSettings(driver="can-dbc", dbc=tmp_path / "bms.dbc", signals=signals), 4)


def test_can_dbc(dbc_decoder):
    board, words = BoardState(), []
    for data in ("10276401", "1027FF03", "10276400"):
        dbc_decoder.decode(Frame(2, bytes.fromhex(data)), board.note)
        words.append(word(board.added_to(Sample(current_a=0))))
    assert words == [(10, 100, []), (10, None, ["cell over voltage"]), (0, 0, [])]


def test_a_dbc_label_that_only_looks_like_an_error_is_valid(dbc_decoder):
    currents_a = [dbc_decoder.decode(Frame(1, bytes([raw, 13])))[0][2] for raw in range(7)]
    assert currents_a == [0, 1, 2, 3, None, None, None]


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({}, (None, None, [])),
        ({"charge_allowed_a": 50, "discharge_allowed_a": -80, "board_alarms": []}, (50, 80, [])),
        ({"charge_allowed_a": 50, "charge_switch": False, "discharge_switch": True}, (0, None, [])),
        ({"discharge_switch": "OFF", "board_alarms": ["too hot", "none"]}, (None, 0, ["too hot"])),
        ({"board_alarms": {"cellHigh": True, "cell_low": 0}}, (None, None, ["cell high"])),
    ],
)
def test_json_in_a_message_and_on_a_line(more, expected):
    text = json.dumps({"current_a": 1, "voltage_v": 13} | more).encode()
    assert word(SampleDecoder(Layout(), 4, print).decode(text)) == expected
    assert word(*LineSampler(4, None).add(0, LineDecoder().feed(text + b"\n"))) == expected


def test_csv_columns():
    text = b"current_a,voltage_v,charge_allowed_ma,discharge_switch,board_alarms\n1,13,2500,0,12\n"
    assert word(*LineSampler(4, None).add(0, LineDecoder().feed(text))) == (2.5, 0, ["alarm code 12"])


VENUS = "N/abc/battery/512"


@pytest.mark.parametrize(
    ("table", "messages", "expected"),
    [
        (
            {"preset": "esphome", "topic": "jk"},
            {"jk/binary_sensor/jk_charging/state": "OFF", "jk/sensor/errors/state": "Too hot;Cell low"},
            (0, None, ["Too hot", "Cell low"]),
        ),
        (
            {"preset": "esphome", "topic": "daly"},
            {"daly/binary_sensor/discharging_mos/state": "ON", "daly/sensor/errors/state": ""},
            (None, None, []),
        ),
        (
            {"preset": "batmon", "topic": "b"},
            {"b/switch/discharge": "OFF", "b/problem": "ON"},
            (None, 0, ["problem"]),
        ),
        (
            {"preset": "venus", "topic": VENUS},
            {
                f"{VENUS}/Info/MaxChargeCurrent": '{"value": 35.5}',
                f"{VENUS}/Io/AllowToDischarge": '{"value": 0}',
                f"{VENUS}/Alarms/LowCellVoltage": '{"value": 2}',
                f"{VENUS}/Alarms/LowSoc": '{"value": 1}',
            },
            (35.5, 0, ["low cell voltage"]),
        ),
        (
            {
                "topics": {"current_a": "p", "voltage_v": "p", "charge_allowed_a": "p"},
                "fields": {"current_a": "i", "voltage_v": "u", "charge_allowed_a": "ccl"},
                "allowed_scale": 0.1,
            },
            {"p": '{"i": 1, "u": 13, "ccl": 500}'},
            (50, None, []),
        ),
    ],
)
def test_mqtt_topics(table, messages, expected):
    routes, board = Routes(MqttSettings(driver="mqtt", **table), 4), BoardState()
    for topic, payload in messages.items():
        for statement in routes.statements(topic, payload.encode()):
            board.note(*statement)
    assert word(board.added_to(Sample(current_a=0))) == expected
