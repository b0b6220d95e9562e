"""When to send a battery's values: rarely, to spare the recorder, but at once when there is news."""

import math

from bms_service.daemon.view import Message

_REPEATS_S = (2.0, 10.0)  # Home Assistant subscribes some time after it has read an entity's config
_MOST_NEWS_IN_A_ROW = 6.0
_INTERVALS_FOR_EACH_NEWS = 10  # so a status that flaps adds a tenth to the recorder's rows at most


def gist(state: Message) -> object:
    """What an automation should not have to wait for."""
    findings = [
        (each.get("pack"), each["kind"], each["cell"], each["severity"]) for each in state["findings"]
    ]
    return state["status"], findings, state["charge_limit_a"] > 0, state["discharge_limit_a"] > 0


class Pace:
    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._sent_s = -math.inf
        self._gist: object = None
        self._credit = _MOST_NEWS_IN_A_ROW
        self._repeats_at_s: list[float] = []

    def begin(self, now_s: float) -> None:
        """The entities were just announced."""
        self._repeats_at_s = [now_s + after_s for after_s in (0.0, *_REPEATS_S)]

    def is_due(self, now_s: float, gist: object) -> bool:
        """If so, the values are taken as sent."""
        waited = (now_s - self._sent_s) / self._interval_s
        credit = min(self._credit + waited / _INTERVALS_FOR_EACH_NEWS, _MOST_NEWS_IN_A_ROW)
        if waited < 1 and not (self._repeats_at_s and now_s >= self._repeats_at_s[0]):
            if gist == self._gist or credit < 1:
                return False
            credit -= 1
        self._repeats_at_s = [at_s for at_s in self._repeats_at_s if at_s > now_s]
        self._sent_s, self._gist, self._credit = now_s, gist, credit
        return True
