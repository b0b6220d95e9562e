"""The `can-inverter` driver. It overhears a battery that talks to its inverter, and sends nothing."""

import contextlib
from typing import Literal

from drivers.codecs import inverter_frames as frames
from drivers.codecs.can_frame import Frame, FrameError
from drivers.contract import Driver, Host
from drivers.sampling.joiner import Joiner
from drivers.sampling.live_joiner import Joining
from drivers.transports.can import CanSettings, listen

_MEASUREMENT = (0x356, False)
_SERIES_DOUBTS = 10  # frames in a row, since the two voltages are not measured together


class InverterSettings(CanSettings):
    voltage_step_v: Literal[0.01, 0.1] | None = None  # type: ignore[valid-type]


class _Listener:
    def __init__(self, settings: InverterSettings, host: Host, joining: Joining) -> None:
        self._step_v: float | None = settings.voltage_step_v
        self._host = host
        self._add = joining.add
        self._state = joining.board.note
        self._limits: frames.Limits | None = None
        self._voltage_v: float | None = None
        self._series_doubts = 0
        self._said: set[str] = set()

    def take(self, frame: Frame) -> None:
        match content := frames.decode(frame):
            case frames.Measurement():
                self._take_measurement(content)
            case frames.Limits():
                self._limits = content
                self._state("charge_allowed_a", 0, content.charge_limit_a)
                self._state("discharge_allowed_a", 0, content.discharge_limit_a)
            case frames.Permissions():
                self._state("charge_switch", 0, content.charge_enable)
                self._state("discharge_switch", 0, content.discharge_enable)
            case frames.Charge():
                self._add("board_soc_pct", 0, content.soc_fine_pct or content.soc_pct)
            case frames.Extremes():
                self._take_extremes(content)
            case frames.Maker():
                self._say_once("maker", f"the battery calls itself {content.name!r}")
            case frames.Flags() | frames.Pairs():
                self._state("board_alarms", frame.id, content.alarms)
                for alarm in content.alarms:
                    self._say_once(alarm, f"the battery reports: {alarm}")

    def _take_measurement(self, measurement: frames.Measurement) -> None:
        self._voltage_v = self._scaled_v(measurement.voltage_steps) if measurement.voltage_steps else None
        self._add("voltage_v", 0, self._voltage_v)
        self._add("temperatures_c", 0, measurement.temperature_c)
        self._add("current_a", 0, measurement.current_a)
        if measurement.current_a is None:
            raise FrameError("bad_current", "the battery marks its current as not available")

    def _scaled_v(self, steps: int) -> float | None:
        fitting_v = frames.fitting_step_v(steps, self._limits, self._host.series)
        step_v = self._step_v or fitting_v
        if step_v is None:
            self._host.fault("voltage_step", f"{steps} fits no voltage; check series, or set voltage_step_v")
            return None
        if self._limits and fitting_v and fitting_v != step_v:
            self._say_once("step", f"the battery's own limits suggest voltage_step_v = {fitting_v}")
        return round(steps * step_v, 2)

    def _take_extremes(self, extremes: frames.Extremes) -> None:
        # They come in whole kelvin, which senders make by adding 273.
        self._add("temperatures_c", 1, float(round(extremes.min_temperature_c)))
        self._add("temperatures_c", 2, float(round(extremes.max_temperature_c)))
        if self._voltage_v is None:
            return
        fewest, most = self._voltage_v / extremes.max_cell_v, self._voltage_v / extremes.min_cell_v
        fits = 0.98 * fewest <= self._host.series <= 1.02 * most
        self._series_doubts = 0 if fits else self._series_doubts + 1
        if self._series_doubts == _SERIES_DOUBTS:
            self._say_once(
                "series", f"the battery's cell voltages suggest series = {(fewest + most) / 2:.0f}"
            )

    def _say_once(self, subject: str, detail: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            self._host.notice(detail)


async def _read(settings: InverterSettings, host: Host) -> None:
    wanted = {(number, False) for number in frames.DECODERS}
    with contextlib.closing(Joining(Joiner(host.series, speed=settings.clock_speed), host)) as joining:
        await listen(
            settings, wanted, _Listener(settings, host, joining).take, host.fault, needed=_MEASUREMENT
        )


DRIVER = Driver(InverterSettings, _read)
