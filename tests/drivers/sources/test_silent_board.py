"""A board that stops answering, as `bms run` publishes it."""

import asyncio

import pytest

from tests.support.asynchronous import in_event_loop
from tests.support.daemons import Client, Daemon, width_pct
from tests.support.serial_devices import playing


@pytest.mark.parametrize(
    ("driver", "outage"), [("daly", "sleep"), ("jbd", "silence")], ids=["board-asleep", "cable-pulled"]
)
@in_event_loop
async def test_a_board_that_stops_answering_goes_stale_and_its_last_current_is_not_integrated(
    tmp_path, mosquitto, driver, outage
):
    values = {"current_a": 20.0}

    def watch(daemon, client, faults):
        daemon.start()
        client.next(where=lambda state: state["current_a"] == 20)
        faults.outage = lambda: outage
        first = client.next(where=lambda state: state["status"] == "stale")
        values["current_a"] = 0.0
        later = client.next(
            where=lambda state: state["status"] == "stale" and width_pct(state) > width_pct(first)
        )
        assert daemon.metric("bms_source_up") == 0
        assert later["soc_pct"] == pytest.approx(first["soc_pct"], abs=0.01)

        faults.outage = lambda: None
        back = client.next(where=lambda state: state["status"] != "stale")
        assert back["current_a"] == 0
        assert daemon.metric("bms_source_up") == 1

    async with playing(driver, values=values) as (device, source):
        # At this speed a held 20 A would add 0.1 % of SOC in each real second.
        pack = {"cell": "lfp", "series": 4, "capacity_ah": 100, "stale_after_s": 2, "forecast_interval_s": 0}
        packs = {"house": pack | {"source": source | {"clock_speed": 20}}}
        with (
            Daemon(tmp_path / "daemon", mosquitto.port, packs=packs) as daemon,
            Client(mosquitto.port) as client,
        ):
            await asyncio.to_thread(watch, daemon, client, device.options.faults)
