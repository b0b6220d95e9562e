"""What is in Bluetooth range. It connects to nothing, since some of it is the neighbours'."""

import asyncio
from dataclasses import dataclass
from typing import Any

from drivers.codecs import victron_ble
from drivers.contract import OpenError
from drivers.sources.ble import kinds, matching_kinds
from drivers.transports.ble import Heard, radio, require


@dataclass(frozen=True, slots=True)
class Nearby:
    address: str
    name: str
    signal_dbm: int
    what: str
    source: dict[str, Any] | None = None
    """Its `source` table, less any key. None if no driver reads it."""


async def survey(adapter: str, duration_s: float) -> tuple[list[Nearby], str | None]:
    """The devices, batteries first and then by signal; and why no BMS could be told, if so."""
    require("bleak")
    lack = None
    try:
        kinds()
    except OpenError as error:
        lack = str(error)
    latest: dict[str, Heard] = {}
    async with radio(adapter).listening(lambda heard: latest.update({heard.device.address: heard})):
        await asyncio.sleep(duration_s)
    devices = [_identify(heard, knows_boards=lack is None) for heard in latest.values()]
    return sorted(devices, key=lambda device: (device.source is None, -device.signal_dbm)), lack


def _identify(heard: Heard, knows_boards: bool) -> Nearby:
    advertisement, address = heard.advertisement, heard.device.address
    what, source = "", None
    if (data := advertisement.manufacturer_data.get(victron_ble.COMPANY)) is not None:
        if (header := victron_ble.decode_header(data)) is None:
            what = "Victron, with Instant Readout off"
        elif header.record_type == victron_ble.BATTERY_MONITOR:
            what, source = "Victron battery monitor", {"driver": "victron-ble", "address": address}
        else:
            what = "Victron, but no battery monitor"
    elif knows_boards and (matching := matching_kinds(heard)):
        what, source = (
            f"BMS: {' or '.join(matching)}",
            {"driver": "ble", "address": address, "kind": matching[0]},
        )
    return Nearby(address, advertisement.local_name or "", advertisement.rssi, what, source)
