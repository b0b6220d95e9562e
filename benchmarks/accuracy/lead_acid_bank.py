"""Sixty days of a 12 V lead-acid bank seen through a shunt, beside a counter with Peukert's correction."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bms_service import Pack
from bms_service.lab.output import text_table
from simulators.lead_acid import AGM, FLOODED, LeadAcidBank, Make

RATED_AH, DAYS, STEP_S = 200.0, 60, 60
_SHORE_DAYS = (range(2), range(22, 38))
_TAIL_A, _LONGEST_ABSORPTION_S = 0.01 * RATED_AH, 5 * 3600
_USUAL_COUNTER = (1.25, 0.95)
_OTHER_COUNTERS = list(itertools.product((1.0, 1.1, 1.25), (0.85, 0.9, 0.95, 1.0)))


class Case(NamedTuple):
    name: str
    make: Make
    health: float
    air_c: float
    offset_a: float
    seed: int


CASES = (
    Case("AGM, new, near 22 °C", AGM, 1.03, 22, 0.05, 201),
    Case("AGM, 85 % left, near 8 °C", AGM, 0.85, 8, -0.05, 202),
    Case("Flooded, new, near 10 °C", FLOODED, 1.0, 10, 0.05, 203),
    Case("Flooded, 85 % left, near 25 °C", FLOODED, 0.85, 25, -0.05, 204),
)


def voyage(case: Case, days: int = DAYS) -> Iterator[tuple[float, float, float, float, float]]:
    """Time, the shunt's current, voltage and temperature, and the true SOC in percent.

    Away from shore power the sun seldom fills the bank, and under 45 % an engine charges it for two hours.
    """
    random = np.random.default_rng(case.seed)
    bank = LeadAcidBank(case.make, case.health * RATED_AH, soc=0.8)
    sun_a = absorbed_s = engine_s = 0.0
    for time_s in range(0, days * 86_400, STEP_S):
        day, hour = time_s // 86_400, time_s % 86_400 / 3600
        on_shore = any(day in days for days in _SHORE_DAYS)
        if hour == 0:
            sun_a = random.uniform(3, 22)
        if bank.soc < 0.9:
            absorbed_s = 0.0
        bank.temperature_c = case.air_c + 3 * math.sin(2 * math.pi * (hour - 10) / 24)
        engine_s = 7200 if bank.soc < 0.45 else engine_s - STEP_S
        fridge_a, lights_a = 4.0 * (time_s % 2700 < 1080), 4.0 * (18 < hour < 23)
        cooking_a = 70.0 * (7 <= hour < 7.1 or 19 <= hour < 19.15)
        offered_a = sun_a * max(math.sin(math.pi * (hour - 7) / 11), 0.0) * (7 < hour < 18)
        offered_a += 30.0 * on_shore + 40.0 * (engine_s > 0) - 0.8 - fridge_a - lights_a
        offered_a -= cooking_a * (not on_shore)
        is_floating = absorbed_s >= _LONGEST_ABSORPTION_S
        ceiling_v = (13.6 if is_floating else 14.4) - 0.024 * (bank.temperature_c - 25)
        current_a, voltage_v = bank.step(STEP_S, offered_a, ceiling_v)
        if voltage_v > ceiling_v - 0.01:
            absorbed_s += _LONGEST_ABSORPTION_S if current_a < _TAIL_A else STEP_S
        reading_a = round(1.004 * current_a + case.offset_a + random.normal(0, 0.01), 2)
        reading_v = round(voltage_v + random.normal(0, 0.002), 2)
        yield time_s, reading_a, reading_v, round(bank.temperature_c), 100 * bank.soc


def count(samples: np.ndarray, exponent: float, efficiency: float) -> np.ndarray:
    """As a battery monitor: full after three minutes at a float voltage or over, with a tail under 2 %."""
    soc_pct, tail_s, track = 100.0, 0, []
    for current_a, voltage_v in samples[:, 1:3].tolist():
        weight = efficiency if current_a > 0 else max(-20 * current_a / RATED_AH, 1) ** (exponent - 1)
        tail_s = tail_s + STEP_S if voltage_v > 13.4 and 0 <= current_a < 0.02 * RATED_AH else 0
        soc_pct += weight * current_a * STEP_S / 36 / RATED_AH
        soc_pct = 100.0 if tail_s >= 180 else min(max(soc_pct, 0.0), 100.0)
        track.append(soc_pct)
    return np.array(track)


def track(samples: np.ndarray) -> tuple[np.ndarray, set[str]]:
    """Columns of estimate, low and high; and the kinds of finding that were raised."""
    pack = Pack("lead-acid", series=6, capacity_ah=RATED_AH, forecast_interval_s=0)
    rows, kinds = [], set()
    for time_s, current_a, voltage_v, temperature_c, _ in samples.tolist():
        estimate = pack.step(time_s, current_a, None, [temperature_c], voltage_v)
        rows.append((estimate.soc_pct, estimate.soc_low_pct, estimate.soc_high_pct))
        kinds.update(finding["kind"] for finding in estimate.findings)
    return np.array(rows), kinds


def _judge(case: Case) -> list[str]:
    samples = np.array(list(voyage(case)))
    scored, truth = samples[:, 0] > 86_400, samples[:, 4]
    estimates, kinds = track(samples)
    soc, low, high = estimates.T

    def rmse(soc_pct: np.ndarray) -> float:
        return float(np.sqrt(np.mean((soc_pct - truth)[scored] ** 2)))

    usual, best = (
        rmse(count(samples, *_USUAL_COUNTER)),
        min(rmse(count(samples, *each)) for each in _OTHER_COUNTERS),
    )
    held = 100 * np.mean(((low - 0.01 <= truth) & (truth <= high + 0.01))[scored])
    errors = [f"{each:.1f}" for each in (rmse(soc), usual, best)]
    width = np.mean((high - low)[scored])
    return [case.name, *errors, f"{held:.0f} %", f"{width:.1f}", ", ".join(sorted(kinds)) or "none"]


def table() -> str:
    headings = ["Bank", "RMSE", "Counter's", "At its best", "Interval holds", "Its width", "Findings"]
    return text_table(headings, [_judge(case) for case in CASES])
