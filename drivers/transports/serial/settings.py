"""The settings that serial drivers share."""

from collections.abc import Sequence
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from drivers.contract import SourceSettings

Baud = Annotated[int, Field(ge=50, le=4_000_000)]
Timeout = Annotated[float, Field(gt=0, le=30)]


def check_port(port: str) -> str:
    """Raises ValueError unless `port` is a path or a network adapter's address."""
    if not port or not port.isprintable():
        raise ValueError("give the port's path, such as /dev/ttyUSB0")
    if "://" in port:
        try:
            url = urlsplit(port)
            is_address = url.scheme in ("socket", "rfc2217") and url.hostname and url.port
        except ValueError:
            is_address = False
        if not is_address or "@" in port:
            raise ValueError("write a network adapter as socket://HOST:PORT or rfc2217://HOST:PORT")
    return port


class SerialSettings(SourceSettings):
    port: str
    baud: Baud = 9600

    _check_port = field_validator("port")(check_port)


class BoardSettings(SerialSettings):
    """For a board that answers requests."""

    poll_interval_s: float = Field(default=1.0, ge=0.001, le=3600)
    reply_timeout_s: Timeout = 1.0
    temperature_probes: tuple[Annotated[int, Field(ge=1)], ...] | None = None
    """The probes that sit on the cells, from 1. None takes them all."""

    def chosen_probes(self, temperatures_c: Sequence[float | None]) -> list[float]:
        chosen = self.temperature_probes
        numbered = enumerate(temperatures_c, 1)
        return [t for probe, t in numbered if t is not None and (chosen is None or probe in chosen)]
