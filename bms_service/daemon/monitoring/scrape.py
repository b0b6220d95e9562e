"""Writes the metrics page. Gauges are read from the latest estimates only now, never for each sample."""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple, get_args

from prometheus_client import generate_latest

from bms_service.daemon.monitoring.exposition import Kind, cell_lines, family, heading, labels
from bms_service.daemon.monitoring.metrics import Metrics
from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.view import Message, ServiceView
from bms_service.estimate import Severity, Status

_PATIENCE_S = 1.0
_LONGEST_RUN_S = 0.001


class _Gauge(NamedTuple):
    field: str
    name: str
    meaning: str
    scale: float = 1.0


def _with_interval(stem: str, unit: str, base_unit: str, meaning: str, scale: float = 1.0) -> list[_Gauge]:
    ends = {"": "", "_low": ": low end of the 95 % interval", "_high": ": high end of the 95 % interval"}
    return [
        _Gauge(f"{stem}{end}_{unit}", f"{stem}{end}_{base_unit}", meaning + remark, scale)
        for end, remark in ends.items()
    ]


_COMMON = [
    *_with_interval("soc", "pct", "ratio", "State of charge", 0.01),
    _Gauge("voltage_v", "voltage_volts", "Measured voltage"),
    _Gauge("capacity_ah", "capacity_coulombs", "Learnt capacity", 3600.0),
    _Gauge("soh_pct", "soh_ratio", "Learnt capacity over the rated one", 0.01),
    _Gauge("resistance_soh_pct", "resistance_soh_ratio", "Health by resistance", 0.01),
]
_POWER = [
    *_with_interval("discharge_power", "w", "watts", "Discharge power available"),
    *_with_interval("charge_power", "w", "watts", "Charge power available"),
]
_STATE = [
    *_COMMON,
    *_POWER,
    _Gauge("current_a", "current_amperes", "Measured current; positive charges"),
    _Gauge("current_offset_a", "current_offset_amperes", "Learnt offset of the current sensor"),
    _Gauge("temperature_c", "temperature_celsius", "Measured temperature"),
    _Gauge("discharge_limit_a", "discharge_limit_amperes", "Discharge current to keep under"),
    _Gauge("charge_limit_a", "charge_limit_amperes", "Charge current to keep under"),
    *_with_interval("capacity", "ah", "coulombs", "Learnt capacity", 3600.0)[1:],
    *_with_interval("soh", "pct", "ratio", "Learnt capacity over the rated one", 0.01)[1:],
    _Gauge("learning_pct", "learning_ratio", "How far learning has come", 0.01),
    _Gauge("energy_wh", "energy_joules", "Energy left above the reserve", 3600.0),
    _Gauge("since_full_s", "since_full_seconds", "Since it was last full"),
]
_METERS = [
    _Gauge("charged_wh", "charged_joules", "Energy put in", 3600.0),
    _Gauge("discharged_wh", "discharged_joules", "Energy taken out", 3600.0),
    _Gauge("cycles", "cycles", "Equivalent full cycles"),
]
_FORECAST = [
    *_with_interval("eod", "s", "seconds", "Time left to the end of discharge"),
    *_with_interval("full", "s", "seconds", "Time to full"),
    _Gauge("eod_median_s", "eod_median_seconds", "Time by which the end has a 50 % chance"),
    _Gauge("eod_jitp5_s", "eod_jitp5_seconds", "Time by which the end has a 5 % chance"),
    _Gauge("eod_jitp15_s", "eod_jitp15_seconds", "Time by which the end has a 15 % chance"),
    _Gauge("eod_probability", "eod_probability_ratio", "Chance of an end within the time looked ahead"),
    _Gauge("limiting_cell", "eod_limiting_cell", "The cell most likely to end the discharge"),
]
_CELL = [*_COMMON, _Gauge("resistance_ohm", "resistance_ohms", "Learnt resistance")]


async def scrape(metrics: Metrics, view: ServiceView, scheduler: Scheduler) -> bytes:
    """Prometheus's text format, made in short runs between which samples are served."""
    pieces, resumed_s = [], time.monotonic()
    until_s = resumed_s + _PATIENCE_S
    for piece in _pieces(metrics, view):
        pieces.append(piece)
        if time.monotonic() - resumed_s > _LONGEST_RUN_S:
            await scheduler.give_way(until_s)
            resumed_s = time.monotonic()
    return b"".join(pieces)


def _pieces(metrics: Metrics, view: ServiceView) -> Iterator[bytes]:
    # Taken at one moment, so that an estimate and its interval belong to the same sample.
    estimates = [(pack, pack.estimate) for pack in view.packs.values() if pack.estimate is not None]
    forecasts = {battery.name: outlook for battery in view.batteries if (outlook := battery.outlook)}
    states = {battery.name: state for battery in view.batteries if (state := battery.state)}
    yield from _health(view, states)
    yield from metrics.latency.pieces()
    yield from metrics.stages.pieces()
    yield generate_latest(metrics.process)
    yield from (counters.text() for counters in metrics.counters)
    yield from _from_fields(_STATE, states)
    yield from _from_fields(_METERS, states, "counter")
    yield from _findings(states, view)
    yield from _from_fields(_FORECAST, forecasts)
    for gauge in _CELL + _POWER:
        name = f"bms_cell_{gauge.name}"
        yield heading(name, gauge.meaning).encode()
        for pack, estimate in estimates:
            if pack.settings.per_cell_topics or gauge in _CELL:
                yield cell_lines(name, pack.name, gauge.scale * getattr(estimate.cells, gauge.field))


def _health(view: ServiceView, states: Mapping[str, Message]) -> Iterator[bytes]:
    packs, batteries, broker = view.packs.values(), view.batteries, view.broker
    yield family("bms_mqtt_connected", "1 while the broker is connected", [("", broker.connected)])
    yield family(
        "bms_mqtt_messages_dropped_total",
        "Messages not sent, the broker being away or hung",
        [("", broker.dropped)],
        "counter",
    )
    yield _by_pack("source_up", "1 while good samples arrive", {b.name: b.source_up for b in batteries})
    yield _by_pack(
        "sample_age_seconds", "Since the last good sample", {b.name: b.silent_s for b in batteries}
    )
    yield _by_pack("budget_seconds", "Time allowed", {p.name: p.settings.budget_ms / 1000 for p in packs})
    yield _by_pack(
        "current_sign_contradicted",
        "1 if the voltage's response contradicts the current's sign",
        {pack.name: pack.sign_contradicted for pack in packs},
    )
    board_pct = {pack.name: pack.sample.board_soc_pct for pack in packs if pack.sample and pack.source_up}
    yield _by_pack("board_soc_ratio", "The state of charge that the board itself reports", board_pct, 0.01)
    present = {battery.name: states.get(battery.name, {}).get("status", "stale") for battery in batteries}
    statuses = [
        (labels(pack=name, status=status), status == present[name])
        for name in present
        for status in get_args(Status)
    ]
    yield family("bms_status", "1 for the pack's present status", statuses)
    members = [(labels(bank=b.name, pack=pack.name), 1) for b in view.banks.values() for pack in b.packs]
    yield family("bms_bank_member", "1 for each pack of a bank", members)


def _findings(states: Mapping[str, Message], view: ServiceView) -> Iterator[bytes]:
    counts, each = [], []
    for name, state in states.items():
        findings = state["findings"]
        for severity in get_args(Severity):
            count = sum(finding["severity"] == severity for finding in findings)
            counts.append((labels(pack=name, severity=severity), count))
        for finding in findings if name in view.packs else ():  # a bank's would raise every alert twice
            cell = str(finding["cell"] or "")
            each.append((labels(pack=name, severity=finding["severity"], kind=finding["kind"], cell=cell), 1))
    yield family("bms_findings", "How many findings stand", counts)
    yield family("bms_finding", "1 for each finding that stands", each)


def _from_fields(
    gauges: list[_Gauge], messages: Mapping[str, Message], kind: Kind = "gauge"
) -> Iterator[bytes]:
    for gauge in gauges:
        values = {pack: message.get(gauge.field) for pack, message in messages.items()}
        name = f"{gauge.name}_total" if kind == "counter" else gauge.name
        yield _by_pack(name, gauge.meaning, values, gauge.scale, kind)


def _by_pack(
    name: str, meaning: str, values: Mapping[str, float | None], scale: float = 1.0, kind: Kind = "gauge"
) -> bytes:
    series = [(labels(pack=pack), value * scale) for pack, value in values.items() if value is not None]
    return family(f"bms_{name}", meaning, series, kind)
