"""What is believed of a cell before its voltage is seen: at the start, after a gap, or when in doubt."""

import math

from bms_service.filters.circuit import NEAR_ZERO_C
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.hints import overwrite
from bms_service.filters.motion import fade
from bms_service.filters.reduction import merge, reduce
from bms_service.filters.state import (
    CHARGE_GAIN,
    CURVE_ERROR,
    HISTORY,
    HYSTERESIS,
    LOCAL_ERROR,
    MAX_COMPONENTS,
    OFFSET,
    OHMIC,
    POLARISATION,
    SOC,
    SOC_ERROR,
    STATES,
)

_TEETH = 13  # a comb of narrow components stands for "anywhere from empty to full"
_TOOTH_SD = 0.6 / (_TEETH - 1)
_RESTED_SD_C, _STEADY_LOAD_SD = 0.02, 0.3
_AT_REST_C, _BULK_CHARGE_C = 0.02, 0.1
_LONG_REST_S = 7200.0
_STILL_BUILT = 0.9
_ANY_HYSTERESIS_SD = 1 / math.sqrt(3)  # of an even spread between the two branches
_UNSEEN_WEAR_SD = 0.06
_FULL_SD, _SUNK_SDS = 0.005, 1.5
_SUNK_SOC, _SINKING_S = 0.98, 600.0
_JUST_CHARGED_SOC = 0.95
_MOST_TOLD_DOUBT = 0.25
_MOST_SURPRISE = 2.0  # a standing load may happen to cancel an offset


@inlined
def forget(component: Record, entry: int, mean: float, sd: float) -> None:
    """Replace what is known of one entry, and cut its ties to the others."""
    for other in range(STATES):
        component.covariance[entry, other] = component.covariance[other, entry] = 0.0
    component.mean[entry] = mean
    component.covariance[entry, entry] = max(sd**2, 1e-16)


@kernel
def forget_errors(component: Record) -> None:
    for entry in (SOC_ERROR, LOCAL_ERROR, CURVE_ERROR):
        forget(component, entry, 0.0, 1.0)


@kernel
def unlearn(component: Record, model: Record, work: Record) -> None:
    """Take back what a belief bent to fit the voltage, if it should turn out to have been wrong."""
    forget_errors(component)
    forget(component, POLARISATION, 1.0, model.polarisation_sd)
    component.covariance[OHMIC, OHMIC] += model.resistance_sd**2
    if not model.is_learnt:
        forget(component, OFFSET, 0.0, 0.5 * work.tuning.offset_sd_c)
        bent = 0.5 * (component.mean[CHARGE_GAIN] - 1)
        component.covariance[CHARGE_GAIN, CHARGE_GAIN] += bent**2 + model.capacity_sd**2


@kernel
def forget_recent_use(component: Record, work: Record) -> None:
    forget(component, HYSTERESIS, 0.0, _ANY_HYSTERESIS_SD)
    forget(component, HISTORY, 0.0, work.tuning.history_sd_c)


@kernel
def stray(
    component: Record, model: Record, work: Record, unseen_s: float, soc_sd: float, doubt: float
) -> None:
    """Charge of about `soc_sd` may have moved unseen, and taken the hysteresis with it."""
    component.covariance[SOC, SOC] += soc_sd**2
    if model.capacity_sd > 0 and not model.is_learnt:  # whole cycles may have gone by, and worn the cell
        component.covariance[CHARGE_GAIN, CHARGE_GAIN] += (doubt * _UNSEEN_WEAR_SD) ** 2
    kept = math.exp(-soc_sd / model.hysteresis_span - unseen_s * model.hysteresis_fade_per_s)
    fade(component, HYSTERESIS, kept, _ANY_HYSTERESIS_SD)
    forget(component, HISTORY, 0.0, work.tuning.history_sd_c)


@kernel
def rest(component: Record, model: Record, work: Record, unseen_s: float) -> None:
    component.covariance[SOC, SOC] += work.tuning.unseen_sd_per_root_day**2 * unseen_s / 86_400
    fade(component, HYSTERESIS, math.exp(-unseen_s * model.hysteresis_fade_per_s), work.tuning.hysteresis_sd)
    forget(component, HISTORY, 0.0, _RESTED_SD_C)
    if model.top_knee_v < math.inf and component.mean[SOC] > _SUNK_SOC:
        _sink_from_knee(component, unseen_s)


@inlined
def _sink_from_knee(component: Record, unseen_s: float) -> None:
    """A parked cell's voltage may fall to the plateau with no charge lost, which must not pass for use."""
    sunk = (component.mean[SOC] - _SUNK_SOC) * (1 - math.exp(-unseen_s / _SINKING_S))
    component.mean[SOC] -= sunk / 2
    component.covariance[SOC, SOC] += (sunk / 2) ** 2
    forget_errors(component)


@kernel
def add_rival(mixture: Records, count: int, share: float, work: Record) -> int:
    """Append the whole mixture as one component, with this share of the weight."""
    if count == MAX_COMPONENTS:
        count = reduce(mixture, count, MAX_COMPONENTS - 1, work)
    overwrite(mixture[count], mixture[0])
    for index in range(1, count):
        merge(mixture[count], mixture[index])
    for index in range(count):
        mixture[index].weight *= 1 - share
    mixture[count].weight = share
    return count + 1


@kernel
def start(component: Record, model: Record, work: Record, soc: float, soc_sd: float) -> None:
    component.weight = 1.0
    forget(component, SOC, soc, soc_sd)
    forget(component, CHARGE_GAIN, 1.0, model.capacity_sd)
    forget(component, OFFSET, 0.0, work.tuning.offset_sd_c)
    forget(component, OHMIC, 1.0, model.resistance_sd)
    forget(component, POLARISATION, 1.0, model.polarisation_sd)
    forget_errors(component)
    forget_recent_use(component, work)


@inlined
def doubt_what_was_told(cell: Record, component: Record, work: Record) -> None:
    """Before the first correction."""
    if not cell.corrections:
        doubt = work.tuning.doubt_by_start_sd * math.sqrt(component.covariance[SOC, SOC])
        cell.doubt = max(cell.doubt, min(doubt, _MOST_TOLD_DOUBT))


@kernel
def seed(pool: Records, components: Records, cell: Record, model: Record, work: Record) -> int:
    """Fill the pool with the belief and, by the weight of its doubt, a comb over all of SOC.

    The comb keeps what was learnt of capacity, resistance and the sensor.
    """
    count = 0
    overwrite(pool[len(pool) - 1], components[0])
    tooth = pool[len(pool) - 1]
    for index in range(1, cell.count):
        merge(tooth, components[index])
    for index in range(cell.count if cell.doubt < 1 else 0):
        components[index].weight *= 1 - cell.doubt
        if cell.corrections:
            overwrite(pool[count], components[index])
            count += 1
        else:
            count = add_recent_uses(pool, count, components[index], model, work)
    forget_errors(tooth)
    charging_c = max(work.drive.current_a, 0.0) * 3600 / model.capacity_as
    full_share = work.tuning.full_share / (1 + (charging_c / _BULK_CHARGE_C) ** 2)  # a full cell takes little
    lowest = min(model.soc[0], 0.0)  # a cell may give more than its rating
    for index in range(_TEETH):
        tooth.weight = cell.doubt * (1 - full_share) / _TEETH
        forget(tooth, SOC, lowest + (1 - lowest) * index / (_TEETH - 1), _TOOTH_SD)
        count = add_recent_uses(pool, count, tooth, model, work)
    # Batteries spend much of their lives just full, where the curve is too steep for the comb to say so.
    tooth.weight = cell.doubt * full_share
    # Within hours, a full cell's voltage sinks to the foot of such a knee.
    forget(tooth, SOC, 1 - _FULL_SD * _SUNK_SDS * (model.top_knee_v < math.inf), _FULL_SD)
    return add_recent_uses(pool, count, tooth, model, work)


@kernel
def add_recent_uses(pool: Records, count: int, component: Record, model: Record, work: Record) -> int:
    """Add the component once for each past that it may have had.

    Charging tends to go on until full, so a cell found anywhere else was most likely last discharged.
    One found at rest may have rested for long, and one under load may have borne it for long.
    """
    tuning = work.tuning
    rate_c = work.drive.current_a * 3600 / model.capacity_as
    was_charged = component.mean[SOC] > _JUST_CHARGED_SOC
    direction = 1.0 if was_charged else -1.0
    likely_share = tuning.discharged_share if was_charged or rate_c < _AT_REST_C else 0.5
    shares = (likely_share / 2, likely_share / 2, 1 - likely_share)
    for past in range(3):
        overwrite(pool[count + past], component)
        pool[count + past].weight *= shares[past]
        forget_recent_use(pool[count + past], work)
    steady, just_changed = pool[count], pool[count + 1]
    # A full cell's load can only just have begun.
    if abs(rate_c) < _AT_REST_C or (was_charged and rate_c < 0):
        left = math.exp(-_LONG_REST_S * model.hysteresis_fade_per_s)
        forget(steady, HYSTERESIS, direction * left, tuning.hysteresis_sd)
        forget(steady, HISTORY, 0.0, _RESTED_SD_C)
    else:
        forget(steady, HYSTERESIS, math.copysign(_STILL_BUILT, rate_c), 2 * tuning.hysteresis_sd)
        forget(steady, HISTORY, rate_c, _RESTED_SD_C + _STEADY_LOAD_SD * abs(rate_c))
    forget(just_changed, HYSTERESIS, direction * _STILL_BUILT, 2 * tuning.hysteresis_sd)
    forget(just_changed, HISTORY, 0.7 * direction * tuning.history_sd_c, 0.7 * tuning.history_sd_c)
    return count + 3


@inlined
def chance_of_zero(offset_c: float, offset_var: float) -> float:
    """That a battery at rest reads next to nothing, through a sensor with this offset."""
    variance = offset_var + NEAR_ZERO_C**2
    return NEAR_ZERO_C / math.sqrt(variance) * math.exp(-0.5 * min(offset_c**2 / variance, _MOST_SURPRISE))


@kernel
def weigh_by_zero(mixture: Records, count: int) -> None:
    """A reading that stays at zero is a rest seen by a good sensor, or a coincidence."""
    total = 0.0
    for index in range(count):
        component = mixture[index]
        component.weight *= chance_of_zero(component.mean[OFFSET], component.covariance[OFFSET, OFFSET])
        total += component.weight
    for index in range(count):
        mixture[index].weight /= total


@kernel
def split_by_equipment(mixture: Records, count: int, work: Record) -> int:
    """Many sensors are good, and the rest may be far off. No one Gaussian says so."""
    tuning = work.tuning
    for index in range(count):
        overwrite(mixture[count + index], mixture[index])
        poor, good = mixture[index], mixture[count + index]
        good.weight *= tuning.good_sensor_share
        poor.weight *= 1 - tuning.good_sensor_share
        capacity_sd = math.sqrt(poor.covariance[CHARGE_GAIN, CHARGE_GAIN])
        forget(good, OFFSET, 0.0, tuning.good_offset_sd_c)
        forget(good, CHARGE_GAIN, 1.0, tuning.good_capacity_share * capacity_sd)
    if work.drive.zeroed >= 1:
        weigh_by_zero(mixture, 2 * count)
    return 2 * count
