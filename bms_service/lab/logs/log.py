"""A log's rows, in the service's own units and sign."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bms_service.cells.curves import Floats

_UNKNOWN = {"f": np.nan, "b": False, "O": ""}


@dataclass(frozen=True)
class Log:
    """A whole log, or a run of its rows. Positive current charges the battery; NaN marks a missing value."""

    time_s: Floats
    current_a: Floats
    cell_voltages_v: Floats
    """Rows by cells. A log with only the pack's voltage has one column: the average cell."""
    temperature_c: Floats | None = None
    """The median of the battery's sensors, as the pack takes it."""
    reference_soc: Floats | None = None
    """A fraction."""
    notes: tuple[str, ...] = ()
    """What the reader took for each column and the sign, and what it left out. Empty in a chunk."""
    interrupted: NDArray[np.bool_] | None = None
    """True where nothing is known of the time since the row before."""
    pack_voltage_v: Floats | None = None
    """Only beside the cells' own."""
    board_soc: Floats | None = None
    """The board's own estimate, as a fraction."""
    charge_allowed_a: Floats | None = None
    discharge_allowed_a: Floats | None = None
    board_alarms: NDArray[np.object_] | None = None
    """Each row's phrases, joined by `|`."""
    probes_c: Floats | None = None
    """Rows by sensors."""

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Log":
        return replace(self, **{name: column[rows] for name, column in self._columns().items()})

    def _columns(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    @staticmethod
    def join(chunks: Sequence["Log"], notes: Sequence[str] = ()) -> "Log":
        """A column that only some chunks have is unknown in the others."""
        parts = [chunk._columns() for chunk in chunks]
        columns = {name: _joined(name, parts) for name in dict.fromkeys(chain.from_iterable(parts))}
        return Log(**columns, notes=tuple(notes))


def _joined(name: str, parts: Sequence[dict[str, Any]]) -> Any:
    widest = max((part[name] for part in parts if name in part), key=lambda column: column.shape[1:])
    starts = np.cumsum([0, *(len(part["time_s"]) for part in parts)])
    whole = np.full((starts[-1], *widest.shape[1:]), _UNKNOWN[widest.dtype.kind], widest.dtype)
    for start, part in zip(starts, parts, strict=False):
        if name in part:
            whole[start:][tuple(map(slice, part[name].shape))] = part[name]
    return whole
