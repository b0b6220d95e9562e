"""The `jbd` driver."""

from drivers.board_state import allowed_a
from drivers.codecs.jbd import CELLS, STATUS, Cells, JbdDecoder, Refusal, Reply, Status, read_request
from drivers.contract import Driver, Host
from drivers.sample import Sample
from drivers.transports.serial.board import Board
from drivers.transports.serial.link import open_link
from drivers.transports.serial.settings import BoardSettings


class _JbdBoard(Board[Reply]):
    async def _poll(self) -> Sample | None:
        if not (replies := await self._together(self._read_status, self._read_cells)):
            return None
        status, cells_v = replies
        if status.large_units:
            self._notice_once(
                "the JBD board flags steps of 0.1 A; if the current reads ten times too high, "
                "set current_scale = 0.1"
            )
        return Sample(
            current_a=status.current_a,
            cell_voltages_v=cells_v,
            voltage_v=status.voltage_v,
            temperatures_c=self._chosen_probes(status.temperatures_c),
            board_soc_pct=status.soc_pct,
            charge_allowed_a=allowed_a(status.charge_switch_on),
            discharge_allowed_a=allowed_a(status.discharge_switch_on),
            board_alarms=status.alarms,
        )

    async def _read(self, command: int, kind: type[Reply]) -> Reply | None:
        # The checksum leaves out a reply's command, so only the kind that was asked for counts.
        def pick(reply: Reply) -> Reply | None:
            return reply if isinstance(reply, kind | Refusal) else None

        reply = await self._ask(read_request(command), pick)
        if isinstance(reply, Refusal):
            self._host.fault("refused", f"the JBD board refused read {command:#04x} with {reply.status:#04x}")
        return reply

    async def _read_status(self) -> Status | None:
        reply = await self._read(STATUS, Status)
        return reply if isinstance(reply, Status) and self._fits_pack(reply.cell_count) else None

    async def _read_cells(self) -> list[float] | None:
        reply = await self._read(CELLS, Cells)
        return (
            reply.voltages_v if isinstance(reply, Cells) and self._fits_pack(len(reply.voltages_v)) else None
        )


async def _read(settings: BoardSettings, host: Host) -> None:
    async with open_link(JbdDecoder(), settings, host) as link:
        await _JbdBoard(link, settings, host).run()


DRIVER = Driver(BoardSettings, _read)
