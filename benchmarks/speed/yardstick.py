"""The unit of speed: one predict and update of filterpy's EKF, with three states and no waste."""

import bisect
import functools
import math
import time

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

_KNOTS = [index / 16 for index in range(17)]
_SLOPES = [0.6 + 0.04 * index for index in range(16)]
_INTERCEPTS = [3.3 - 0.04 * sum(_KNOTS[1 : index + 1]) for index in range(16)]
_STEPS = 2000


def _run_s() -> float:
    ekf = ExtendedKalmanFilter(dim_x=3, dim_z=1, dim_u=1)
    fast, slow = math.exp(-1 / 20), math.exp(-1 / 300)
    ekf.x = np.array([[0.8], [0.0], [0.0]])
    ekf.F = np.diag([1.0, fast, slow])
    ekf.B = np.array([[1 / 7200], [0.02 * (1 - fast)], [0.02 * (1 - slow)]])
    ekf.P, ekf.Q, ekf.R = 1e-3 * np.eye(3), 1e-8 * np.eye(3), np.array([[1e-4]])
    jacobians = [np.array([[slope, 1.0, 1.0]]) for slope in _SLOPES]
    current_a, voltage_v = np.array([[-1.0]]), np.array([[3.7]])

    def piece(x):
        return bisect.bisect(_KNOTS, x.item(0), 1, 16) - 1

    def jacobian(x):
        return jacobians[piece(x)]

    def predicted_v(x):
        index = piece(x)
        return _SLOPES[index] * x.item(0) + _INTERCEPTS[index] + x.item(1) + x.item(2) - 0.07

    started_s = time.process_time()
    for _ in range(_STEPS):
        ekf.predict(current_a)
        ekf.update(voltage_v, jacobian, predicted_v)
    return (time.process_time() - started_s) / _STEPS


@functools.cache
def filterpy_step_s() -> float:
    """The best of several runs, which favours filterpy."""
    return min(_run_s() for _ in range(7))
