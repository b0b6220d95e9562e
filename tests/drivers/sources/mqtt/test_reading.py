"""The `mqtt` driver, through a real Mosquitto."""

import contextlib

import pytest

from drivers.transports.mqtt.connection import MqttConnection
from drivers.transports.mqtt.settings import BrokerSettings
from simulators.devices.faults import Faults
from simulators.devices.mqtt import MqttDevice
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import cancelled_at_exit, driving, until
from tests.support.wired_devices import CELLS_V, showing, steady_reading

SAMPLE = b'{"current_a": 1, "voltage_v": 13}'


def on(mosquitto, source):
    return {"driver": "mqtt", "broker": {"host": "127.0.0.1", "port": mosquitto.port}} | source


@contextlib.asynccontextmanager
async def publisher(mosquitto):
    connection = MqttConnection(BrokerSettings(host="127.0.0.1", port=mosquitto.port), lambda *_: None)
    async with cancelled_at_exit(connection.run()):
        await until(lambda: connection.connected)
        yield connection


async def retain(connection, topic, payload):
    """Returns once the broker holds it. A driver that has counted it is known to be subscribed."""
    echoes = []
    connection.subscribe([topic], lambda *message: echoes.append(message))
    connection.publish(topic, payload, retain=True)
    await until(lambda: echoes)


@pytest.mark.parametrize("variant", MqttDevice.variants)
@pytest.mark.parametrize("faults", [(), ("noise",)], ids=["clean", "noise"])
@in_event_loop
async def test_each_dialect_arrives_as_it_was_shown(variant, faults, mosquitto, monkeypatch):
    monkeypatch.setattr("simulators.devices.mqtt_dialects.BATMON_REPEAT_S", 0.2)
    monkeypatch.setattr("simulators.devices.faults.MISHAP_SHARE", 1)
    reading = steady_reading(cell_voltages_v=[*CELLS_V[:3], None])
    device = showing(
        MqttDevice, reading=reading, variant=variant, faults=Faults(faults), mqtt_port=mosquitto.port
    )

    def whole_samples():
        return [
            s
            for s in host.samples
            if s.board_soc_pct and s.temperatures_c and all((s.cell_voltages_v or [0])[:3])
        ]

    async with device as source, driving(on(mosquitto, source)) as host:
        await until(lambda: len(whole_samples()) > 3)
    for sample in whole_samples():
        assert sample.current_a == pytest.approx(-12.3)
        assert sample.cell_voltages_v == pytest.approx(reading.cell_voltages_v)
        assert (sample.temperatures_c, sample.board_soc_pct) == ([21], 60)
        assert sample.time_s == (5 if variant in ("sample", "json") else None)
    assert set(host.faults) - {"retained"} == ({"bad_payload"} if faults else set())


@in_event_loop
async def test_retained_broken_and_oversized_messages_are_counted_and_never_delivered(mosquitto):
    async with publisher(mosquitto) as sender:
        await retain(sender, "bms/house/sample", SAMPLE.replace(b"1,", b"99,"))
        async with driving(on(mosquitto, {})) as host:
            await until(lambda: host.faults)
            for payload in (b"{", bytes(300_000), SAMPLE):
                sender.publish("bms/house/sample", payload)
            await until(lambda: host.samples)
    assert [sample.current_a for sample in host.samples] == [1]
    assert host.faults == {"retained": 1, "bad_payload": 1, "oversized": 1}


@in_event_loop
async def test_an_impossible_value_and_a_surplus_cell_are_counted(mosquitto):
    source = {"topics": {"current_a": "x/i", "cell_voltages_v": "x/cell{n}"}}
    async with publisher(mosquitto) as sender:
        await retain(sender, "x/i", b"99")
        async with driving(on(mosquitto, source), series=2) as host:
            await until(lambda: host.faults)
            for topic, payload in {"cell1": b"3.3", "cell2": b"0", "cell3": b"3.3", "i": b"-2"}.items():
                sender.publish(f"x/{topic}", payload)
            await until(lambda: host.samples)
    assert (host.samples[0].current_a, host.samples[0].cell_voltages_v) == (-2, [3.3, None])
    assert host.faults == {"retained": 1, "implausible": 1, "wrong_cell_count": 1}


@in_event_loop
async def test_venus_is_woken_again_after_its_broker_restarts(mosquitto):
    async with publisher(mosquitto) as watcher:
        heard = []
        watcher.subscribe(["#"], lambda topic, payload, _: heard.append((topic, payload)))
        device = showing(MqttDevice, variant="venus", mqtt_port=mosquitto.port)
        async with device as source, driving(on(mosquitto, source) | {"max_age_s": 1}) as host:
            await until(lambda: host.samples and heard)
            mosquitto.stop()
            await until(
                lambda: host.faults["broker_unreachable"] > 3
            )  # 1.5 s, so the held current has expired
            host.samples.clear()
            mosquitto.start()
            await until(lambda: host.samples)
    assert {topic[:2] for topic, _ in heard} <= {"N/", "R/"}


@in_event_loop
async def test_a_retained_switch_counts(mosquitto):
    async with publisher(mosquitto) as sender:
        await retain(sender, "jk/binary_sensor/charging/state", b"OFF")
        async with driving(on(mosquitto, {"preset": "esphome", "topic": "jk"})) as host:
            await until(lambda: sender.publish("jk/sensor/current/state", b"1") or host.samples)
    assert host.samples[0].charge_allowed_a == 0
