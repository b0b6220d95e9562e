"""The `victron-ble` driver. It hears a SmartShunt's advertisements, and makes no connection."""

import asyncio
import math
import re
import time

from pydantic import SecretStr, field_validator

from drivers.codecs import victron_ble as codec
from drivers.codecs.can_frame import FrameError
from drivers.contract import Driver, Host
from drivers.sample import Sample
from drivers.sampling.plausible import deliver_plausible
from drivers.transports.ble import BluetoothSettings, Heard, radio, require

SILENCE_S = 20.0
_REPEAT_S = 2.0  # each readout is sent several times


class VictronSettings(BluetoothSettings):
    key: SecretStr

    @field_validator("key")
    @classmethod
    def _is_a_key(cls, key: SecretStr) -> SecretStr:
        if not re.fullmatch(r"\s*([0-9A-Fa-f]{2}\s*){16}", key.get_secret_value()):
            raise ValueError("give the 32 hexadecimal digits that VictronConnect shows under Product info")
        return key


class _Listener:
    def __init__(self, settings: VictronSettings, host: Host) -> None:
        self.heard_s = time.monotonic()
        self._settings = settings
        self._host = host
        self._key = bytes.fromhex("".join(settings.key.get_secret_value().split()))
        self._latest = b""
        self._used_s = -math.inf

    def take(self, heard: Heard) -> None:
        if heard.device.address != self._settings.address:
            return
        self.heard_s = now_s = time.monotonic()
        data = heard.advertisement.manufacturer_data.get(codec.COMPANY, b"")
        if data == self._latest and now_s - self._used_s < _REPEAT_S:
            return
        self._latest, self._used_s = data, now_s
        try:
            self._deliver(codec.decode(data, self._key))
        except FrameError as error:
            self._host.fault(error.reason, f"{self._settings.address}: {error}")

    def _deliver(self, readout: codec.Readout) -> None:
        if readout.current_a is None:
            raise FrameError("missing_value", "the device sent no current")
        sample = Sample(
            current_a=readout.current_a,
            voltage_v=readout.voltage_v,
            temperatures_c=[] if readout.temperature_c is None else [readout.temperature_c],
            board_soc_pct=readout.soc_pct,
            board_alarms=readout.alarms,
        )
        deliver_plausible(sample, self._host)


def _check(_settings: VictronSettings, _series: int) -> None:
    require("bleak", "cryptography.hazmat.primitives.ciphers")


async def _read(settings: VictronSettings, host: Host) -> None:
    _check(settings, host.series)
    listener = _Listener(settings, host)
    async with radio(settings.adapter).listening(listener.take):
        while (left_s := listener.heard_s + SILENCE_S - time.monotonic()) > 0:  # noqa: ASYNC110 - a deadline
            await asyncio.sleep(left_s)
    raise TimeoutError(f"{settings.address} is not heard; check the address, and move the adapter closer")


DRIVER = Driver(VictronSettings, _read, check=_check)
