"""Faults of random kind, size and moment, thrown at a simulated pack beside a twin that is spared them."""

import itertools
import math

import numpy as np
import pytest

from bms_service import Pack, SampleError
from simulators.cycles import CYCLES
from simulators.pack import SimulatedPack

CAPACITY_AH, STEP_S = 100.0, 5
LIMITS_V = {"lfp": (2.6, 3.6), "nmc": (3.0, 4.2)}
LOADS = {"dst": 0.4, "markov": 0.3, "house": 1.0}


def lead(sample, first, cell, size):
    sample["cell_voltages_v"][cell : cell + 2] += size, -size


def one_cell(sample, first, cell, size):
    sample["cell_voltages_v"][cell] += size


def all_cells(sample, first, cell, size):
    sample["cell_voltages_v"] += math.copysign(0.3, size) + size


def charger(sample, first, cell, size):
    sample["cell_voltages_v"] += (3.55 if first.mean() < 3.45 else 4.15) - first.mean()


def frozen(sample, first, cell, size):
    sample["cell_voltages_v"] = first.copy()


def one_frozen(sample, first, cell, size):
    sample["cell_voltages_v"][cell] = first[cell]


def dropout(sample, first, cell, size):
    sample["cell_voltages_v"][cell:] = 0.0 if size < 0 else math.nan


def millivolts(sample, first, cell, size):
    sample["cell_voltages_v"] *= 1000


def chatter(sample, first, cell, size):
    sample["cell_voltages_v"][cell] += size * (round(sample["time_s"] / STEP_S) % 3 - 1)


def stray_times(sample, first, cell, size):
    sample["time_s"] += 86_400 * size * (round(sample["time_s"] / STEP_S) % 20 == 0)


def current_spikes(sample, first, cell, size):
    if round(sample["time_s"] / STEP_S) % 10 == 0:
        sample["current_a"] = math.copysign(3276.7, size)


def wild_probe(sample, first, cell, size):
    sample["temperatures_c"][0] = 70.0 if size > 0 else -15.0


FAULTS = (
    lead,
    one_cell,
    all_cells,
    charger,
    frozen,
    one_frozen,
    dropout,
    millivolts,
    chatter,
    stray_times,
    current_spikes,
    wild_probe,
)


def play(seed):
    """The fault, the furthest that SOC was from the twin's, and whether the status came back."""
    chance, fault = np.random.default_rng(seed), FAULTS[seed % len(FAULTS)]
    chemistry, load, series = chance.choice(list(LIMITS_V)), chance.choice(list(LOADS)), chance.choice([4, 8])
    soc_pct, (floor_v, ceiling_v) = chance.uniform(40, 80), LIMITS_V[chemistry]
    battery = SimulatedPack(chemistry, series=series, capacity_ah=CAPACITY_AH, soc_pct=soc_pct, seed=seed)
    settings = {"min_cell_voltage_v": floor_v, "max_cell_voltage_v": ceiling_v, "initial_soc_pct": soc_pct}
    pack, twin = (Pack(chemistry, series=int(series), capacity_ah=CAPACITY_AH, **settings) for _ in range(2))
    start_s = chance.uniform(300, 600)
    end_s = start_s + chance.uniform(5, 600)
    cell, size = chance.integers(series - 1), chance.choice([-1, 1]) * 10 ** chance.uniform(-0.9, 0.2)
    c_rates, worst = CYCLES[load](seed), 0.0
    while battery.time_s < end_s + 400:
        c_rate = LOADS[load] * np.mean(list(itertools.islice(c_rates, STEP_S)))
        is_faulty = start_s <= battery.time_s < end_s
        reading = battery.step(0.0 if is_faulty and fault is charger else CAPACITY_AH * c_rate, STEP_S)
        voltages_v = np.round(reading.cell_voltages_v, 3)
        sample = {
            "time_s": reading.time_s,
            "current_a": reading.current_a,
            "cell_voltages_v": voltages_v.copy(),
            "temperatures_c": list(reading.temperatures_c),
        }
        spared = twin.step(**sample)
        if not is_faulty:
            first = voltages_v
        else:
            fault(sample, first, cell, size)
        try:
            estimate = pack.step(**sample)
        except SampleError:
            continue
        assert estimate.charge_limit_a == 0 or not (sample["cell_voltages_v"] > ceiling_v).any()
        assert estimate.discharge_limit_a == 0 or not (sample["cell_voltages_v"] < floor_v).any()
        assert spared.status == "ok"
        if estimate.time == spared.time:
            worst = max(worst, abs(estimate.soc_pct - spared.soc_pct))
    story = f"{fault.__name__} of {size:.2f} for {end_s - start_s:.0f} s on {chemistry} under {load}"
    return story, worst, estimate.status == "ok" and not estimate.findings


@pytest.mark.parametrize("seed", range(3 * len(FAULTS)))
def test_no_limit_feeds_a_cell_past_its_own_and_no_short_fault_moves_soc(seed):
    story, worst, has_recovered = play(seed)
    assert worst < 3, story
    assert has_recovered, story
