"""`bms probe ble`. All of standard output is TOML."""

import math
import sys

import tomli_w

from bms_service.errors import InputError
from bms_service.lab.output import printable
from drivers import OpenError
from drivers.probe.bluetooth import Nearby, survey
from drivers.transports.ble import DEFAULT_ADAPTER

_LISTEN_S = 8.0
_LONGEST_NAME = 32


async def probe_bluetooth(port: str, patience_s: float) -> None:
    """`port` is `ble`, or names an adapter as `ble:hci1`."""
    adapter = port.partition(":")[2] or DEFAULT_ADAPTER
    if not math.isfinite(patience_s):
        raise InputError("--patience-s must be a number")
    print(f"Listening on {adapter} for {_LISTEN_S * patience_s:g} s", file=sys.stderr, flush=True)
    try:
        devices, lack = await survey(adapter, _LISTEN_S * patience_s)
    except OpenError as error:
        raise InputError(str(error)) from None
    if not devices:
        raise InputError("nothing is in range; close the maker's app, move closer, or raise --patience-s")
    for device in devices:
        name = printable(device.name[:_LONGEST_NAME])
        print(f"# {device.address}  {device.signal_dbm:4} dBm  {name:24}  {device.what}".rstrip())
    if lack:
        print(f"# No BMS can be told: {lack}")
    elif not any(device.source for device in devices):
        print(
            "# None is a known battery. One that is connected to a phone is not heard: close the maker's app."
        )
    for device in devices:
        _print_pack(device, adapter)


def _print_pack(device: Nearby, adapter: str) -> None:
    if device.source is None:
        return
    table = f"packs.battery-{device.address.replace(':', '').lower()}"
    source = device.source | ({} if adapter == DEFAULT_ADAPTER else {"adapter": adapter})
    print(f"\n[{table}]  # CHECK: keep it only if it is yours, and put in your own three figures")
    print('cell = "lfp"', "series = 4", "capacity_ah = 100", f"\n[{table}.source]", sep="\n")
    print(tomli_w.dumps(source), end="")
    if source["driver"] == "victron-ble":
        print('key = ""  # CHECK: VictronConnect shows it under Product info, Instant Readout')
