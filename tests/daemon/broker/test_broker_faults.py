"""The daemon as a process, against a Mosquitto that fails in each way."""

import signal
import subprocess

import pytest

from tests.support.certificates import Authority
from tests.support.daemons import HOUSE, Client, Daemon, sample
from tests.support.needs import program
from tests.support.processes import Mosquitto, wait_until


@pytest.fixture
def sensor(tmp_path):
    """A second broker, so that samples keep coming while the daemon's own is away."""
    with Mosquitto(tmp_path) as broker, Client(broker.port, ["unused"]) as client:
        client.source = {"driver": "mqtt", "broker": {"host": "127.0.0.1", "port": broker.port}}
        yield client


def feed(daemon, sensor, time_s):
    def taken():
        sensor.send(sample(time_s))
        return daemon.metric("bms_samples_total") > before

    before = daemon.metric("bms_samples_total")
    wait_until(taken)


def test_estimation_goes_on_while_the_broker_is_down_or_hung(make_daemon, mosquitto, sensor):
    mosquitto.stop()
    house = HOUSE | {"source": sensor.source, "stale_after_s": 600, "forecast_interval_s": 1000}
    daemon = make_daemon(packs={"house": house}, mqtt={"keepalive_s": 2}).start(connected=False)
    feed(daemon, sensor, 1)
    health = daemon.wait_for(lambda health: health["mqtt"]["problem"])
    assert health["sources"]["house"]["up"]
    assert (daemon.metric("bms_source_up"), daemon.metric("bms_mqtt_connected")) == (1, 0)

    mosquitto.start()
    with Client(mosquitto.port) as client:
        assert client.message("bms/status").payload == b"online"
        assert client.next("bms/house/soc") == pytest.approx(100 * daemon.metric("bms_soc_ratio"))
        assert client.next("bms/house/forecast")["time"] == 1

        mosquitto.process.send_signal(signal.SIGSTOP)
        daemon.wait_for(lambda health: not health["mqtt"]["connected"])
        feed(daemon, sensor, 2)
        mosquitto.process.send_signal(signal.SIGCONT)
        assert client.next(where=lambda state: state["time"] == 2)["status"] == "ok"

    def retained_status():
        with Client(mosquitto.port) as late:
            return late.message("bms/status").payload

    wait_until(lambda: retained_status() == b"online")
    mosquitto.process.send_signal(signal.SIGSTOP)
    assert daemon.stop() == 0
    assert "Traceback" not in daemon.log


def test_it_resubscribes_after_a_restart_and_takes_no_retained_sample(make_daemon, mosquitto, client):
    client.send(sample(500, current_a=-50), retain=True, qos=1).wait_for_publish()
    daemon = make_daemon().start()
    before = client.ask(sample(1))
    assert before["time"] == 1
    assert daemon.metric("bms_samples_rejected_total", reason="retained") == 1

    mosquitto.stop()
    mosquitto.start()
    with Client(mosquitto.port) as client:
        assert client.message("bms/status").payload == b"online"
        assert client.next("bms/house/soc") == pytest.approx(before["soc_pct"], abs=0.01)
        client.send(sample(2))
        assert client.next(where=lambda state: state["time"] == 2)
        daemon.kill()
        assert client.message("bms/status").payload == b"offline"


def test_tls_with_a_password_from_the_environment_or_a_file(tmp_path, cleanup):
    authority, accounts, secret = Authority(tmp_path, "home"), tmp_path / "accounts", tmp_path / "secret"
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", accounts, "barn", "s3cret-right"], check=True)
    settings = "password_file {}\ncertfile {}\nkeyfile {}".format(accounts, *authority.issue("broker"))
    broker = cleanup.enter_context(Mosquitto(tmp_path, settings))
    login = {"username": "barn", "ca_file": authority.certificate}

    environment = {"BMS_MQTT__PASSWORD": "s3cret-right"}
    with Daemon(tmp_path, broker.port, mqtt=login, environment=environment).start() as daemon:
        tls = {"ca_certs": authority.certificate}
        with Client(broker.port, login=("barn", "s3cret-right"), tls=tls) as client:
            assert client.ask(sample(1))["status"] == "ok"

    secret.write_text("s3cret-wrong\n")
    daemon = cleanup.enter_context(Daemon(tmp_path, broker.port, mqtt=login | {"password_file": str(secret)}))
    daemon.start(connected=False)
    assert "refused the login" in wait_until(lambda: daemon.events("login_refused"))[0]["event"]
    assert "s3cret" not in daemon.log + str(daemon.health())
    secret.write_text("s3cret-right\n")
    daemon.wait_for(lambda health: health["mqtt"]["connected"])


def test_gateways_share_a_broker(make_daemon, client):
    daemons = [make_daemon(name, mqtt={"prefix": f"bms/{name}"}).start() for name in ("barn", "boat")]
    assert client.ask(sample(1, cells=[4.1, 4.1]), "bms/barn/house")["soc_pct"] > 80
    assert client.ask(sample(1, cells=[3.5, 3.5]), "bms/boat/house")["soc_pct"] < 30
    assert [daemon.events("connection_lost") for daemon in daemons] == [[], []]
