"""The one reader and writer of a shared port."""

import math
import time
from collections import deque
from functools import partial
from operator import attrgetter
from typing import NoReturn

from drivers.codecs.bus import Asked, Heard, Reply
from drivers.codecs.framing import ECHO
from drivers.codecs.readout import Readout
from drivers.transports.serial.board import REOPEN_AFTER_S
from drivers.transports.serial.bus.member import Member, Outcome
from drivers.transports.serial.bus.settings import BusSettings
from drivers.transports.serial.bus.strangers import Strangers
from drivers.transports.serial.link import Link, open_link
from drivers.transports.serial.steps import Steps

YIELD_S = 60.0
"""How long nothing is sent after another master's request."""
SILENCE_S = 30.0
"""A listener's patience. The slowest stacks take half of it for a round."""
_REOPEN_LISTENER_AFTER_S = 600.0
_SILENT_SHARE = 0.1
"""Of the bus's time, the most that goes to silent packs while others answer."""
_LONGEST_REPLY_S = 4.0
_LONGEST_BURST_S = 0.3
_LONGEST_NAP_S = 1.0
_BY_TURN = attrgetter("due_s", "polled_s")


class Owner:
    def __init__(self, settings: BusSettings) -> None:
        self.settings = settings
        self.codec = settings.codec()
        self.members: list[Member] = []
        self._polled: Member | None = None
        self._unechoed: deque[bytes] = deque(maxlen=4)
        self._quiet_until_s = math.inf
        self._has_sent = False
        self._silent_turn_s = 0.0
        self._rounds_s: dict[float, float] = {}
        self._replied_s = self._checked_s = time.monotonic()
        self._heard_addresses: set[int] = set()
        self._strangers = Strangers()
        self._is_busy = False

    def fault(self, reason: str, detail: str) -> None:
        """A fault of the line goes to the pack that is being asked, or else to the first."""
        if member := self._polled or next(iter(self.members), None):
            member.host.fault(reason, detail)

    async def run(self) -> None:
        settings = self.settings
        await settings.prepare_port()
        async with open_link(self.codec, settings, self) as link:
            if settings.mode != "listen":
                waits = settings.mode == "auto" and settings.can_overhear
                self._quiet_until_s = time.monotonic() + waits * self._listen_s
                link.tap = self._look_for_strangers if waits else None
            await link.run(self._serve(link))

    def _serve(self, link: Link[Heard]) -> Steps[NoReturn]:
        while True:
            now_s = time.monotonic()
            member, due_s = self._next_turn(now_s)
            if member and due_s <= now_s:
                link.tap = None
                yield from self._poll(link, member)
            else:
                # Waking before the line has settled would only lead to a second wait.
                wake_s = max(due_s, link.heard_s + self.settings.gap_s)
                yield from self._listen(link, min(wake_s, now_s + _LONGEST_NAP_S))

    @property
    def _listen_s(self) -> float:
        return max((member.settings.listen_s for member in self.members), default=0.0)

    def _next_turn(self, now_s: float) -> tuple[Member | None, float]:
        if now_s < self._quiet_until_s:
            return None, self._quiet_until_s
        askable = [member for member in self.members if member.can_be_asked]
        member = min(askable, key=_BY_TURN, default=None)
        if member is None or not member.is_silent:
            return member, member.due_s if member else math.inf
        some_answer = any(member.has_answered and not member.is_silent for member in askable)

        def turn(member: Member) -> tuple[float, ...]:
            waits = member.is_silent and some_answer
            turn_s = max(member.due_s, self._silent_turn_s) if waits else member.due_s
            return turn_s, member.due_s, member.polled_s

        member = min(askable, key=turn)
        return member, turn(member)[0]

    def _round_s(self, member: Member, now_s: float) -> float:
        """When this round began. Packs of one pace fall due together, or each delay would part them more."""
        interval_s = member.settings.poll_interval_s
        if now_s >= self._rounds_s.get(interval_s, -math.inf) + interval_s:
            self._rounds_s[interval_s] = now_s
        return self._rounds_s[interval_s]

    def _poll(self, link: Link[Heard], member: Member) -> Steps[None]:
        started_s = time.monotonic()
        if not self._has_sent:
            self._has_sent, self._is_busy, self._replied_s = True, False, started_s
        self._polled = member
        try:
            yield from member.poll(partial(self._ask, link), self._round_s(member, started_s))
        except _LineTakenError:
            return
        finally:
            self._polled = None
        now_s = self._checked_s = time.monotonic()
        if member.is_silent:
            self._silent_turn_s = started_s + (now_s - started_s) / _SILENT_SHARE
            if now_s - self._replied_s > REOPEN_AFTER_S:
                raise TimeoutError(f"no reading for {REOPEN_AFTER_S:g} s, so it is opened again")

    def _ask(self, link: Link[Heard], member: Member, request: bytes) -> Steps[Outcome]:
        yield from self._let_line_settle(link)
        link.send(self.codec.sending(request))
        self._unechoed.append(request)
        sent_s, timeout_s = time.monotonic(), member.settings.reply_timeout_s
        deadline_s = sent_s + timeout_s
        while True:
            replies = self._replies((yield from link.receiving(deadline_s)))
            if not replies and time.monotonic() - link.heard_s >= timeout_s:
                replies = self.codec.at_timeout()
            outcome = None
            for reply in replies:
                if reply.request == request:
                    outcome = self._settle(member, reply) or outcome
            if outcome:
                self._unechoed.clear()
                self._replied_s = time.monotonic()
                return outcome
            if self.codec.pending_bytes or replies:  # a long reply is on its way
                deadline_s = max(deadline_s, min(link.heard_s, sent_s + _LONGEST_REPLY_S) + timeout_s)
            if time.monotonic() >= deadline_s:
                break
        if member.is_required:
            member.host.fault(
                "no_reply", f"no reply from {member.name}; check its address, its cable, and that it is awake"
            )
        return Outcome.SILENT

    def _let_line_settle(self, link: Link[Heard]) -> Steps[None]:
        """What comes meanwhile is late, and is dropped."""
        gap_s, latest_s = self.settings.gap_s, time.monotonic() + _LONGEST_BURST_S
        while True:
            until_s = min(link.heard_s + gap_s, latest_s)
            if late := (yield from link.receiving(until_s)):
                self._replies(late)
            if time.monotonic() >= min(link.heard_s + gap_s, latest_s):
                return

    def _replies(self, heard: list[Heard]) -> list[Reply]:
        """While we poll."""
        replies = []
        for message in heard:
            if isinstance(message, Reply):
                replies.append(message)
            elif self._is_foreign(message):
                raise _LineTakenError
        return replies

    def _is_foreign(self, asked: Asked) -> bool:
        if asked.request in self._unechoed:
            self._unechoed.remove(asked.request)
            self.fault(ECHO, f"{self.settings.port}: skipped an echo, as is usual on two-wire RS485")
            return False
        if self.settings.mode != "auto":
            return False
        self._yield_line()
        return True

    def _yield_line(self) -> None:
        self._quiet_until_s = max(self._quiet_until_s, time.monotonic() + YIELD_S)
        self._has_sent = False
        self._unechoed.clear()
        if not self._is_busy and self.members:
            self._is_busy = True
            self.members[0].host.notice(f"{self.settings.port} has another master, so it is only listened to")

    def _look_for_strangers(self, data: bytes) -> None:
        if self._strangers.are_in(data):
            self._quiet_until_s = max(self._quiet_until_s, time.monotonic() + self._listen_s)

    def _settle(self, member: Member, reply: Reply) -> Outcome | None:
        """None if the reply holds nothing of the pack that was asked."""
        if reply.problem and member.address in (None, reply.address):
            if member.is_required:
                member.host.fault(reply.problem.reason, f"{member.name} {reply.problem.detail}")
            return Outcome.DECLINED
        outcome = None
        for readout in self._trusted(reply):
            if member.address in (None, readout.address):
                member.note(readout)
                outcome = Outcome.ANSWERED
            elif reply.is_by_place and (other := self._member_at(readout.address)):
                other.overhear(readout)
        return outcome

    def _trusted(self, reply: Reply) -> tuple[Readout, ...]:
        """With a pack missing from a stack's reply, those behind it would move up into its place."""
        if not reply.is_by_place or len(reply.readouts) < 2:
            return reply.readouts
        last = reply.readouts[-1].address
        if any(last < (member.address or 0) <= reply.address | 0x0F for member in self.members):
            self.fault(
                "stack_incomplete",
                f"the stack on {self.settings.port} lists {len(reply.readouts)} packs, fewer than are set, "
                "so only the first can be told for sure; check the link cables and the addresses",
            )
            return reply.readouts[:1]
        return reply.readouts

    def _member_at(self, address: int) -> Member | None:
        for member in self.members:
            if member.address == address or (member.address is None and self._heard_addresses <= {address}):
                return member
        return None

    def _listen(self, link: Link[Heard], until_s: float) -> Steps[None]:
        for message in (yield from link.receiving(until_s)):
            if isinstance(message, Asked):
                self._is_foreign(message)
            elif not self._has_sent:  # otherwise it is a late answer to us
                self._overhear(message)
        if (now_s := time.monotonic()) - self._checked_s > SILENCE_S:
            self._checked_s = now_s
            self._report_silence(now_s)

    def _overhear(self, reply: Reply) -> None:
        self._replied_s = time.monotonic()
        if self.settings.mode == "auto":
            self._quiet_until_s = max(self._quiet_until_s, self._replied_s + self._listen_s)
        if reply.problem and (member := self._member_at(reply.address)):
            member.host.fault(reply.problem.reason, f"{member.name} {reply.problem.detail}")
        for readout in self._trusted(reply):
            if readout.current_a is not None:
                self._heard_addresses.add(readout.address)
            if member := self._member_at(readout.address):
                member.overhear(readout)

    def _report_silence(self, now_s: float) -> None:
        if self._has_sent and all(member.can_be_asked for member in self.members):
            return
        if self._heard_addresses:
            addresses = ", ".join(map(str, sorted(self._heard_addresses)))
            advice = f"readings came from address {addresses}; check its address and cable"
        elif self.settings.mode == "auto" and now_s < self._quiet_until_s:
            advice = (
                "another master holds the line, and asks for no readings; use a port that it does not poll"
            )
        else:
            advice = "check the cable and the speed, and that some master asks for readings"
        for member in self.members:
            if now_s - member.read_s > SILENCE_S:
                member.host.fault("silence", f"nothing was heard of {member.name}: {advice}")
        if now_s - self._replied_s > _REOPEN_LISTENER_AFTER_S:
            raise TimeoutError(f"no reading for {_REOPEN_LISTENER_AFTER_S:g} s, so it is opened again")


class _LineTakenError(Exception):
    """Another master spoke in the middle of a poll."""
