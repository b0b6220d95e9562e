"""What `/healthz` and the status page are told, as plain data."""

from typing import Any

import numpy as np

from bms_service.daemon.view import BankView, BatteryView, PackView, ServiceView, learning_advice
from bms_service.estimate import CellEstimates


def health(view: ServiceView) -> dict[str, Any]:
    """Input, output and storage, each apart."""
    sources_up = all(pack.source_up for pack in view.packs.values())
    sound = sources_up and view.broker.connected and view.storage_problem is None
    return {
        "status": ("ok" if sound else "degraded") if view.ready else "starting",
        "sources": {
            name: {"up": pack.source_up, "silent_s": pack.silent_s, "problem": pack.problem}
            for name, pack in view.packs.items()
        },
        "mqtt": {"connected": view.broker.connected, "problem": view.broker.problem},
        "storage": {"ok": view.storage_problem is None, "problem": view.storage_problem},
    }


def page_header(view: ServiceView) -> dict[str, Any]:
    return {
        "prefix": view.settings.mqtt.prefix,
        "ready": view.ready,
        "compiled_share": view.compiled_share,
        "mqtt_connected": view.broker.connected,
        "problems": [problem for problem in (view.broker.problem, view.storage_problem) if problem],
    }


def page_card(battery: BatteryView) -> dict[str, Any]:
    """What is shown of every battery, open or not."""
    state = battery.state
    card = {
        "name": battery.name,
        "forecasts_on": battery.forecasts_on,
        "silent_s": battery.silent_s,
        "state": state,
        "forecast": battery.outlook,
        "advice": learning_advice(state or {}),
    }
    if isinstance(battery, BankView):
        settings = [pack.settings for pack in battery.packs]
        return card | {
            "packs": [pack.name for pack in battery.packs],
            "horizon_s": min(each.power_horizon_s for each in settings),
            "reserve_soc_pct": max(each.reserve_soc_pct for each in settings),
        }
    return card | {
        "series": battery.settings.series,
        "horizon_s": battery.settings.power_horizon_s,
        "reserve_soc_pct": battery.settings.reserve_soc_pct,
        "problem": battery.problem,
        "sign_contradicted": battery.sign_contradicted,
    }


def page_details(battery: BatteryView, span: str) -> dict[str, Any]:
    """What only an open card needs."""
    estimate = battery.estimate if isinstance(battery, PackView) else None
    since_s = 0.0 if battery.source_up else battery.history_age_s
    return {
        "span": span,
        "charge": battery.history.charge(span, since_s),
        "capacity": battery.history.capacity(since_s),
        "cells": None if estimate is None else _cells(estimate.cells),
    }


def _cells(cells: CellEstimates) -> dict[str, Any]:
    decimals = {"soc_pct": 2, "soc_low_pct": 2, "soc_high_pct": 2}
    decimals |= {"voltage_v": 3, "capacity_ah": 3, "resistance_ohm": 7}
    figures = {field: np.round(getattr(cells, field), places) for field, places in decimals.items()}
    return figures | {"is_degraded": cells.is_degraded}
