"""The `daly` driver."""

import time
from collections.abc import Callable

from pydantic import Field

from drivers.codecs import daly_data
from drivers.codecs.daly import HOST_ADDRESSES, LAST_BOARD, DalyDecoder, Frame, read_request
from drivers.codecs.daly_data import Burst, Counts, PackValues
from drivers.contract import Driver, Host
from drivers.sample import Sample
from drivers.transports.serial.board import Board
from drivers.transports.serial.link import Answer, Link, open_link
from drivers.transports.serial.settings import BoardSettings

_CLEAR_CURRENT_A = 1.0
_SIGN_VOTES = 5
_MAX_SIGN_CHECKS = 20
_COUNTS_LAST_S = 60.0
_PROBE_UNPLUGGED_C = -40.0


class DalySettings(BoardSettings):
    board: int | None = Field(default=None, ge=1, le=LAST_BOARD)
    """Take replies from this board only. None takes any."""
    address: int | None = Field(default=None, gt=LAST_BOARD, le=0xFF)
    """The address to ask with. None tries the usual ones."""


class _DalyBoard(Board[Frame]):
    quiet_s = 0.03  # longer than the gaps within a burst, whose surplus frames must pass first

    def __init__(self, link: Link[Frame], settings: DalySettings, host: Host) -> None:
        super().__init__(link, settings, host)
        self._board = settings.board
        numbered = [HOST_ADDRESSES[0] + settings.board - 1] if settings.board else []
        usual = dict.fromkeys([*numbered, *HOST_ADDRESSES])
        self._addresses = [settings.address] if settings.address else list(usual)
        self._counts: Counts | None = None
        self._counted_s = 0.0
        self._sign_checks = 0
        self._sign_agreement = 0

    async def _poll(self) -> Sample | None:
        if self._counts is None or time.monotonic() - self._counted_s > _COUNTS_LAST_S:
            await self._read_counts()
        if not (counts := self._counts):
            return None
        temperatures_c = await self._read_burst(daly_data.TEMPERATURES, counts.probes, tries=1) or []
        replies = await self._together(
            self._read_pack, lambda: self._read_burst(daly_data.CELLS, counts.cells, tries=2)
        )
        if not replies:
            self._counts = None
            return None
        pack, cells_v = replies
        return Sample(
            current_a=pack.current_a,
            cell_voltages_v=cells_v,
            voltage_v=pack.voltage_v,
            temperatures_c=[t for t in self._chosen_probes(temperatures_c) if t != _PROBE_UNPLUGGED_C],
            board_soc_pct=pack.soc_pct,
        )

    async def _read(
        self, command: int, decode: Callable[[bytes], Answer | None], tries: int
    ) -> Answer | None:
        def pick(frame: Frame) -> Answer | None:
            return (
                decode(frame.data)
                if frame.command == command and self._board in (None, frame.board)
                else None
            )

        return await self._ask(read_request(self._addresses[0], command), pick, tries)

    async def _read_counts(self) -> None:
        """Also finds the address that the board answers, and leaves it first."""
        self._counts = None
        for _ in self._addresses:
            if counts := await self._read(daly_data.COUNTS, daly_data.decode_counts, tries=2):
                self._counts = counts if self._fits_pack(counts.cells) else None
                self._counted_s = time.monotonic()
                return
            self._addresses = self._addresses[1:] + self._addresses[:1]

    async def _read_pack(self) -> PackValues | None:
        pack = await self._read(daly_data.PACK, daly_data.decode_pack, tries=2)
        if pack and pack.soc_pct > 100:
            # A frame cut short and filled up with noise passes the 8-bit checksum once in 256 times.
            self._host.fault("implausible", f"dropped a Daly reading with an SOC of {pack.soc_pct} %")
            return None
        return pack

    async def _read_burst(self, command: int, count: int, tries: int) -> list[float] | None:
        for _ in range(tries if count else 0):  # a new Burst for each try, so that two never mix
            if values := await self._read(command, Burst(command, count).add, tries=1):
                return values
        return None

    async def _follow_up(self, sample: Sample) -> None:
        """Compare the current's sign with the direction that the board states, until that is settled."""
        is_settled = abs(self._sign_agreement) >= _SIGN_VOTES or self._sign_checks >= _MAX_SIGN_CHECKS
        if is_settled or abs(sample.current_a) < _CLEAR_CURRENT_A:
            return
        self._sign_checks += 1
        state = await self._read(daly_data.STATE, daly_data.decode_state, tries=1)
        if state is None:
            self._sign_checks += _SIGN_VOTES  # each unanswered check delays a poll
        elif state.direction in ("charging", "discharging"):
            is_charging = (sample.current_a > 0) != self._settings.invert_current
            self._sign_agreement += 1 if is_charging == (state.direction == "charging") else -1
        if self._sign_agreement <= -_SIGN_VOTES:
            self._host.fault(
                "sign_doubtful",
                "the current's sign contradicts the direction that the Daly board states; if a discharge "
                f"shows as positive, set invert_current = {str(not self._settings.invert_current).lower()}",
            )


async def _read(settings: DalySettings, host: Host) -> None:
    async with open_link(DalyDecoder(), settings, host) as link:
        await _DalyBoard(link, settings, host).run()


DRIVER = Driver(DalySettings, _read)
