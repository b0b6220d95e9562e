"""The `source` table of the `mqtt` driver."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator

from drivers.contract import SourceSettings
from drivers.transports.mqtt.settings import BrokerSettings

_LONGEST_TOPIC_BYTES = 1024


def _check_topic(topic: str) -> str:
    if not topic.isprintable() or not 0 < len(topic.encode()) <= _LONGEST_TOPIC_BYTES:
        raise ValueError(f"a topic must be 1 to {_LONGEST_TOPIC_BYTES} bytes of printable text")
    if "+" in topic or "#" in topic:
        raise ValueError("a wildcard could mix two batteries; write the topic in full, with {n} for a number")
    return topic


Topic = Annotated[str, AfterValidator(_check_topic)]
FieldPath = Annotated[str, Field(min_length=1)]


class Topics(BaseModel):
    """The topic of each value."""

    model_config = SourceSettings.model_config

    current_a: Topic | None = None
    voltage_v: Topic | None = None
    cell_voltages_v: Topic | list[Topic] | None = None
    temperatures_c: Topic | list[Topic] | None = None
    board_soc_pct: Topic | None = None
    charge_allowed_a: Topic | list[Topic] | None = None
    discharge_allowed_a: Topic | list[Topic] | None = None
    charge_switch: Topic | list[Topic] | None = None
    discharge_switch: Topic | list[Topic] | None = None
    board_alarms: Topic | list[Topic] | None = None


class Fields(BaseModel):
    """Where each value stands in a JSON payload."""

    model_config = SourceSettings.model_config

    current_a: FieldPath | None = None
    voltage_v: FieldPath | None = None
    cell_voltages_v: FieldPath | list[FieldPath] | None = None
    temperatures_c: FieldPath | list[FieldPath] | None = None
    board_soc_pct: FieldPath | None = None
    charge_allowed_a: FieldPath | list[FieldPath] | None = None
    discharge_allowed_a: FieldPath | list[FieldPath] | None = None
    charge_switch: FieldPath | list[FieldPath] | None = None
    discharge_switch: FieldPath | list[FieldPath] | None = None
    board_alarms: FieldPath | list[FieldPath] | None = None
    time: FieldPath | None = None


class MqttSettings(SourceSettings):
    """`docs/mqtt-sources.md` explains each."""

    topic: Topic | None = None
    preset: Literal["esphome", "batmon", "venus"] | None = None
    board: Topic | None = None
    topics: Topics | None = None
    fields: Fields | None = None
    voltage_scale: float = Field(default=1.0, gt=0)
    cell_voltage_scale: float = Field(default=1.0, gt=0)
    temperature_scale: float = Field(default=1.0, gt=0)
    time_scale: float = Field(default=1.0, gt=0)
    allowed_scale: float = Field(default=1.0, gt=0)
    max_age_s: float | None = Field(default=None, ge=1, le=3600)
    on_change: bool | None = None
    broker: BrokerSettings | None = None

    @property
    def arrives_apart(self) -> bool:
        return bool(self.preset or self.topics)

    def scale(self, quantity: str) -> float:
        scales = {
            "voltage_v": self.voltage_scale,
            "cell_voltages_v": self.cell_voltage_scale,
            "temperatures_c": self.temperature_scale,
            "charge_allowed_a": self.allowed_scale,
            "discharge_allowed_a": self.allowed_scale,
        }
        return scales.get(quantity, 1.0)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.broker and not self.broker.host:
            raise ValueError("the source's broker needs a host; leave the table out to use the main broker")
        if self.board and self.preset != "esphome":
            raise ValueError('board picks one BMS of an ESPHome node; set preset = "esphome", or remove it')
        named = self.topics or self.fields
        if self.preset:
            self._check_preset()
        elif self.topics and self.topic:
            raise ValueError("topic has no use beside topics; write each topic in full")
        elif named and not (
            named.current_a and (named.voltage_v or named.cell_voltages_v or self.current_only)
        ):
            table = "topics" if self.topics else "fields"
            raise ValueError(f"{table} needs current_a, and cell_voltages_v or voltage_v")
        if self.arrives_apart and self.fields and self.fields.time:
            raise ValueError(
                "fields.time needs all values in one message; values that arrive apart have none"
            )
        if not self.arrives_apart and (self.max_age_s or self.on_change):
            raise ValueError("max_age_s and on_change are for values that arrive apart; set topics or preset")
        return self

    def _check_preset(self) -> None:
        if self.preset == "venus":
            if not re.fullmatch(r"N/[^/]+/[^/]+/[^/]+", self.topic or ""):
                raise ValueError('the venus preset needs topic = "N/<portal id>/battery/<instance>"')
        elif not self.topic or self.topic.endswith("/"):
            raise ValueError(
                f"the {self.preset} preset needs topic, set to the device's name with no final /"
            )
