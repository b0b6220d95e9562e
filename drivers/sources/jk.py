"""The `jk` driver."""

from pydantic import Field

from drivers.board_state import allowed_a
from drivers.codecs.jk import READ_ALL_REQUEST, JkDecoder, Status
from drivers.contract import Driver, Host
from drivers.sample import Sample
from drivers.transports.serial.board import Board
from drivers.transports.serial.link import open_link
from drivers.transports.serial.settings import Baud, BoardSettings, Timeout


class JkSettings(BoardSettings):
    baud: Baud = 115_200
    reply_timeout_s: Timeout = 2.5
    """The vendor allows 5 s, and the second try takes a late reply to the first."""
    protocol_version: int | None = Field(default=None, ge=0, le=1)
    """Read the current by this version's rule, whatever the board states."""


class _JkBoard(Board[Status]):
    quiet_s = 0.1

    async def _poll(self) -> Sample | None:
        status = await self._ask(READ_ALL_REQUEST, lambda reply: reply)
        if status is None or not self._fits_pack(len(status.cell_voltages_v)):
            return None
        if status.protocol_version != 1:
            self._notice_once(
                f"the JK board states protocol version {status.protocol_version}, and only version 1 was "
                "checked against captures; if the current differs from the vendor's app, set protocol_version"
            )
        return Sample(
            current_a=status.current_a,
            cell_voltages_v=status.cell_voltages_v,
            voltage_v=status.voltage_v,
            temperatures_c=self._chosen_probes(status.temperatures_c),
            board_soc_pct=status.soc_pct,
            charge_allowed_a=allowed_a(status.charge_switch_on),
            discharge_allowed_a=allowed_a(status.discharge_switch_on),
            board_alarms=status.alarms,
        )


async def _read(settings: JkSettings, host: Host) -> None:
    async with open_link(JkDecoder(settings.protocol_version), settings, host) as link:
        await _JkBoard(link, settings, host).run()


DRIVER = Driver(JkSettings, _read)
