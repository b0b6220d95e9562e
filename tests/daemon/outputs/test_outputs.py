"""Home Assistant's and Venus OS's messages, from a real daemon through a real Mosquitto."""

import json
import re

import jinja2
import pytest
from pydantic import ValidationError

from bms_service.daemon.settings.outputs import HomeAssistantSettings
from tests.support.daemons import HOUSE, Client, Daemon, sample
from tests.support.discharge import PACK, discharge
from tests.support.processes import Mosquitto, wait_until

PACKS = {
    "house": PACK,
    "båt 1": HOUSE | {"stale_after_s": 2},
    "böt 1": HOUSE | {"series": 30, "stale_after_s": 3600},
}
BANKS = {"boat": {"packs": ["båt 1"]}}
SENSOR_COUNT = (27 + 7 + 3 + 4) + (27 + 3 + 2) + (27 + 3 + 30) + (27 + 1)
pytestmark = pytest.mark.xdist_group("outputs")  # one daemon serves them all


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    outputs = {
        "banks": BANKS,
        "home_assistant": {"enabled": True, "discovery_prefix": "ha", "interval_s": 0.5},
        "venus": {"enabled": True, "interval_s": 0.1},
    }
    with Mosquitto(folder) as broker, Daemon(folder, broker.port, packs=PACKS, **outputs) as daemon:
        daemon.broker = broker
        with Client(daemon.start().broker_port) as client:
            daemon.state, daemon.forecast = discharge(client, "bms/house")
        yield daemon


@pytest.fixture
def client(daemon):
    with Client(daemon.broker_port, ["bms/#", "ha/+/+/+/config"]) as client:
        yield client


def discovered(client):
    def topics():
        found = [topic for topic in client.topics() if topic.startswith("ha/")]
        return len(found) >= SENSOR_COUNT and found

    return {topic: json.loads(client.message(topic).payload) for topic in wait_until(topics, 60)}


def test_every_sensor_has_a_legal_topic_and_its_own_id(client):
    configs = discovered(client)
    assert all(
        re.fullmatch(r"ha/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII) for topic in configs
    )
    assert len({config["unique_id"] for config in configs.values()}) == SENSOR_COUNT
    assert {config["device"]["name"] for config in configs.values()} == {*PACKS, *BANKS}


def test_every_template_reads_a_value_from_the_real_messages(client, daemon):
    topic, state = "bms/house/home_assistant", daemon.state
    values = client.next(topic, lambda values: values["eod_s"] == round(daemon.forecast["eod_s"]))
    jinja = jinja2.Environment(undefined=jinja2.StrictUndefined)
    configs = {
        config["name"]: config for config in discovered(client).values() if config["state_topic"] == topic
    }
    shown = {
        name: jinja.from_string(config["value_template"]).render(value_json=values)
        for name, config in configs.items()
    }
    assert [shown.pop(name) for name in ("Status", "Problem", "Gravest finding")] == ["ok", "OFF", "Nothing"]
    figures = {name: float(text) for name, text in shown.items() if text != "None"}
    assert figures["State of charge"] == round(state["soc_pct"], 1)
    assert figures["Lowest cell"] == round(min(state["cell_soc_pct"]), 1)
    assert figures["Power"] == pytest.approx(state["voltage_v"] * state["current_a"], abs=0.06)
    assert figures["Energy out"] == round(state["discharged_wh"] / 1000, 3)
    assert figures["Time left, median"] == round(daemon.forecast["eod_median_s"])
    assert sum(figures[f"Cell {n} voltage"] for n in range(1, 5)) == pytest.approx(
        state["voltage_v"], abs=0.01
    )
    assert configs["Cell 1 voltage"]["enabled_by_default"] is False
    assert all(config["expire_after"] for config in configs.values())


def test_what_an_earlier_run_announced_is_withdrawn_and_nothing_of_anothers(make_daemon, mosquitto):
    def config(prefix):
        return {"origin": {"name": "bms-service"}, "availability": [{"topic": f"{prefix}/status"}]}

    others = {"barn": config("bms/barn"), "list": "[]", "text": "{", "plug": {"name": "Plug"}}
    with Client(mosquitto.port, ["homeassistant/#", "bms/house/availability"]) as client:
        for node, payload in (others | {"old": config("bms")}).items():
            client.send(payload, f"homeassistant/sensor/{node}/eod_s/config", retain=True)
            client.message(f"homeassistant/sensor/{node}/eod_s/config")
        daemon = make_daemon(home_assistant={"enabled": True}).start()
        assert client.message("homeassistant/sensor/old/eod_s/config").payload == b""
        assert client.message("bms/house/availability").payload == b"offline"
        client.send(sample(0))
        assert client.message("bms/house/availability").payload == b"online"
        daemon.stop()
        assert client.message("bms/house/availability").payload == b"offline"
        assert not any(client.waiting(f"homeassistant/sensor/{node}/eod_s/config") for node in others)


def test_the_birth_message_brings_the_sensors_again(client):
    configs = discovered(client)
    client.send("online", "ha/status")
    for topic, config in configs.items():
        message = client.message(topic)
        assert (json.loads(message.payload), message.retain) == (config, False)


def test_a_stale_pack_is_unavailable_and_leaves_venus(client):
    config = next(config for config in discovered(client).values() if config["device"]["name"] == "båt 1")
    daemons, packs = (entry["topic"] for entry in config["availability"])
    assert config["availability_mode"] == "all"
    assert client.message(daemons).payload == b"online"
    assert client.message(packs).payload == b"offline"

    client.ask(sample(None), "bms/båt 1")
    assert client.message(packs).payload == b"online"
    assert client.next(config["state_topic"])["status"] == "ok"
    assert client.message(packs).payload == b"offline"
    sent = client.waiting("bms/båt 1/venus")
    later = client.waiting("bms/house/venus") + 3
    wait_until(lambda: client.waiting("bms/house/venus") >= later)
    assert client.waiting("bms/båt 1/venus") == sent > 0


def test_venus_gets_the_estimate_in_its_drivers_terms(client, daemon):
    state, message = daemon.state, client.next("bms/house/venus")
    assert message.pop("Dc") == pytest.approx(
        {
            "Power": state["voltage_v"] * state["current_a"],
            "Voltage": state["voltage_v"],
            "Current": state["current_a"],
            "Temperature": state["temperature_c"],
        },
        abs=0.01,
    )
    assert message.pop("History") == {"ChargeCycles": 0}
    cells_v = message.pop("Voltages")
    assert list(cells_v) == ["Cell1", "Cell2", "Cell3", "Cell4"]
    assert sum(cells_v.values()) == pytest.approx(state["voltage_v"], abs=0.01)
    assert message == pytest.approx(
        {
            "Soc": state["soc_pct"],
            "Soh": state["soh_pct"],
            "InstalledCapacity": state["capacity_ah"],
            "Capacity": state["capacity_ah"] * state["soc_pct"] / 100,
            "ConsumedAmphours": state["capacity_ah"] * (1 - state["soc_pct"] / 100),
            "TimeToGo": round(daemon.forecast["eod_median_s"]),
        },
        abs=0.01,
    )


def test_venus_gets_no_null_and_no_part_of_a_long_packs_cells(client):
    client.ask(sample(0, cells=[3.8] * 30), "bms/böt 1")
    message = client.next("bms/böt 1/venus")
    assert list(message["Dc"]) == ["Power", "Voltage", "Current"]
    assert not message.keys() & {"Voltages", "TimeToGo"}


def test_a_broker_that_forgot_everything_is_told_again(daemon):
    daemon.broker.stop()
    daemon.broker.start()
    with Client(daemon.broker_port, ["bms/#", "ha/+/+/+/config"]) as client:
        assert len(discovered(client)) == SENSOR_COUNT
        assert client.message("bms/house/availability").payload == b"online"


@pytest.mark.parametrize("prefix", ["", "ha/", "ha/#", "h+a", "ha\0"])
def test_a_discovery_prefix_that_would_break_a_topic_is_refused(prefix):
    with pytest.raises(ValidationError, match="would break an MQTT topic"):
        HomeAssistantSettings(discovery_prefix=prefix)
