"""What owners reported of their sources, on the real wire and through one `bms run`."""

import asyncio
import contextlib
import json

import pytest

from drivers.codecs.can_frame import Frame
from simulators.devices.can_device import slcan_line
from tests.support.daemons import Client, Daemon
from tests.support.hosts import cancelled_at_exit, until
from tests.support.processes import Mosquitto
from tests.support.serial_devices import scripted

pytestmark = pytest.mark.xdist_group("owners_reports")

LFP = {"cell": "lfp", "series": 4, "capacity_ah": 100, "initial_soc_pct": 60}
CELLS = {f"node/sensor/node_bms0_cell_voltage_{n:02}/state": "3.28" for n in range(1, 5)}


def rounds(source, *steps, period_s=1, pack=LFP, **more):
    each_round = [{"at_s": at_s, "messages": messages} for at_s, messages in steps]
    source = {"driver": "mqtt"} | source
    return {"pack": pack, "source": source, "period_s": period_s, "each_round": each_round} | more


def whole(current_a, **more):
    return {"current_a": current_a, "cell_voltages_v": [3.28] * 4} | more


def stories(reported):
    can = reported["can-limits-ignored"]
    return {
        name: reported[name]
        for name in (
            *("jbd-switches-open", "can-limits-ignored", "absent-probe-minus-40"),
            *("missing-cells-no-discharge", "esphome-unused-cells-warn"),
        )
    } | {
        "esphome-daly-slow-poll": reported["esphome-daly-slow-poll"]
        | {"period_s": 6, "source": {"driver": "mqtt", "preset": "esphome", "topic": "slow"}},
        "internal-error": can | {"frames_hex": can["frames_hex"] | {"359": "0008000001504E"}},
        "pytes": can | {"frames_hex": {"400": "00", "401": "00", "40A": "00"}},
        "uptime": rounds({"topic": "up"}, (0, {"up": whole(-50, time="uptime")})),
        "padded-names": rounds(
            {"preset": "esphome", "topic": "node"}, (0, CELLS | {"node/sensor/node_bms0_current/state": "-1"})
        ),
        "strange-names": rounds({"preset": "esphome", "topic": "de"}, (0, {"de/sensor/strom/state": "-1"})),
        "with-shunt": rounds(
            {"topic": "board"},
            (0.5, {"board": whole(-10)}),
            *((at_s, {"bms/with-shunt/shunt/sample": {"current_a": -12}}) for at_s in (0, 1, 2)),
            period_s=3,
            pack=LFP | {"shunt": {"driver": "mqtt"}},
        ),
        "silent-shunt": rounds({"topic": "alone"}, (0, {"alone": whole(-10)}), pack=LFP | {"shunt": {}}),
    }


async def publish(story, client):
    """Two reports share a device's name, so each is sent under the one that its source names."""
    while True:
        at_s = 0
        for step in sorted(story["each_round"], key=lambda step: step["at_s"]):
            await asyncio.sleep(step["at_s"] - at_s)
            at_s = step["at_s"]
            for topic, payload in step["messages"].items():
                if isinstance(payload, dict) and payload.get("time") == "uptime":
                    payload = payload | {"time": round(1000 * asyncio.get_running_loop().time()) % 10**9}
                client.send(payload, topic.replace("daly/", f"{story['source']['topic']}/"))
        await asyncio.sleep(story["period_s"] - at_s)


async def broadcast(story, terminal):
    frames = [Frame(int(number, 16), bytes.fromhex(data)) for number, data in story["frames_hex"].items()]
    while True:
        terminal.write(b"".join(map(slcan_line, frames)))
        await asyncio.sleep(1)


def answering(replies_hex):
    return lambda request: bytes.fromhex(replies_hex.get(str(request[2]), "")) if len(request) > 2 else b""


async def play(folder, stories):
    async with contextlib.AsyncExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        client = stack.enter_context(Client(broker.port, ["bms/+/state"]))
        packs, talkers = {}, []
        for name, story in stories.items():
            source = dict(story["source"])
            if "replies_hex" in story:
                source["port"] = stack.enter_context(scripted(answering(story["replies_hex"]))).path
            elif "frames_hex" in story:
                terminal = stack.enter_context(scripted())
                source["channel"] = terminal.path
                talkers.append((broadcast, story, terminal))
            else:
                talkers.append((publish, story, client))
            packs[name] = story["pack"] | {"source": source, "forecast_interval_s": 0}
        daemon = stack.enter_context(Daemon(folder / "daemon", broker.port, packs=packs))
        await asyncio.to_thread(daemon.start)
        for talk, *arguments in talkers:
            await stack.enter_async_context(cancelled_at_exit(talk(*arguments)))
        await until(lambda: client.waiting("bms/esphome-daly-slow-poll/state") >= 4, 120)
        heard = {name: Heard() for name in stories}
        for name, pack in heard.items():
            topic = f"bms/{name}/state"
            pack.states = [json.loads(client.message(topic).payload) for _ in range(client.waiting(topic))]
            pack.log = [event for event in map(json.loads, list(daemon.lines)) if event.get("pack") == name]
        return heard


class Heard:
    @property
    def last(self):
        return self.states[-1]

    @property
    def findings(self):
        return {finding["kind"]: finding["detail"] for finding in self.last["findings"]}

    def logged(self, reason):
        return [event["event"] for event in self.log if event.get("reason") == reason]


@pytest.fixture(scope="module")
def reported(datasets):
    return json.loads((datasets / "reports.json").read_text())


@pytest.fixture(scope="module")
def heard(reported, tmp_path_factory):
    return asyncio.run(play(tmp_path_factory.mktemp("reports"), stories(reported)))


@pytest.mark.parametrize("name", ["jbd-switches-open", "can-limits-ignored", "absent-probe-minus-40"])
def test_the_published_values_are_right(name, reported, heard):
    right = reported[name]["right"]
    assert {field: heard[name].last[field] for field in right} == right


def test_the_packs_voltage_vouches_for_unseen_cells(heard):
    assert heard["missing-cells-no-discharge"].last["discharge_limit_a"] > 0


def test_a_boards_alarm_is_a_finding_and_is_logged_once(heard):
    assert "internal error" in heard["internal-error"].findings["board_alarm"]
    assert sum("internal error" in line for line in heard["internal-error"].logged("finding")) == 1


def test_an_uptime_in_milliseconds_is_a_finding_and_costs_no_charge(heard):
    assert "milliseconds" in heard["uptime"].findings["clock"]
    assert heard["uptime"].last["soc_pct"] > 50


@pytest.mark.parametrize("name", ["esphome-daly-slow-poll", "padded-names", "esphome-unused-cells-warn"])
def test_the_cells_are_found_and_used(name, heard):
    assert (heard[name].last["status"], heard[name].last["average_cell"]) == ("ok", False)
    assert not heard[name].logged("implausible") + heard[name].logged("wrong_cell_count")


def test_the_log_names_what_arrives_in_place_of_what_is_needed(heard):
    assert "de/sensor/strom/state" in heard["strange-names"].logged("unknown_topics")[0]
    assert "0x400, 0x401, 0x40A" in heard["pytes"].logged("unknown_frames")[0]
    assert "frames arrive" in heard["pytes"].logged("stale")[-1]


def test_a_shunt_gives_the_current_and_slower_cells_are_ok(heard):
    states = heard["with-shunt"].states[-6:]
    assert {(state["status"], state["current_a"], state["average_cell"]) for state in states} == {
        ("ok", -12, False)
    }


def test_the_board_serves_for_a_silent_shunt_and_the_pack_says_so(heard):
    pack = heard["silent-shunt"]
    assert (pack.last["status"], pack.last["current_a"]) == ("degraded", -10)
    assert "shunt_silent" in pack.findings
