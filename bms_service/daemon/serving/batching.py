"""Which packs have their samples served in batches: those that share a bus, and so come one after another."""

from collections.abc import Mapping

from bms_service.daemon.scheduler import Batcher, Scheduler
from bms_service.daemon.settings.schema import DaemonPackSettings
from drivers.transports.serial.bus.settings import BusSettings

_BUDGET_SHARE = 0.5
_POLL_INTERVAL_SHARE = 0.05


def batchers(packs: Mapping[str, DaemonPackSettings], scheduler: Scheduler) -> dict[str, Batcher]:
    """By the pack's name."""
    spacings_s: dict[str, dict[str, float]] = {}
    for name, pack in packs.items():
        if isinstance(pack.source, BusSettings) and pack.shunt is None:
            spacings_s.setdefault(pack.source.port, {})[name] = min(
                _BUDGET_SHARE * pack.budget_ms / 1000, _POLL_INTERVAL_SHARE * pack.source.poll_interval_s
            )
    by_pack: dict[str, Batcher] = {}
    for of_port in spacings_s.values():
        if len(of_port) > 1:
            by_pack |= dict.fromkeys(of_port, Batcher(scheduler, min(of_port.values())))
    return by_pack
