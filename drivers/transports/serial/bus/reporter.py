"""Turns one pack's whole readings into samples, and says when they contradict themselves."""

from dataclasses import replace
from time import monotonic

from drivers.board_state import allowed_a
from drivers.codecs.readout import Readout
from drivers.contract import Host, KnowsCapacity
from drivers.sample import Sample
from drivers.sampling.plausible import deliver_plausible, fits_pack
from drivers.transports.serial.bus.doubts import ScaleDoubt, SignDoubt
from drivers.transports.serial.bus.gatherer import cell_count, has_only
from drivers.transports.serial.bus.settings import BusSettings


class Reporter:
    def __init__(self, settings: BusSettings, host: Host, name: str) -> None:
        self.has_seen_cells = False
        self._settings = settings
        self._host = host
        self._name = name
        self._capacity_ah = host.capacity_ah if isinstance(host, KnowsCapacity) else None
        self._current_factor = settings.current_factor
        self._hosts_factor = settings.current_scale * (-1 if settings.invert_current else 1)
        self._sign_doubt, self._scale_doubt = SignDoubt(), ScaleDoubt()

    def report(self, readout: Readout) -> None:
        if self._settings.current_only:
            readout = replace(readout, cell_voltages_v=None, cell_count=None)
        count, series = cell_count(readout), self._host.series
        if count != series and has_only(readout, series):
            count = series
        if readout.current_a is None or (count is not None and not fits_pack(count, self._host, self._name)):
            return
        current_a = round(readout.current_a * self._current_factor, 6)
        counted_soc_pct = readout.counted_soc_pct
        sample = Sample(
            current_a=current_a,
            cell_voltages_v=self._cells_v(readout),
            voltage_v=readout.voltage_v,
            temperatures_c=self._settings.chosen_probes(readout.temperatures_c or ()),
            board_soc_pct=counted_soc_pct if readout.soc_pct is None else readout.soc_pct,
            charge_allowed_a=allowed_a(readout.charge_switch_on, readout.charge_limit_a),
            discharge_allowed_a=allowed_a(readout.discharge_switch_on, readout.discharge_limit_a),
            board_alarms=readout.alarms or (),
        )
        deliver_plausible(sample, self._host)
        used_a = current_a * self._hosts_factor
        if readout.direction:
            self._check_sign(used_a, readout)
        self._check_scale(used_a, readout, readout.soc_pct if counted_soc_pct is None else counted_soc_pct)

    def _cells_v(self, readout: Readout) -> list[float | None] | None:
        """A pack whose cells are only missing for now must not pass for one average cell."""
        cells_v = list(readout.cell_voltages_v or ())
        self.has_seen_cells |= bool(cells_v)
        if not self.has_seen_cells and readout.voltage_v is not None:
            return None
        return (cells_v + [None] * self._host.series)[: self._host.series]

    def _check_sign(self, current_a: float, readout: Readout) -> None:
        if self._sign_doubt.is_raised_by(current_a, readout.direction):
            self._host.fault(
                "sign_doubtful",
                f"the current's sign contradicts the direction that {self._name} states; if a discharge "
                f"shows as positive, set invert_current = {str(not self._settings.invert_current).lower()}",
            )

    def _check_scale(self, current_a: float, readout: Readout, soc_pct: float | None) -> None:
        settings = self._settings
        capacity_ah = self._capacity_ah or (readout.full_ah or 0) * settings.capacity_factor
        if not capacity_ah or soc_pct is None:
            return
        time_s = monotonic() * settings.clock_speed
        if factor := self._scale_doubt.factor(time_s, current_a, capacity_ah * soc_pct / 100, capacity_ah):
            step_ma = round((settings.usual_step_ma or 0) * settings.current_factor / factor)
            is_a_step = step_ma in (10, 100) and settings.current_scale == 1
            remedy = (
                f"current_step_ma = {step_ma}"
                if is_a_step
                else f"current_scale = {settings.current_scale / factor:g}"
            )
            self._host.fault(
                "scale_doubtful",
                f"the current of {self._name} is about ten times too {'high' if factor > 1 else 'low'} "
                f"for the way its own SOC moves; if the pack does hold {capacity_ah:g} Ah, set {remedy}",
            )
