"""The `can-dbc` driver: any BMS whose frames a DBC file describes. It only listens."""

import asyncio
import contextlib

from drivers.codecs.can_frame import Frame
from drivers.contract import Driver, Host
from drivers.sampling.joiner import Joiner
from drivers.sampling.live_joiner import Joining
from drivers.sources.can_dbc.database import load_database
from drivers.sources.can_dbc.decoder import DbcDecoder
from drivers.sources.can_dbc.settings import DbcSettings
from drivers.transports.can import listen


def build_decoder(settings: DbcSettings, series: int) -> DbcDecoder:
    """Raises `OpenError` if the file cannot be read, or lacks a signal that the settings name."""
    return DbcDecoder(load_database(settings.dbc), settings, series)


async def _read(settings: DbcSettings, host: Host) -> None:
    decoder = await asyncio.to_thread(build_decoder, settings, host.series)
    if settings.dbc.name == "orion.dbc" and settings.preset:
        host.notice("an Orion's installer defines frames 0x6B0 and 0x6B1; check the current against a meter")
    joiner = Joiner(host.series, max_age_s=settings.max_age_s, speed=settings.clock_speed)

    def take(frame: Frame) -> None:
        for quantity, index, value in decoder.decode(frame, joining.board.note):
            joining.add(quantity, index, value)
            if value is None and quantity == "current_a":
                host.fault("bad_current", "the BMS marks its current as invalid")

    with contextlib.closing(Joining(joiner, host)) as joining:
        await listen(settings, decoder.addresses, take, host.fault, needed=decoder.current_address)


DRIVER = Driver(DbcSettings, _read, check=build_decoder)
