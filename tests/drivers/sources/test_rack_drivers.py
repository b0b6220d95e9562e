"""Each driver of a bus against its simulated stack, over a pseudo-terminal."""

import pytest

from drivers import registry
from simulators.devices.faults import MISHAPS
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until
from tests.support.serial_devices import (
    BUS_DRIVERS,
    CELLS_V,
    board_source,
    make_device,
    playing,
    reading,
    scripted,
)
from tests.support.stacks import currents, driving_all

DIALECTS = [(driver, variant) for driver in BUS_DRIVERS for variant in make_device(driver).variants]
STATED_LIMITS_A = {
    "pylontech": (100, 300),
    "jk-pb": (100, 300),
    "seplos-modbus": (100, 300),
    "renogy": (100, 300),
    "eg4-modbus": (100, None),
}


@pytest.mark.parametrize(("driver", "variant"), DIALECTS)
@in_event_loop
async def test_each_pack_of_a_stack_gets_its_own_reading(driver, variant):
    packs = 1 if variant in ("lone", "padded") else 3
    async with (
        playing(driver, variant=variant, packs=packs) as (device, first),
        driving_all(device.sources(first)) as hosts,
    ):
        await until(lambda: all(len(host.samples) > 1 for host in hosts))
    for place, host in enumerate(hosts):
        sample = host.samples[-1]
        assert currents(host) == {(12.3 + place) * (1 if variant == "inverted" else -1)}
        has_cells = driver != "renogy" and (driver, variant) != ("seplos", "mastered")
        assert sample.cell_voltages_v == (CELLS_V if has_cells else None)
        assert (sample.voltage_v, sample.board_soc_pct, set(sample.temperatures_c)) == (13.2, 60, {21, 23})
        assert not sample.board_alarms
        if variant != "first-only":
            assert (sample.charge_allowed_a, sample.discharge_allowed_a) == STATED_LIMITS_A.get(
                driver, (None, None)
            )
        assert not host.faults.keys() - {"no_reply", "noise"}


@pytest.mark.parametrize(
    ("driver", "variant"), [*((driver, None) for driver in BUS_DRIVERS), ("daly-modbus", "lone")]
)
@in_event_loop
async def test_an_open_switch_and_its_alarm_are_in_the_first_sample(driver, variant):
    frost = {"temperatures_c": [-5.0, -4.0]}
    async with playing(driver, variant=variant, values=frost) as (_, source), driving(source) as host:
        await until(lambda: host.samples)
    sample = host.samples[0]
    assert set(sample.temperatures_c) == {-5, -4}
    assert sample.charge_allowed_a == (None if driver == "pylontech-console" else 0)
    assert sample.discharge_allowed_a != 0
    others = {"pylontech": ["temperature low"], "pylontech-console": ["cell temperature Low"]}
    has_none = (driver, variant) == ("daly-modbus", None)
    assert list(sample.board_alarms) == ([] if has_none else others.get(driver, ["too cold to charge"]))


@pytest.mark.parametrize("driver", ["seplos", "seplos-modbus", "jk-pb", "pylontech-console"])
@in_event_loop
async def test_damage_on_the_line_never_gives_one_pack_anothers_value(driver):
    faults = [name for name in MISHAPS if name in make_device(driver).faults]
    async with (
        playing(driver, faults=faults, packs=3) as (device, first),
        driving_all(device.sources(first)) as hosts,
    ):
        await until(lambda: all(len(host.samples) >= 8 for host in hosts))
    assert [currents(host) for host in hosts] == [{-12.3}, {-13.3}, {-14.3}]
    assert any(host.faults for host in hosts)


@pytest.mark.parametrize("driver", ["pace", "pace-modbus", "renogy", "jk-pb", "pylontech-console"])
@in_event_loop
async def test_a_wrong_series_is_named(driver):
    async with playing(driver) as (_, source), driving(source, series=8) as host:
        await until(lambda: host.faults["wrong_cell_count"])
    assert not host.samples
    assert any("set series = 4" in detail for detail in host.details)


@pytest.mark.parametrize("driver", ["seplos", "seplos-modbus", "pace-modbus", "eg4-modbus", "jk-pb"])
@in_event_loop
async def test_a_last_cell_that_reads_nothing_costs_only_itself(driver):
    values = {"cell_voltages_v": [*CELLS_V[:3], 0]}
    async with playing(driver, values=values) as (_, source), driving(source) as host:
        await until(lambda: host.samples)
    assert host.samples[0].cell_voltages_v == [*CELLS_V[:3], None]


@pytest.mark.parametrize("driver", ["seplos", "pace", "pylontech", "eg4", "eg4-modbus"])
@pytest.mark.parametrize("is_in_the_pack", [False, True])
@in_event_loop
async def test_an_input_past_series_is_ignored_only_if_the_packs_voltage_has_no_cell_for_it(
    driver, is_in_the_pack
):
    values = {"cell_voltages_v": [*CELLS_V, 0], "voltage_v": 16.5 if is_in_the_pack else 13.2}
    async with playing(driver, values=values) as (_, source), driving(source) as host:
        await until(lambda: host.samples or host.faults["wrong_cell_count"])
    assert [sample.cell_voltages_v for sample in host.samples[:1]] == ([] if is_in_the_pack else [CELLS_V])


@in_event_loop
async def test_a_board_that_refuses_a_long_read_is_asked_for_less():
    device = make_device("renogy")
    registers = device.registers
    device.registers = lambda pack: {r: value for r, value in registers(pack).items() if r < 5048}
    with scripted(lambda request: device.answer(request, reading())) as port:
        async with driving(board_source("renogy", port)) as host:
            await until(lambda: host.samples)
    assert host.samples[0].current_a == -12.3


@pytest.mark.parametrize("wake_up", [False, True])
@in_event_loop
async def test_the_consoles_wake_up_is_sent_only_if_configured(wake_up):
    device, sent = make_device("pylontech-console"), []

    def answer(request):
        sent.append(request)
        return b"" if request.startswith(b"~") else device.answer(request, reading())

    with scripted(answer) as port:
        async with driving(board_source("pylontech-console", port, wake_up=wake_up)) as host:
            await until(lambda: host.samples)
    assert sent[0] == (b"~20014682C0048520FCC3\r" if wake_up else b"pwr\r")
    assert set(sent[1:]) <= {b"pwr\r", b"bat 1\r"}


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"driver": "jk-pb", "trigger": True}, "is the master"),
        ({"driver": "renogy", "framing": "tcp"}, "socket://"),
        ({"driver": "renogy", "current_step_ma": 50}, "10 or 100"),
        ({"driver": "daly", "board": 1, "address": 2}, "different boards"),
        ({"driver": "daly-modbus", "address": 40}, "board's number"),
    ],
)
def test_settings_that_cannot_work_are_refused(table, complaint):
    with pytest.raises(ValueError, match=complaint):
        registry.load(table["driver"]).settings(port="/dev/ttyUSB0", **table)
