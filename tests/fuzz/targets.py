"""Each target takes any bytes. It may refuse them by its own error, but not crash, hoard or give NaN."""

import contextlib
import functools
import gzip
import json
import tempfile
from pathlib import Path

import numpy as np

from bms_service import InputError
from bms_service.lab.logs import read_log
from drivers.codecs import daly_data, inverter_frames, jbd, jk, victron_ble
from drivers.codecs.can_frame import Frame, FrameError
from drivers.codecs.json_sample import Layout, SampleDecoder
from drivers.codecs.json_values import PayloadError
from drivers.codecs.line import MAX_LINE_BYTES, LineDecoder
from drivers.codecs.line_samples import LineSampler
from drivers.codecs.slcan import SlcanDecoder
from drivers.codecs.vedirect import VeDirectDecoder
from drivers.sources.can_dbc import build_decoder
from drivers.sources.can_dbc.settings import DbcSettings
from drivers.sources.mqtt.routes import Routes
from drivers.sources.mqtt.settings import MqttSettings
from simulators.devices.vedirect import block
from simulators.devices.victron_ble import KEY, advertisement, record
from tests.fuzz.bus_targets import BUS_TARGETS
from tests.fuzz.checks import Target, assert_finite
from tests.support.serial_devices import make_device, reading


def stream(make_decoder, seal, *payloads):
    """Bytes go in raw and in pieces, and also sealed as a good frame, since no fuzzer guesses a checksum."""

    def feed(data):
        decoder, size = make_decoder(), 1 + len(data) // 3
        for piece in (*(data[start : start + size] for start in range(0, len(data), size)), seal(data)):
            assert_finite(decoder.feed(piece))
            assert decoder.pending_bytes <= MAX_LINE_BYTES

    return Target(feed, [*payloads, *map(seal, payloads)])


def seal_jbd(data):
    covered = bytes([0, len(data[1:256])]) + data[1:256]
    return b"\xdd" + data[:1] + covered + (-sum(covered) % 65536).to_bytes(2) + b"\x77"


def seal_jk(data):
    fields = data[:700]
    frame = b"NW" + (len(fields) + 18).to_bytes(2) + bytes([0, 0, 0, 0, 6, 0, 1]) + fields + b"\0\0\0\0\x68"
    return frame + (sum(frame) % 65536).to_bytes(4)


def seal_vedirect(data):
    text = data + b"\r\nChecksum\t"
    return text + bytes([-sum(text) % 256])


def feed_daly_data(data):
    bursts = [daly_data.Burst(daly_data.CELLS, 4), daly_data.Burst(daly_data.TEMPERATURES, 9)]
    decoders = (
        daly_data.decode_pack,
        daly_data.decode_state,
        daly_data.decode_counts,
        daly_data.decode_alarms,
    )
    for start in range(0, len(data) - 7, 8):
        assert_finite([decode(data[start : start + 8]) for decode in (*decoders, *(b.add for b in bursts))])


def feed_line(data):
    decoder, sampler = LineDecoder(), LineSampler(2, None)
    for number, text in enumerate(data.splitlines(keepends=True)):
        assert_finite(sampler.add(0.4 * number, decoder.feed(text)))
    assert_finite(sampler.add(1e6, []))


def feed_slcan(data):
    frames, _ = SlcanDecoder().feed(data)
    assert all(len(frame.data) <= 64 and frame.id < 2**29 for frame in frames)


def feed_inverter(data):
    for number in inverter_frames.DECODERS:
        with contextlib.suppress(FrameError):
            assert_finite(inverter_frames.decode(Frame(number, data[:64])))


@functools.cache
def orion():
    return build_decoder(DbcSettings(driver="can-dbc", preset="orion"), 8)


def feed_dbc(data):
    for number, extended in orion().addresses:
        for payload in (data[:64], data[:7] + bytes([(number + 8 + sum(data[:7])) % 256])):
            with contextlib.suppress(FrameError):
                assert_finite(orion().decode(Frame(number, payload, extended)))


BY_PATHS = Layout(current_a="p.i", cell_voltages_v="c.*.mv", temperatures_c="t{n}", cell_voltage_scale=1e-3)
PRESET_TOPICS = [
    (Routes(MqttSettings(driver="mqtt", **table), 4), topics)
    for table, topics in [
        (
            {"preset": "venus", "topic": "N/a/b/1"},
            ["N/a/b/1/Soc", "N/a/b/1/Alarms/LowSoc", "N/a/b/1/Io/AllowToCharge"],
        ),
        ({"preset": "esphome", "topic": "n"}, ["n/sensor/errors/state", "n/binary_sensor/charging/state"]),
        ({"topics": {"current_a": "i", "cell_voltages_v": "c", "charge_allowed_a": "i"}}, ["i", "c"]),
    ]
]


def feed_json(data):
    for layout in (Layout(), BY_PATHS):
        with contextlib.suppress(PayloadError):
            assert_finite(SampleDecoder(layout, 2, lambda *_: None).decode(data))


def feed_topics(data):
    for routes, topics in PRESET_TOPICS:
        for topic in topics:
            with contextlib.suppress(PayloadError):
                assert_finite(
                    [
                        routes.statements(topic, data),
                        routes.has_readings(topic) and routes.decode(topic, data),
                    ]
                )


def feed_victron_ble(data):
    for sent in (data, advertisement(data, 1)):
        with contextlib.suppress(FrameError):
            assert_finite(victron_ble.decode(sent, KEY))


def feed_log(data):
    with tempfile.NamedTemporaryFile(suffix=".csv") as file, contextlib.suppress(InputError):
        file.write(data)
        file.flush()
        log = read_log(Path(file.name))
        assert np.isfinite(log.time_s).all()
        assert np.isfinite(log.current_a).all()
        assert (np.diff(log.time_s) >= 0).all()


def log_text(header, row):
    return "\n".join([header, *(row.format(n, 9 - n) for n in range(8))]).encode()


SAMPLE = {
    "time": 5,
    "current_a": -1.5,
    "cell_voltages_v": [3.3, None],
    "temperatures_c": [21],
    "voltage_v": 6.6,
}
STATED = {"charge_switch": "OFF", "discharge_allowed_a": 80, "board_alarms": ["too hot"]}
JSON = [
    json.dumps(each).encode() for each in (SAMPLE, SAMPLE | STATED, SAMPLE | {"time": "2026-01-01T00:00Z"})
]
LOGS = [
    log_text("time_s,current_a,voltage_v", "{0},-1.5,3.3{1}"),
    log_text(
        "Date;Strom (mA);Cell 1 (mV);Cell 2 (mV);Temp;SOC",
        "24.12.2026 10:00:0{0};-1500;330{1};3300;21,5;50",
    ),
    log_text(
        "Date\tTime\tCurrent(A)\tVoltage(V)\tStep\tState",
        "12/24/2026\t1:00:0{0} PM\t1.5\t3.3{1}\t1\tDischarge",
    ),
    log_text(
        "# bms-service recording, version 2\n"
        "unix_time_second,current_ampere,voltage_volt,cell_1_voltage_volt,"
        "interrupted,charge_allowed_ampere,discharge_allowed_ampere,board_alarms",
        '176630000{0}.0,-1.5,3.3{1},3.3{1},0,0.0,,"too hot|imbalance"',
    ),
    log_text("timestamp,current,voltage", "2026-12-24T10:00:0{0}+01:00,-1.5,3.3{1}")
    .decode()
    .encode("utf-16"),
]
JBD_REPLIES = [make_device("jbd").answer(jbd.read_request(command), reading()) for command in (3, 4)]

TARGETS = BUS_TARGETS | {
    "jbd": stream(jbd.JbdDecoder, seal_jbd, *(reply[1:2] + reply[4:-3] for reply in JBD_REPLIES)),
    "jk": stream(jk.JkDecoder, seal_jk, make_device("jk").answer(jk.READ_ALL_REQUEST, reading())[11:-9]),
    "daly-data": Target(feed_daly_data, [bytes.fromhex("010CF20CF30CF300 020CF20000000000")]),
    "vedirect": stream(
        VeDirectDecoder, seal_vedirect, block({"V": 13200, "I": -5, "AR": 1, "T": "---"})[:-12]
    ),
    "line": Target(feed_line, [LOGS[0] + b"\n$1,2,3*30\n", b"\n".join([*JSON[:2], b""])]),
    "slcan": Target(feed_slcan, [b"t3562AABB\rT1890400180084000075300320\rz\r"]),
    "can-inverter": Target(feed_inverter, [bytes.fromhex("6114D3FEEB001A00")]),
    "can-dbc": Target(feed_dbc, [bytes.fromhex("0180E8000080E800")]),
    "json": Target(feed_json, [*JSON, b'{"p": {"i": "2"}, "c": [{"mv": 3300}], "t1": 20}']),
    "mqtt-topics": Target(feed_topics, [b'{"value": 2}', b"[3.3, null]", b"OFF", b"too hot;low", b"-1.5"]),
    "victron-ble": Target(feed_victron_ble, [record(reading(), 100)]),
    "logs": Target(feed_log, [*LOGS, gzip.compress(LOGS[0], mtime=0)]),
}
