"""Unmodified aiobmsble and bleak, against the BlueZ stand-in."""

import asyncio
import contextlib

import pytest

from drivers.sources import ble, victron_ble
from simulators.devices.bluez import Bluez, private_bus
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until

READ_REQUESTS = {"dda50300fffd77", "dda50400fffc77"}


def source(battery, **settings):
    return {"driver": "ble", "address": battery.address.lower(), "poll_interval_s": 0.05} | settings


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(ble, "SEARCH_S", 0.5)
    monkeypatch.setattr(victron_ble, "SILENCE_S", 0.5)
    monkeypatch.setattr("drivers.transports.ble._DEAF_AFTER_S", 0.3)


@pytest.mark.parametrize("stay_connected", [True, False])
@in_event_loop
async def test_a_real_jbd_is_read_with_read_requests_only(on_air, captured_jbd, stay_connected):
    battery = captured_jbd()
    async with on_air(battery) as bluez:
        async with driving(source(battery, stay_connected=stay_connected), series=8) as host:
            await until(lambda: len(host.samples) > 1)
            await until(lambda: bluez.is_connected(battery) == stay_connected)
        await until(lambda: not (bluez.is_connected(battery) or bluez.scanners))
    sample = host.samples[-1]
    assert (sample.voltage_v, sample.current_a, sample.board_soc_pct) == (26.33, 0, 49)
    assert sample.cell_voltages_v == [3.294, *[3.293] * 4, *[3.294] * 3]
    assert sample.temperatures_c == [16.1, 15.4, 15.2]
    assert (sample.charge_allowed_a, sample.discharge_allowed_a, sample.board_alarms) == (None, 0, [])
    assert (battery.written, host.faults) == (READ_REQUESTS, {})


@in_event_loop
async def test_several_share_one_adapter_and_a_lost_link_comes_back(
    on_air, captured_jbd, captured_shunt, impatient
):
    near, far, (shunt, shunt_source) = captured_jbd(), captured_jbd("A4:C1:38:00:00:02"), captured_shunt
    async with (
        on_air(near, far, shunt),
        driving(source(near), 8) as steady,
        driving(source(far), 8) as roaming,
        driving(shunt_source) as overheard,
    ):
        await until(lambda: steady.samples and roaming.samples and overheard.samples)
        far.in_range = False
        await until(lambda: any("is not heard" in detail for detail in roaming.details), 120)
        steady.samples.clear()
        roaming.samples.clear()
        await until(lambda: steady.samples)
        assert not roaming.samples
        far.in_range = True
        await until(lambda: roaming.samples)
    assert set(roaming.faults) == {"connection_lost", "open_failed"}


@in_event_loop
async def test_bluez_may_be_missing_at_the_start_and_restart(
    on_air, bus_path, captured_jbd, captured_shunt, impatient
):
    battery, (shunt, shunt_source) = captured_jbd(), captured_shunt
    async with (
        contextlib.AsyncExitStack() as stack,
        driving(source(battery), 8) as first,
        driving(shunt_source) as second,
    ):
        await until(lambda: first.faults)
        assert "BlueZ is not running" in first.details[0]
        bus_address = await stack.enter_async_context(private_bus(bus_path))
        for _ in range(2):
            async with on_air.advertising(Bluez([battery, shunt]), bus_address):
                first.samples.clear()
                second.samples.clear()
                await until(lambda: first.samples and second.samples, 120)
    assert "driver_error" not in first.faults | second.faults


@in_event_loop
async def test_the_link_of_a_killed_daemon_is_taken_back(on_air, captured_jbd, impatient):
    battery = captured_jbd()
    async with on_air(battery) as bluez:
        bluez._announce(battery)
        bluez._connect(battery)
        async with driving(source(battery), 8) as host:
            await until(lambda: host.samples)


@in_event_loop
async def test_an_unknown_name_is_read_once_its_kind_is_set(on_air, captured_jbd, impatient):
    battery = captured_jbd("02:00:00:00:00:09", "Boat")
    async with on_air(battery):
        async with driving(source(battery), 8) as host:
            await until(lambda: any("set kind" in detail for detail in host.details))
        assert not battery.written
        async with driving(source(battery, kind="jbd"), 8) as host:
            await until(lambda: host.samples)


@in_event_loop
async def test_a_wrong_password_or_key_is_named_and_never_shown(on_air, captured_jbd, captured_shunt, caplog):
    caplog.set_level("INFO")
    battery = captured_jbd(**{f"ffaa1506{b'424242'.hex()}4d": "ffaa15010117"})
    shunt, shunt_source = captured_shunt
    async with (
        on_air(battery, shunt),
        driving(source(battery, password="424242"), 8) as first,
        driving(shunt_source | {"key": "42" * 16}) as second,
    ):
        await until(lambda: first.faults and second.faults)
    assert ("refuses the password" in first.details[0], "key does not fit" in second.details[0]) == (
        True,
        True,
    )
    assert "4242" not in f"{first.details}{second.details}{caplog.text}"
    assert not first.samples + second.samples


@in_event_loop
async def test_a_repeated_advertisement_is_not_a_sample_each_time(on_air, captured_shunt, monkeypatch):
    monkeypatch.setattr(victron_ble, "_REPEAT_S", 3600)
    shunt, shunt_source = captured_shunt
    async with on_air(shunt), driving(shunt_source) as host:
        await until(lambda: host.samples)
        await asyncio.sleep(0.3)
    assert [(sample.voltage_v, sample.board_soc_pct) for sample in host.samples] == [(12.53, 50)]


@in_event_loop
async def test_a_missing_adapter_is_named(on_air, captured_jbd):
    battery = captured_jbd()
    async with on_air(battery), driving(source(battery, adapter="hci3")) as host:
        await until(lambda: host.faults)
    assert "no Bluetooth adapter hci3" in host.details[0]
