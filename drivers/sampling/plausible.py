"""A good checksum does not make a value possible: real boards send 0 V packs and -273 degC probes."""

import math
from collections.abc import Sequence
from dataclasses import replace

from drivers.contract import Host
from drivers.sample import Sample

CELL_V = (0.3, 5.5)
TEMPERATURE_C = (-60.0, 125.0)


class Plausible:
    """Each method gives its value back, or counts it and gives None if it cannot be true."""

    def __init__(self, host: Host) -> None:
        self._host = host

    def cell_v(self, number: int, value: float | None) -> float | None:
        return self._within(value, *CELL_V, f"V on cell {number}")

    def voltage_v(self, value: float | None) -> float | None:
        return self._within(value, self._host.series * CELL_V[0], math.inf, "V on the pack")

    def temperature_c(self, value: float | None) -> float | None:
        return self._within(value, *TEMPERATURE_C, "degC on a probe")

    def soc_pct(self, value: float | None) -> float | None:
        return self._within(value, 0, 100, "% of SOC")

    def _within(self, value: float | None, low: float, high: float, what: str) -> float | None:
        if value is None or low <= value <= high:
            return value
        self._host.fault("implausible", f"left out a reading of {value:g} {what}; check its sensor and wire")
        return None


def fits_pack(cell_count: int, host: Host, board: str) -> bool:
    if cell_count != host.series:
        host.fault(
            "wrong_cell_count",
            f"{board} has {cell_count} cells, but the pack has series = {host.series}; "
            f"set series = {cell_count}",
        )
    return cell_count == host.series


def _is_plainly_possible(sample: Sample, series: int) -> bool:
    """The usual case, which needs no new sample."""
    voltage_v, soc_pct = sample.voltage_v, sample.board_soc_pct
    return (
        _all_within(sample.cell_voltages_v or (), *CELL_V)
        and _all_within(sample.temperatures_c, *TEMPERATURE_C)
        and (voltage_v is None or voltage_v >= series * CELL_V[0])
        and (soc_pct is None or 0 <= soc_pct <= 100)
    )


def _all_within(values: Sequence[float | None], low: float, high: float) -> bool:
    for value in values:  # noqa: SIM110 - quicker
        if value is None or not low <= value <= high:
            return False
    return True


def deliver_plausible(sample: Sample, host: Host) -> None:
    """Deliver `sample` without the values that cannot be true."""
    if _is_plainly_possible(sample, host.series):
        host.deliver(sample)
        return
    plausible, cells_v = Plausible(host), sample.cell_voltages_v
    host.deliver(
        replace(
            sample,
            cell_voltages_v=cells_v and [plausible.cell_v(n, cell_v) for n, cell_v in enumerate(cells_v, 1)],
            voltage_v=plausible.voltage_v(sample.voltage_v),
            temperatures_c=[t for t in sample.temperatures_c if plausible.temperature_c(t) is not None],
            board_soc_pct=plausible.soc_pct(sample.board_soc_pct),
        )
    )
