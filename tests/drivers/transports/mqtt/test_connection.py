import asyncio
import contextlib
import os
import signal
import subprocess
from pathlib import Path

import pytest

from drivers.transports.mqtt.connection import MqttConnection
from drivers.transports.mqtt.packets import encode_topic, publish_packet, publish_packets
from drivers.transports.mqtt.session import MAX_UNSENT_BYTES
from drivers.transports.mqtt.settings import BrokerSettings
from tests.support.certificates import Authority
from tests.support.hosts import until
from tests.support.needs import program
from tests.support.processes import Mosquitto


@contextlib.asynccontextmanager
async def connecting(port, **settings):
    faults = {}
    connection = MqttConnection(BrokerSettings(port=port, **settings), faults.__setitem__)
    task = asyncio.create_task(connection.run())
    try:
        yield connection, faults
    finally:
        task.cancel()
        await asyncio.wait([task])
    assert task.cancelled()


def outcome(port, **settings):
    """No fault if a message makes the round trip."""

    async def attempt():
        async with connecting(port, **settings) as (connection, faults):
            heard = []
            connection.subscribe(["echo"], lambda *message: heard.append(message))
            connection.on_connect(lambda: connection.publish("echo", b"x" * 100_000))
            await until(lambda: heard or faults)
            return faults

    return asyncio.run(attempt())


def test_each_handler_gets_its_messages_once_and_survives_anothers_mistake(mosquitto):
    async def scenario():
        async with connecting(mosquitto.port) as (connection, faults):
            await until(lambda: connection.connected)
            heard = []
            connection.subscribe(["a/b"], lambda *_: 1 / 0)
            connection.subscribe(["a/+", "a/#"], lambda topic, *_: heard.append(topic))
            connection.on_connect(
                lambda: [connection.publish(topic, b"1") for topic in ("a/b", "c", "a/b/c")]
            )
            await until(lambda: "a/b/c" in heard)
            assert heard == ["a/b", "a/b/c"]
            assert list(faults) == ["handler_error"]

    asyncio.run(scenario())


def test_messages_of_every_size_arrive_whole_and_in_order(mosquitto):
    topic = "Küche"
    edges = [0, 1, *(limit - 8 + step for limit in (2**7, 2**14, 2**21) for step in (-1, 0))]
    payloads = [bytes([index]) * size for index, size in enumerate(edges)]

    async def scenario():
        async with connecting(mosquitto.port) as (connection, _):
            heard = []
            connection.subscribe([topic], lambda *message: heard.append(message))
            connection.on_connect(lambda: [connection.publish(topic, payload) for payload in payloads])
            await until(lambda: len(heard) == len(payloads))
            assert heard == [(topic, payload, False) for payload in payloads]
            with pytest.raises(ValueError, match="cannot publish"):
                connection.publish("a/#", b"")

    asyncio.run(scenario())


def test_messages_in_one_write_leave_at_its_end_and_only_then_count_as_written(mosquitto):
    async def scenario():
        async with connecting(mosquitto.port) as (connection, _):
            heard, unsent = [], []
            connection.subscribe(["a"], lambda _topic, payload, _retained: heard.append(payload))
            await until(lambda: connection.connected)
            with connection.in_one_write():
                for payloads in ([b"1", b"2" * 200], [b"3"]):
                    connection.publish_now(publish_packets([encode_topic("a")] * 2, payloads))
                    connection.after_write(lambda: unsent.append(len(connection._session._batch)))
                assert not unsent
            assert unsent == [0, 0]
            await until(lambda: heard == [b"1", b"2" * 200, b"3"])

    asyncio.run(scenario())


def test_what_waits_for_a_hung_broker_is_bounded(mosquitto):
    async def scenario():
        async with connecting(mosquitto.port, keepalive_s=600) as (connection, _):
            await until(lambda: connection.connected)
            mosquitto.process.send_signal(signal.SIGSTOP)
            megabytes = 200
            for _ in range(megabytes):
                connection.publish_now([publish_packet(encode_topic("load"), bytes(2**20))])
            assert (megabytes - connection.dropped) * 2**20 < 2 * MAX_UNSENT_BYTES

            heard = []
            mosquitto.process.send_signal(signal.SIGCONT)
            connection.subscribe(["after"], lambda *message: heard.append(message))
            connection.on_connect(lambda: connection.publish("after", b"1"))
            await until(lambda: heard)

    asyncio.run(scenario())


def test_attempts_on_a_broker_that_never_answers_leave_no_socket_open(mosquitto):
    def open_files():
        return len(list(Path(f"/proc/{os.getpid()}/fd").iterdir()))

    async def scenario():
        mosquitto.process.send_signal(signal.SIGSTOP)
        before = open_files()
        async with connecting(mosquitto.port, keepalive_s=1) as (_, faults):
            await until(lambda: faults)
            assert list(faults) == ["broker_unreachable"]
            assert open_files() <= before

    asyncio.run(scenario())


def test_passwords(tmp_path):
    accounts, secret = tmp_path / "accounts", tmp_path / "secret"
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", accounts, "barn", "right one"], check=True)
    secret.write_bytes(b"\xef\xbb\xbfright one\r\n")
    with Mosquitto(tmp_path, f"password_file {accounts}") as broker:
        assert outcome(broker.port, username="barn", password="right one") == {}
        assert outcome(broker.port, username="barn", password_file=secret) == {}
        assert "refused the login" in outcome(broker.port, username="barn", password="no")["login_refused"]
        assert list(outcome(broker.port)) == ["login_refused"]


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path, "home")


def tls_broker(folder, authority, more=""):
    certificate, key = authority.issue("broker")
    files = f"cafile {authority.certificate}\ncertfile {certificate}\nkeyfile {key}"
    return Mosquitto(folder, f"allow_anonymous true\n{files}\n{more}")


def test_tls_is_verified_unless_told_otherwise(tmp_path, authority):
    stranger = Authority(tmp_path, "stranger")
    with tls_broker(tmp_path, authority) as broker:
        assert outcome(broker.port, ca_file=authority.certificate) == {}
        assert outcome(broker.port, tls=True, tls_verify=False) == {}
        assert "not trusted" in outcome(broker.port, tls=True)["tls_failed"]
        assert "not trusted" in outcome(broker.port, ca_file=stranger.certificate)["tls_failed"]
        assert (
            "mismatch" in outcome(broker.port, host="localhost", ca_file=authority.certificate)["tls_failed"]
        )
        assert "tls" in outcome(broker.port, keepalive_s=1)["broker_unreachable"]


def test_client_certificates(tmp_path, authority):
    def as_client_of(issuer):
        certificate, key = issuer.issue("gateway")
        return outcome(
            broker.port, ca_file=authority.certificate, cert_file=certificate, key_file=key, keepalive_s=2
        )

    with tls_broker(tmp_path, authority, "require_certificate true") as broker:
        assert as_client_of(authority) == {}
        (complaint,) = as_client_of(Authority(tmp_path, "stranger")).values()
        assert "client certificate" in complaint
