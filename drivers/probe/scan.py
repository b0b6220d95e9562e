"""Tries the serial protocols at one speed."""

import asyncio
import time

from drivers.codecs import daly, daly_data, jbd, jk
from drivers.probe.evidence import Evidence, Finding
from drivers.transports.serial.port import Port, open_port

SPEEDS = (9600, 115_200, 19_200, 57_600, 38_400)

# In units of the caller's patience, which is about the longest pause of a device that talks unasked.
_LISTEN = 1.2
_LISTEN_TO_TEXT = 5.0
_REPLY = 0.3
_ROUNDS = 2  # the request that wakes a board is lost


async def _hear(port: Port, evidence: Evidence, duration_s: float, stop_early: bool = True) -> Finding | None:
    deadline_s = time.monotonic() + duration_s
    while time.monotonic() < deadline_s and not (stop_early and evidence.finding()):
        await asyncio.sleep(0.02)
        evidence.feed(port.take())
    return evidence.finding()


async def _ask_boards(port: Port, evidence: Evidence, reply_s: float) -> Finding | None:
    for request in (jbd.read_request(jbd.STATUS), jk.READ_ALL_REQUEST):
        port.write(request)
        if finding := await _hear(port, evidence, reply_s):
            return finding
    for address in daly.HOST_ADDRESSES:
        evidence.daly_address = address
        port.write(daly.read_request(address, daly_data.COUNTS))
        if (finding := await _hear(port, evidence, reply_s)) and finding.driver == "daly":
            for command in (daly_data.PACK, daly_data.STATE):  # together they give the capacity
                await asyncio.sleep(0.03)
                port.write(daly.read_request(address, command))
                await _hear(port, evidence, reply_s, stop_early=False)
            break
    return evidence.finding()


async def scan(name: str, baud: int, patience_s: float, evidence: Evidence) -> Finding | None:
    """Listens first, so that a device that talks by itself is sent nothing."""
    async with open_port(name, baud) as port:
        finding = await _hear(port, evidence, _LISTEN * patience_s)
        for _ in range(_ROUNDS):
            if not finding and not evidence.is_text:
                finding = await _ask_boards(port, evidence, _REPLY * patience_s)
        if not finding and evidence.is_text:
            finding = await _hear(port, evidence, _LISTEN_TO_TEXT * patience_s) or evidence.best_guess()
        return finding
