"""The least of all that bounds the current, apart from the cell's model."""

from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.screening import Screened
from bms_service.prediction.limits import NO_CAPS, Caps
from bms_service.safety.board import board_caps
from bms_service.safety.temperature import TemperatureBounds, temperature_window
from bms_service.safety.voltage import VoltageBounds


class Bounds:
    """Raises `InputError` for limits that do not suit the cell."""

    def __init__(self, memory: Memory) -> None:
        model, settings = memory.model, memory.settings
        most_a = (
            model.max_discharge_a if settings.max_discharge_a is None else settings.max_discharge_a,
            model.max_charge_a if settings.max_charge_a is None else settings.max_charge_a,
        )
        window = temperature_window(model.file.chemistry, settings)
        self._voltage = VoltageBounds(memory, most_a)
        self.temperature = TemperatureBounds(window, most_a, model.capacity_ah, memory.findings)

    def caps(
        self,
        sample: Screened,
        current_a: float,
        step_s: float,
        discharge_allowed_a: float | None,
        charge_allowed_a: float | None,
    ) -> Caps:
        """Of equal bounds, the one that says most of the cause is named."""
        caps = self._voltage.caps(sample, current_a, step_s)
        if (thermal := self.temperature.caps(sample.probes_c, current_a, step_s)) is not NO_CAPS:
            caps = _least(caps, thermal)
        if discharge_allowed_a is None and charge_allowed_a is None:
            return caps
        return _least(caps, board_caps(discharge_allowed_a, charge_allowed_a))


def _least(first: Caps, second: Caps) -> Caps:
    if first is NO_CAPS:
        return second
    out, into = (
        other if other.current_a < one.current_a else one for one, other in zip(first, second, strict=True)
    )
    return out, into
