"""Thirty winter days of a house battery with a poor current sensor, beside a counter that resets at full."""

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.table import Row, markdown
from bms_service import Pack
from simulators.cycles import house
from simulators.pack import Sensors, SimulatedPack
from simulators.reading import Reading

SERIES, CAPACITY_AH, DAYS = 16, 280.0, 30
STEP_S = 20
_FULL_DAYS = (1, 20)
_FULL_V, _FULL_BELOW_A, _CHARGER_A = 3.52, 6.0, 40.0
_WINTER_SUN = 0.45


def _charger_a(pack: SimulatedPack, current_a: float) -> float:
    """Constant current, then constant voltage on the highest cell."""
    while current_a > _FULL_BELOW_A and pack.preview(current_a, STEP_S).voltage_v.max() > _FULL_V:
        current_a *= 0.9
    return current_a


def winter(offset_a: float, seed: int) -> Iterator[tuple[Reading, bool]]:
    """Each reading, and whether the pack has just been filled.

    The sun seldom covers the load. At 25 % the house goes over to the grid and the battery idles, feeding
    only its own electronics, until the sun has brought it back to 35 %.
    """
    sensors = Sensors(current_offset_a=offset_a, dead_band_a=0.4, current_noise_c_rate=0.0002)
    pack = SimulatedPack(
        "lfp", series=SERIES, capacity_ah=CAPACITY_AH, soc_pct=70, sensors=sensors, balancing=True, seed=seed
    )
    load, charger_a, on_grid = house(seed), 0.0, False
    for step in range(DAYS * 86_400 // STEP_S):
        day, second = divmod(step * STEP_S, 86_400)
        pack.air_c = 10 + 3 * np.sin(2 * np.pi * second / 86_400)
        current_a = CAPACITY_AH * sum(itertools.islice(load, STEP_S)) / STEP_S
        on_grid = pack.soc_pct < (35 if on_grid else 25)
        if current_a > 0:
            current_a *= _WINTER_SUN * (pack.soc_pct < 90)
        elif on_grid:
            current_a = -0.1
        if second == 0 and day + 1 in _FULL_DAYS:
            charger_a = _CHARGER_A
        filled = False
        if charger_a:
            current_a = charger_a = _charger_a(pack, charger_a)
            if filled := charger_a <= _FULL_BELOW_A:
                charger_a = 0.0
        yield pack.step(current_a, STEP_S), filled


def track(offset_a: float, seed: int) -> np.ndarray:
    """Columns of day, truth, estimate, low, high and counter, from the first full charge on."""
    pack = Pack("lfp", series=SERIES, capacity_ah=CAPACITY_AH, forecast_interval_s=0)
    rows, counter_pct = [], None
    for reading, filled in winter(offset_a, seed):
        estimate = pack.step(
            reading.time_s, reading.current_a, reading.cell_voltages_v, reading.temperatures_c
        )
        if filled:
            counter_pct = 100.0
        elif counter_pct is not None:
            counter_pct = min(max(counter_pct + reading.current_a * STEP_S / 36 / CAPACITY_AH, 0), 100)
        if counter_pct is not None:
            ours = (estimate.soc_pct, estimate.soc_low_pct, estimate.soc_high_pct)
            rows.append((reading.time_s / 86_400, reading.truth.soc_pct, *ours, counter_pct))
    return np.array(rows)


def measure() -> list[Row]:
    rows = []
    for offset_a, seed in ((0.3, 101), (-0.3, 102)):
        _, truth, soc, low, high, counter = track(offset_a, seed).T
        rmse, counter_rmse = (np.sqrt(np.mean((each - truth) ** 2)) for each in (soc, counter))
        held = 100 * np.mean((low <= truth) & (truth <= high))
        rows.append(
            Row(
                f"Winter house battery, sensor offset {offset_a:+} A",
                f"RMSE {rmse:.2f} points (counter {counter_rmse:.1f}); "
                f"interval {np.mean(high - low):.1f} wide, holds {held:.0f} %",
                "under 3 and a third of the counter's; 90 %",
                bool(rmse < min(3, counter_rmse / 3) and held >= 90),
            )
        )
    return rows


if __name__ == "__main__":
    print(markdown(measure()))
