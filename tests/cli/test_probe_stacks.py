import asyncio
import json
import tomllib

import pytest

from bms_service.cli.probing import probe
from bms_service.daemon.settings.schema import Settings
from bms_service.errors import InputError
from simulators.devices.racks.modbus import read_request
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import cancelled_at_exit, until
from tests.support.serial_devices import BUS_DRIVERS, make_device, playing, reading, scripted
from tests.support.stacks import currents, driving_all

VARIANTS = [
    ("jk-pb", "modbus"),
    ("seplos-modbus", "mastered"),
    ("seplos", "mastered"),
    ("pace", "first-only"),
    ("pylontech", "clone"),
    ("pace-modbus", "gobel"),
]


async def probed(port, capsys, baud=9600):
    await probe(port, baud, patience_s=0.1, reading_count=1)
    settings = tomllib.loads(capsys.readouterr().out)
    Settings.model_validate(settings)
    return settings


@pytest.mark.parametrize(("driver", "variant"), [*((driver, None) for driver in BUS_DRIVERS), *VARIANTS])
@in_event_loop
async def test_every_pack_is_found_and_the_printed_settings_read_it(capsys, driver, variant):
    async with playing(driver, variant=variant, packs=2, faults=["echo"]) as (device, first):
        settings = await probed(first["port"], capsys)
        packs = settings["packs"]
        assert list(packs) == settings["banks"]["house"]["packs"] == [f"pack{a}" for a in device.addresses]
        for pack in packs.values():
            assert (pack["source"]["driver"], pack["series"], pack["capacity_ah"]) == (driver, 4, 200)
            assert (pack["source"].get("mode") == "listen") == (device.variant == "mastered")
            if driver in ("pylontech", "jk-pb", "renogy"):
                limits = ("max_charge_a", "max_discharge_a", "min_cell_voltage_v", "max_cell_voltage_v")
                assert [pack[name] for name in limits] == [100, 300, 2.8, 3.6]
        async with driving_all([pack["source"] | {"listen_s": 0} for pack in packs.values()]) as hosts:
            await until(lambda: all(host.samples for host in hosts))
    assert [currents(host) for host in hosts] == [{-12.3}, {-13.3}]


@in_event_loop
async def test_a_daly_whose_board_number_is_not_one_is_found(capsys, datasets):
    report = json.loads((datasets / "reports.json").read_bytes())["probe-daly-board-number"]

    def answer(request):
        is_asked = request[:2] == bytes([0xA5, report["answers_address"]])
        return bytes.fromhex(report["replies_hex"].get(request[2:3].hex(), "") if is_asked else "")

    with scripted(answer) as port:
        source = (await probed(port.path, capsys))["packs"]["house"]["source"]
    assert report["right"].items() <= source.items()


@in_event_loop
async def test_a_pace_board_that_also_answers_address_zero_counts_once(capsys):
    device = make_device("pace")

    def answer(request):
        is_zero = request.startswith(b"~2500")
        asked = device.frame(1, int(request[7:9], 16), b"\1") if is_zero else request
        return device.answer(asked, reading()) if device.request.fullmatch(asked) else b""

    with scripted(answer) as port:
        assert (await probed(port.path, capsys))["packs"]["house"]["source"]["address"] == 1


@in_event_loop
async def test_a_pylontech_stack_that_counts_from_one_and_answers_only_as_a_whole_is_read(capsys):
    device = make_device("pylontech", packs=2)
    device.first_address = 1
    stack = device.stack([reading(current_a=1), reading(current_a=2)])

    def answer(request):
        return device.reply(request, stack) if request[13:15] == b"FF" and request[:1] == b"~" else b""

    with scripted(answer) as port:
        packs = (await probed(port.path, capsys))["packs"]
        assert list(packs) == ["pack1", "pack2"]
        async with driving_all([pack["source"] | {"listen_s": 0} for pack in packs.values()]) as hosts:
            await until(lambda: all(host.samples for host in hosts))
    assert [currents(host) for host in hosts] == [{1}, {2}]


@pytest.mark.parametrize(
    "traffic", [read_request(1, 3, 0x4000, 2), b"\xf0\x9c" * 20], ids=["known", "unknown"]
)
@in_event_loop
async def test_nothing_is_sent_on_a_line_that_another_master_holds(traffic):
    async def talk():
        while True:
            port.write(traffic)
            await asyncio.sleep(0.005)

    sent = []
    with scripted(lambda request: sent.append(request) or b"") as port:
        async with cancelled_at_exit(talk()):
            with pytest.raises(InputError, match=r"is in use.*--ask"):
                await probe(port.path, 9600, patience_s=0.05, reading_count=1)
    assert not sent
