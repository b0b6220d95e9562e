"""The CAN drivers against their simulated devices, over slcan and over python-can's in-process bus."""

import contextlib
import errno
import struct

import can
import pytest
from pydantic import ValidationError

from drivers.codecs.can_frame import Frame
from drivers.codecs.slcan import SlcanDecoder
from drivers.transports.can import CanSettings
from simulators.devices.can_daly import DalyCanDevice
from simulators.devices.can_dbc import DbcDevice
from simulators.devices.can_device import slcan_line
from simulators.devices.can_inverter import InverterDevice
from simulators.devices.faults import MISHAPS, Faults
from simulators.devices.terminal import Terminal
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until
from tests.support.wired_devices import CELLS_V, showing

DEVICES = (DbcDevice, InverterDevice, DalyCanDevice)
DIALECTS = [(kind, variant) for kind in DEVICES for variant in kind.variants]


def is_whole(sample):
    has_voltage = all(sample.cell_voltages_v) if sample.cell_voltages_v else sample.voltage_v
    return has_voltage and sample.temperatures_c and sample.board_soc_pct


@contextlib.contextmanager
def adapter(path, driver):
    """A bare slcan adapter: its terminal, the frames sent to it, and the `source` table."""
    received = bytearray()
    terminal = Terminal(str(path), received.extend)
    terminal.plug()
    source = {"driver": driver, "interface": "slcan", "channel": terminal.path}
    with contextlib.closing(terminal):
        yield terminal, received, source | {"options": {"sleep_after_open": 0}, "clock_speed": 50}


@pytest.mark.parametrize(("kind", "variant"), DIALECTS)
@pytest.mark.parametrize("interface", [None, "virtual"], ids=["slcan", "virtual"])
@in_event_loop
async def test_a_reading_arrives_as_it_was_shown(kind, variant, interface, tmp_path):
    device = showing(kind, interface, variant=variant, port=str(tmp_path / "bus"))
    async with device as source, driving(source) as host:
        await until(lambda: any(map(is_whole, host.samples)))
    sample = next(filter(is_whole, host.samples))
    assert sample.current_a == pytest.approx(12.3 if variant in ("orion", "inverted") else -12.3)
    assert sample.cell_voltages_v == (None if kind is InverterDevice else pytest.approx(CELLS_V))
    assert sample.voltage_v == (None if variant == "multiplexed" else pytest.approx(13.2))
    assert (set(sample.temperatures_c), sample.board_soc_pct) == ({21}, 60)


@pytest.mark.parametrize(("kind", "variant"), [*DIALECTS[:3], (DalyCanDevice, "padded")])
@in_event_loop
async def test_no_mishap_lets_a_wrong_value_through(kind, variant):
    faults = Faults(set(MISHAPS) & set(kind.faults), seed=1)
    async with showing(kind, variant=variant, faults=faults) as source, driving(source) as host:
        await until(lambda: len(host.samples) > 25 and (variant != "orion" or host.faults["checksum"]))
    assert "driver_error" not in host.faults
    for sample in host.samples:
        assert abs(sample.current_a) == pytest.approx(12.3)
        for cell_v, true_v in zip(sample.cell_voltages_v or (), CELLS_V, strict=False):
            assert cell_v in (None, pytest.approx(true_v))


@pytest.mark.parametrize("kind", DEVICES)
@in_event_loop
async def test_an_adapter_may_be_missing_at_the_start_then_vanish_and_return(kind):
    now_s = 0
    faults = Faults(["late", "unplug"], period_s=10, outage_s=5, clock=lambda: now_s)
    async with showing(kind, faults=faults) as source, driving(source) as host:
        await until(lambda: host.faults["open_failed"])
        assert any("plug the adapter in" in detail for detail in host.details)
        now_s = 6
        await until(lambda: host.samples)
        now_s = 11
        await until(lambda: host.faults["connection_lost"])
        host.samples.clear()
        now_s = 16
        await until(lambda: host.samples)
    assert "driver_error" not in host.faults


@in_event_loop
async def test_a_sleeping_daly_gives_no_samples_and_is_read_again_when_it_wakes():
    now_s = 0
    faults = Faults(["sleep"], period_s=10, outage_s=5, clock=lambda: now_s)
    async with showing(DalyCanDevice, faults=faults) as source, driving(source) as host:
        await until(lambda: host.samples)
        now_s, missed = 6, host.faults["no_reply"]
        await until(lambda: host.faults["no_reply"] >= missed + 3)
        host.samples.clear()
        await until(lambda: host.faults["no_reply"] >= missed + 5)
        assert not host.samples
        now_s = 11
        await until(lambda: host.samples)


@in_event_loop
async def test_a_daly_with_another_cell_count_says_so():
    async with showing(DalyCanDevice) as source, driving(source, series=8) as host:
        await until(lambda: host.faults["wrong_cell_count"])
    assert not host.samples


@in_event_loop
async def test_daly_is_sent_read_requests_only(tmp_path):
    with adapter(tmp_path / "bus", "can-daly") as (_, received, source):
        async with driving(source | {"board": 2}):
            await until(lambda: SlcanDecoder().feed(bytes(received))[0])
    assert b"S5\r" in received  # 250 kbit/s
    assert set(SlcanDecoder().feed(bytes(received))[0]) == {Frame(0x18940240, bytes(8), extended=True)}


@in_event_loop
async def test_the_inverter_driver_only_listens_survives_stray_bytes_and_doubts_a_wrong_series(tmp_path):
    lines = slcan_line(Frame(0x356, struct.pack("<3h", 4950, -15, 200))) + b"\xff\xfe\r"
    lines += slcan_line(Frame(0x373, struct.pack("<4H", 3295, 3305, 293, 294))) + slcan_line(
        Frame(0x359, b"\x08\0")
    )
    with adapter(tmp_path / "bus", "can-inverter") as (terminal, received, source):
        async with driving(source, series=16) as host:
            await until(lambda: received.endswith(b"O\r"))
            terminal.write(lines * 12)
            await until(lambda: host.samples and len(host.notices) == 2)
    assert (host.samples[0].voltage_v, host.samples[0].current_a) == pytest.approx((49.5, -1.5))
    assert host.notices == ["the battery reports: too hot", "the battery's cell voltages suggest series = 15"]
    assert set(host.faults) == {"noise"}
    assert not SlcanDecoder().feed(bytes(received))[0]


@in_event_loop
async def test_a_second_opener_is_refused_before_it_sends_the_adapter_anything(tmp_path):
    with adapter(tmp_path / "bus", "can-inverter") as (_, received, source):
        async with driving(source):
            await until(lambda: received.endswith(b"O\r"))
            async with driving(source | {"bitrate": 125_000}) as second:
                await until(lambda: second.faults["open_failed"] > 1)
    assert "in use" in second.details[0]
    assert b"S4" not in received


@pytest.mark.parametrize(
    ("interface", "number", "remedy"),
    [("slcan", errno.EACCES, "usermod -aG"), ("socketcan", errno.ENODEV, "up type can bitrate 500000")],
)
@in_event_loop
async def test_a_bus_that_cannot_be_opened_names_the_remedy(interface, number, remedy, monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise OSError(number, "refused")

    monkeypatch.setattr(can, "Bus", refuse)
    (channel := tmp_path / "adapter").touch()
    async with driving({"driver": "can-inverter", "interface": interface, "channel": str(channel)}) as host:
        await until(lambda: host.faults["open_failed"])
    assert remedy in host.details[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [({"interface": "usb"}, "socketcan"), ({"options": {"bitrate": 1}}, "does not belong")],
)
def test_wrong_settings(table, message):
    with pytest.raises(ValidationError, match=message):
        CanSettings(driver="can-inverter", **table)
