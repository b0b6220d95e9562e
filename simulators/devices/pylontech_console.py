"""The console of a Pylontech stack. `pytes` has no current in its table of cells."""

import re
from collections.abc import Mapping

from simulators.devices.racks.stack import (
    SWITCHES_C,
    RackPack,
    Stack,
    StackDevice,
)

_STATES = ("Idle", "Charge", "Dischg")
_PACK_COLUMNS = {
    "Power": 6,
    "Volt": 7,
    "Curr": 7,
    "Tempr": 7,
    "Tlow": 7,
    "Thigh": 7,
    "Vlow": 7,
    "Vhigh": 7,
    "Base.St": 9,
    "Volt.St": 9,
    "Curr.St": 9,
    "Temp.St": 9,
    "Coulomb": 9,
    "Time": 21,
    "B.V.St": 9,
    "B.T.St": 9,
}
_CELL_COLUMNS = {
    "Battery": 9,
    "Volt": 9,
    "Curr": 9,
    "Tempr": 9,
    "Base State": 13,
    "Volt. State": 13,
    "Curr. State": 13,
    "Temp. State": 13,
    "SOC": 12,
    "Coulomb": 13,
}


def _table(widths: dict[str, int], rows: list[dict[str, object]]) -> list[str]:
    def line(row: Mapping[str, object]) -> str:
        blank = "-" if row.get("Base.St") == "Absent" else "Normal"
        return "".join(f"{row.get(name, blank)} ".ljust(width) for name, width in widths.items())

    return [line({name: name for name in widths}), *map(line, rows)]


def _pack_row(number: int, pack: RackPack | None) -> dict[str, object]:
    if pack is None:
        return {"Power": number, "Base.St": "Absent"}
    reading = pack.reading
    values = {
        "Volt": reading.voltage_v,
        "Curr": reading.current_a,
        "Tempr": SWITCHES_C,
        "Tlow": min(pack.probes_c),
        "Thigh": max(pack.probes_c),
    }
    return {
        **{name: round(1000 * value) for name, value in values.items()},
        "Power": number,
        "Vlow": min(pack.cells_mv),
        "Vhigh": max(pack.cells_mv),
        "Base.St": _STATES[pack.direction],
        "Temp.St": "Low" if pack.is_frozen else "Normal",
        "Coulomb": f"{reading.board_soc_pct:.0f}%",
        "Time": "2024-01-01 12:00:00",
    }


def _cell_rows(pack: RackPack) -> list[dict[str, object]]:
    return [
        {
            "Battery": place,
            "Volt": cell_mv,
            "Curr": round(1000 * pack.reading.current_a),
            "Tempr": round(1000 * pack.probes_c[place % 4]),
            "Base State": _STATES[pack.direction],
            "SOC": f"{pack.reading.board_soc_pct:.0f}%",
            "Coulomb": f"{1000 * pack.remaining_ah:.0f} mAH",
        }
        for place, cell_mv in enumerate(pack.cells_mv)
    ]


class ConsoleDevice(StackDevice):
    driver = "pylontech-console"
    variants = ("pylontech", "pytes")
    faults = tuple(name for name in StackDevice.faults if name != "checksum")  # it has none
    request = re.compile(rb"(pwr|bat \d{1,2})\r")

    def reply(self, request: bytes, stack: Stack) -> bytes:
        command, is_pytes = request.decode().strip(), self.variant == "pytes"
        if command == "pwr":
            lines = _table(_PACK_COLUMNS, [_pack_row(n, stack.get(n)) for n in range(1, self.max_packs + 1)])
        elif pack := stack.get(int(command.split()[1])):
            widths = {name: width for name, width in _CELL_COLUMNS.items() if name != "Curr" or not is_pytes}
            lines = _table(widths, _cell_rows(pack))
        else:
            lines = ["Invalid command or fail to excute."]
        text = "\r\r\n".join([f"{command}\n\r@", *lines, "Command completed successfully", "$$"])
        return f"{text}\r\n\r{'PYTES' if is_pytes else 'pylon'}>".encode()


DEVICE = ConsoleDevice
