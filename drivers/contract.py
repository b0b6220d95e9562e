"""The contract between a driver and the program that runs it."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from pydantic import BaseModel, ConfigDict, Field

from drivers.sample import Sample


class OpenError(Exception):
    """The source cannot be opened. The message is one line: the cause, then the remedy."""


class SourceSettings(BaseModel):
    """The `source` table of a pack. Each driver adds its own fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    driver: str
    invert_current: bool = False
    current_scale: float = Field(default=1.0, gt=0)
    clock_speed: float = Field(default=1.0, gt=0)
    """Source seconds in each real one, for a simulator that runs fast on a wire with no time."""
    current_only: bool = False
    """The source need not give a voltage. The daemon sets it for a shunt."""


MessageHandler = Callable[[str, bytes, bool], None]
"""Takes a message's topic, its payload, and whether the broker had retained it."""


class Broker(Protocol):
    """A connection to an MQTT broker that outlives the broker's restarts."""

    def subscribe(self, topic_filters: Sequence[str], handler: MessageHandler) -> None:
        """Deliver matching messages from now on, also after each reconnection."""

    def on_connect(self, callback: Callable[[], None]) -> None:
        """Call back after each connection, once its subscriptions stand."""

    def publish(self, topic: str, payload: bytes) -> None:
        """Send if connected; never blocks."""


class Host(Protocol):
    """What a driver may ask of the program that runs it. No call blocks."""

    @property
    def series(self) -> int:
        """How many cells the pack has in series."""

    @property
    def topic(self) -> str:
        """The pack's own MQTT topic, such as `bms/house`."""

    @property
    def broker(self) -> Broker:
        """The broker that the estimates go to."""

    def deliver(self, sample: Sample) -> None:
        """Hand over a fresh sample. The host applies `invert_current` and `current_scale`."""

    def fault(self, reason: str, detail: str) -> None:
        """Count a fault under `reason`, a short fixed label, and log `detail` at a limited rate."""

    def notice(self, detail: str) -> None:
        """Log something that the owner should know, and that is no fault. Drivers say each thing once."""


@runtime_checkable
class KnowsCapacity(Protocol):
    """A host that can also say how large its pack is."""

    capacity_ah: float | None


@dataclass(frozen=True, slots=True)
class Driver:
    """A driver, as it is registered under the entry point group `bms_service.drivers`.

    `read` delivers samples until it is cancelled. It raises `OpenError` if the source cannot be opened
    and `OSError` if it fails in use; either way it is called again after a pause.
    """

    settings: type[SourceSettings]
    read: Callable[[Any, Host], Awaitable[None]]
    check: Callable[[Any, int], object] | None = None
    """Takes the settings and the series before the start. Raises `OpenError` for what no retry would mend."""
