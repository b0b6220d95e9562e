"""What the daemon may be told. `docs/settings.md` explains each setting."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from bms_service.daemon.settings.outputs import HomeAssistantSettings, VenusSettings
from bms_service.pack_settings import PackSettings
from drivers import registry
from drivers.contract import SourceSettings
from drivers.transports.mqtt.settings import BrokerSettings

MAX_PACKS = 1000
_MAX_NAME_BYTES = 64


def _topic_level(name: str) -> str:
    if not name or name != name.strip() or not name.isprintable() or name[0] == "$" or set(name) & set("/+#"):
        raise ValueError(
            f"the name {name!r} would break an MQTT topic; it cannot be empty, hold / + # or a control "
            "character, begin with $, or begin or end with a space"
        )
    if len(name.encode()) > _MAX_NAME_BYTES:
        raise ValueError(f"the name is too long for a topic; keep it to {_MAX_NAME_BYTES} bytes")
    return name


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


class MqttSettings(BrokerSettings):
    prefix: str = Field(default="bms", max_length=256)
    use_mosquitto: bool = True

    @field_validator("prefix")
    @classmethod
    def _levels_are_sound(cls, prefix: str) -> str:
        for level in prefix.split("/"):
            _topic_level(level)
        return prefix

    @model_validator(mode="after")
    def _embedded_broker_is_open(self) -> Self:
        if self.host is None and (self.uses_tls or self.username):
            raise ValueError("the embedded broker has no login or TLS; set host to use your own broker")
        return self


class HttpSettings(_Table):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=9808, ge=1, le=65_535)


class RecordingSettings(_Table):
    enabled: bool = False
    dir: Path | None = None
    max_file_mb: float = Field(default=20.0, ge=0.001)
    max_total_mb: float = Field(default=200.0, ge=0.002)

    @model_validator(mode="after")
    def _two_files_fit(self) -> Self:
        if "max_file_mb" in self.model_fields_set and 2 * self.max_file_mb > self.max_total_mb:
            raise ValueError("max_total_mb must be at least twice max_file_mb")
        return self


class DaemonPackSettings(PackSettings):
    """A pack, and where its samples come from."""

    source: SourceSettings = Field(default={}, validate_default=True)
    shunt: SourceSettings | None = None

    @property
    def sources(self) -> dict[str, SourceSettings]:
        """By the name of its table."""
        return {"source": self.source} | ({"shunt": self.shunt} if self.shunt else {})

    @field_validator("source", "shunt", mode="before")
    @classmethod
    def _parse_as_its_driver_does(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            return table
        if table and "driver" not in table:
            raise ValueError(f"driver is missing; choose from {', '.join(registry.names())}")
        table = table or {"driver": "mqtt"}
        if info.field_name == "shunt":
            table = table | {"current_only": True}
        return registry.load(str(table["driver"])).settings.model_validate(table)


class BankSettings(_Table):
    packs: list[str] = Field(min_length=1, max_length=MAX_PACKS)


_Name = Annotated[str, AfterValidator(_topic_level)]


class Settings(_Table):
    state_dir: Path = Path("state")
    save_interval_s: float = Field(default=60.0, gt=0)
    log_level: str = Field(default="info", pattern="^(debug|info|warning|error)$")
    mqtt: MqttSettings = MqttSettings()
    http: HttpSettings = HttpSettings()
    recording: RecordingSettings = RecordingSettings()
    home_assistant: HomeAssistantSettings = HomeAssistantSettings()
    venus: VenusSettings = VenusSettings()
    packs: dict[_Name, DaemonPackSettings] = Field(default={}, max_length=MAX_PACKS)
    banks: dict[_Name, BankSettings] = Field(default={}, max_length=MAX_PACKS)

    @model_validator(mode="after")
    def _banks_are_made_of_packs(self) -> Self:
        homes: dict[str, str] = {}
        for name, bank in self.banks.items():
            if name in self.packs:
                raise ValueError(f"banks.{name}: a pack has this name, and so its topics; rename one")
            for pack in bank.packs:
                if pack not in self.packs:
                    known = ", ".join(self.packs) or "the tables [packs.NAME]"
                    raise ValueError(f"banks.{name}: there is no pack {pack[:80]!r}; choose from {known}")
                if pack in homes:
                    raise ValueError(f"banks.{name}: {pack} is already in banks.{homes[pack]}; name it once")
                homes[pack] = name
        return self

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if not self.packs:
            raise ValueError('there is no pack; add a table such as [packs.house] with cell = "lfp"')
        if self.mqtt.host is None and self.mqtt.address[1] == self.http.port:
            raise ValueError("mqtt.port and http.port are the same; change one")
        return self
