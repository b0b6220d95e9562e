"""One pack on a shared port: what to ask it and when, and what to make of the replies."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto

from drivers.codecs.bus import BusCodec, Plan
from drivers.codecs.readout import Readout
from drivers.contract import Host
from drivers.transports.serial.bus.gatherer import Gatherer
from drivers.transports.serial.bus.reporter import Reporter
from drivers.transports.serial.bus.settings import BusSettings
from drivers.transports.serial.steps import Steps

_TRIES = 2  # the request that wakes a board is lost
_STATUS_EVERY_POLLS = 3
_STATUS_EVERY_S = 10.0
_FIRST_STATUS_PAUSE_S = 5.0
_LONGEST_STATUS_PAUSE_S = 300.0
_PAIRING_S = 1.5


class Outcome(Enum):
    ANSWERED = auto()
    DECLINED = auto()
    SILENT = auto()


Ask = Callable[["Member", bytes], Steps[Outcome]]


class Member:
    def __init__(self, settings: BusSettings, host: Host, codec: BusCodec) -> None:
        self.settings = settings
        self.host = host
        self.address = settings.pack_address
        self.name = f"the board on {settings.port}"
        if self.address is not None:
            self.name = f"address {self.address} on {settings.port}"
        self.due_s = self.polled_s = 0.0
        self.read_s = time.monotonic()
        """When it last gave a reading."""
        self.misses = 0
        """Polls in a row that gave none."""
        self.has_answered = False
        self.is_required = True
        """Whether the request in hand is one that the pack is known or bound to answer."""
        self._codec = codec
        self._gatherer = Gatherer()
        self._reporter = Reporter(settings, host, self.name)
        self._attempt = 0
        self.can_be_asked = bool(self.plan.measure)
        self._polls_since_status = 0
        self._status_s = -math.inf
        self._failures: Counter[bytes] = Counter()
        self._not_before_s: dict[bytes, float] = {}
        self._current_s = -math.inf
        self._expects_cells = codec.has_cells
        self._pairing: asyncio.TimerHandle | None = None

    @property
    def is_silent(self) -> bool:
        return self.misses >= _TRIES

    @property
    def plan(self) -> Plan:
        return self.settings.plan(self._codec, self._attempt)

    def close(self) -> None:
        if self._pairing:
            self._pairing.cancel()
            self._pairing = None

    def note(self, readout: Readout) -> None:
        if not self._codec.has_cells:
            readout = replace(readout, cell_voltages_v=None)
        self._gatherer.add(readout, time.monotonic())

    def poll(self, ask: Ask, round_s: float) -> Steps[None]:
        """The status comes first, so that it never delays a sample, unless the pack may be silent."""
        started_s = self.polled_s = time.monotonic()
        self._finish()
        is_awake = self.has_answered and not self.is_silent
        self._polls_since_status += 1
        is_due = (
            self._polls_since_status >= _STATUS_EVERY_POLLS or started_s > self._status_s + _STATUS_EVERY_S
        )
        if is_awake and is_due and not self.misses:
            yield from self._read_status(ask)
        yield from self._measure(ask)
        if self._gatherer.known.current_a is not None:
            if not is_awake:
                yield from self._read_status(ask)
            self.misses, self.has_answered = 0, True
        else:
            self.misses += 1
            if self.misses % _TRIES == 0 and not self.has_answered:
                self._attempt += 1
        self._finish()
        self.due_s = time.monotonic() if self.misses == 1 else round_s + self.settings.poll_interval_s

    def overhear(self, readout: Readout) -> None:
        """Take a reply that was not asked for on this pack's behalf. Its current and cells may come apart."""
        now_s = time.monotonic()
        if readout.current_a is not None:
            if self._pairing:
                self._finish()
            # Cells that lie nearer to the current before belong to that one.
            self._gatherer.forget_measured(max(now_s - _PAIRING_S, (now_s + self._current_s) / 2))
            self._current_s = now_s
            self.misses, self.due_s = 0, now_s + self.settings.poll_interval_s
        self.note(readout)
        known = self._gatherer.known
        has_cells = known.cell_voltages_v is not None
        self._expects_cells |= has_cells
        if known.current_a is None:
            return
        if has_cells or (known.voltage_v is not None and not self._expects_cells):
            self._finish()
        elif self._pairing is None:
            self._pairing = asyncio.get_running_loop().call_later(_PAIRING_S, self._finish)

    def _measure(self, ask: Ask) -> Steps[None]:
        """If a later part is lost, all is read again, so that the parts are of one moment."""
        for _ in range(_TRIES):
            is_worth_repeating = False
            for place, request in enumerate(self.plan.measure):
                self.is_required = True
                outcome = yield from ask(self, request)
                if place == 0 and outcome is Outcome.SILENT:
                    return
                self._failures[request] = 0 if outcome is Outcome.ANSWERED else self._failures[request] + 1
                is_worth_repeating |= 0 < self._failures[request] < _TRIES
            if not is_worth_repeating:
                return

    def _read_status(self, ask: Ask) -> Steps[None]:
        self._polls_since_status, self._status_s = 0, time.monotonic()
        for request in self.plan.status if self.settings.read_status else ():
            if time.monotonic() < self._not_before_s.get(request, 0):
                continue
            self.is_required = False
            if (outcome := (yield from ask(self, request))) is Outcome.ANSWERED:
                self._failures[request] = 0
                continue
            self._failures[request] += 1
            if (
                outcome is Outcome.SILENT
                and self._failures[request] == 1
                and self._gatherer.known.current_a is None
            ):
                return  # the pack may have gone, and the others should not wait for each of its requests
            if (surplus := self._failures[request] - _TRIES) >= 0:
                pause_s = _FIRST_STATUS_PAUSE_S * 2 ** min(surplus, 10)
                self._not_before_s[request] = time.monotonic() + min(pause_s, _LONGEST_STATUS_PAUSE_S)
            if surplus == 1:
                self.host.notice(
                    f"{self.name} leaves a request for its status unanswered, so some of its switches, "
                    "limits, alarms or temperatures may be missing"
                )

    def _finish(self) -> None:
        self.close()
        gatherer = self._gatherer
        if gatherer.known.current_a is not None:
            self.read_s = time.monotonic()
            gatherer.forget_drifted(self.read_s)
            self._reporter.report(gatherer.known)
            self._expects_cells = self._reporter.has_seen_cells
        gatherer.forget_measured()
