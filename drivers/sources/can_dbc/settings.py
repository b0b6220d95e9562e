"""The `source` table of the `can-dbc` driver."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from drivers.contract import SourceSettings
from drivers.transports.can import CanSettings

_ORION: dict[str, Any] = {
    "dbc": Path(__file__).with_name("orion.dbc"),
    "invert_current": True,
    "orion_checksum": ["CellBroadcast"],
    "signals": {
        "current_a": "PackCurrent",
        "voltage_v": "PackVoltage",
        "board_soc_pct": "PackSoc",
        "temperatures_c": ["LowTemperature", "HighTemperature"],
        "cell_voltages_v": "CellVoltage",
        "cell_index": "CellIndex",
    },
}


class Signals(BaseModel):
    """Each is `Signal`, or `Message.Signal` where two messages share the name."""

    model_config = SourceSettings.model_config

    current_a: str = Field(min_length=1)
    voltage_v: str | None = None
    cell_voltages_v: str | list[str] | None = None
    temperatures_c: str | list[str] | None = None
    board_soc_pct: str | None = None
    charge_allowed_a: str | list[str] | None = None
    discharge_allowed_a: str | list[str] | None = None
    charge_switch: str | list[str] | None = None
    discharge_switch: str | list[str] | None = None
    board_alarms: str | list[str] | None = None
    cell_index: str | None = None
    temperature_index: str | None = None
    first_index: int = Field(default=0, ge=0)
    index_counts: Literal["frames", "values"] = "frames"


class Valid(BaseModel):
    """The flag beside each signal, and the `value` that it has when the signal is good."""

    model_config = SourceSettings.model_config

    current_a: str | None = None
    voltage_v: str | None = None
    cell_voltages_v: str | list[str] | None = None
    temperatures_c: str | list[str] | None = None
    board_soc_pct: str | None = None
    value: int = 1


class DbcSettings(CanSettings):
    """`docs/can.md` explains each."""

    preset: Literal["orion"] | None = None
    dbc: Path
    signals: Signals
    valid: Valid = Valid()
    orion_checksum: tuple[str, ...] = ()
    max_age_s: float | None = Field(default=None, ge=1, le=3600)

    @model_validator(mode="after")
    def _has_a_voltage(self) -> Self:
        if not (self.signals.voltage_v or self.signals.cell_voltages_v or self.current_only):
            raise ValueError("name cell_voltages_v or voltage_v under signals")
        return self

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("preset") != "orion":
            return table
        signals = table.get("signals", {})
        return (
            _ORION
            | table
            | {"signals": _ORION["signals"] | signals if isinstance(signals, dict) else signals}
        )
