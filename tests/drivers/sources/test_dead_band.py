import pytest

from bms_service import Pack
from simulators.pack import SimulatedPack


@pytest.mark.parametrize(("cell", "capacity_ah"), [("lfp", 100), ("lfp", 280), ("nmc", 100)])
def test_a_zero_reading_does_not_prove_rest(cell, capacity_ah):
    """A JBD reads 0 A for a load of 0.3 A, which takes 7.2 Ah a day."""
    battery = SimulatedPack(cell, series=4, capacity_ah=capacity_ah, soc_pct=90)
    pack = Pack(cell, series=4, capacity_ah=capacity_ah, initial_soc_pct=90)
    covered = []
    for _ in range(6 * 24 * 60):
        reading = battery.step(-0.3, 60)
        estimate = pack.step(reading.time_s, 0.0, reading.cell_voltages_v, reading.temperatures_c)
        covered.append(estimate.soc_low_pct <= reading.truth.soc_pct <= estimate.soc_high_pct)
    assert sum(covered) / len(covered) >= 0.9
