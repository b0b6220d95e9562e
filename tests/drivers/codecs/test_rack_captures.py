"""Real captures of rack packs and Modbus boards: whole, cut and damaged, and through their drivers."""

import json
import random

import pytest

from drivers.codecs.bus import Reply
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until
from tests.support.serial_devices import board_source, scripted
from tests.support.stacks import codec_of

DRIVERS = {
    "pylontech": "pylontech",
    "pace25": "pace",
    "seplos2": "seplos",
    "eg4_ascii": "eg4",
    "pylontech_console": "pylontech-console",
    "jk_55aa": "jk-pb",
    "jk_modbus": "jk-pb",
    "seplos3": "seplos-modbus",
    "pace_modbus": "pace-modbus",
    "eg4_modbus": "eg4-modbus",
    "renogy": "renogy",
    "daly_modbus": "daly-modbus",
}
# These describe the frame, or repeat what other values hold.
UNREAD = {"version", "address", "cid2", "user_items", "tail_bytes", "port_v", "reserved_2", "first_cell"}
UNREAD |= {"max_cell_mv", "min_cell_mv"}
STATES = {
    "Idle": "idle",
    "Charge": "charging",
    "Dischg": "discharging",
    0: "idle",
    1: "charging",
    2: "discharging",
}
every_protocol = pytest.mark.parametrize("protocol", DRIVERS)


@pytest.fixture
def captures(datasets):
    captures = json.loads((datasets / "frames-2.json").read_bytes())
    for capture in captures:
        capture["data"] = bytes.fromhex(capture["hex"])
        capture["request"] = bytes.fromhex(capture["request_hex"] or "")
    return {capture["name"]: capture for capture in captures if capture["protocol"] in DRIVERS}


def of(captures, protocol):
    chosen = [capture for capture in captures.values() if capture["protocol"] == protocol]
    assert chosen
    return chosen


def replies(capture, data, piece_bytes=100_000):
    codec = codec_of(DRIVERS[capture["protocol"]])
    if capture["request"]:
        codec.sending(capture["request"])
    pieces = (data[start : start + piece_bytes] for start in range(0, len(data), piece_bytes))
    whole = [heard for piece in pieces for heard in codec.feed(piece) if isinstance(heard, Reply)]
    return whole + codec.at_timeout()


def readouts(capture, data, piece_bytes=100_000):
    return [readout for reply in replies(capture, data, piece_bytes) for readout in reply.readouts]


def known(values):
    return [value for value in values or () if value is not None]


def named(readout, capture):
    """In the terms of the captures' file."""
    protocol, given = capture["protocol"], capture.get("given") or {}
    probes, others = known(readout.temperatures_c), known(readout.other_temperatures_c)
    values = vars(readout) | {
        "number": readout.address,
        "pack_v": readout.voltage_v,
        "cells_mv": [round(1000 * cell_v) for cell_v in known(readout.cell_voltages_v)],
        "temps_c": {"pylontech": others + probes, "pace25": probes + others, "seplos2": probes + others}.get(
            protocol, probes
        ),
        "max_temp_c": max(probes, default=None),
        "min_temp_c": min(probes, default=None),
        "probe_bytes_c": [*probes, 0, 0],
        "charge_fet": readout.charge_switch_on,
        "discharge_fet": readout.discharge_switch_on,
        "alarm_bits": readout.alarms,
        "state": readout.direction,
        "status": readout.direction,
    }
    air_first = protocol in ("eg4_ascii", "seplos3")
    values |= dict(zip(("ambient_temp_c", "mosfet_temp_c")[:: 1 if air_first else -1], others, strict=False))
    values |= dict.fromkeys(("temp_c", "pcb_temp_c"), others[0] if others else None)
    if "current_step_ma" in given:
        values["current_a"] *= given["current_step_ma"] / 10
    for name in ("remaining_ah", "full_ah") if "capacity_step_mah" in given else ():
        values[name] *= given["capacity_step_mah"]
    return values


@every_protocol
@pytest.mark.parametrize("piece_bytes", [1, 16, 100_000])
def test_every_capture_decodes_to_its_expected_values(captures, protocol, piece_bytes):
    for capture in of(captures, protocol):
        expect = capture["expect"]
        if code := expect.get("rtn") or expect.get("exception"):
            (reply,) = replies(capture, capture["data"], piece_bytes)
            assert (reply.problem.reason, reply.readouts) == ("refused", ())
            assert reply.problem.detail.rstrip("h").endswith(str(code))
            continue
        decoded = readouts(capture, capture["data"], piece_bytes)
        if "replies" in expect:
            decoded = [readout for readout in decoded if readout.alarms is None]
        for readout, expected in zip(
            decoded, expect.get("packs") or expect.get("replies") or [expect], strict=True
        ):
            values = named(readout, capture)
            for name in expected.keys() - UNREAD - {"rtn"}:
                value = STATES[expected[name]] if name in ("state", "status") else expected[name]
                value = [] if name == "alarm_bits" and value in (0, 1 << 19) else value
                assert values[name] == pytest.approx(value), (capture["name"], name)


def test_each_pack_of_a_capture_gets_its_own_address(captures):
    def addresses(name):
        return [readout.address for readout in readouts(captures[name], captures[name]["data"])]

    assert addresses("pylontech-us2000-3-packs") == [2, 3, 4]
    assert addresses("pylontech-us3000c-idle") == [2]
    assert addresses("pace25-2-packs-long-tail") == [1, 2]
    assert addresses("pace25-15s-idle") == [0]
    assert addresses("seplos2-between-packs-charging") == [11]
    assert addresses("seplos3-overheard-2-packs-charging") == [2, 2, 2, 1, 1, 1]
    assert addresses("jk55-master-idle") + addresses("jk55-slave-idle") == [0, 1]
    assert addresses("daly-81-16s-discharging") == [0x81]


def test_a_jk_frame_with_no_acknowledgement_belongs_only_to_a_pack_that_we_asked_for_it(captures):
    capture = captures["jk55-discharging"]
    frame, trigger = capture["data"], capture["request"]
    assert [readout.address for readout in readouts(capture, frame + b"\0")] == [1]
    assert not readouts(capture, frame + b"\2")  # the start of another pack's acknowledgement
    assert not readouts(capture | {"request": b""}, trigger + frame)
    assert not readouts(capture | {"request": bytes.fromhex("010312000020416A")}, frame)


def test_a_healthy_pack_has_closed_switches_and_no_alarm(captures):
    stating = [r for c in captures.values() for r in readouts(c, c["data"]) if r.charge_switch_on is not None]
    assert len(stating) >= 10
    assert all(r.charge_switch_on and r.discharge_switch_on and not r.alarms for r in stating)


@every_protocol
def test_no_cut_or_damaged_capture_gives_a_wrong_value(captures, protocol):
    chance = random.Random(0)
    for capture in of(captures, protocol):
        data = capture["data"]
        right = readouts(capture, data)
        for at in range(0, len(data), 1 + len(data) // 400):
            damaged = [data[:at], data[at:]]
            if protocol != "pylontech_console":  # it has no checksum
                flipped = bytes([data[at] ^ 1 << chance.randrange(8)])
                damaged += [
                    data[:at] + flipped + data[at + 1 :],
                    data[:at] + data[at + 1 :],
                    data[:at] + data,
                ]
            for stream in damaged:
                assert all(readout in right for readout in readouts(capture, stream)), (capture["name"], at)


def test_a_console_table_that_lost_a_character_or_a_row_gives_no_wrong_current_or_cell(captures):
    for capture in of(captures, "pylontech_console"):
        data = capture["data"]
        right = {readout.address: readout for readout in readouts(capture, data)}
        lines = data.split(b"\n")
        streams = [data[:at] + data[at + 1 :] for at in range(600)]
        for stream in streams + [b"\n".join(lines[:at] + lines[at + 1 :]) for at in range(len(lines))]:
            for readout in readouts(capture, stream):
                true = right[readout.address]
                assert readout.current_a in (None, true.current_a)
                assert readout.voltage_v in (None, true.voltage_v)
                assert not readout.alarms
                cells = zip(readout.cell_voltages_v or (), true.cell_voltages_v or (), strict=False)
                assert all(cell_v in (None, true_v) for cell_v, true_v in cells)


@pytest.mark.parametrize(
    ("name", "driver", "right_driver"),
    [
        ("seplos2-16s-discharging", "pylontech", "seplos"),
        ("pylontech-us3000c-idle", "seplos", "pylontech"),
        ("pylontech-us3000c-idle", "pace", "pylontech"),
        ("pace25-discharging", "pylontech", "pace"),
    ],
)
def test_another_makes_reply_gives_no_value_and_names_its_driver(captures, name, driver, right_driver):
    codec = codec_of(driver)
    codec.sending(codec.plan(captures[name]["expect"]["address"]).measure[0])
    (reply,) = codec.feed(captures[name]["data"])
    assert not reply.readouts
    assert f'driver = "{right_driver}"' in reply.problem.detail


@pytest.mark.parametrize(
    ("names", "settings", "series", "current_a"),
    [
        (["pylontech-us2000-3-packs"], {"address": 4}, 15, -2.7),
        (["pylontech-clone-314ah-charging"], {}, 16, 38.6),
        (["pace25-15s-idle"], {"address": 0}, 15, 0),
        (["pace25-2-packs-long-tail"], {"address": 2}, 16, -11.25),
        (["seplos2-16s-discharging"], {}, 16, -6.76),
        (["eg4-ascii-charging"], {}, 16, 6.69),
        (["console-pwr-pytes-discharging", "console-bat-no-current"], {}, 16, -5.962),
        (["jk55-charging"], {"address": 1, "trigger": True}, 16, 8.51),
        (["jk55-discharging"], {"address": 1, "trigger": True}, 16, -4.411),
        (["eg4-modbus-16s-charging"], {"address": 2}, 16, 1.2),
        (["renogy-pro-discharging"], {"current_step_ma": 100}, 4, -1.2),
        (["daly-81-16s-discharging", "daly-81-16s-state"], {}, 16, -8.9),
    ],
)
@in_event_loop
async def test_a_pack_that_answers_only_as_in_its_capture_is_read(
    captures, names, settings, series, current_a
):
    script = {captures[name]["request"]: captures[name]["data"] for name in names}
    driver = DRIVERS[captures[names[0]]["protocol"]]
    with scripted(lambda request: script.get(request, b"")) as port:
        async with driving(board_source(driver, port, reply_timeout_s=0.1, **settings), series) as host:
            await until(
                lambda: any(driver == "renogy" or all(s.cell_voltages_v or [0]) for s in host.samples)
            )
    assert host.samples[-1].current_a == current_a


@pytest.mark.parametrize(
    ("name", "address", "current_a"),
    [
        ("seplos3-overheard-2-packs-charging", 1, 85.05),
        ("seplos3-overheard-2-packs-charging", 2, 66.36),
        ("seplos2-between-packs-charging", 11, 3.43),
        ("jk55-master-idle", 0, 0),
    ],
)
@in_event_loop
async def test_a_captured_stack_is_overheard_and_sent_nothing(captures, name, address, current_a):
    sent = []
    with scripted(lambda request: sent.append(request) or b"") as port:
        source = {
            "driver": DRIVERS[captures[name]["protocol"]],
            "port": port.path,
            "address": address,
            "listen_s": 60,
        }
        async with driving(source, 16) as host:
            await until(lambda: port.write(captures[name]["data"]) or len(host.samples) > 1)
    assert {sample.current_a for sample in host.samples} == {current_a}
    assert not sent
