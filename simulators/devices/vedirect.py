"""A Victron SmartShunt with a temperature sensor. `hex` breaks into its blocks with HEX messages."""

from simulators.devices.serial_device import SerialDevice, steps
from simulators.reading import Reading

TOO_COLD = 0x20
_HISTORY = {f"H{number}": 0 for number in (*range(1, 13), 17, 18)}
_HEX_REPORT = bytes([0x8D, 0xED, 0x00, 0x14, 0x05])
_HEX_MESSAGE = f":A{_HEX_REPORT.hex()}{(0x55 - 0xA - sum(_HEX_REPORT)) % 256:02x}\n".upper().encode()


def block(fields: dict[str, int] | dict[str, int | str]) -> bytes:
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()).encode() + b"\r\nChecksum\t"
    return text + bytes([-sum(text) % 256])


class VeDirectDevice(SerialDevice):
    driver = "vedirect"
    variants = ("plain", "hex")

    async def show(self, reading: Reading) -> None:
        soc_permille = steps(reading.board_soc_pct, 0.1, 0, 1000)
        live = block(
            {
                "PID": "0xA389",
                "V": round(reading.voltage_v * 1000),
                "T": round(reading.temperatures_c[0]) if reading.temperatures_c else "---",
                "I": round(reading.current_a * 1000),
                "P": round(reading.voltage_v * reading.current_a),
                "CE": round(self.options.capacity_ah * (soc_permille - 1000)),
                "SOC": soc_permille,
                "TTG": -1,
                "Alarm": "ON" if reading.board_alarm else "OFF",
                "AR": TOO_COLD * reading.board_alarm,
                "BMV": "SmartShunt 500A/50mV",
                "FW": "0405",
                "MON": 0,
            }
        )
        if self.options.variant == "hex":
            cut = self.options.faults.random.randrange(len(live) - 1)
            live = live[:cut] + _HEX_MESSAGE + live[cut:]
        self._send(live)
        self._send(block(_HISTORY))


DEVICE = VeDirectDevice
