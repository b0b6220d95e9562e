"""The `vedirect` driver. It only listens."""

from drivers.codecs.vedirect import Block, VeDirectDecoder
from drivers.contract import Driver, Host
from drivers.sample import Sample
from drivers.sampling.plausible import deliver_plausible
from drivers.transports.serial.link import open_link
from drivers.transports.serial.settings import Baud, SerialSettings

_SILENCE_S = 3.0


class VeDirectSettings(SerialSettings):
    baud: Baud = 19_200
    any_device: bool = False
    """Take the current of a charger or DC meter as the battery's."""


def _deliver(block: Block, settings: VeDirectSettings, host: Host) -> None:
    if block.current_a is None or block.voltage_v is None:
        host.fault("missing_value", f"{settings.port}: the device sent no current or no voltage")
    elif block.is_battery_monitor or settings.any_device:
        sample = Sample(
            current_a=block.current_a,
            voltage_v=block.voltage_v,
            temperatures_c=[] if block.temperature_c is None else [block.temperature_c],
            board_soc_pct=block.soc_pct,
            board_alarms=block.alarms,
        )
        deliver_plausible(sample, host)
    else:
        host.fault(
            "wrong_device",
            f"{settings.port} is a charger or DC meter, which sees only its own current; use a battery "
            "monitor, or set any_device = true if all of the battery's current flows through it",
        )


async def _read(settings: VeDirectSettings, host: Host) -> None:
    async with open_link(VeDirectDecoder(), settings, host) as link:
        while True:
            live = [block for block in await link.listen(_SILENCE_S) if block.fields.keys() & {"V", "I"}]
            if live:
                _deliver(live[-1], settings, host)  # any before it were held up on the way, and are old


DRIVER = Driver(VeDirectSettings, _read)
