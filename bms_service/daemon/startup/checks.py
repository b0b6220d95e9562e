"""What can be found wrong before the daemon starts, beyond the settings' own form."""

import contextlib
from collections.abc import Iterator

from bms_service.daemon.settings.schema import Settings
from bms_service.errors import InputError
from bms_service.pack import Pack
from drivers import registry
from drivers.contract import OpenError
from drivers.transports.mqtt.settings import BrokerSettings
from drivers.transports.serial.bus.sharing import check_shared_ports


def build_packs(settings: Settings, *, warm: bool) -> dict[str, Pack]:
    packs = {}
    for name, pack_settings in settings.packs.items():
        with _blamed_on(f"packs.{name}"):
            packs[name] = Pack.from_settings(pack_settings)
    for pack in packs.values() if warm else ():
        pack.warm_up()
    return packs


def check_files(settings: Settings) -> None:
    """Read every password and certificate file, and let each driver check what its source names."""
    with _blamed_on("mqtt"):
        _read_credentials(settings.mqtt)
    for name, pack in settings.packs.items():
        for table, source in pack.sources.items():
            with _blamed_on(f"packs.{name}.{table}"):
                if check := registry.load(source.driver).check:
                    check(source, pack.series)
                for _, value in source:
                    if isinstance(value, BrokerSettings):
                        _read_credentials(value)
    with _blamed_on("packs"):
        packs = settings.packs.items()
        check_shared_ports(
            {f"{name}.{table}": s for name, pack in packs for table, s in pack.sources.items()}
        )


def _read_credentials(broker: BrokerSettings) -> None:
    broker.read_password()
    broker.tls_context()


@contextlib.contextmanager
def _blamed_on(table: str) -> Iterator[None]:
    try:
        yield
    except (InputError, OpenError) as error:
        raise InputError(f"{table}: {error}") from None


def summary(settings: Settings) -> list[str]:
    mqtt = settings.mqtt
    kind = "embedded" if mqtt.host is None else "TLS" if mqtt.uses_tls else "no TLS"
    lines = [
        "broker: {}:{} ({})".format(*mqtt.address, kind),
        f"page and metrics: {settings.http.host}:{settings.http.port}",
        f"saved state: {settings.state_dir}, every {settings.save_interval_s:g} s",
    ]
    for name, pack in settings.packs.items():
        size = f", {pack.capacity_ah:g} Ah" if pack.capacity_ah else ""
        origin = pack.source.driver + (f", with the current of {pack.shunt.driver}" if pack.shunt else "")
        lines.append(f"{mqtt.prefix}/{name}: {pack.series} x {pack.cell}{size}, from {origin}")
    for name, bank in settings.banks.items():
        lines.append(f"{mqtt.prefix}/{name}: a bank of {', '.join(bank.packs)}")
    return lines
