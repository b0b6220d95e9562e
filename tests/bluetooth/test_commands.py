"""The daemon, `bms probe ble` and `bms simulate`, on the private bus."""

import asyncio
import subprocess
import tomllib

import pytest

from bms_service import Pack
from bms_service.daemon import service
from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.startup.checks import build_packs
from simulators.devices.bluez import Peripheral
from tests.support.asynchronous import in_event_loop
from tests.support.daemons import Client
from tests.support.hosts import driving, until
from tests.support.processes import BMS, free_port, run_bms, wait_until


async def published_states(packs, mosquitto, folder, monkeypatch):
    """The whole daemon, but for its warm-up, which would double what this Python compiles."""

    async def unwarmed(settings, _on_progress):
        return build_packs(settings, warm=False)

    monkeypatch.setattr(service, "warm_packs", unwarmed)
    pack = Pack("lfp", capacity_ah=100)
    await asyncio.to_thread(lambda: pack.cell_messages(pack.step(0, 0.0, [3.3])))
    mqtt = {"host": "127.0.0.1", "port": mosquitto.port}
    settings = Settings(state_dir=folder / "state", mqtt=mqtt, http={"port": free_port()}, packs=packs)
    with Client(mosquitto.port) as client:
        async with service.running(settings):
            return [await asyncio.to_thread(client.next, f"bms/{name}/state") for name in sorted(packs)]


@pytest.mark.filterwarnings("ignore:.*Cannot cache compiled function")
@in_event_loop
async def test_real_captures_travel_from_the_probe_to_a_published_soc(
    on_air, captured_jbd, captured_shunt, mosquitto, tmp_path, monkeypatch
):
    shunt, shunt_source = captured_shunt
    stranger = Peripheral(address="02:00:00:00:00:03", name="lamp\n[mqtt]\x1b")
    async with on_air(stranger, captured_jbd(), shunt):
        probe = await asyncio.to_thread(run_bms, "probe", "ble", "--patience-s", 0.25)
        printed = tomllib.loads(probe.stdout)
        assert (list(printed), "lamp?[mqtt]?" in probe.stdout) == (["packs"], True)
        found = {
            pack["source"]["driver"]: pack | {"forecast_interval_s": 0} for pack in printed["packs"].values()
        }
        found["ble"] |= {"series": 8, "capacity_ah": 230}
        found["victron-ble"]["source"]["key"] = shunt_source["key"]
        board, monitor = await published_states(found, mosquitto, tmp_path, monkeypatch)
    assert (board["status"], board["voltage_v"], board["board_soc_pct"]) == ("ok", 26.33, 49)
    assert board["soc_low_pct"] < 49 < board["soc_high_pct"]
    assert (board["discharge_limit_a"], board["discharge_limited_by"]) == (0, "board")
    assert (monitor["voltage_v"], monitor["average_cell"]) == (12.53, True)


@pytest.mark.parametrize("driver", ["ble", "victron-ble"])
def test_the_simulators_are_read(driver, bus_path, tmp_path):
    printed = tmp_path / "simulated.toml"
    flags = ["--driver", driver, "--port", bus_path, "--cycle", "markov", "--speed", "10", "--soc-pct", "70"]

    async def read():
        async with driving(tomllib.loads(printed.read_text())["packs"]["simulated"]["source"]) as host:
            await until(lambda: len(host.samples) > 3)
        return host.samples

    with subprocess.Popen([*BMS, "simulate", *flags, "--settings-out", printed]) as simulator:
        try:
            wait_until(lambda: printed.exists() or simulator.poll() is not None)
            samples = asyncio.run(read())
        finally:
            simulator.terminate()
    assert simulator.returncode == 0
    assert all(s.current_a < -50 and 11 < s.voltage_v < 14 and 0 < s.board_soc_pct <= 70 for s in samples)


def test_an_unknown_kind_is_refused_before_the_start(tmp_path):
    source = 'driver = "ble", address = "02:00:00:00:00:01", kind = "jk"'
    (tmp_path / "bms.toml").write_text(f'[packs.a]\ncell = "lfp"\nsource = {{{source}}}')
    result = run_bms("check", tmp_path / "bms.toml")
    assert (result.returncode, result.stderr.count("\n"), "jikong" in result.stderr) == (1, 1, True)
