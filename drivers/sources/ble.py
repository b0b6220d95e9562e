"""The `ble` driver: any BMS that aiobmsble knows."""

import asyncio
import contextlib
import logging
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field, SecretStr

from drivers.codecs.aiobmsble_values import to_sample
from drivers.contract import Driver, Host, OpenError
from drivers.sampling.plausible import deliver_plausible
from drivers.transports.ble import (
    INSTALL_ADVICE,
    BluetoothSettings,
    Heard,
    as_link_errors,
    radio,
    require,
)

SEARCH_S = 20.0
_UPDATE_TIMEOUT_S = 120.0  # past aiobmsble's own limits
_DISCONNECT_TIMEOUT_S = 5.0


class BleSettings(BluetoothSettings):
    kind: str | None = None
    """The name of aiobmsble's module, less `_bms`. None tells it from the advertisement."""
    password: SecretStr | None = None
    poll_interval_s: float = Field(default=2.0, ge=0.01, le=3600)
    stay_connected: bool = True


def kinds() -> dict[str, Any]:
    """aiobmsble's classes by name. Raises `OpenError` if it is not to be had."""
    if sys.version_info < (3, 12):
        raise OpenError(
            f"the ble driver needs Python 3.12 or later, not 3.11; under that Python, {INSTALL_ADVICE}"
        )
    require("aiobmsble")
    from aiobmsble.utils import load_bms_plugins

    # Its errors come at any rate, and its lower levels print frames that hold passwords.
    logging.getLogger("aiobmsble").setLevel(logging.CRITICAL)
    classes = {
        module.__name__.rpartition(".")[2].removesuffix("_bms"): module.BMS for module in load_bms_plugins()
    }
    return {name: classes[name] for name in sorted(classes) if name != "dummy"}


def matching_kinds(heard: Heard) -> list[str]:
    from aiobmsble.utils import bms_supported

    return [
        name
        for name, kind in kinds().items()
        if bms_supported(kind, heard.advertisement, heard.device.address)
    ]


def _check(settings: BleSettings, _series: int) -> None:
    known = kinds()
    if settings.kind is not None and settings.kind not in known:
        raise OpenError(f"kind = {settings.kind[:40]!r} is unknown; choose from {', '.join(known)}")
    if settings.password and not settings.password.get_secret_value().isascii():
        raise OpenError("a Bluetooth password holds ASCII characters only; check it in the maker's app")


async def _find(settings: BleSettings) -> tuple[Heard, str]:
    from bleak_retry_connector import close_stale_connections_by_address

    address = settings.address
    heard = await radio(settings.adapter).find(
        address, SEARCH_S, lambda heard: bool(settings.kind or matching_kinds(heard))
    )
    if heard is None:
        # BlueZ keeps the link of a program that was killed, and a connected battery does not advertise.
        with contextlib.suppress(OSError), as_link_errors(address):
            await asyncio.wait_for(close_stale_connections_by_address(address), _DISCONNECT_TIMEOUT_S)
        raise OpenError(f"{address} is not heard; close the maker's app, check the address, or move closer")
    match [settings.kind] if settings.kind else matching_kinds(heard):
        case [kind]:
            return heard, kind
        case []:
            raise OpenError(f"{address} is heard, but is no known BMS; if you know its make, set kind")
        case several:
            raise OpenError(f"{address} could be {' or '.join(several)}; set kind to one of them")


async def _update(bms: Any, settings: BleSettings) -> Mapping[str, Any]:
    async with contextlib.nullcontext() if bms.is_connected else radio(settings.adapter).connecting:
        with as_link_errors(settings.address):
            try:
                values: Mapping[str, Any] = await asyncio.wait_for(
                    bms.async_update(raw=True), _UPDATE_TIMEOUT_S
                )
            except PermissionError:
                raise OpenError(
                    f"{settings.address} refuses the password; check it in the maker's app"
                ) from None
    return values


def _deliver(values: Mapping[str, Any], kind: str, host: Host) -> None:
    if (sample := to_sample(values, kind)) is None:
        host.fault("missing_value", f"the {kind} board sent no current")
        return
    if (cells_v := sample.cell_voltages_v) and not any(cells_v[host.series :]):
        sample = replace(sample, cell_voltages_v=cells_v[: host.series])
    deliver_plausible(sample, host)


async def _read(settings: BleSettings, host: Host) -> None:
    _check(settings, host.series)
    from aiobmsble import BMSConfig

    heard, kind = await _find(settings)
    secret = settings.password.get_secret_value() if settings.password else ""
    bms = kinds()[kind](heard.device, BMSConfig(keep_alive=settings.stay_connected, secret=secret))
    try:
        while True:
            next_s = time.monotonic() + settings.poll_interval_s
            try:
                values = await _update(bms, settings)
            except (ValueError, LookupError):  # their text may quote the frame
                host.fault(
                    "bad_frame", f"{settings.address}: dropped a reply that does not fit kind = {kind}"
                )
            else:
                _deliver(values, kind, host)
            await asyncio.sleep(next_s - time.monotonic())
    finally:
        with contextlib.suppress(Exception):
            await asyncio.wait_for(bms.disconnect(reset=True), _DISCONNECT_TIMEOUT_S)


DRIVER = Driver(BleSettings, _read, check=_check)
