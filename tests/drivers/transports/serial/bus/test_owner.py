"""How one port is shared: with other packs, silent ones, and other masters."""

import asyncio
import statistics
from collections import Counter
from types import SimpleNamespace

import pytest

from drivers import OpenError, registry
from drivers.transports.serial.bus import owner
from drivers.transports.serial.bus.settings import BusSettings
from drivers.transports.serial.bus.sharing import check_shared_ports
from simulators.devices.racks.modbus import read_request
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until
from tests.support.serial_devices import board_source, make_device, playing, reading, scripted
from tests.support.stacks import codec_of, currents, driving_all

SEPLOS = make_device("seplos", packs=3)
STACK = SEPLOS.stack([reading(current_a=address) for address in (1, 2, 3)])


def sources(port, addresses, driver="seplos", **settings):
    return [board_source(driver, port, address=address, **settings) for address in addresses]


def request_for(address):
    return codec_of("seplos").plan(address).measure[0]


@in_event_loop
async def test_silent_packs_are_asked_rarely_and_read_again_when_they_return():
    asked, present = Counter(), {1: STACK[1]}

    def answer(request):
        asked[int(request[3:5], 16)] += request[7:9] == b"42"
        return SEPLOS.reply(request, present)

    with scripted(answer) as port:
        async with driving_all(sources(port, [1, 2, 3], reply_timeout_s=0.15)) as hosts:
            await until(lambda: asked[2] + asked[3] >= 5)
            # Two tries each at the start. The fifth waited nine times as long as a try takes.
            assert asked[1] > asked[2] + asked[3]
            present |= STACK
            await until(lambda: all(host.samples for host in hosts))
    assert [currents(host) for host in hosts] == [{1}, {2}, {3}]
    assert "no reply from address 2" in hosts[1].details[0]


@in_event_loop
async def test_a_request_waits_for_a_whole_gap_after_a_stray_byte(monkeypatch):
    monkeypatch.setattr(BusSettings, "gap_s", 0.1)
    loop, strays_s, quiet_s = asyncio.get_running_loop(), [], []

    def stray():
        strays_s.append(loop.time())
        port.write(b"\xff")

    def answer(request):
        quiet_s.extend(loop.time() - stray_s for stray_s in strays_s[-1:])
        if len(quiet_s) < 3:
            loop.call_later(0.02, stray)
        return SEPLOS.reply(request, STACK)

    with scripted(answer) as port:
        async with driving(*sources(port, [1])):
            await until(lambda: len(quiet_s) > 3)
    assert statistics.median(quiet_s[:3]) >= 0.1


def test_the_packs_of_a_round_fall_due_together_and_each_pace_has_its_own_rounds():
    quick, slow = (
        SimpleNamespace(
            settings=registry.load("seplos").settings(driver="seplos", port="port", poll_interval_s=pace_s)
        )
        for pace_s in (1, 10)
    )
    bus = owner.Owner(quick.settings)
    turns = [(quick, 5.0), (quick, 5.4), (slow, 5.5), (quick, 6.1), (quick, 6.2), (slow, 15.6)]
    assert [bus._round_s(*turn) for turn in turns] == [5.0, 5.0, 5.5, 6.1, 6.1, 15.6]


@pytest.mark.parametrize("driver", ["seplos", "seplos-modbus", "pace-modbus", "daly"])
@in_event_loop
async def test_a_reply_that_comes_in_the_next_packs_turn_is_not_that_packs(driver):
    device, late = make_device(driver, packs=2), [b""]
    stack = device.stack([reading(current_a=1), reading(current_a=2)])

    def answer(request):
        if reply := device.reply(request, {1: stack[1]}):
            late.append(reply)
            return b""
        return late[-1] + device.reply(request, stack)

    with scripted(answer) as port:
        async with driving_all(sources(port, [1, 2], driver, reply_timeout_s=0.1)) as (_, second):
            await until(lambda: len(second.samples) >= 3)
    assert currents(second) == {2}


@in_event_loop
async def test_a_stacks_reply_with_a_pack_missing_is_not_shared_out():
    device = make_device("pace", packs=3)
    stack = device.stack([reading(current_a=address) for address in (1, 2, 3)])
    with scripted(lambda request: device.reply(request, {1: stack[1], 3: stack[3]})) as port:
        async with driving_all(
            sources(port, [1, 2, 3], "pace", whole_stack=True, reply_timeout_s=0.1)
        ) as hosts:
            await until(lambda: hosts[0].samples and hosts[1].faults["stack_incomplete"])
    assert [currents(host) for host in hosts] == [{1}, set(), set()]


@in_event_loop
async def test_where_another_master_polls_its_replies_are_used_and_nothing_is_sent():
    sent = []
    traffic = b"".join(request_for(address) + SEPLOS.reply(request_for(address), STACK) for address in STACK)
    with scripted(lambda request: sent.append(request) or b"") as port:
        async with driving_all(sources(port, [1, 3], listen_s=30)) as hosts:
            await until(lambda: port.write(traffic) or all(len(host.samples) > 3 for host in hosts))
    assert [currents(host) for host in hosts] == [{1}, {3}]
    assert not sent
    assert "has another master" in hosts[0].notices[0]


@in_event_loop
async def test_a_master_that_starts_later_gets_the_line_until_it_falls_silent(monkeypatch):
    monkeypatch.setattr(owner, "YIELD_S", 1.0)
    loop, sent_s = asyncio.get_running_loop(), []
    with scripted(lambda request: sent_s.append(loop.time()) or SEPLOS.reply(request, STACK)) as port:
        async with driving(*sources(port, [1])) as host:
            await until(lambda: host.samples)
            port.write(request_for(9))
            spoke_s = loop.time()
            await until(lambda: host.notices)
            count = len(host.samples)
            await until(lambda: len(host.samples) > count)
    assert sent_s[-1] - spoke_s >= 1.0


@in_event_loop
async def test_another_protocols_master_keeps_us_quiet_and_noise_does_not():
    loop, sent_s = asyncio.get_running_loop(), []
    with scripted(lambda request: sent_s.append(loop.time()) or SEPLOS.reply(request, STACK)) as port:
        async with driving(*sources(port, [1], listen_s=1.5)) as host:
            await until(lambda: port.write(b"\xff" * 20) or host.faults["noise"])
            await asyncio.sleep(0.3)
            port.write(read_request(1, 3, 0, 8))
            spoke_s = loop.time()
            await until(lambda: port.write(b"\xff") or sent_s)
    assert sent_s[0] - spoke_s >= 1.5


@in_event_loop
async def test_a_listener_that_hears_only_others_says_which(monkeypatch):
    monkeypatch.setattr(owner, "SILENCE_S", 0.1)
    async with playing("jk-pb", packs=2) as (_, source), driving(source | {"address": 5}) as host:
        await until(lambda: any("readings came from address 0, 1" in detail for detail in host.details))
    assert not host.samples


@in_event_loop
async def test_a_long_reply_on_a_slow_wire_outlasts_the_timeout():
    async def trickle(reply):
        for at in range(0, len(reply), 4):
            port.write(reply[at : at + 4])
            await asyncio.sleep(0.03)

    tasks = []
    with scripted(
        lambda request: tasks.append(asyncio.create_task(trickle(SEPLOS.reply(request, STACK)))) or b""
    ) as port:
        async with driving(*sources(port, [1], reply_timeout_s=0.5, read_status=False)) as host:
            await until(lambda: host.samples)
    assert currents(host) == {1}


@in_event_loop
async def test_a_pack_that_ignores_status_requests_is_read_without_them():
    asked = Counter()

    def answer(request):
        asked[request[7:9]] += 1
        return SEPLOS.reply(request, STACK) if request[7:9] == b"42" else b""

    with scripted(answer) as port:
        async with driving(*sources(port, [1], reply_timeout_s=0.1)) as host:
            await until(lambda: len(host.samples) >= 20)
    assert asked[b"44"] < 5
    assert host.samples[-1].charge_allowed_a is None


@in_event_loop
async def test_the_port_outlives_the_pack_that_opened_it_and_an_unplugging():
    async with playing("seplos", packs=2) as (device, first):
        one, two = device.sources(first)
        opener = driving(one)
        await opener.__aenter__()
        async with driving(two) as host:
            await until(lambda: host.samples)
            await opener.__aexit__(None, None, None)
            host.samples.clear()
            await until(lambda: len(host.samples) > 2)
            assert not host.faults["connection_lost"]
            device._terminal.unplug()
            await until(lambda: host.faults["connection_lost"])
            device._terminal.plug()
            host.samples.clear()
            await until(lambda: host.samples)


@pytest.mark.parametrize(
    ("second", "complaint"),
    [
        ({"address": 1}, "its own address"),
        ({"address": 2, "baud": 9600}, "differ in baud"),
        ({"driver": "pace", "address": 2}, "cannot share"),
        ({"driver": "jbd"}, "cannot share"),
        ({"driver": "daly"}, "cannot share"),
    ],
)
def test_packs_that_cannot_share_their_port_are_refused_before_the_start(tmp_path, second, complaint):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    tables = {
        "left": {"driver": "seplos", "port": str(tmp_path / "ttyUSB0"), "address": 1},
        "right": {"driver": "seplos", "port": str(tmp_path / "by-id")} | second,
    }
    with pytest.raises(OpenError, match=f"left and right both name .*{complaint}"):
        check_shared_ports({name: registry.load(t["driver"]).settings(**t) for name, t in tables.items()})
