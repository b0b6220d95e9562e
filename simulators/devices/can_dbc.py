"""A BMS that a DBC file describes.

`orion` sweeps its cells, one in each frame. `multiplexed` sends three named cells, with flags, in each.
"""

import itertools
import struct
from pathlib import Path
from typing import Any

from drivers.codecs.can_frame import Frame
from simulators.devices.can_device import CanDevice
from simulators.devices.contract import DeviceOptions
from simulators.devices.serial_device import cell_millivolts, steps
from simulators.reading import Reading

_SWEPT_CELLS = 8  # for each reading
_MULTIPLEXED = {
    "dbc": str(Path(__file__).with_name("multiplexed.dbc")),
    "signals": {"current_a": "Current", "cell_voltages_v": "Cell{n:02}", "board_soc_pct": "Soc"}
    | {"temperatures_c": "Temperature"},
    "valid": {"cell_voltages_v": "Cell{n:02}Valid"},
}


def _summed(frame_id: int, data: bytes) -> Frame:
    return Frame(frame_id, data + bytes([(frame_id + 8 + sum(data)) % 256]))


class DbcDevice(CanDevice):
    driver = "can-dbc"
    faults = (*CanDevice.faults, "checksum")
    variants = ("orion", "multiplexed")
    variants_without_alarms = variants

    def __init__(self, options: DeviceOptions, interface: str | None = None) -> None:
        super().__init__(options, interface)
        self._is_orion = options.variant != "multiplexed"
        self._sweep = itertools.cycle(range(options.series))

    async def open(self) -> dict[str, Any]:
        self.limit_series(180 if self._is_orion else 18)
        return await super().open() | ({"preset": "orion"} if self._is_orion else _MULTIPLEXED)

    async def show(self, reading: Reading) -> None:
        self.send(self._orion(reading) if self._is_orion else self._multiplexed(reading))

    def _orion(self, reading: Reading) -> list[Frame]:
        current, voltage = (
            steps(-reading.current_a, 0.1, -0x8000, 0x7FFF),
            steps(reading.voltage_v, 0.1, 0, 0xFFFF),
        )
        frames = [_summed(0x6B0, struct.pack(">hHB2x", current, voltage, round(2 * reading.board_soc_pct)))]
        if reading.temperatures_c:
            extremes = (steps(pick(reading.temperatures_c), 1, -128, 127) for pick in (max, min))
            frames.append(_summed(0x6B1, struct.pack(">4xbbx", *extremes)))
        for index in itertools.islice(self._sweep, min(_SWEPT_CELLS, self.options.series)):
            if (cell_v := reading.cell_voltages_v[index]) is not None:
                raw = steps(cell_v, 0.0001, 0, 0xFFFF)
                frame = _summed(0x036, struct.pack(">BHHH", index, raw, 100, raw))
                if self.options.faults.strikes("checksum"):
                    frame = frame._replace(data=bytes([index, frame.data[1] ^ 0x10]) + frame.data[2:])
                frames.append(frame)
        return frames

    def _multiplexed(self, reading: Reading) -> list[Frame]:
        """It has no checksum. In that fault's place, a cell's reading is wrong and is flagged so."""
        data = steps(reading.current_a, 0.001, -(2**31), 2**31 - 1).to_bytes(4, "little", signed=True)
        temperature = steps(reading.temperatures_c[0], 0.1, -999, 9999) if reading.temperatures_c else -0x8000
        data += struct.pack("<hH", temperature, round(100 * reading.board_soc_pct))
        frames = [Frame(0x18FF0001, data, extended=True)]
        cells_mv = cell_millivolts(reading)
        for page in range(-(-len(cells_mv) // 3)):
            three = [*cells_mv[3 * page : 3 * page + 3], 0, 0][:3]
            flags = sum(bool(cell_mv) << place for place, cell_mv in enumerate(three))
            if self.options.faults.strikes("checksum"):
                three[0], flags = three[0] ^ 0x200, flags & ~1
            frames.append(Frame(0x18FF0101, struct.pack("<BB3H", page, flags, *three), extended=True))
        return frames


DEVICE = DbcDevice
