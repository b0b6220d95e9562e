"""A bank's energy totals never fall, and never leap."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from bms_service.daemon.banks.meter_keeper import MeterKeeper
from bms_service.daemon.banks.meters import Meters
from bms_service.daemon.settings.schema import Settings

VERSION_1 = {
    "meters_version": 1,
    "totals": {"charged_wh": 300.0, "discharged_wh": 600.0},
    "packs": {
        "left": {"charged_wh": 100.0, "discharged_wh": 200.0},
        "right": {"charged_wh": 200.0, "discharged_wh": 400.0},
    },
}


def charged_wh(meters, **readings_wh):
    totals = meters.read(
        {name: {"charged_wh": wh, "discharged_wh": 2 * wh} for name, wh in readings_wh.items()}
    )
    assert totals["discharged_wh"] == (totals["charged_wh"] and 2 * totals["charged_wh"])
    return totals["charged_wh"]


def restored(*packs):
    meters = Meters(list(packs))
    meters.restore(VERSION_1)
    return meters


def test_a_new_bank_begins_at_the_sum_of_all_its_packs():
    meters = Meters(["left", "right"])
    assert charged_wh(meters, left=90) is None
    assert meters.snapshot() is None
    assert charged_wh(meters, left=100, right=200) == 300
    assert meters.snapshot() == VERSION_1


def test_a_missing_pack_keeps_its_part_and_catches_up():
    meters = restored("left", "right")
    assert charged_wh(meters, left=110) == 310
    assert charged_wh(meters, left=110, right=205) == 315


def test_a_pack_that_starts_afresh_takes_nothing_away():
    meters = restored("left", "right")
    assert [charged_wh(meters, left=wh, right=200) for wh in (0, 7)] == [300, 307]


def test_a_pack_that_takes_anothers_place_counts_from_then_on():
    meters = restored("left", "used")
    assert [charged_wh(meters, left=100, used=wh) for wh in (9000, 9001)] == [300, 301]


@pytest.mark.parametrize("change", [{"meters_version": 2}, {"totals": {}}, {"packs": {"left": None}}])
def test_damaged_meters_are_refused_whole(change):
    meters = Meters(["left"])
    with pytest.raises(ValueError, match=r"version 2|Error"):
        meters.restore(VERSION_1 | change)
    assert meters.snapshot() is None


@pytest.mark.parametrize(("discard_state", "total_wh"), [(False, 300), (True, 5)])
def test_saved_meters_come_back_unless_the_state_is_discarded(tmp_path, discard_state, total_wh):
    settings = Settings(
        state_dir=tmp_path, packs={"left": {"cell": "lfp"}}, banks={"house": {"packs": ["left"]}}
    )
    with (
        ThreadPoolExecutor(1) as thread,
        closing(MeterKeeper(settings, thread, discard_state=False)) as keeper,
    ):
        charged_wh(keeper.meters["house"], left=300)
        asyncio.run(keeper.save())
    later = MeterKeeper(settings, thread, discard_state=discard_state)
    assert charged_wh(later.meters["house"], left=5) == total_wh
