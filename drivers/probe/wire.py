"""An open port, with every codec listening to it."""

import asyncio
import math
import time
from collections.abc import Callable

from drivers.probe.evidence import Evidence
from drivers.probe.survey import Survey
from drivers.transports.serial.port import Port

_READ_GAP_S = 0.02
_LONGEST_REPLY_S = 3.0


class LineTakenError(Exception):
    """Another master has spoken, so nothing more may be sent."""


class Wire:
    def __init__(self, port: Port, evidence: Evidence, surveys: list[Survey]) -> None:
        self.evidence = evidence
        self.surveys = surveys
        self.heard_s = 0.0
        self._port = port
        self._sent: set[bytes] = set()

    async def hear(self, duration_s: float, is_done: Callable[[], object] = lambda: False) -> None:
        """It counts reads, so a stall of this machine does not use up a device's time."""
        for _ in range(math.ceil(duration_s / _READ_GAP_S)):
            if is_done():
                return
            await asyncio.sleep(_READ_GAP_S)
            if data := self._port.take():
                self.heard_s = time.monotonic()
                self.evidence.feed(data)
                for survey in self.surveys:
                    survey.feed(data)

    async def send(self, request: bytes, timeout_s: float, is_done: Callable[[], object]) -> None:
        """Wait until done, or until the line has been quiet for the timeout."""
        self._check_free()
        self._sent.add(request)
        self._port.write(request)
        sent_s = time.monotonic()
        while not is_done():
            last_s = min(max(self.heard_s, sent_s), sent_s + _LONGEST_REPLY_S)
            if (left_s := last_s + timeout_s - time.monotonic()) <= 0:
                return
            await self.hear(left_s, is_done)

    async def ask(self, survey: Survey, request: bytes, timeout_s: float) -> bool:
        """Whether a reply came."""
        await self.hear(self.heard_s + survey.settings.gap_s - time.monotonic())
        survey.codec.flush()
        survey.settled.clear()
        await self.send(survey.codec.sending(request), timeout_s, lambda: request in survey.settled)
        return request in survey.settled

    def _check_free(self) -> None:
        for survey in self.surveys:
            # The console's requests are only known by their replies, and RS232 has no third party.
            if survey.make.driver != "pylontech-console" and not self._sent.issuperset(survey.requests):
                raise LineTakenError
            self.evidence.has_echo |= bool(survey.requests)
            survey.requests.clear()
