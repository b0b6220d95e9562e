"""The deployed broker settings and access rules, on a real Mosquitto."""

import subprocess

import pytest

from tests.support.brokers import SHIPPED, login, shipped_broker
from tests.support.daemons import Client, Daemon, sample
from tests.support.needs import program
from tests.support.processes import Mosquitto


@pytest.fixture
def compose_broker(tmp_path):
    with shipped_broker(tmp_path) as port:
        yield port


@pytest.mark.parametrize("credentials", [[], ["-u", "sensor", "-P", "wrong"]])
def test_the_compose_broker_wants_a_right_password(compose_broker, credentials):
    command = [
        program("mosquitto_pub"),
        "-h",
        "127.0.0.1",
        "-p",
        str(compose_broker),
        "-t",
        "bms/x/sample",
        "-n",
    ]
    assert "not authorised" in subprocess.run(command + credentials, capture_output=True, text=True).stderr


def test_a_sensor_can_feed_the_daemon_and_cannot_forge_its_estimate(compose_broker, tmp_path):
    name, password = login("gateway")
    options = {"mqtt": {"username": name}, "environment": {"BMS_MQTT__PASSWORD": password}}
    with (
        Daemon(tmp_path, compose_broker, **options) as daemon,
        Client(compose_broker, login=login("sensor")) as sensor,
        Client(compose_broker, login=login("reader")) as reader,
    ):
        daemon.start()
        sensor.send({"time": "forged"}, "bms/house/state")
        sensor.send(sample(7))
        assert reader.next()["time"] == 7


def test_home_assistant_can_delete_a_device_and_a_bridge_can_feed_the_daemon(compose_broker):
    config = "homeassistant/binary_sensor/id/problem/config"
    with (
        Client(compose_broker, [config, "bridge/#", "bms/#"], login=login("gateway")) as gateway,
        Client(compose_broker, login=login("reader")) as reader,
        Client(compose_broker, login=login("bridge")) as bridge,
    ):
        reader.send("", config, retain=True)
        assert gateway.message(config).payload == b""
        bridge.send("99", "bms/house/soc")
        bridge.send("1.5", "bridge/jk/sensor/current/state")
        assert gateway.next("bridge/jk/sensor/current/state") == 1.5
        assert gateway.waiting("bms/house/soc") == 0


def test_a_gateway_is_kept_to_its_own_prefix(tmp_path):
    passwords = tmp_path / "passwords"
    passwords.write_text("".join("{}:{}\n".format(*login(name)) for name in ("barn", "reader")))
    subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
    with (
        Mosquitto(tmp_path, f"password_file {passwords}\nacl_file {SHIPPED / 'many-gateways.acl'}") as broker,
        Client(broker.port, login=login("barn")) as barn,
        Client(broker.port, ["bms/#", "homeassistant/#"], login=login("reader")) as reader,
    ):
        allowed = ["bms/barn/status", "bms/barn/house/cell/1/state", "homeassistant/sensor/id/soc_pct/config"]
        for topic in ["bms/boat/status", *allowed]:
            barn.send("x", topic)
        assert [reader.message(topic).payload for topic in allowed] == [b"x"] * 3
        assert reader.waiting("bms/boat/status") == 0
