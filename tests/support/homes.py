"""Packs that live in simulated homes."""

from functools import cache

import numpy as np

from bms_service import Pack
from simulators.homes import live


@cache
def moments(home, days):
    return list(live(home, days))


def pack_for(home, **settings):
    return Pack(home.chemistry, series=home.series, capacity_ah=home.capacity_ah, **settings)


def play(pack, lived):
    readings = (moment.reading for moment in lived)
    return [pack.step(r.time_s, r.current_a, r.cell_voltages_v, r.temperatures_c) for r in readings]


def column(estimates, name):
    return np.array([getattr(estimate, name) for estimate in estimates], float)


def errors_pct(estimates, lived):
    return column(estimates, "soc_pct") - [moment.reading.truth.soc_pct for moment in lived]


def warned_kinds(estimate):
    return [each["kind"] for each in estimate.findings if each["severity"] != "info"]
