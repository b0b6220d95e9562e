"""The `can-daly` driver. It sends read requests only."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from typing import NoReturn, TypeVar

from pydantic import Field

from drivers.board_state import BoardState
from drivers.codecs import daly_data
from drivers.codecs.can_frame import Frame
from drivers.contract import Driver, Host
from drivers.sample import Sample
from drivers.sampling.plausible import deliver_plausible
from drivers.transports.can import CanSettings, Link, connected

_PRIORITY = 0x18
_HOST = 0x40
_COMMANDS = (
    *(daly_data.PACK, daly_data.COUNTS, daly_data.CELLS, daly_data.TEMPERATURES),
    *(daly_data.STATE, daly_data.FAILURES),
)
_MISSES_TO_REST = 2
_QUIET_S = 0.02  # a board misses a request that follows its reply at once
_COUNTS_LAST_S = 60.0
_PROBE_UNPLUGGED_C = -40.0

_Answer = TypeVar("_Answer")


class DalyCanSettings(CanSettings):
    bitrate: int = Field(default=250_000, gt=0)
    board: int = Field(default=1, ge=1, lt=_HOST)
    poll_interval_s: float = Field(default=1.0, ge=0.01, le=3600)
    reply_timeout_s: float = Field(default=0.5, ge=0.01, le=60)


def _frame_id(command: int, to: int, sender: int) -> int:
    return int.from_bytes([_PRIORITY, command, to, sender])


class _Board:
    def __init__(self, link: Link, settings: DalyCanSettings, host: Host) -> None:
        self._link = link
        self._settings = settings
        self._host = host
        self._quiet_s = _QUIET_S / settings.clock_speed
        self._counts: daly_data.Counts | None = None
        self._counted_s = 0.0
        self._board = BoardState()
        self._misses: Counter[int] = Counter()
        self._counts_from_zero = False

    async def run(self) -> NoReturn:
        while True:
            next_s = time.monotonic() + self._settings.poll_interval_s
            if sample := await self._poll():
                deliver_plausible(self._board.added_to(sample), self._host)
            else:
                self._counts = None  # what answers next may be another board
            await asyncio.sleep(next_s - time.monotonic())

    async def _poll(self) -> Sample | None:
        if self._counts is None or time.monotonic() - self._counted_s > _COUNTS_LAST_S:
            self._counts = await self._ask(daly_data.COUNTS, daly_data.decode_counts)
            self._counted_s = time.monotonic()
            self._misses.clear()
            self._counts_from_zero = False
        if (counts := self._counts) is None:
            return None
        if counts.cells != (series := self._host.series):
            self._host.fault(
                "wrong_cell_count", f"the board has {counts.cells} cells, but series = {series}; change it"
            )
            return None
        await self._read_statements()
        temperatures_c = await self._ask_burst(daly_data.TEMPERATURES, counts.probes) or []
        # The current comes first, and the cells get one try, so that the two are measured together.
        if (pack := await self._ask(daly_data.PACK, daly_data.decode_pack)) is None:
            return None
        cells_v = await self._ask_burst(daly_data.CELLS, series)
        return Sample(
            current_a=pack.current_a,
            cell_voltages_v=cells_v or [None] * series,
            voltage_v=pack.voltage_v,
            temperatures_c=[probe_c for probe_c in temperatures_c if probe_c != _PROBE_UNPLUGGED_C],
            board_soc_pct=pack.soc_pct,
        )

    async def _read_statements(self) -> None:
        if state := await self._ask_optional(daly_data.STATE, daly_data.decode_state):
            self._board.note("charge_switch", 0, state.charge_switch_on)
            self._board.note("discharge_switch", 0, state.discharge_switch_on)
        if (alarms := await self._ask_optional(daly_data.FAILURES, daly_data.decode_alarms)) is not None:
            self._board.note("board_alarms", 0, alarms)

    async def _ask_optional(self, command: int, decode: Callable[[bytes], _Answer]) -> _Answer | None:
        """A board that ignores the command is left in peace for a while, since each try delays a poll."""
        if self._misses[command] >= _MISSES_TO_REST:
            return None
        answer = await self._ask(command, decode)
        self._misses[command] = self._misses[command] + 1 if answer is None else 0
        return answer

    async def _ask_burst(self, command: int, count: int) -> list[float] | None:
        burst = daly_data.Burst(command, count, only_from_zero=self._counts_from_zero)
        values = await self._ask(command, burst.add) if count else None
        self._counts_from_zero |= bool(values) and burst.is_from_zero
        return values

    async def _ask(self, command: int, decode: Callable[[bytes], _Answer | None]) -> _Answer | None:
        """The last answer before the bus goes quiet: an earlier one is a late reply to an older request."""
        board, answer = self._settings.board, None
        self._link.discard_waiting()
        await self._link.send(Frame(_frame_id(command, board, _HOST), bytes(daly_data.DATA_BYTES), True))
        deadline_s = time.monotonic() + self._settings.reply_timeout_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            frame = await self._link.receive_within(left_s if answer is None else min(left_s, self._quiet_s))
            if frame is None:
                break
            if len(frame.data) != daly_data.DATA_BYTES:
                self._host.fault("short_frame", f"a Daly reply has {len(frame.data)} bytes")
            elif frame.id == _frame_id(command, _HOST, board):
                answer = answer if (decoded := decode(frame.data)) is None else decoded
        if answer is None:
            self._host.fault(
                "no_reply",
                f"board {board} did not answer request {command:#x}; check the wiring, bitrate and board, "
                "and set its sleep time to 65535",
            )
        return answer


async def _read(settings: DalyCanSettings, host: Host) -> None:
    replies = {(_frame_id(command, _HOST, settings.board), True) for command in _COMMANDS}
    async with connected(settings, replies, host.fault) as link:
        await _Board(link, settings, host).run()


DRIVER = Driver(DalyCanSettings, _read)
