"""Keeps Venus OS sending. Topics under `R/` only read; those under `W/` write, and are never used."""

import asyncio
import math
import time
from typing import NoReturn

from drivers.contract import Broker

_KEEPALIVE_S = 25.0  # Venus stops after 60 s without one, so one may go missing
_QUIET_S = 3.0
_SILENT_S = 10.0
_NO_RESEND = b'{"keepalive-options": ["suppress-republish"]}'


class KeepAlive:
    """Venus sends a value only when it changes, so a quiet one is asked for: that tells steady from dead."""

    def __init__(self, service_topic: str, broker: Broker) -> None:
        self._topic = f"R/{service_topic.split('/')[1]}/keepalive"
        self._broker = broker
        self._sent_s = -math.inf
        self._heard_s: dict[str, float] = {}

    def heard(self, topic: str, now_s: float) -> None:
        self._heard_s[topic] = now_s

    def ask_for_everything(self, now_s: float) -> None:
        self._broker.publish(self._topic, b"")
        self._sent_s = now_s

    def tick(self, now_s: float) -> None:
        if now_s - max(self._heard_s.values(), default=-math.inf) > _SILENT_S:  # it may have restarted
            if now_s - self._sent_s >= _SILENT_S:
                self.ask_for_everything(now_s)
            return
        if now_s - self._sent_s >= _KEEPALIVE_S:
            self._broker.publish(self._topic, _NO_RESEND)
            self._sent_s = now_s
        for topic, heard_s in self._heard_s.items():
            if topic.startswith("N/") and now_s - heard_s >= _QUIET_S:
                self._broker.publish(f"R{topic[1:]}", b"")

    async def run(self) -> NoReturn:
        self._broker.on_connect(lambda: self.ask_for_everything(time.monotonic()))
        self._sent_s = time.monotonic()
        while True:
            await asyncio.sleep(1.0)
            self.tick(time.monotonic())
