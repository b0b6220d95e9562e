"""What the page, the metrics and the further outputs may read of the running daemon.

Only the daemon writes to these objects, and only on the event loop. It replaces an estimate, a forecast or a
sample whole and never changes one, so a reader may keep it.
"""

import math
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bms_service.daemon.history import History
from bms_service.daemon.settings.schema import DaemonPackSettings, Settings
from bms_service.estimate import Estimate
from bms_service.prediction.forecast import Forecast
from drivers.sample import Sample
from drivers.transports.mqtt.connection import MqttConnection

Message = Mapping[str, Any]

_ADVICE = {
    "full_charge": "A full charge would help most.",
    "deep_discharge": "A deep discharge would help most.",
    "use": "Ordinary use is all that it needs.",
}


def learning_advice(state: Message) -> str:
    """In an owner's words; empty if nothing is needed."""
    return _ADVICE.get(state.get("learning_needs") or "", "")


@dataclass(slots=True, kw_only=True)
class _Chronicled:
    history: History = field(default_factory=History)
    history_noted_s: float | None = None
    """When its latest entry was true, by the monotonic clock."""

    @property
    def history_age_s(self) -> float:
        return 0.0 if self.history_noted_s is None else time.monotonic() - self.history_noted_s


@dataclass(slots=True)
class PackView(_Chronicled):
    name: str
    topic: str
    settings: DaemonPackSettings
    estimate: Estimate | None = None
    """The latest, widened while the source is stale. None before the first sample."""
    remembered: Estimate | None = None
    """From the saved state, for the pack's bank to go by until there is an `estimate`."""
    barred_until_s: tuple[float, float] = (-math.inf, -math.inf)
    """Likewise: until when its temperature bars discharge, and charge, by the monotonic clock."""
    leaked_at_s: dict[str, float] = field(default_factory=dict)
    """By way: when its bank last saw current pass its open switch, by the monotonic clock. It is saved."""
    forecast: Forecast | None = None
    """The latest. None before the first one, and while the source is stale."""
    sample: Sample | None = None
    """The sample behind the estimate, with the current's sign and scale applied."""
    time_s: float | None = None
    """The `time` that was published with the estimate."""
    arrived_s: float | None = None
    """When the latest good sample came, by the monotonic clock."""
    source_up: bool = False
    problem: str | None = None
    """The latest fault since the latest good sample."""
    sign_contradicted: bool = False
    _stated: tuple[Estimate, dict[str, Any]] | None = field(default=None, init=False, repr=False)
    _foreseen: tuple[Forecast, dict[str, Any]] | None = field(default=None, init=False, repr=False)

    @property
    def silent_s(self) -> float | None:
        return None if self.arrived_s is None else time.monotonic() - self.arrived_s

    @property
    def state(self) -> dict[str, Any] | None:
        """The `state` message, without what it says of each cell. All readers share it."""
        if self.estimate is None:
            return None
        if self._stated is None or self._stated[0] is not self.estimate:
            more = {"time": self.time_s, "findings": self.estimate.findings}
            self._stated = self.estimate, self.estimate.scalars() | more
        return self._stated[1]

    @property
    def outlook(self) -> dict[str, Any] | None:
        """The scalar fields of the `forecast` message."""
        if self.forecast is None:
            return None
        if self._foreseen is None or self._foreseen[0] is not self.forecast:
            self._foreseen = self.forecast, self.forecast.scalars()
        return self._foreseen[1]

    @property
    def forecasts_on(self) -> bool:
        return self.settings.forecast_interval_s > 0


@dataclass(slots=True)
class BankView(_Chronicled):
    name: str
    topic: str
    packs: list[PackView]
    state: dict[str, Any] | None = None
    outlook: dict[str, Any] | None = None

    @property
    def source_up(self) -> bool:
        return self.state is not None and self.state["status"] != "stale"

    @property
    def silent_s(self) -> float | None:
        return min((silent_s for pack in self.packs if (silent_s := pack.silent_s) is not None), default=None)

    @property
    def forecasts_on(self) -> bool:
        return any(pack.forecasts_on for pack in self.packs)


BatteryView = BankView | PackView


@dataclass(slots=True)
class ServiceView:
    settings: Settings
    packs: dict[str, PackView]
    broker: MqttConnection
    scrape: Callable[[], Awaitable[bytes]]
    """The metrics, in Prometheus's text format 0.0.4. It lets samples pass while it works."""
    banks: dict[str, BankView] = field(default_factory=dict)
    compiled_share: float | None = None
    """How far the first start's compilation has come. None if there is none."""
    ready: bool = False
    """Compilation is over and the sources are being read."""
    storage_problem: str | None = None
    """Why the latest save or recording failed, if it did."""

    @property
    def batteries(self) -> list[BatteryView]:
        """Each bank and then its packs, and last the packs that stand alone."""
        ordered: dict[str, BatteryView] = {}
        for bank in self.banks.values():
            ordered[bank.name] = bank
            ordered |= {pack.name: pack for pack in bank.packs}
        return [*(ordered | self.packs).values()]
