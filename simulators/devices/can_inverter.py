"""A battery that talks to its inverter.

`pylontech` sends 0.01 V steps and whole percent, `victron` adds alarm pairs, a fine SOC and the extreme
cells, and `decivolt` sends 0.1 V steps, as Discover's and some Orion profiles do.
"""

import struct
from typing import Any

from drivers.codecs.can_frame import Frame
from simulators.devices.can_device import CanDevice
from simulators.devices.serial_device import steps
from simulators.reading import Reading

_MOST_CELLS = 750
_MOST_CELLS_AT_10_MV = 75  # more would overflow the signed word


def _words(frame_id: int, *values: tuple[float, float]) -> Frame:
    """Each value with its step."""
    words = [steps(value, step, -0x7FFF, 0x7FFF) for value, step in values]
    return Frame(frame_id, struct.pack(f"<{len(words)}h", *words))


class InverterDevice(CanDevice):
    driver = "can-inverter"
    variants = ("pylontech", "victron", "decivolt")

    async def open(self) -> dict[str, Any]:
        self.limit_series(_MOST_CELLS)
        return await super().open()

    async def show(self, reading: Reading) -> None:
        series, variant = self.options.series, self.options.variant
        step_v = 0.1 if variant == "decivolt" or series > _MOST_CELLS_AT_10_MV else 0.01
        highest_v = series * (3.55 if reading.voltage_v < 3.55 * series else 4.2)
        limit_a, soc_pct = self.options.capacity_ah, reading.board_soc_pct
        temperatures = [(temperature_c, 0.1) for temperature_c in reading.temperatures_c[:1]]
        frames = [
            _words(0x351, (highest_v, 0.1), (limit_a, 0.1), (2 * limit_a, 0.1), (2.8 * series, 0.1)),
            _words(0x355, (soc_pct, 1), (100, 1), *([(soc_pct, 0.01)] if variant == "victron" else [])),
            _words(0x356, (reading.voltage_v, step_v), (reading.current_a, 0.1), *temperatures),
            Frame(0x35E, b"SIMULATE"),
        ]
        cells_v = [cell_v for cell_v in reading.cell_voltages_v if cell_v is not None]
        if variant != "victron":
            too_cold = b"\x10" if reading.board_alarm else b"\0"
            frames += [Frame(0x359, too_cold + b"\0\0\0\1PN"), Frame(0x35C, b"\xc0\0")]
        elif cells_v and reading.temperatures_c:
            kelvins = [(pick(reading.temperatures_c) + 273.15, 1.0) for pick in (min, max)]
            clear = b"\xaa\xaa\xaa\x02"
            frames += [
                Frame(0x35A, (b"\xaa\xa9\xaa\x02" if reading.board_alarm else clear) + clear),
                _words(0x373, (min(cells_v), 0.001), (max(cells_v), 0.001), *kelvins),
            ]
        self.send(frames)


DEVICE = InverterDevice
