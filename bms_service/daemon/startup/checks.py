"""What can be found wrong before the daemon starts, beyond the settings' own form."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping

from bms_service.cells.files import load_cell
from bms_service.daemon.settings.schema import Settings
from bms_service.errors import InputError
from bms_service.pack import Pack
from bms_service.pack_settings import PackSettings
from drivers import registry
from drivers.contract import OpenError, SourceSettings
from drivers.transports.mqtt.settings import BrokerSettings
from drivers.transports.serial.bus.sharing import check_shared_ports, contested_ports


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
        check_shared_ports(_sources(settings))
    for name, bank in settings.banks.items():
        _check_alike(name, {pack: settings.packs[pack] for pack in bank.packs})


def doubts(settings: Settings) -> list[str]:
    """What leaves a part unread, but lets the rest run."""
    return contested_ports(_sources(settings))


def _sources(settings: Settings) -> dict[str, SourceSettings]:
    packs = settings.packs.items()
    return {f"{name}.{table}": source for name, pack in packs for table, source in pack.sources.items()}


def _check_alike(bank: str, packs: Mapping[str, PackSettings]) -> None:
    """A cell file that names no chemistry may be of any."""
    chemistries = {}
    for name, pack in packs.items():
        with _blamed_on(f"packs.{name}"):
            if (chemistry := load_cell(pack.cell).chemistry) != "other":
                chemistries[name] = f"{chemistry} cells"
    counts = {name: f"series = {pack.series}" for name, pack in packs.items()}
    for traits in (chemistries, counts):
        for (first, one), (second, other) in itertools.pairwise(traits.items()):
            if one != other:
                raise InputError(
                    f"banks.{bank}: {first} has {one} and {second} has {other}, so they cannot be in "
                    "parallel; correct the pack's settings, or take it out of the bank"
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
