"""The 50-run simulation of Alcántara Rojas (2025), on our filters.

Run it as `python -m benchmarks.accuracy.thesis_simulation`.

One RC branch and a 1 A discharge from full. Each state has process noise of variance 1e-7 a step; the
position on the curve and the voltage each have noise of variance 1e-6. Every filter is told all of this.
"""

import math

import numpy as np

from benchmarks.accuracy.starts import Trial
from bms_service.cells.model import CellModel
from bms_service.cells.schema import CellFile
from bms_service.filters.base import Filter
from bms_service.filters.compiled import Records
from bms_service.filters.rivals.kalman import KalmanSettings
from bms_service.filters.rivals.particle import ParticleSettings
from bms_service.filters.state import CURVE_ERROR, Tuning
from bms_service.lab.logs import Log
from bms_service.lab.output import text_table

PUBLISHED_RMSE_PCT = {"gsf": 0.87, "particle": 0.84, "ekf": 1.22}

_CURVE = [
    *(2432.02974240497, -11733.0588179141, 23935.595504352, -26846.6590989558, 18023.4299039232),
    *(-7393.00310798008, 1817.89595072217, -253.509864902856, 18.5274909641379, 2.92833228838401),
]
_CAPACITY_AS, _R0_OHM, _R1_OHM, _TAU_S = 6300, 0.1067, 0.05335, 86.6
_PROCESS_VAR, _MEASUREMENT_SD = 1e-7, 1e-3
_DECAY = math.exp(-1 / _TAU_S)


def _model() -> CellModel:
    known = dict.fromkeys(("capacity_sd_pct", "resistance_sd_pct", "polarisation_sd_pct", "scatter_pct"), 0.0)
    branch_sd_v = math.sqrt(_PROCESS_VAR / (1 - _DECAY**2))
    return CellModel(
        CellFile(
            format_version=1,
            name="thesis",
            capacity_ah=_CAPACITY_AS / 3600,
            limits={"min_voltage_v": 2.5, "max_voltage_v": 4.2},
            ocv={"polynomial": _CURVE},
            resistance={
                "series": [{"ohm": _R0_OHM}],
                "branch": [{"time_constant_s": _TAU_S, "ohm": _R1_OHM}],
            },
            noise={"soc_sd_pct": 100 * _MEASUREMENT_SD, "voltage_sd_v": branch_sd_v, **known},
        )
    )


def _tuning(model: CellModel) -> Tuning:
    """The local voltage error plays the branch's noise, and an SOC error with no memory the curve's."""
    return Tuning(
        counting_sd_per_root_cycle=math.sqrt(_PROCESS_VAR * _CAPACITY_AS),
        sensor_sd_ratio=_MEASUREMENT_SD / model.nominal_voltage_v,
        error_share=1.0,
        local_error_span=_TAU_S / _CAPACITY_AS,
        soc_error_span=1e-9,
        white_error_share=0.0,
        offset_sd_c=1e-6,
        good_sensor_share=0.0,
        history_sd_c=1e-6,
        doubt_by_start_sd=0.0,
    )


class _Trial(Trial):
    def start(self, method: str, models: Records, **keywords) -> Filter:
        """The true curve has no lasting error."""
        belief = super().start(method, models, **keywords)
        belief.components["covariance"][..., CURVE_ERROR, CURVE_ERROR] = 1e-16
        return belief


def simulate(seed: int) -> Log:
    random = np.random.default_rng(seed)
    noise = random.normal(0, math.sqrt(_PROCESS_VAR), (2, 2 * _CAPACITY_AS))
    soc = np.minimum(1 + np.cumsum(noise[0] - 1 / _CAPACITY_AS), 1)
    soc = soc[: np.argmax(soc < 0)]
    branch_v = [0.0]
    for shake_v in noise[1, 1 : len(soc)].tolist():
        branch_v.append(_DECAY * branch_v[-1] - _R1_OHM * (1 - _DECAY) + shake_v)
    on_curve, on_voltage = random.normal(0, _MEASUREMENT_SD, (2, len(soc)))
    voltage_v = np.polyval(_CURVE, (soc + on_curve).clip(0, 1)) + branch_v - _R0_OHM + on_voltage
    return Log(
        np.arange(len(soc), dtype=float),
        np.full(len(soc), -1.0),
        voltage_v[:, None],
        np.full(len(soc), 25.0),
        soc,
    )


def table(run_count: int = 50) -> str:
    model = _model()
    trials = [_Trial(model, simulate(seed), 1.0, 0.025, 0) for seed in range(run_count)]
    entries = {
        "gsf": ("GSF", None, {}),
        "particle": ("Particle filter, 100 particles", ParticleSettings(), {"particle_count": 100}),
        "ekf": ("EKF", KalmanSettings(), {}),
    }
    rows = []
    for method, (name, settings, keywords) in entries.items():
        scores = [trial.run(method, settings, tuning=_tuning(model), **keywords) for trial in trials]
        rmse_pct, coverage_pct = np.mean([(score.rmse_pct, score.coverage_pct) for score in scores], axis=0)
        rows.append([name, f"{rmse_pct:.2f}", f"{PUBLISHED_RMSE_PCT[method]}", f"{coverage_pct:.0f}"])
    return text_table(["Filter", "Mean RMSE, ours", "Published", "Our coverage (%)"], rows)


if __name__ == "__main__":
    print(table())
