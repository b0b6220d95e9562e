"""Writes the metrics page. Gauges are read from the latest estimates only now, never for each sample."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, get_args

import numpy as np
import orjson
from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.view import ServiceView
from bms_service.estimate import Severity

_PATIENCE_S = 1.0
_SERIES_IN_SLICE = 100

_Kind = type[GaugeMetricFamily | CounterMetricFamily]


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


async def scrape(registry: CollectorRegistry, view: ServiceView, scheduler: Scheduler) -> bytes:
    """Prometheus's text format, made in short pieces between which samples are served."""
    pieces, until_s = [], time.monotonic() + _PATIENCE_S
    for piece in _pieces(registry, view):
        pieces.append(piece)
        await scheduler.give_way(until_s)
    return b"".join(pieces)


@dataclass
class _OneFamily:
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


def _pieces(registry: CollectorRegistry, view: ServiceView) -> Iterator[bytes]:
    # Taken at one moment, so that an estimate and its interval belong to the same sample.
    estimates = [(pack, pack.estimate) for pack in view.packs.values() if pack.estimate is not None]
    forecasts = {battery.name: outlook for battery in view.batteries if (outlook := battery.outlook)}
    states = {battery.name: state for battery in view.batteries if (state := battery.state)}
    for families in (
        _health(view),
        registry.collect(),
        _from_fields(_STATE, states),
        _from_fields(_METERS, states, CounterMetricFamily),
        _findings(states, view),
        _from_fields(_FORECAST, forecasts),
    ):
        for family in families:
            yield from _in_slices(family)
    for gauge in _CELL + _POWER:
        name = f"bms_cell_{gauge.name}"
        yield f"# HELP {name} {gauge.meaning}.\n# TYPE {name} gauge\n".encode()
        for pack, estimate in estimates:
            if pack.settings.per_cell_topics or gauge in _CELL:
                yield _cell_lines(name, pack.name, gauge.scale * getattr(estimate.cells, gauge.field))


def _in_slices(family: Metric) -> Iterator[bytes]:
    series = family.samples
    for start in range(0, len(series), _SERIES_IN_SLICE):
        family.samples = series[start : start + _SERIES_IN_SLICE]
        text = generate_latest(_OneFamily(family))
        yield text.split(b"\n", 2)[2] if start else text  # HELP and TYPE stand only once


def _health(view: ServiceView) -> Iterator[Metric]:
    packs, batteries, broker = view.packs.values(), view.batteries, view.broker
    yield GaugeMetricFamily("bms_mqtt_connected", "1 while the broker is connected.", broker.connected)
    yield CounterMetricFamily(
        "bms_mqtt_messages_dropped", "Messages not sent, the broker being away or hung.", broker.dropped
    )
    yield _family("source_up", "1 while good samples arrive", {b.name: b.source_up for b in batteries})
    yield _family("sample_age_seconds", "Since the last good sample", {b.name: b.silent_s for b in batteries})
    yield _family("budget_seconds", "Time allowed", {p.name: p.settings.budget_ms / 1000 for p in packs})
    yield _family(
        "current_sign_contradicted",
        "1 if the voltage's response contradicts the current's sign",
        {pack.name: pack.sign_contradicted for pack in packs},
    )
    board_pct = {pack.name: pack.sample.board_soc_pct for pack in packs if pack.sample and pack.source_up}
    yield _family("board_soc_ratio", "The state of charge that the board itself reports", board_pct, 0.01)
    status = GaugeMetricFamily("bms_status", "1 for the pack's present status.", labels=["pack", "status"])
    for battery in batteries:
        present = state["status"] if (state := battery.state) else "stale"
        for name in ("ok", "degraded", "stale"):
            status.add_metric([battery.name, name], name == present)
    yield status
    members = GaugeMetricFamily("bms_bank_member", "1 for each pack of a bank.", labels=["bank", "pack"])
    for bank in view.banks.values():
        for pack in bank.packs:
            members.add_metric([bank.name, pack.name], 1)
    yield members


def _findings(states: dict[str, dict[str, Any]], view: ServiceView) -> Iterator[Metric]:
    counts = GaugeMetricFamily("bms_findings", "How many findings stand.", labels=["pack", "severity"])
    each = GaugeMetricFamily(
        "bms_finding", "1 for each finding that stands.", labels=["pack", "severity", "kind", "cell"]
    )
    for name, state in states.items():
        findings = state["findings"]
        for severity in get_args(Severity):
            counts.add_metric([name, severity], sum(finding["severity"] == severity for finding in findings))
        for finding in findings if name in view.packs else ():  # a bank's would raise every alert twice
            each.add_metric([name, finding["severity"], finding["kind"], str(finding["cell"] or "")], 1)
    yield from (counts, each)


def _from_fields(
    gauges: list[_Gauge], messages: dict[str, dict[str, Any]], kind: _Kind = GaugeMetricFamily
) -> Iterator[Metric]:
    for gauge in gauges:
        values = {pack: message.get(gauge.field) for pack, message in messages.items()}
        yield _family(gauge.name, gauge.meaning, values, gauge.scale, kind)


def _family(
    name: str,
    meaning: str,
    values: dict[str, float | None],
    scale: float = 1.0,
    kind: _Kind = GaugeMetricFamily,
) -> Metric:
    family = kind(f"bms_{name}", f"{meaning}.", labels=["pack"])
    for pack, value in values.items():
        if value is not None:
            family.add_metric([pack], value * scale)
    return family


def _cell_lines(name: str, pack: str, values: np.ndarray) -> bytes:
    """Written here, since prometheus-client takes most of a second for ten thousand cells."""
    escaped = pack.replace("\\", r"\\").replace('"', r"\"")
    head = f'{name}{{cell="'.encode()
    tail = f'",pack="{escaped}"}} '.encode()
    texts = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")
    cells = zip(_cell_numbers(len(texts)), texts, strict=True)
    return b"".join([head + number + tail + text + b"\n" for number, text in cells if text != b"null"])


@lru_cache(maxsize=32)
def _cell_numbers(count: int) -> list[bytes]:
    return [b"%d" % number for number in range(1, count + 1)]
