import os
import signal
import subprocess
from pathlib import Path

import pytest

from bms_service.daemon.broker import embedded
from bms_service.daemon.broker.probe import takes_clients
from tests.support.asynchronous import in_event_loop, until
from tests.support.daemons import Client, Daemon, sample
from tests.support.needs import program
from tests.support.processes import free_port, is_listening, wait_until


def publish(port, *flags):
    command = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(port), "-t", "shed", "-n", *flags]
    try:
        return subprocess.run(command, capture_output=True, timeout=10).returncode
    except subprocess.TimeoutExpired:
        return None


@pytest.mark.parametrize("use_mosquitto", [True, False])
def test_it_is_restarted_and_ends_with_its_parent(tmp_path, use_mosquitto):
    with Daemon(tmp_path, mqtt={"use_mosquitto": use_mosquitto}).start() as daemon:
        listening = f"0100007F:{daemon.broker_port:04X} 00000000:0000 0A"
        assert listening in Path("/proc/net/tcp").read_text(), "it must listen on loopback alone"
        assert (publish(daemon.broker_port, "-V", "5") == 0) == use_mosquitto
        assert ("refuses MQTT 5" in daemon.log) != use_mosquitto
        os.kill(daemon.children()[0], signal.SIGKILL)
        wait_until(lambda: daemon.events("connection_lost"))
        daemon.wait_for(lambda health: health["mqtt"]["connected"])
        with Client(daemon.broker_port) as client:
            assert client.message("bms/status").payload == b"online"
            assert client.ask(sample(1))["status"] == "ok"
    wait_until(lambda: not is_listening(daemon.broker_port))


@in_event_loop
async def test_the_fallback_is_restarted_when_a_clients_name_has_wedged_it(monkeypatch):
    monkeypatch.setattr(embedded, "_PROBE_INTERVAL_S", 0.1)
    monkeypatch.setattr(embedded, "_PROBE_PATIENCE_S", 1.0)
    port = free_port()
    async with embedded.embedded_broker(port, use_mosquitto=False):
        for _ in range(2):  # these block the event loop, and so the probes
            publish(port, "-i", "shed/bms")
        assert not await takes_clients("127.0.0.1", port, 0.5)
        await until(lambda: takes_clients("127.0.0.1", port, 1.0))


@in_event_loop
async def test_the_fallback_serves_if_mosquitto_will_not_start(monkeypatch, tmp_path):
    (tmp_path / "mosquitto").symlink_to(program("false"))
    monkeypatch.setenv("PATH", str(tmp_path))
    port = free_port()
    async with embedded.embedded_broker(port):
        assert await takes_clients("127.0.0.1", port, 60)
