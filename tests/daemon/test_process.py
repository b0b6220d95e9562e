import json
import signal
from pathlib import Path

import pytest

from tests.support.daemons import Client, Daemon, sample
from tests.support.processes import is_listening, wait_until


def is_running(pid):
    try:
        return "(zombie)" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def test_it_is_not_online_while_it_compiles_and_can_be_stopped_then(make_daemon, client, tmp_path):
    daemon = make_daemon(environment={"NUMBA_CACHE_DIR": str(tmp_path / "empty")}).launch()
    wait_until(lambda: "compiling" in daemon.log)
    assert daemon.health()["status"] == "starting"
    assert client.waiting("bms/status") == 0
    (compiler,) = wait_until(daemon.children)
    wait_until(lambda: json.loads(daemon.get("/page.json"))["compiled_share"])  # the child is at work
    assert daemon.stop() == 0
    wait_until(lambda: not is_running(compiler), 20)


def test_the_next_start_compiles_nothing(make_daemon):
    make_daemon().start().stop()
    assert "compiling" not in make_daemon().start().log


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_and_its_embedded_broker_in_good_order(tmp_path, number):
    with Daemon(tmp_path).start() as daemon, Client(daemon.broker_port) as client:
        assert client.message("bms/status").payload == b"online"
        client.send(sample(1), retain=True)  # retained, but new to a daemon that is already listening
        assert client.next()["time"] == 1
        assert "/scipy/" not in Path(f"/proc/{daemon.process.pid}/maps").read_text()
        daemon.process.send_signal(number)
        assert daemon.wait() == 0
        assert client.message("bms/status").payload == b"offline"
        assert not is_listening(daemon.broker_port)
        assert (daemon.state_dir / "house.json").exists()
        assert "Traceback" not in daemon.log
