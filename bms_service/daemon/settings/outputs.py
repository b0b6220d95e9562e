"""The tables `[home_assistant]` and `[venus]`. `docs/integrations.md` explains them."""

from pydantic import BaseModel, ConfigDict, Field, field_validator


class _Output(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    enabled: bool = False


class HomeAssistantSettings(_Output):
    discovery_prefix: str = Field(default="homeassistant", max_length=256)
    interval_s: float = Field(default=60.0, ge=0.5, le=3600)

    @field_validator("discovery_prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str) -> str:
        if not all(prefix.split("/")) or not prefix.isprintable() or set(prefix) & set("+#$"):
            raise ValueError("it would break an MQTT topic; leave out + # $ and any / at either end")
        return prefix


class VenusSettings(_Output):
    # By default the driver on Venus OS gives up after 60 s of silence.
    interval_s: float = Field(default=1.0, ge=0.1, le=30)
