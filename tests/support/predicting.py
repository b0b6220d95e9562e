"""Cells simple enough to work out by hand, and loads to teach a pack."""

import itertools

import numpy as np
import tomli_w

from bms_service import Pack
from bms_service.prediction.load.history import LoadHistory
from simulators.cycles import CYCLES
from simulators.pack import SimulatedPack

_EXACT = dict.fromkeys(("soc_sd_pct", "capacity_sd_pct", "resistance_sd_pct", "voltage_sd_v"), 0.0)

STEP_S = 300
HOURS = np.arange(0, 24, STEP_S / 3600)

STRAIGHT_CELL = {
    "capacity_ah": 10.0,
    "limits": {"min_voltage_v": 3.2, "max_voltage_v": 4.2},
    "ocv": {"soc_pct": [0, 100], "voltage_v": [3.0, 4.0]},
    "resistance": {"series": [{"ohm": 0.01}]},
}


def exact_pack(folder, soc_pct, cell=STRAIGHT_CELL, voltage_v=None, **settings):
    """A pack that knows its SOC, after one sample."""
    path = folder / "cell.toml"
    path.write_text(tomli_w.dumps({"format_version": 1, "name": "exact", "noise": _EXACT, **cell}))
    pack = Pack(path, initial_soc_pct=soc_pct, initial_soc_sd_pct=1e-3, **settings)
    pack._memory.belief.cells["doubt"] = 0.0
    return pack, pack.step(0.0, 0.0, [voltage_v] * pack.settings.series)


def after(folder, c_rates, soc_pct, **settings):
    """A pack of 10 Ah that knows its SOC, and has this load behind it."""
    pack, _ = exact_pack(folder, soc_pct, **settings)
    for c_rate in c_rates:
        pack._memory.history.add(STEP_S, 10 * c_rate)
    pack._memory.timeline.usual_step_s = STEP_S
    return pack


def days_until(day, hour, count=5):
    return np.concatenate([*[day] * count, day[: round(hour * 3600 / STEP_S)]])


def feed(pack, reading):
    return pack.step(reading.time_s, reading.current_a, reading.cell_voltages_v, reading.temperatures_c)


def driven(seconds, cycle="dst", *, series=4, soc_pct=90, **settings):
    """A pack, the simulated 2 Ah battery that it has watched, and the readings still to come."""
    battery = SimulatedPack("nmc", series=series, capacity_ah=2.0, soc_pct=soc_pct)
    pack = Pack("inr18650-20r", series=series, **settings)
    readings = (battery.step(2.0 * c_rate) for c_rate in CYCLES[cycle](0))
    for reading in itertools.islice(readings, seconds):
        feed(pack, reading)
    return pack, battery, readings


def tiers_of(c_rates, step_s=1.0, voltages_v=3.7):
    history = LoadHistory(1.0, 3.7)
    for c_rate, voltage_v in zip(c_rates, np.broadcast_to(voltages_v, len(c_rates)), strict=True):
        history.add(step_s, c_rate, voltage_v)
    return history.tiers()


# The two chains of H. Navarrete Echeverría's thesis: amperes, and rows.
MEMORYLESS = ((-3.0, -1.0), ((0.45, 0.55), (0.45, 0.55)))
STICKY = (
    (-2.540, -2.215, -1.972),
    ((0.9602, 0.0227, 0.0170), (0.0099, 0.9703, 0.0198), (0.0094, 0.0250, 0.9656)),
)


def chain_currents(levels, rows, count, seed, noise=0.01):
    chance, level, currents = np.random.default_rng(seed), 0, []
    thresholds = np.cumsum(rows, axis=1)[:, :-1]
    for draw in chance.random(count):
        level = int((draw > thresholds[level]).sum())
        currents.append(levels[level])
    return np.array(currents) + chance.normal(0, noise, count)
