"""The times to empty and to full in simulated homes that are filled every day.

SOC is told, so that only the load is judged.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.accuracy.forecast_accuracy import household
from benchmarks.table import Row, markdown
from bms_service import Forecast, Pack
from bms_service.cells.curves import Floats
from bms_service.filters.state import CHARGE_GAIN, OFFSET
from bms_service.prediction.load.history import LoadHistory

STEP_S = 120
_DEEP_SOC, _RESERVE_SOC, _FULL_SOC = 0.1, 0.3, 0.99
_SEEDS = range(100, 106)  # the settings were chosen on others
_DAY = 86_400 // STEP_S

# The panels' peak and the heating's mean, in C; the household's size; what else fills it.
HOMES = {
    "panels": (0.3, 0.0, 2.2, None),
    "panels and a heat pump": (0.35, 0.025, 1.0, None),
    "night tariff": (0.0, 0.0, 1.8, "tariff"),
    "night tariff, a few panels and a heat pump": (0.1, 0.025, 1.2, "tariff"),
    "generator, started at any hour of the day": (0.0, 0.0, 1.65, "generator"),
}


def _weather(chance: np.random.Generator, steps: int, lasts_h: float) -> Floats:
    """Standard normal, and forgetful over that many hours."""
    kept = np.exp(-1 / lasts_h)
    shocks = chance.normal(0, np.sqrt(1 - kept**2), steps * STEP_S // 3600 + 2)
    hourly = list(
        itertools.accumulate(shocks, lambda was, shock: kept * was + shock, initial=chance.normal())
    )
    return np.interp(np.arange(steps) * STEP_S / 3600, np.arange(len(hourly)), hourly)


def live(home: str, seed: int, days: int, least_soc: float) -> tuple[Floats, Floats]:
    """The C-rate and the SOC at each step. At `least_soc`, the grid takes the load."""
    sun_c, heating_c, size, charger = HOMES[home]
    chance, steps = np.random.default_rng(seed), days * _DAY
    hour = np.arange(steps) % _DAY * STEP_S / 3600
    wanted = size * np.fromiter(household(seed), float, 4 * steps).reshape(-1, 4).mean(axis=1)
    wanted -= heating_c * np.exp(0.4 * _weather(chance, steps, 24))
    sky = 1 / (1 + np.exp(-1.5 * _weather(chance, steps, 12) - (0.0 if charger else 1.5)))
    wanted += sun_c * sky * np.maximum(np.sin(np.pi * (hour - 7) / 10), 0.0)
    if charger == "tariff":
        wanted[hour < 6] = 0.2
    elif charger:
        running_h = hour - np.repeat(chance.uniform(7, 17, days), _DAY)
        wanted += 0.22 * ((running_h > 0) & (running_h < 5.5))
    moves = wanted * STEP_S / 3600
    socs = np.array(
        list(itertools.accumulate(moves, lambda soc, move: min(max(soc + move, least_soc), 1.0), initial=0.6))
    )
    return np.diff(socs) * 3600 / STEP_S, socs[1:]


def _crossings(socs: Floats, marks: tuple[float, ...]) -> list[int]:
    """From the third day on, the steps that fall through a mark."""
    is_crossing = np.any([(socs[:-1] >= mark) & (socs[1:] < mark) for mark in marks], axis=0)
    return [step + 1 for step in np.flatnonzero(is_crossing).tolist() if step > 2 * _DAY]


def _told(history: LoadHistory, soc: float) -> Forecast:
    """From a pack that has learnt its battery well."""
    pack = Pack(
        "lfp",
        capacity_ah=1,
        initial_soc_pct=100 * soc,
        initial_soc_sd_pct=0.7,
        reserve_soc_pct=100 * _RESERVE_SOC,
    )
    memory = pack._memory
    memory.belief.cells["doubt"] = 0.0
    for entry, sd in ((CHARGE_GAIN, 0.02), (OFFSET, 0.0005)):
        memory.belief.components["covariance"][..., entry, entry] = sd**2
    pack.step(0.0, 0.0)
    memory.history, memory.timeline.usual_step_s = history, STEP_S
    return pack.forecast()


def _ratios(home: str, seed: int, least_soc: float) -> Iterator[tuple[str, Floats]]:
    """The median, low, high and usual time over the true one, wherever the end comes before the other end.

    That choice favours early ends, so the 5 % point is judged on every forecast: was it too late?
    """
    rates_c, socs = live(home, seed, 14, least_soc)
    ways = dict.fromkeys(_crossings(socs, (0.85, 0.7, 0.5)), "empty") | dict.fromkeys(
        _crossings(-socs, (-0.4, -0.6, -0.8)), "full"
    )
    history = LoadHistory(1.0, 3.3)
    for step, (rate_c, soc) in enumerate(zip(rates_c.tolist(), socs.tolist(), strict=True)):
        history.add(STEP_S, rate_c, is_shed=rate_c == 0 and soc <= _RESERVE_SOC)
        if (way := ways.get(step)) is None:
            continue
        empty, full = int(np.argmax(socs[step:] <= _RESERVE_SOC)), int(np.argmax(socs[step:] >= _FULL_SOC))
        forecast = _told(history, soc)
        if way == "empty" and forecast.status == "ok" and step + _DAY < len(socs):
            yield "warning", np.array([0 < empty * STEP_S < min(forecast.eod_jitp5_s or np.inf, 86_400)])
        if way == "empty" and 0 < empty < full:
            steps, end_soc, times_s = (
                empty,
                _RESERVE_SOC,
                (forecast.eod_median_s, forecast.eod_low_s, forecast.eod_high_s),
            )
        elif way == "full" and 0 < full < _DAY / 2:
            steps, end_soc, times_s = (
                full,
                _FULL_SOC,
                (forecast.full_s, forecast.full_low_s, forecast.full_high_s),
            )
        else:
            continue
        usual_s = 3600 * (end_soc - soc) / rates_c[step - 2 : step + 1].mean()
        yield way, np.nan_to_num(np.array([*times_s, usual_s], float), nan=np.inf) / (steps * STEP_S)


def measure() -> Iterator[Row]:
    for home in HOMES:
        deep, stopped = (
            [each for seed in _SEEDS for each in _ratios(home, seed, least_soc)]
            for least_soc in (_DEEP_SOC, _RESERVE_SOC)
        )
        for name, way, found in (
            ("the reserve", "empty", deep),
            ("a reserve at which the inverter stops", "empty", stopped),
            ("full", "full", deep),
        ):
            median, low, high, usual = np.transpose([ratios for kind, ratios in found if kind == way])
            error, usual_error = (100 * np.median(abs(ratios - 1)) for ratios in (median, usual))
            held = 100 * np.mean((low <= 1) & (high >= 1))
            measured = f"median error {error:.0f} % (usual method {usual_error:.0f} %); {held:.0f} % held"
            yield Row(f"Time to {name}, {home}", measured, "the interval holds 85 %", bool(held >= 85))
        late = 100 * np.mean([is_late for kind, is_late in stopped if kind == "warning"])
        yield Row(f"`eod_jitp5_s` is too late, {home}", f"{late:.0f} %", "under 10 %", bool(late < 10))


if __name__ == "__main__":
    print(markdown(measure()))
