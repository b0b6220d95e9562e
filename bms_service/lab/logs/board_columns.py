"""What the board itself said: its SOC, the currents that it allowed, and its alarms."""

from dataclasses import replace
from typing import Any

import numpy as np

from bms_service.lab.logs.body import Block, Body
from bms_service.lab.logs.quantities import Quantity, best_ranked
from bms_service.lab.logs.vocabulary import Role
from bms_service.lab.tables.numbers import NumberFormat, unit_beside
from bms_service.lab.tables.units import unit_named

_FULL_SCALES = (1.0, 100.0, 1e3, 1e4, 1e6)  # LeafSpy counts in millionths


def _first(body: Body, role: Role, symbol: str) -> Quantity | None:
    """The estimate does not rest on these columns, so one that is odd is passed over."""
    usual = unit_named(symbol)
    assert usual is not None
    for column in best_ranked(body.header.having(role)):
        unit = unit_beside(body.head[column], usual.quantity) or column.heading.unit
        if not column.heading.strange_unit:
            return Quantity(column, NumberFormat(body.usual_mark, unit or usual), unit is not None)
    return None


def _board_soc(body: Body) -> Quantity | None:
    soc = _first(body, Role.BOARD_SOC, "1")
    values = soc.read(body.head) if soc else np.empty(0)
    values = values[values > 0]
    if soc is None or soc.is_stated:
        return soc
    if not len(values):
        return soc.taken_as("%")
    full = next((scale for scale in _FULL_SCALES if np.quantile(values, 0.95) <= 1.1 * scale), None)
    return (
        replace(soc, format=replace(soc.format, unit=soc.format.unit._replace(scale=1 / full)))
        if full
        else None
    )


class BoardColumns:
    def __init__(self, body: Body) -> None:
        self.soc = _board_soc(body)
        found = {
            "board_soc": self.soc,
            "charge_allowed_a": _first(body, Role.CHARGE_ALLOWED, "A"),
            "discharge_allowed_a": _first(body, Role.DISCHARGE_ALLOWED, "A"),
        }
        self._numbers = {name: quantity for name, quantity in found.items() if quantity}
        self._alarms = body.header.having(Role.ALARMS)
        limits = [str(quantity.column) for name, quantity in self._numbers.items() if name != "board_soc"]
        self.notes = [f"board's limits: {' and '.join(limits)}"] if limits else []
        if self.soc:
            self.notes.append(f"board's SOC: {self.soc.column}, which the estimate does not use")

    def read(self, block: Block) -> dict[str, Any]:
        """Fields of `Log`."""
        fields: dict[str, Any] = {name: quantity.read(block) for name, quantity in self._numbers.items()}
        if self._alarms:
            fields["board_alarms"] = np.array(block[self._alarms[0]], dtype=object)
        return fields
