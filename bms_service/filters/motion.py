"""The prediction: how each component moves between two samples."""

import math

from bms_service.filters.circuit import flushed
from bms_service.filters.compiled import Record, inlined, kernel
from bms_service.filters.state import (
    CHARGE_GAIN,
    HYSTERESIS,
    LOCAL_ERROR,
    OFFSET,
    OHMIC,
    POLARISATION,
    SOC,
    SOC_ERROR,
    STATES,
)
from bms_service.filters.vectors import assign_sum

OFFSET_WALK_SHARE = 0.02  # in a day: a sensor that is far off also drifts more
FAINT_C = 0.006
"""A current under it may be no more than the sensor's error."""

_LEARNT_FAINT_C = 0.002
_FAINT_DRAIN_SPANS, _FAINT_HYSTERESIS_VAR = 0.7, 0.5  # halfway, and the doubt between there and either end
_DAY_S = 86_400.0
_ANOTHER_MAKE_SOC_SD = 0.03
_ANOTHER_MAKE_HYSTERESIS_SD = 0.5  # of generic LFP, where a wider gap would pass for the slope of its ramp
_EASING_S = 600.0
_DEAD_BAND_A, _WIDEST_DEAD_BAND_C = 0.25, 0.002
_ROUNDING_GUARD = 1e-16  # keeps a covariance positive when an entry is known exactly


@inlined
def _relax(motion: Record, entry: int, spans: float, towards: float, sd: float) -> None:
    """The entry forgets its value over a span, and settles at `towards`, give or take `sd`."""
    decay = math.exp(-spans)
    motion.decay[entry] = decay
    motion.input[entry] = (1 - decay) * towards
    motion.noise[entry] = (1 - decay**2) * sd**2


@inlined
def dead_band_c(capacity_ah: float) -> float:
    """Many boards read zero under some tenths of an ampere."""
    return min(_DEAD_BAND_A / capacity_ah, _WIDEST_DEAD_BAND_C)


@inlined
def _move_hysteresis(work: Record, model: Record, moved: float, step_s: float) -> None:
    """A faint current may go on for days, so it casts its doubt only once."""
    built, faded = moved / model.hysteresis_span, step_s * model.hysteresis_fade_per_s
    motion, drive, share, doubted = work.motion, work.drive, -math.expm1(-built), 0.0
    if motion.is_faint:
        doubted = share * (1 - drive.unproven)
        drive.unproven += doubted
        built = _FAINT_DRAIN_SPANS * doubted * (drive.net_a < 0)  # a faint charge is seldom real
    else:
        drive.unproven = flushed(drive.unproven * (1 - share))
    balance = math.copysign(built / (built + faded), drive.net_a) if built > 0 else 0.0
    sd = _ANOTHER_MAKE_HYSTERESIS_SD if model.stretch_sd > 0 else work.tuning.hysteresis_sd
    _relax(motion, HYSTERESIS, built + faded, balance, sd)
    motion.noise[HYSTERESIS] += _FAINT_HYSTERESIS_VAR * doubted
    motion.hysteresis_balance, motion.hysteresis_decay = balance, motion.decay[HYSTERESIS]


@kernel
def lay_out_motion(work: Record, model: Record, step_s: float) -> None:
    motion, drive, tuning = work.motion, work.drive, work.tuning
    efficiency = model.charge_efficiency if drive.current_a > 0 else 1.0
    motion.charge_soc = efficiency * drive.current_a * step_s / model.capacity_as
    motion.hours = step_s / 3600
    faint_c = _LEARNT_FAINT_C if model.is_learnt else FAINT_C
    motion.is_faint = abs(drive.net_a) * 3600 < faint_c * model.capacity_as
    days = step_s / _DAY_S
    moved = abs(drive.net_a) * step_s / model.capacity_as
    for entry in range(STATES):
        motion.decay[entry], motion.input[entry], motion.noise[entry] = 1.0, 0.0, 0.0

    motion.counting_var = (
        tuning.counting_sd_per_root_cycle**2 * abs(motion.charge_soc)
        + tuning.unseen_sd_per_root_day**2 * days
    )
    # A step in the current came at any time since the last sample, and an even spread has this variance.
    motion.counting_var += (drive.current_step_a * max(step_s - 1, 0.0) / model.capacity_as) ** 2 / 12
    unseen_c = dead_band_c(model.capacity_as / 3600)  # a steady load, so its charge grows with time
    unseen_var = 2 * unseen_c**2 * motion.hours * max(drive.zero_s - step_s / 2, 0.0) / 3600
    motion.noise[SOC] = model.counting_ratio * motion.counting_var + unseen_var
    motion.noise[OFFSET] = (OFFSET_WALK_SHARE * tuning.offset_sd_c) ** 2 * days
    if model.capacity_sd > 0 and not model.is_learnt:
        motion.noise[CHARGE_GAIN] = tuning.capacity_walk_per_root_cycle**2 * moved
    if model.resistance_sd > 0:
        motion.noise[OHMIC] = tuning.resistance_walk_per_root_cycle**2 * moved
    _move_hysteresis(work, model, moved, step_s)
    motion.easing_decay = math.exp(-step_s / _EASING_S)
    _relax(motion, POLARISATION, moved / tuning.soc_error_span, 1.0, model.polarisation_sd)
    # A large error is a make's own, and stays.
    lasting = 1 + (model.soc_sd**2 + model.stretch_sd**2) / _ANOTHER_MAKE_SOC_SD**2
    _relax(motion, SOC_ERROR, moved / (lasting * tuning.soc_error_span), 0.0, 1.0)
    _relax(motion, LOCAL_ERROR, moved / tuning.local_error_span, 0.0, 1.0)
    for entry in range(STATES):
        assign_sum(motion.covariance_decay[entry], ((motion.decay[entry], motion.decay),))
        motion.covariance_noise[entry, entry] = motion.noise[entry] + _ROUNDING_GUARD


@inlined
def charge_weight(cell: Record, model: Record) -> float:
    """How much a coulomb counts: by its voltage where SOC is a share of energy."""
    return cell.voltage_v / model.nominal_voltage_v if model.counts_energy else 1.0


@kernel
def fade(component: Record, entry: int, kept: float, sd: float) -> None:
    """Keep this share of what is known of one entry; the rest is 0, give or take `sd`."""
    component.mean[entry] *= kept
    for other in range(STATES):
        component.covariance[entry, other] *= kept
        component.covariance[other, entry] *= kept
    component.covariance[entry, entry] += (1 - kept**2) * sd**2


@kernel
def predict(component: Record, motion: Record, weight_of_charge: float) -> None:
    """soc += gain * (charge - offset * hours), and every other entry decays on its own."""
    mean, covariance = component.mean, component.covariance
    by_gain = weight_of_charge * (motion.charge_soc - mean[OFFSET] * motion.hours)
    by_offset = -weight_of_charge * mean[CHARGE_GAIN] * motion.hours
    soc = mean[SOC] + by_gain * mean[CHARGE_GAIN]
    assign_sum(mean, ((motion.decay, mean), (1.0, motion.input)))
    mean[SOC] = soc
    by_gain *= 1 - motion.is_faint  # a battery is no larger for not moving with the sensor's error
    for i in range(STATES):
        assign_sum(
            covariance[i], ((motion.covariance_decay[i], covariance[i]), (1.0, motion.covariance_noise[i]))
        )

    with_soc = covariance[SOC]
    assign_sum(
        with_soc, ((1.0, with_soc), (by_gain, covariance[CHARGE_GAIN]), (by_offset, covariance[OFFSET]))
    )
    with_soc[SOC] += by_gain * with_soc[CHARGE_GAIN] + by_offset * with_soc[OFFSET]
    for j in range(1, STATES):
        covariance[j, SOC] = with_soc[j]
