"""What the page, the metrics and the further outputs may read of the running daemon.

Only the daemon writes to these objects, and only on the event loop. It replaces an estimate, a forecast or a
sample whole and never changes one, so a reader may keep it.
"""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from bms_service.daemon.settings.schema import DaemonPackSettings, Settings
from bms_service.estimate import Estimate
from bms_service.prediction.forecast import Forecast
from drivers.sample import Sample
from drivers.transports.mqtt.connection import MqttConnection


@dataclass(slots=True)
class PackView:
    name: str
    topic: str
    settings: DaemonPackSettings
    estimate: Estimate | None = None
    """The latest, widened while the source is stale. None before the first sample."""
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

    @property
    def silent_s(self) -> float | None:
        return None if self.arrived_s is None else time.monotonic() - self.arrived_s


@dataclass(slots=True)
class ServiceView:
    settings: Settings
    packs: dict[str, PackView]
    broker: MqttConnection
    scrape: Callable[[], Awaitable[bytes]]
    """The metrics, in Prometheus's text format 0.0.4. It lets samples pass while it works."""
    ready: bool = False
    """Compilation is over and the sources are being read."""
    storage_problem: str | None = None
    """Why the latest save or recording failed, if it did."""
