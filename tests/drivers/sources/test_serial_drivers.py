"""Each serial driver against its simulated device, over a pseudo-terminal."""

import pytest

from simulators.devices.faults import MISHAPS
from simulators.devices.jk import PASSWORD
from simulators.devices.vedirect import block
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until
from tests.support.serial_devices import BOARDS, CELLS_V, SERIAL_DRIVERS, make_device, playing, scripted

DIALECTS = [(driver, variant) for driver in SERIAL_DRIVERS for variant in make_device(driver).variants]


@pytest.mark.parametrize(("driver", "variant"), DIALECTS)
@in_event_loop
async def test_a_reading_arrives_as_it_was_shown(driver, variant):
    async with playing(driver, variant=variant) as (_, source), driving(source) as host:
        await until(lambda: host.samples)
    sample = host.samples[0]
    assert sample.current_a == (12.3 if source.get("invert_current") else -12.3)
    assert sample.cell_voltages_v == (None if driver == "vedirect" else CELLS_V)
    assert sample.voltage_v == (None if driver == "line" else 13.2)
    assert sample.temperatures_c == ([21] if driver == "vedirect" else [21, 23])
    assert sample.board_soc_pct == 60
    assert bool(host.notices) == (variant in ("large", "version-0"))


@pytest.mark.parametrize(
    ("driver", "current_a"), [("jbd", 1.23), ("daly", 1.2), ("jk", 1.23), ("vedirect", 1.234)]
)
@in_event_loop
async def test_each_wire_keeps_its_resolution(driver, current_a):
    async with playing(driver, values={"current_a": 1.2341}) as (_, source), driving(source) as host:
        await until(lambda: host.samples)
    assert host.samples[0].current_a == current_a


@pytest.mark.parametrize("driver", SERIAL_DRIVERS)
@in_event_loop
async def test_damage_on_the_line_is_counted_and_never_becomes_a_value(driver):
    async with playing(driver, faults=MISHAPS) as (_, source), driving(source) as host:
        await until(lambda: len(host.samples) >= 15 and host.faults["bad_checksum"])
    assert {sample.current_a for sample in host.samples} == {-12.3}
    assert {cell_v for sample in host.samples for cell_v in sample.cell_voltages_v or ()} <= {*CELLS_V, None}
    told = repr([host.samples, host.details, host.notices]).lower().replace(" ", "")
    assert PASSWORD.decode() not in told
    assert PASSWORD.hex() not in told


@pytest.mark.parametrize("driver", [*BOARDS, "line"])
@in_event_loop
async def test_a_wrong_series_is_named(driver):
    async with playing(driver) as (_, source), driving(source, series=8) as host:
        await until(lambda: host.faults["wrong_cell_count"])
    assert not host.samples
    assert any("has 4 cells" in detail and "series = 8" in detail for detail in host.details)


@pytest.mark.parametrize("driver", BOARDS)
@in_event_loop
async def test_an_impossible_value_costs_only_itself(driver):
    values = {"cell_voltages_v": [3.3, 0, 3.3, 65], "voltage_v": 0}
    async with playing(driver, values=values) as (_, source), driving(source) as host:
        await until(lambda: host.samples)
    sample = host.samples[0]
    assert (sample.current_a, sample.cell_voltages_v, sample.voltage_v) == (
        -12.3,
        [3.3, None, 3.3, None],
        None,
    )
    assert host.faults["implausible"]


@pytest.mark.parametrize("driver", BOARDS)
@in_event_loop
async def test_a_probe_that_is_not_on_the_cells_can_be_left_out(driver):
    async with playing(driver) as (_, source), driving(source | {"temperature_probes": [2]}) as host:
        await until(lambda: host.samples)
    assert host.samples[0].temperatures_c == [23]


@in_event_loop
async def test_a_daly_whose_sign_contradicts_its_own_state_is_reported_and_the_setting_mends_it():
    async with playing("daly", variant="inverted") as (_, source):
        async with driving(source | {"invert_current": False}) as wrong:
            await until(lambda: wrong.faults["sign_doubtful"])
        async with driving(source) as right:
            await until(lambda: len(right.samples) > len(wrong.samples))
    assert any("set invert_current = true" in detail for detail in wrong.details)
    assert not right.faults["sign_doubtful"]


@in_event_loop
async def test_another_daly_on_the_bus_is_not_taken_for_ours():
    async with playing("daly") as (_, source), driving(source | {"board": 2, "address": 0x40}) as host:
        await until(lambda: host.faults["no_reply"] >= 2)
    assert not host.samples


@pytest.mark.parametrize("telltale", [{"VPV": 18_000}, {"MON": -9}])
@in_event_loop
async def test_a_chargers_current_is_taken_for_the_batterys_only_on_request(telltale):
    charger = block({"PID": "0xA05F", "V": 12_700, "I": 500} | telltale)
    with scripted() as port:
        source = {"driver": "vedirect", "port": port.path}
        async with driving(source) as host:
            await until(lambda: port.write(charger) or host.faults["wrong_device"])
        assert not host.samples
        async with driving(source | {"any_device": True}) as host:
            await until(lambda: port.write(charger) or host.samples)
    assert host.samples[0].current_a == 0.5


@pytest.mark.parametrize("driver", ["vedirect", "line"])
@in_event_loop
async def test_a_listener_writes_nothing(driver):
    written = []
    async with playing(driver) as (device, source):
        device._terminal._on_receive = written.append
        async with driving(source) as host:
            await until(lambda: len(host.samples) >= 3)
    assert not written


@in_event_loop
async def test_an_impossible_cell_in_fast_lines_does_not_drag_their_mean():
    rows = "".join(f"{n / 10},-1,{0 if n % 10 == 3 else 3.25}\n" for n in range(35))
    with scripted() as port:
        async with driving({"driver": "line", "port": port.path}, series=1) as host:
            await until(lambda: port.write(b"\xff\n") or host.faults["noise"])
            port.write(f"time,current_a,cell1_v\n{rows}".encode())
            await until(lambda: len(host.samples) >= 4)
    assert {sample.cell_voltages_v[0] for sample in host.samples[:3]} == {3.25}
    assert host.faults["implausible"] == 4
