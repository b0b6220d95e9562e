"""Makes a sample of what aiobmsble has read. Any of its keys may be absent."""

from collections.abc import Mapping
from typing import Any

from drivers.board_state import allowed_a, flagged
from drivers.codecs.jbd import PROTECTIONS
from drivers.sample import Sample

_ON_CELLS = {"GENERIC", "CELL", "CELL_MAX", "CELL_MIN"}
_SPEAK_JBD = {"jbd", "eleksol"}


def to_sample(values: Mapping[str, Any], kind: str) -> Sample | None:
    """None without a current. Several packs behind one address are one average cell."""
    packs = values.get("packs") or []
    is_alone = max(len(packs), values.get("pack_count", 1)) <= 1
    if packs and is_alone:
        values = {**packs[0], **values}
    if (current_a := values.get("current")) is None:
        return None
    probes = [
        probe for part in (values, *(() if is_alone else packs)) for probe in part.get("temp_values", ())
    ]
    cells_v = list(values.get("cell_voltages") or ()) if is_alone or not packs else []
    return Sample(
        current_a=float(current_a),
        cell_voltages_v=cells_v or None,
        voltage_v=values.get("voltage"),
        temperatures_c=[float(probe.value) for probe in probes if probe.type.name in _ON_CELLS],
        board_soc_pct=values.get("battery_level"),
        charge_allowed_a=allowed_a(values.get("chrg_mosfet")),
        discharge_allowed_a=allowed_a(values.get("dischrg_mosfet")),
        board_alarms=_alarms(values, kind),
    )


def _alarms(values: Mapping[str, Any], kind: str) -> list[str]:
    code = values.get("problem_code", 0)
    if kind in _SPEAK_JBD:
        return flagged(code, PROTECTIONS)
    return [f"problem code {code:#x}"] if code else ["a problem"] if values.get("problem") else []
