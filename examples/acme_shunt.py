"""A plug-in driver, for a shunt that prints `$JSON*checksum` lines.

Register it in your package's `pyproject.toml`, install the package beside bms-service, and set
`driver = "acme"`. A plug-in cannot replace a built-in name.

    [project.entry-points."bms_service.drivers"]
    acme = "acme_shunt:DRIVER"

- Deliver only values that were just measured, and measured together. With nothing new, deliver nothing.
- Leave sign, scale, retries and staleness to the host, and call the host from the event loop only.
- Never block the event loop, which all packs share. Bound every buffer.
- Keep a fault's `reason` a short fixed label, since it becomes a metric's. Keep raw frames out of `detail`.
"""

import asyncio
import json
import re
from functools import reduce
from operator import xor

import serial

from drivers import Driver, Host, OpenError, Sample, SourceSettings


class Settings(SourceSettings):
    port: str


def decode(line: bytes) -> Sample | None:
    frame = re.search(rb"\$(\{[^$]*\})\*([0-9A-F]{2})", line)
    if not frame or reduce(xor, frame[1]) != int(frame[2], 16):
        return None
    values = json.loads(frame[1])
    return Sample(
        time_s=values["time"],
        current_a=values["current_a"],
        cell_voltages_v=values["cell_voltages_v"],
        board_soc_pct=values["board_soc_pct"],
    )


async def read(settings: Settings, host: Host) -> None:
    try:
        port = serial.Serial(settings.port, 115_200, timeout=0.5)
    except OSError as error:
        raise OpenError(f"{error}; plug the shunt in") from error
    with port:
        while True:
            line = await asyncio.to_thread(port.read_until, size=4096)
            if sample := decode(line):
                host.deliver(sample)
            elif line:
                host.fault("bad_checksum", "dropped a damaged line")


DRIVER = Driver(Settings, read)
