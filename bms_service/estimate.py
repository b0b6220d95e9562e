"""What a pack says after each sample. `docs/topics.md` explains the fields."""

from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Literal, TypedDict

import numpy as np

from bms_service.cells.curves import Flags, Floats
from bms_service.filters.compiled import Records
from bms_service.filters.state import CELL
from bms_service.learning.condition import Need
from bms_service.prediction.power import CELL_FIELDS, Moment, power_of_cells

Status = Literal["ok", "degraded", "stale"]
Severity = Literal["info", "warning", "alarm"]

PERCENT_DIGITS = 3


class Finding(TypedDict):
    """Something that the pack has noticed. `detail` says what was seen, and what to do."""

    kind: str
    cell: int | None
    severity: Severity
    detail: str


class CellEstimates:
    """Arrays with one value for each cell, worked out when asked for. NaN stands for unknown."""

    __slots__ = (
        "_doubted",
        "_measured_v",
        "_moment",
        "_power",
        "_rated_ah",
        "_records",
        "resistance_soh_pct",
    )

    def __init__(
        self,
        records: bytes,
        rated_ah: float,
        measured_v: Floats | None,
        doubted: Flags | None,
        resistance_soh_pct: Floats,
        moment: Moment,
    ) -> None:
        """`doubted` marks the readings that were missing or not believed; None for none."""
        self._records: bytes | Records = records
        self._rated_ah = rated_ah
        self._measured_v, self._doubted = measured_v, doubted
        self._moment = moment
        self._power: Floats | None = None
        self.resistance_soh_pct = resistance_soh_pct

    @property
    def _cells(self) -> Records:
        if isinstance(self._records, bytes):
            self._records = np.frombuffer(self._records, CELL)
        return self._records

    @property
    def voltage_v(self) -> Floats:
        """As measured, even if the filter did not use it."""
        if self._measured_v is None:
            return np.full(len(self._cells), np.nan)
        if self._doubted is None:
            return self._measured_v.copy()
        return np.where(np.isfinite(self._measured_v), self._measured_v, np.nan)

    @property
    def is_degraded(self) -> Flags:
        """Whether the cell's reading was missing, or not believed."""
        return np.zeros(len(self._cells), bool) if self._doubted is None else self._doubted

    @property
    def _all_power(self) -> Floats:
        if self._power is None:
            self._power = power_of_cells(*self._moment)
        return self._power

    def basis(self) -> tuple[Records, float, Floats]:
        """For a kernel that reads all at once: the filter's records, the rated capacity and the power."""
        return self._cells, self._rated_ah, self._all_power

    def _power_field(self, field: str) -> Floats:
        way, column = CELL_FIELDS[field]
        return self._all_power[:, way, column].copy()

    def _percent(self, field: str) -> Floats:
        return np.asarray((100 * self._cells[field]).round(PERCENT_DIGITS))

    @property
    def soc_pct(self) -> Floats:
        return self._percent("soc")

    @property
    def soc_low_pct(self) -> Floats:
        return self._percent("soc_low")

    @property
    def soc_high_pct(self) -> Floats:
        return self._percent("soc_high")

    @property
    def resistance_ohm(self) -> Floats:
        return np.asarray(self._cells["resistance_ohm"].round(8))

    @property
    def capacity_ah(self) -> Floats:
        return np.asarray((self._rated_ah / self._cells["charge_gain"]).round(4))

    @property
    def soh_pct(self) -> Floats:
        return np.asarray((100 / self._cells["charge_gain"]).round(2))

    @property
    def discharge_power_w(self) -> Floats:
        return self._power_field("discharge_power_w")

    @property
    def discharge_power_low_w(self) -> Floats:
        return self._power_field("discharge_power_low_w")

    @property
    def discharge_power_high_w(self) -> Floats:
        return self._power_field("discharge_power_high_w")

    @property
    def discharge_limit_a(self) -> Floats:
        return self._power_field("discharge_limit_a")

    @property
    def charge_power_w(self) -> Floats:
        return self._power_field("charge_power_w")

    @property
    def charge_power_low_w(self) -> Floats:
        return self._power_field("charge_power_low_w")

    @property
    def charge_power_high_w(self) -> Floats:
        return self._power_field("charge_power_high_w")

    @property
    def charge_limit_a(self) -> Floats:
        return self._power_field("charge_limit_a")


@dataclass(slots=True, kw_only=True)
class Estimate:
    """`low` and `high` are the ends of the 95 % credible interval. None stands for unknown."""

    time: float
    status: Status
    voltage_v: float | None
    current_a: float | None
    temperature_c: float | None
    soc_pct: float
    soc_low_pct: float
    soc_high_pct: float
    capacity_ah: float
    soh_pct: float
    resistance_soh_pct: float | None
    current_offset_a: float
    average_cell: bool
    discharge_power_w: float
    discharge_power_low_w: float
    discharge_power_high_w: float
    discharge_limit_a: float
    discharge_limited_by: str
    discharge_limiting_cell: int | None
    charge_power_w: float
    charge_power_low_w: float
    charge_power_high_w: float
    charge_limit_a: float
    charge_limited_by: str
    charge_limiting_cell: int | None
    energy_wh: float = 0.0
    charged_wh: float = 0.0
    discharged_wh: float = 0.0
    cycles: float = 0.0
    since_full_s: float | None = None
    capacity_low_ah: float | None = None
    capacity_high_ah: float | None = None
    soh_low_pct: float | None = None
    soh_high_pct: float | None = None
    learning_pct: float | None = None
    learning_needs: Need | None = None

    findings: list[Finding] = field(default_factory=list)
    cells: CellEstimates
    predicted_voltage_v: float | None
    """The model's pack voltage before this sample corrected it."""
    faults: dict[str, int]
    """How many of the sample's readings were left out, by reason."""

    @property
    def cell_soc_pct(self) -> Floats:
        return self.cells.soc_pct

    def scalars(self) -> dict[str, Any]:
        """The scalar fields of the `state` message."""
        return dict(zip(SCALARS, _published_values(self), strict=True))

    def message(self) -> dict[str, Any]:
        """The `state` message; `cell_soc_pct` is a numpy array."""
        message = self.scalars()
        message["cell_soc_pct"] = self.cell_soc_pct
        message["findings"] = self.findings
        return message


_NOT_SCALARS = {"findings", "cells", "predicted_voltage_v", "faults"}
SCALARS = tuple(name for name in Estimate.__dataclass_fields__ if name not in _NOT_SCALARS)
_published_values = attrgetter(*SCALARS)
