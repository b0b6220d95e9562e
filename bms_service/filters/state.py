"""What the filter knows, as records that the kernels share."""

from typing import NamedTuple

import numpy as np

from bms_service.cells.schema import MAX_BRANCHES, MAX_CURRENT_SETS, MAX_KNOTS

# The entries of a cell's state. The three errors have unit variance, and the model gives their size.
SOC = 0
SOC_ERROR = 1  # the curve is read a little to the side
CHARGE_GAIN = 2  # rated over true capacity
OFFSET = 3  # of the current sensor, in C
HYSTERESIS = 4  # -1 after discharge, 1 after charge
HISTORY = 5  # the mean current before the first sample, in C
LOCAL_ERROR = 6  # voltage error that lasts a few points of SOC
CURVE_ERROR = 7  # voltage error that lasts
OHMIC = 8  # true over modelled series resistance
POLARISATION = 9  # the same for the RC branches
STATES = 10
JUDGED_STATES = 5  # components that agree on these first entries may merge

MAX_COMPONENTS = 9
POOL_SIZE = 64


class Tuning(NamedTuple):
    """What holds for every cell. Spans are in SOC moved; `docs/accuracy.md` says how they were chosen."""

    # The current sensor is a good one or a poor one.
    good_sensor_share: float = 0.4  # until it has been seen to read zero
    good_offset_sd_c: float = 0.0005
    good_capacity_share: float = 0.25  # of the capacity's doubt, which includes the sensor's gain
    offset_sd_c: float = 0.014
    # How fast things drift.
    counting_sd_per_root_cycle: float = 0.0012
    unseen_sd_per_root_day: float = 0.003
    capacity_walk_per_root_cycle: float = 0.006
    resistance_walk_per_root_cycle: float = 0.12
    # The model's errors: their shares of what the cell's file states, and how long each lasts.
    soc_error_span: float = 0.18  # that of the polarisation's error too
    soc_error_by_depth: float = 4.0
    error_share: float = 0.575  # of the local error, and of the curve's
    local_error_span: float = 0.12
    hysteresis_sd: float = 0.2
    # One reading: its noise, and what it counts for.
    sensor_sd_ratio: float = 0.0005  # of the nominal voltage
    white_error_share: float = 1.4
    fresh_look_soc: float = 1.5e-4
    looks_per_rest: float = 6.5
    outlier_sd: float = 5.0  # readings that stay this far off reopen the question
    # A cell that is met for the first time.
    doubt_by_start_sd: float = 6.0  # long tails: a rough figure is also more often plain wrong
    full_share: float = 0.25
    discharged_share: float = 0.85
    history_sd_c: float = 0.25
    # The mixture's size.
    bend_to_ignore: float = 0.34
    least_weight: float = 0.001
    merge_cost: float = 0.03


TUNING = np.dtype([(name, "f8") for name in Tuning._fields], align=True)

COMPONENT = np.dtype(
    [("weight", "f8"), ("mean", "f8", STATES), ("covariance", "f8", (STATES, STATES))], align=True
)

CELL = np.dtype(
    [
        ("count", "i8"),  # of components in use
        ("doubt", "f8"),  # the chance that SOC could be anything; the next voltage settles it
        ("corrections", "i8"),
        ("strain", "f8"),  # how badly the voltage has fitted of late
        ("voltage_v", "f8"),  # the last one measured
        ("predicted_v", "f8"),
        ("at_end_s", "f8"),  # for how long the voltage has been on a knee
        ("bias_v", "f8"),  # of this cell's channel, against the others'
        ("easing_soc", "f8"),  # what is left of the step that a new model would have made in the report
        ("error_v", "f8"),  # the model's deviation, and
        ("polarisation_v", "f8"),  # the branches' voltage, over the mixture at the last correction
        ("soc", "f8"),
        ("soc_low", "f8"),
        ("soc_high", "f8"),
        ("charge_gain", "f8"),
        ("offset_c", "f8"),
        ("ohmic", "f8"),
        ("resistance_ohm", "f8"),
    ],
    align=True,
)
"""One cell's summary. Its components are `components[cell, :count]`."""

DRIVE = np.dtype(
    [
        ("current_a", "f8"),
        ("current_step_a", "f8"),
        ("branch_a", "f8", MAX_BRANCHES),  # the current through each branch's resistor
        ("saturated", "f8", MAX_BRANCHES),  # asinh(I / saturation_a), delayed as that current is
        ("branch_memory", "f8", MAX_BRANCHES),  # how much of the time before the first sample is left in it
        ("net_a", "f8"),  # the current with brief reversals smoothed away
        ("quiet_s", "f8"),
        ("unproven", "f8"),  # 0 to 1: how far a faint current, if it is real, has moved the hysteresis
        ("zero_s", "f8"),  # for how long the sensor has read exactly nothing
        ("zeroed", "f8"),  # grows while it reads next to nothing, and stays once it is 1
        ("total_v", "f8"),
        ("step_var", "f8"),  # of the current's usual step
        ("unrest", "f8"),  # 1 at such a step or after a gap, and fading with each sample
        ("last_step_a", "f8"),
        ("last_step_v", "f8"),
        ("missed_share", "f8"),  # of the current's steps, the share that the voltage did not make with it
    ],
    align=True,
)
"""What follows from the samples alone, and so is the same for every cell in series."""

TERMINAL = np.dtype(
    [
        ("set_share", "f8", MAX_CURRENT_SETS),
        ("series_ohm", "f8", MAX_KNOTS),
        ("polarisation_v", "f8", MAX_KNOTS),
        ("history_ohm", "f8", MAX_KNOTS),
        ("lag_soc", "f8"),
        ("history_lag_s", "f8"),
        ("freshness", "f8"),  # how many independent looks at the cell this sample is worth
        ("skew_v", "f8"),
    ],
    align=True,
)
"""The model's tables at this step's current."""

MOTION = np.dtype(
    [
        ("charge_soc", "f8"),
        ("hours", "f8"),
        ("is_faint", "f8"),
        ("easing_decay", "f8"),
        ("counting_var", "f8"),  # of a usual sensor
        ("hysteresis_decay", "f8"),
        ("hysteresis_balance", "f8"),
        ("decay", "f8", STATES),
        ("input", "f8", STATES),
        ("noise", "f8", STATES),
        ("covariance_decay", "f8", (STATES, STATES)),
        ("covariance_noise", "f8", (STATES, STATES)),
    ],
    align=True,
)
"""One step of the state equation."""

SLICE = np.dtype(
    [(name, "f8") for name in ("weight", "shift", "residual_v", "shift_var", "residual_var", "cross")],
    align=True,
)
"""The posterior over some pieces, as moments of the shift along the curve and of the voltage left over."""

WORK = np.dtype(
    [
        ("tuning", TUNING),
        ("drive", DRIVE),
        ("terminal", TERMINAL),
        ("motion", MOTION),
        ("along_curve", "f8", STATES),
        ("along_voltage", "f8", STATES),
        ("miss_v", "f8", MAX_KNOTS),
        ("exponent", "f8", MAX_KNOTS),
        ("misfit", "f8", POOL_SIZE),  # a component's likelihood has the factor exp(-misfit / 2)
        ("log_determinant", "f8", POOL_SIZE),
        ("cost", "f8", (POOL_SIZE, POOL_SIZE)),
        ("factor", "f8", (JUDGED_STATES, JUDGED_STATES)),
    ],
    align=True,
)
"""What a pack's cells share, and scratch space, so that a step allocates nothing."""
