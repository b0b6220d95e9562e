"""What one make's codec has made of the bytes on a port."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, cast

from drivers import registry
from drivers.codecs.bus import Asked
from drivers.codecs.readout import Readout
from drivers.probe.makes import Make
from drivers.transports.serial.bus.settings import BusSettings

_KEPT_READINGS = 100


@dataclass(frozen=True, slots=True)
class Stack:
    """The packs that were found on one port."""

    driver: str
    readings: dict[int, list[Readout]]
    """By address. The last of each holds all that the pack has stated."""
    settings: dict[str, Any]
    """What each `source` table needs beyond the driver, the port, the speed and the address."""


class Survey:
    def __init__(self, make: Make, source: dict[str, Any]) -> None:
        self.make = make
        self.source = source
        table = {"driver": make.driver, "address": make.addresses[0], **source}
        self.settings = cast(BusSettings, registry.load(make.driver).settings.model_validate(table))
        self.codec = self.settings.codec()
        self.heard_frames = 0
        self.requests: list[bytes] = []
        """Those that were heard. The caller clears them."""
        self.settled: set[bytes] = set()
        self.answering: set[int] = set()
        """Addresses that have sent anything which this make can read."""
        self._readings: defaultdict[int, list[Readout]] = defaultdict(list)

    def feed(self, data: bytes) -> None:
        for heard in self.codec.feed(data):
            self.heard_frames += 1
            if isinstance(heard, Asked):
                self.requests.append(heard.request)
                continue
            self.settled.add(heard.request or b"")
            for readout in heard.readouts:
                self._note(readout)

    def _note(self, readout: Readout) -> None:
        """Each current starts a reading, and all that follows it adds to that one."""
        address = readout.address
        readings = self._readings[address]
        latest = readings[-1].updated_by(readout) if readings else readout
        if readout.current_a is not None and readings and readings[-1].current_a is not None:
            readings.append(latest)
        else:
            readings[-1:] = [latest]
        del readings[:-_KEPT_READINGS]
        if latest.current_a is not None or latest.cell_count:
            self.answering.add(address)

    @property
    def readings(self) -> dict[int, list[Readout]]:
        """Of the packs that have given a current and a voltage."""
        return {
            address: readings
            for address, readings in sorted(self._readings.items())
            if readings[-1].current_a is not None and (readings[-1].voltage_v or readings[-1].cell_voltages_v)
        }

    def stack(self, **settings: Any) -> Stack:
        framing = {name: value for name, value in self.source.items() if name == "framing"}
        return Stack(self.make.driver, self.readings, framing | settings)
