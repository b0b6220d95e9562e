"""What a model sees of a spectrum."""

import math
from collections.abc import Sequence

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.eis.circuit import CircuitFit

VOLTAGE = "voltage_v"
TAIL_BELOW_HZ = 1.0

_OF_THE_CIRCUIT = ("re_ohm", "1/c_f", "log10 rct_ohm", "log10 qd", "n", "l_h")
_FREQUENCIES = 8
_REACH = 1.5  # how far past a sweep's end its last point may stand in
_TINY_OHM = 1e-9


def shared_frequencies_hz(fits: Sequence[CircuitFit]) -> list[float]:
    """Evenly spaced in their logarithm, over the range that every sweep covers."""
    low_hz = max(fit.spectrum.frequency_hz[0] for fit in fits)
    high_hz = min(fit.spectrum.frequency_hz[-1] for fit in fits)
    spaced_hz = np.geomspace(low_hz, high_hz, _FREQUENCIES if low_hz < high_hz else 0)
    return sorted({float(f"{hz:.3g}") for hz in spaced_hz})


def _measured(part: str, frequencies_hz: Sequence[float]) -> list[str]:
    return [f"{part} at {hz:g} Hz" for hz in frequencies_hz]


def all_features(frequencies_hz: Sequence[float]) -> list[str]:
    return [*_OF_THE_CIRCUIT, *_measured("R", frequencies_hz), *_measured("phase", frequencies_hz), VOLTAGE]


def robust_features(frequencies_hz: Sequence[float]) -> list[str]:
    """Those clear of the diffusion tail, which swells at full as it does at empty, and bends the circuit."""
    return [*_measured("R", [hz for hz in frequencies_hz if hz >= TAIL_BELOW_HZ]), VOLTAGE]


def _values(fit: CircuitFit, frequencies_hz: Sequence[float]) -> dict[str, float]:
    circuit, spectrum = fit.circuit, fit.spectrum
    log_rct = math.log10(max(circuit.rct_ohm, _TINY_OHM))
    log_qd = circuit.n * math.log10(circuit.tau_s) - log_rct
    wanted_hz, swept_hz = np.array(frequencies_hz), spectrum.frequency_hz
    is_swept = (swept_hz[0] / _REACH <= wanted_hz) & (wanted_hz <= swept_hz[-1] * _REACH)
    real_ohm, phase_rad = (
        np.where(is_swept, np.interp(np.log(wanted_hz), np.log(swept_hz), part), np.nan)
        for part in (spectrum.impedance_ohm.real, np.angle(spectrum.impedance_ohm))
    )
    parameters = (circuit.re_ohm, circuit.elastance_per_f, log_rct, log_qd, circuit.n, circuit.l_h)
    voltage_v = math.nan if spectrum.voltage_v is None else spectrum.voltage_v
    return dict(
        zip(all_features(frequencies_hz), (*parameters, *real_ohm, *phase_rad, voltage_v), strict=True)
    )


def features_of(fits: Sequence[CircuitFit], names: Sequence[str], frequencies_hz: Sequence[float]) -> Floats:
    rows = []
    for fit in fits:
        values = _values(fit, frequencies_hz)
        rows.append([values[name] for name in names])
        if lacking := [name for name in names if math.isnan(values[name])]:
            remedy = "sweep the frequencies that it was trained on"
            if lacking[0] == VOLTAGE:
                lacking, remedy = ["voltage"], "add a voltage column, or train with --no-voltage"
            raise InputError(f"{fit.spectrum.name!r} has no {lacking[0]}, which this model needs; {remedy}")
    return np.array(rows)
