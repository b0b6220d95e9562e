"""A series pack of unlike cells, as its sensors see it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simulators.ailments import Ailment, Ailments
from simulators.cells import Cells, CellStates
from simulators.chemistries import CHEMISTRIES
from simulators.reading import BoardCounter, Reading, Truth

_BLEED_C_RATE = 0.002
_BLEED_MARGIN_V = 0.01
_BLEED_ABOVE_SOC = 0.9


@dataclass(frozen=True, slots=True, kw_only=True)
class Sensors:
    voltage_noise_v: float = 0.001
    current_noise_c_rate: float = 0.001
    temperature_noise_c: float = 0.05
    current_offset_a: float = 0.0
    current_gain: float = 1.0
    dead_band_a: float = 0.0
    """A smaller current reads as zero."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Spread:
    """Standard deviations between cells."""

    capacity_pct: float = 2.0
    resistance_pct: float = 8.0
    soc_pct: float = 1.5


class SimulatedPack:
    """The same seed gives the same pack and the same noise."""

    def __init__(
        self,
        chemistry: str = "lfp",
        *,
        series: int = 4,
        capacity_ah: float = 100.0,
        soc_pct: float = 80.0,
        air_c: float = 25.0,
        spread: Spread | None = None,
        sensors: Sensors | None = None,
        balancing: bool = False,
        ailments: Sequence[Ailment] = (),
        seed: int = 0,
    ) -> None:
        self.chemistry = CHEMISTRIES[chemistry]
        self.series = series
        self.capacity_ah = capacity_ah
        self.air_c = air_c
        self.time_s = 0.0
        self._sensors = sensors or Sensors()
        self._balancing = balancing
        self._ailments = ill = Ailments(ailments, series, self.chemistry.charge_v)
        self._leak_a = capacity_ah * ill.of_cells("self_discharge", 0.0)
        self._drift_a = capacity_ah * float(ill.of_cells("current_offset", 0.0).max())
        self._random = np.random.default_rng(seed)
        spread = spread or Spread()
        draws = self._random.standard_normal((3, series)).clip(-2.5, 2.5) / 100 * (series > 1)
        self.cells = Cells(
            self.chemistry,
            capacity_ah * np.exp(spread.capacity_pct * draws[0]) * ill.of_cells("low_capacity", 1.0),
            np.exp(spread.resistance_pct * draws[1]) * ill.of_cells("high_resistance", 1.0),
        )
        socs = soc_pct / 100 + spread.soc_pct * draws[2] + ill.of_cells("imbalance", 0.0)
        self.states = self.cells.rested(socs.clip(0, 1), air_c)
        self._board = BoardCounter(capacity_ah, soc_pct)

    def preview(self, current_a: float, step_s: float) -> CellStates:
        """Where a step would lead. Nothing moves."""
        cell_current_a = self._let_through_a(current_a, step_s) - self._leak_a
        if self._balancing:  # a bleed resistor sits across its cell, so the pack's sensor never sees it
            voltage_v = self.states.voltage_v
            bleeding = (self.states.soc > _BLEED_ABOVE_SOC) & (voltage_v > voltage_v.min() + _BLEED_MARGIN_V)
            cell_current_a -= bleeding * _BLEED_C_RATE * self.capacity_ah
        return self.cells.stepped(self.states, cell_current_a, step_s, self.air_c)

    def _let_through_a(self, current_a: float, step_s: float) -> float:
        return 0.0 if self._ailments.is_switch_open(self.time_s + step_s) else current_a

    def step(self, current_a: float, step_s: float = 1.0) -> Reading:
        """Let `current_a` flow for `step_s`, whatever that does to the cells, then measure."""
        return self.advance(self.preview(current_a, step_s), current_a, step_s)

    def advance(self, states: CellStates, current_a: float, step_s: float) -> Reading:
        """Take a step that `preview` has worked out."""
        self.states = states
        current_a = self._let_through_a(current_a, step_s)
        self.time_s += step_s
        sensors = self._sensors
        noise = self._random.standard_normal(self.series + 3)
        measured_a = sensors.current_gain * current_a + sensors.current_offset_a + self._drift_a
        measured_a += sensors.current_noise_c_rate * self.capacity_ah * float(noise[0])
        if abs(measured_a) < sensors.dead_band_a:
            measured_a = 0.0
        voltages_v = states.voltage_v + sensors.voltage_noise_v * noise[3:]
        reading = Reading(
            time_s=self.time_s,
            current_a=measured_a,
            cell_voltages_v=voltages_v.tolist(),
            voltage_v=float(voltages_v.sum()),
            temperatures_c=(
                states.temperature_c[[0, -1]] + sensors.temperature_noise_c * noise[1:3]
            ).tolist(),
            board_soc_pct=self._board.count(measured_a, step_s),
            truth=Truth(soc_pct=self.soc_pct, cell_soc_pct=(100 * states.soc).tolist(), current_a=current_a),
        )
        return self._ailments.misread(reading)

    @property
    def soc_pct(self) -> float:
        can_give_ah = (self.states.soc * self.cells.capacity_ah).min()
        can_take_ah = ((1 - self.states.soc) * self.cells.capacity_ah).min()
        return float(100 * can_give_ah / (can_give_ah + can_take_ah))
