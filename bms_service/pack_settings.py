"""What a user may say about a pack. Only the cell is required."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bms_service.errors import InputError

MAX_SERIES = 4096

FilterName = Literal["gsf", "ekf", "lkf", "particle", "coulomb", "ocv"]


class PackSettings(BaseModel):
    """`docs/settings.md` explains each. A limit left at None comes from the cell's model or chemistry."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    cell: str = Field(min_length=1)
    series: int = Field(default=1, ge=1, le=MAX_SERIES)
    capacity_ah: float | None = Field(default=None, ge=1e-4, le=1e6)
    filter: FilterName = "gsf"
    learn: bool = True
    initial_soc_pct: float | None = Field(default=None, ge=0, le=100)
    initial_soc_sd_pct: float = Field(default=2.5, gt=0, le=100)
    min_cell_voltage_v: float | None = Field(default=None, gt=0)
    max_cell_voltage_v: float | None = Field(default=None, gt=0)
    max_discharge_a: float | None = Field(default=None, ge=0)
    max_charge_a: float | None = Field(default=None, ge=0)
    min_charge_temperature_c: float | None = Field(default=None, ge=-100, le=100)
    min_discharge_temperature_c: float | None = Field(default=None, ge=-100, le=100)
    max_temperature_c: float | None = Field(default=None, ge=0, le=150)
    reserve_soc_pct: float = Field(default=0.0, ge=0, lt=100)
    power_horizon_s: float = Field(default=10.0, gt=0, le=86_400)
    forecast_interval_s: float = Field(default=30.0, ge=0)
    budget_ms: float = Field(default=100.0, gt=0)
    stale_after_s: float | None = Field(default=None, gt=0)
    per_cell_topics: bool = True

    @model_validator(mode="after")
    def _floor_is_under_ceiling(self) -> Self:
        floor_v, ceiling_v = self.min_cell_voltage_v, self.max_cell_voltage_v
        if floor_v is not None and ceiling_v is not None and floor_v >= ceiling_v:
            raise ValueError("min_cell_voltage_v must be under max_cell_voltage_v")
        return self

    @classmethod
    def parse(cls, values: dict[str, Any]) -> Self:
        """Validate, with a one-line error."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
            name = ".".join(map(str, problem["loc"]))
            if problem["type"] == "extra_forbidden":
                known = ", ".join(cls.model_fields)
                raise InputError(f"{name!r} is no pack setting; choose from {known}") from None
            message = problem["msg"].removeprefix("Value error, ")
            raise InputError(f"{name}: {message}" if name else message) from None
