"""The cell file's contents. `docs/cell-files.md` describes each field."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

FORMAT_VERSION = 2
MAX_KNOTS = 64
MAX_CURRENT_SETS = 8
MAX_BRANCHES = 4

Chemistry = Literal["lfp", "nmc", "nca", "lco", "sodium-ion", "lead-acid", "nimh", "other"]


def _rising(values: list[float]) -> list[float]:
    if any(after <= before for before, after in pairwise(values)):
        raise ValueError("each value must be greater than the one before")
    return values


Axis = Annotated[list[float], Field(min_length=1, max_length=2000), AfterValidator(_rising)]
Table = float | list[float] | list[list[float]]
"""One number, one for each of the section's `soc_pct`, or such a row for each of `temperatures_c`."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Limits(Section):
    min_voltage_v: PositiveFloat
    max_voltage_v: PositiveFloat
    max_discharge_a: PositiveFloat | None = None
    max_charge_a: PositiveFloat | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_voltage_v >= self.max_voltage_v:
            raise ValueError("min_voltage_v must be under max_voltage_v")
        return self


class FiveParameters(Section):
    v0: float
    vl: float
    alpha: float
    beta: float
    gamma: float


class Curve(Section):
    soc_pct: Axis | None = None
    voltage_v: list[float] | list[list[float]] | None = None
    polynomial: Annotated[list[float], Field(min_length=2, max_length=32)] | None = None
    five_parameter: FiveParameters | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(form is not None for form in (self.voltage_v, self.polynomial, self.five_parameter)) != 1:
            raise ValueError("give exactly one of voltage_v, polynomial and five_parameter")
        if self.voltage_v is not None and len(self.soc_pct or ()) < 2:
            raise ValueError("voltage_v needs soc_pct, with two points or more")
        return self


class Hysteresis(Section):
    span_soc_pct: PositiveFloat = 3.0
    relaxation_s: PositiveFloat | None = None
    soc_pct: Axis | None = None
    voltage_v: Table = 0.0


class SeriesResistance(Section):
    current_a: float = 0.0
    spread_a: PositiveFloat = 1.0
    ohm: Table


class Branch(Section):
    time_constant_s: PositiveFloat
    lag_s: NonNegativeFloat | list[NonNegativeFloat] = 0.0
    saturating_v: NonNegativeFloat | list[NonNegativeFloat] | None = None
    ohm: Table


class Resistance(Section):
    saturation_a: PositiveFloat | None = None
    soc_pct: Axis | None = None
    series: list[SeriesResistance] = Field(min_length=1, max_length=MAX_CURRENT_SETS)
    branch: list[Branch] = Field(default=[], max_length=MAX_BRANCHES)


class Gassing(Section):
    """Charging current that splits water and stores nothing: `current_a` at `voltage_v` and 25 °C."""

    current_a: PositiveFloat
    voltage_v: PositiveFloat
    doubling_v: float = Field(ge=0.005)
    doubling_c: float = Field(default=10.0, ge=1.0)


class Noise(Section):
    """The defaults suit a model copied from a data sheet or a paper."""

    soc_sd_pct: NonNegativeFloat = 1.0
    capacity_sd_pct: NonNegativeFloat = 5.0
    resistance_sd_pct: NonNegativeFloat = 40.0
    polarisation_sd_pct: NonNegativeFloat = 40.0
    scatter_pct: NonNegativeFloat = 30.0
    stretch_sd_pct: NonNegativeFloat | None = None
    soc_pct: Axis | None = None
    voltage_sd_v: Table | None = None
    curve_sd_v: Table | None = None


class CellFile(Section):
    format_version: Literal[1, 2]
    name: str
    chemistry: Chemistry = "other"
    origin: str = ""
    generic: bool = False
    capacity_ah: PositiveFloat | None = None
    energy_j: PositiveFloat | None = None
    charge_efficiency: float = Field(default=1.0, gt=0.5, le=1.0)
    small_cell_stretch: float | None = Field(default=None, ge=1.0, le=1.5)
    temperatures_c: Axis = [25.0]
    limits: Limits
    ocv: Curve
    charge_ocv: Curve | None = None
    hysteresis: Hysteresis = Hysteresis()
    resistance: Resistance
    gassing: Gassing | None = None
    noise: Noise = Noise()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.capacity_ah is None) == (self.energy_j is None):
            raise ValueError("give exactly one of capacity_ah and energy_j")
        for name, curve in (("ocv", self.ocv), ("charge_ocv", self.charge_ocv)):
            if curve:
                self._check(f"{name}.voltage_v", curve.voltage_v, curve.soc_pct)
        self._check("hysteresis.voltage_v", self.hysteresis.voltage_v, self.hysteresis.soc_pct)
        self._check("noise.voltage_sd_v", self.noise.voltage_sd_v, self.noise.soc_pct)
        self._check("noise.curve_sd_v", self.noise.curve_sd_v, self.noise.soc_pct)
        for series in self.resistance.series:
            self._check("resistance.series.ohm", series.ohm, self.resistance.soc_pct)
        for branch in self.resistance.branch:
            self._check("resistance.branch.ohm", branch.ohm, self.resistance.soc_pct)
            for name, values in (("lag_s", branch.lag_s), ("saturating_v", branch.saturating_v)):
                if isinstance(values, list) and len(values) != len(self.temperatures_c):
                    raise ValueError(f"resistance.branch.{name} needs one value for each of temperatures_c")
            if branch.saturating_v and not self.resistance.saturation_a:
                raise ValueError("resistance.branch.saturating_v needs resistance.saturation_a")
        return self

    def _check(self, name: str, table: Table | None, soc_pct: list[float] | None) -> None:
        if table is None:
            return
        if isinstance(table, list):
            nested = bool(table) and isinstance(table[0], list)
            if nested and len(table) != len(self.temperatures_c):
                raise ValueError(f"{name} needs one row for each of temperatures_c")
            if soc_pct is None or any(np.size(row) != len(soc_pct) for row in (table if nested else [table])):
                raise ValueError(f"{name} needs one value for each of its section's soc_pct")
        if np.min(table) < 0:
            raise ValueError(f"{name} must not be negative")
