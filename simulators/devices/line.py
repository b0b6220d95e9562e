"""A microcontroller that prints a line for each reading.

`checked` is JSON with a checksum. The others gain one when noise or damage is on, as an owner's would.
"""

import json
import time
from functools import reduce
from operator import xor
from typing import Any

from simulators.devices.contract import DeviceOptions
from simulators.devices.serial_device import SerialDevice
from simulators.reading import Reading

_HEADER_INTERVAL_S = 1.0


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


class LineDevice(SerialDevice):
    driver = "line"
    variants = ("json", "csv", "checked")

    def __init__(self, options: DeviceOptions) -> None:
        super().__init__(options)
        is_damaged = not options.faults.names.isdisjoint({"noise", "checksum"})
        self._has_checksum = is_damaged or options.variant == "checked"
        self._header_due_s = 0.0

    async def open(self) -> dict[str, Any]:
        source = await super().open()
        return source | {"checksum": True} if self._has_checksum else source

    async def show(self, reading: Reading) -> None:
        scalars = {
            "time": round(reading.time_s, 3),
            "current_a": round(reading.current_a, 3),
            "board_soc_pct": round(reading.board_soc_pct, 1),
            "board_alarms": int(reading.board_alarm),
        }
        cells_v = [_rounded(cell_v, 3) for cell_v in reading.cell_voltages_v]
        probes_c = [round(t, 1) for t in reading.temperatures_c]
        if self.options.variant != "csv":
            self._print(json.dumps(scalars | {"cell_voltages_v": cells_v, "temperatures_c": probes_c}))
            return
        row = {
            **scalars,
            **{f"cell{n}_v": cell_v for n, cell_v in enumerate(cells_v, 1)},
            **{f"temperature{n}_c": t for n, t in enumerate(probes_c, 1)},
        }
        if time.monotonic() >= self._header_due_s:
            self._header_due_s = time.monotonic() + _HEADER_INTERVAL_S
            self._print(",".join(row))
        self._print(",".join("" if value is None else str(value) for value in row.values()))

    def _print(self, text: str) -> None:
        if self._has_checksum:
            text = f"${text}*{reduce(xor, text.encode()):02X}"
        self._send(f"{text}\r\n".encode())


DEVICE = LineDevice
