"""The entities of a battery, and the message that they all read."""

import math
from typing import Any, NamedTuple

from bms_service.daemon.view import BatteryView, PackView

_LONGEST_STATE = 255  # Home Assistant's own limit
_MOST_FINDINGS = 20  # its recorder drops attributes over 16 kB


class Entity(NamedTuple):
    key: str
    name: str
    unit: str | None = None
    device_class: str | None = None
    decimals: int | None = None
    """It is rounded to these, since every change is a row in the recorder. None for what is no number."""
    diagnostic: bool = False
    enabled: bool = True
    state_class: str = "measurement"
    platform: str = "sensor"
    has_attributes: bool = False


_METER = "total_increasing"
_ALWAYS = (
    Entity("soc_pct", "State of charge", "%", "battery", 1),
    Entity("soc_low_pct", "State of charge, at least", "%", None, 1),
    Entity("soc_high_pct", "State of charge, at most", "%", None, 1),
    Entity("voltage_v", "Voltage", "V", "voltage", 2),
    Entity("current_a", "Current", "A", "current", 2),
    Entity("power_w", "Power", "W", "power", 1),
    Entity("temperature_c", "Temperature", "°C", "temperature", 1),
    Entity("discharge_power_low_w", "Discharge power available", "W", "power", 0),
    Entity("charge_power_low_w", "Charge power available", "W", "power", 0),
    Entity("discharge_limit_a", "Discharge current limit", "A", "current", 1),
    Entity("charge_limit_a", "Charge current limit", "A", "current", 1),
    Entity("energy_kwh", "Energy left", "kWh", "energy_storage", 3),
    Entity("charged_kwh", "Energy in", "kWh", "energy", 3, state_class=_METER),
    Entity("discharged_kwh", "Energy out", "kWh", "energy", 3, state_class=_METER),
    Entity("since_full_h", "Time since full", "h", "duration", 0),
    Entity("problem", "Problem", None, "problem", platform="binary_sensor"),
    Entity("findings", "Findings", decimals=0, has_attributes=True),
    Entity("gravest_finding", "Gravest finding"),
    Entity("cycles", "Cycles", decimals=1, diagnostic=True, state_class=_METER),
    Entity("capacity_ah", "Capacity", "Ah", None, 1, diagnostic=True),
    Entity("capacity_low_ah", "Capacity, at least", "Ah", None, 1, diagnostic=True),
    Entity("capacity_high_ah", "Capacity, at most", "Ah", None, 1, diagnostic=True),
    Entity("soh_pct", "State of health", "%", None, 1, diagnostic=True),
    Entity("soh_low_pct", "State of health, at least", "%", None, 0, diagnostic=True),
    Entity("soh_high_pct", "State of health, at most", "%", None, 0, diagnostic=True),
    Entity("learning_pct", "Learning", "%", None, 0, diagnostic=True),
    Entity("status", "Status", diagnostic=True),
)
_OF_FORECASTS = (
    Entity("eod_s", "Time left", "s", "duration", 0),
    Entity("eod_median_s", "Time left, median", "s", "duration", 0),
    Entity("eod_low_s", "Time left, at least", "s", "duration", 0),
    Entity("eod_high_s", "Time left, at most", "s", "duration", 0),
    Entity("full_s", "Time to full", "s", "duration", 0),
    Entity("full_low_s", "Time to full, at least", "s", "duration", 0, enabled=False),
    Entity("full_high_s", "Time to full, at most", "s", "duration", 0, enabled=False),
)
_OF_PACKS = (
    Entity("cell_low_pct", "Lowest cell", "%", None, 1, diagnostic=True),
    Entity("cell_high_pct", "Highest cell", "%", None, 1, diagnostic=True),
    Entity("cell_spread_mv", "Cell voltage spread", "mV", "voltage", 0, diagnostic=True),
)
_OF_BANKS = (Entity("packs_up", "Packs reporting", decimals=0, diagnostic=True),)


def entities_of(battery: BatteryView) -> list[Entity]:
    entities = [*_ALWAYS, *(_OF_FORECASTS if battery.forecasts_on else ())]
    if not isinstance(battery, PackView):
        return [*entities, *_OF_BANKS]
    cells = range(1, battery.settings.series + 1) if battery.settings.per_cell_topics else ()
    voltages = [
        Entity(f"cell_{n}_v", f"Cell {n} voltage", "V", "voltage", 3, diagnostic=True, enabled=False)
        for n in cells
    ]
    return [*entities, *_OF_PACKS, *voltages]


def values_of(battery: BatteryView, entities: list[Entity]) -> dict[str, Any]:
    """A null shows as unknown."""
    figures = _figures(battery)
    values = {}
    for entity in entities:
        value = figures.get(entity.key)
        if value is not None and entity.decimals is not None:
            value = round(value, entity.decimals or None) if math.isfinite(value) else None
        values[entity.key] = value
    return values | {"attributes": {"findings": figures["standing"][:_MOST_FINDINGS]}}


def _figures(battery: BatteryView) -> dict[str, Any]:
    state = battery.state or {}
    figures = (battery.outlook or {}) | state
    for key, field, factor in (
        ("energy_kwh", "energy_wh", 1e-3),
        ("charged_kwh", "charged_wh", 1e-3),
        ("discharged_kwh", "discharged_wh", 1e-3),
        ("since_full_h", "since_full_s", 1 / 3600),
        ("power_w", "voltage_v", state["current_a"]),
    ):
        figures[key] = None if state[field] is None else state[field] * factor
    findings = figures["standing"] = state["findings"]
    figures["findings"] = len(findings)
    figures["problem"] = "ON" if any(finding["severity"] != "info" for finding in findings) else "OFF"
    figures["gravest_finding"] = _in_words(findings[0]) if findings else "Nothing"
    if isinstance(battery, PackView) and battery.estimate:
        socs_pct, cells_v = battery.estimate.cells.soc_pct.tolist(), battery.estimate.cells.voltage_v.tolist()
        figures |= {"cell_low_pct": min(socs_pct), "cell_high_pct": max(socs_pct)}
        figures |= {f"cell_{n}_v": cell_v for n, cell_v in enumerate(cells_v, 1)}
        if read_v := [cell_v for cell_v in cells_v if math.isfinite(cell_v)]:
            figures["cell_spread_mv"] = 1000 * (max(read_v) - min(read_v))
    return figures


def _in_words(finding: dict[str, Any]) -> str:
    text: str = f"{finding['pack']}: {finding['detail']}" if "pack" in finding else finding["detail"]
    return text if len(text) <= _LONGEST_STATE else text[: _LONGEST_STATE - 1] + "…"
