"""The flags of `bms simulate`, checked."""

import math
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, InstanceOf, ValidationError

from bms_service.errors import InputError
from bms_service.lab.logs import LogOptions
from bms_service.pack_settings import MAX_SERIES

_MOST_READINGS_PER_S = 25
_FASTEST_UNTIMED = 1500
_LONGEST_INTERVAL_S = 120  # the daemon may take a longer one for a gap


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    driver: str
    variant: str | None
    packs: int = Field(ge=1)
    cycle: str | None
    log: Path | None
    log_options: InstanceOf[LogOptions]
    speed: float = Field(ge=0.01, le=1e6)
    interval_s: int = Field(ge=1, le=_LONGEST_INTERVAL_S)
    duration_s: float | None = Field(gt=0)
    cell: str | None
    series: int | None = Field(ge=1, le=MAX_SERIES)
    capacity_ah: float | None = Field(ge=1e-4, le=1e6)
    soc_pct: float = Field(ge=0, le=100)
    air_c: float = Field(ge=-20, le=60)
    current_offset_a: float = Field(ge=-1e6, le=1e6)
    current_gain: float = Field(ge=-10, le=10)
    dead_band_a: float = Field(ge=0)
    balancing: bool
    ailment: list[str] | None
    seed: int = Field(ge=0)
    fault: list[str] | None
    fault_period_s: float = Field(gt=0)
    outage_s: float = Field(gt=0)
    port: str | None = Field(min_length=1)
    mqtt_host: str | None = Field(
        pattern=r"^([0-9A-Za-z_.-]{1,253}|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*)$"
    )
    mqtt_port: int = Field(ge=1, le=65_535)
    http_port: int = Field(ge=1, le=65_535)
    settings_out: Path | None
    truth_out: Path | None

    @property
    def sends_time(self) -> bool:
        return self.driver == "line" or (self.driver == "mqtt" and self.variant in (None, "sample", "json"))

    @property
    def step_s(self) -> int:
        """A wire with no time on it must keep up with the clock, so a fast run takes longer steps."""
        return max(self.interval_s, 1 if self.sends_time else math.ceil(self.speed / _MOST_READINGS_PER_S))

    @classmethod
    def parse(cls, flags: dict[str, Any]) -> Self:
        try:
            request = cls.model_validate(flags)
        except ValidationError as error:
            problem = error.errors()[0]
            name = str(problem["loc"][0])
            message = "give a bare name or address" if name == "mqtt_host" else problem["msg"]
            raise InputError(f"--{name.replace('_', '-')}: {message}") from None
        request._check_together()
        return request

    def _check_together(self) -> None:
        if self.log and self.cycle:
            raise InputError("--log and --cycle both say what to play; give one")
        if self.log and self.packs > 1:
            raise InputError("a log is of one pack; leave --packs out")
        if self.log and (
            self.current_offset_a or self.current_gain != 1 or self.dead_band_a or self.balancing
        ):
            raise InputError("a log is played as it was measured; leave out the sensor and balancing flags")
        if self.log and self.ailment:
            raise InputError("a log is played as it was measured; leave out --ailment")
        if self.log and self.interval_s != 1:
            raise InputError("a log is played as it was measured; leave out --interval-s")
        if self.speed > _FASTEST_UNTIMED and not self.sends_time:
            raise InputError(f"--speed can be {_FASTEST_UNTIMED} at most for this device; lower it")
        if self.outage_s >= self.fault_period_s:
            raise InputError("--outage-s must be shorter than --fault-period-s")
        if self.mqtt_port == self.http_port:
            raise InputError("--mqtt-port and --http-port are the same; change one")
        if self.port and self.driver == "mqtt":
            raise InputError("--port is for serial and CAN devices; use --mqtt-port")
        paths = [path.resolve() for path in (self.log, self.settings_out, self.truth_out) if path]
        if len(set(paths)) < len(paths):
            raise InputError("--log, --settings-out and --truth-out must be different files")
