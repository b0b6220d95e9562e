"""What power and a forecast cost, in filterpy steps, and a forecast beside ProgPy's."""

import itertools
import time
from collections.abc import Callable

from progpy.models import BatteryCircuit
from progpy.predictors import MonteCarlo

from benchmarks.speed.yardstick import filterpy_step_s
from benchmarks.table import Row, markdown
from bms_service import Load, Pack
from bms_service.bookkeeping.figures import OK
from bms_service.prediction.draws import PATHS
from bms_service.prediction.job import STRIDES_TO_END
from bms_service.prediction.limits import NO_CAPS
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle


def _best_s(work: Callable[[], object], repeats: int) -> float:
    def once_s() -> float:
        started_s = time.thread_time()
        for _ in range(repeats):
            work()
        return (time.thread_time() - started_s) / repeats

    return min(once_s() for _ in range(7))


def _driven(series: int, **settings: float) -> Pack:
    """After an hour of the Dynamic Stress Test."""
    pack = Pack("nmc", series=series, capacity_ah=50, **settings)
    for reading in itertools.islice(
        run_cycle(SimulatedPack("nmc", series=series, capacity_ah=50), "dst"), 3600
    ):
        pack.step(reading.time_s, reading.current_a, reading.cell_voltages_v, reading.temperatures_c)
    return pack


def _power_row(what: str, pack: Pack, has_target: bool = True) -> Row:
    """Timed as part of a whole estimate, since one compiled call works out both."""
    reporter, sample, belief = pack._reporter, pack._screen.silence(False), pack._memory.belief

    def estimate() -> None:
        reporter.figures(0.0, OK, sample, belief, NO_CAPS, False)
        reporter.estimate(sample, belief, None, False)

    cost_s = _best_s(estimate, 100) / pack.settings.series
    steps = cost_s / filterpy_step_s()
    measured = f"{steps:.3f} filterpy steps ({1e6 * cost_s:.2f} µs)"
    return Row(
        f"Power for each cell, {what}",
        measured,
        "under 0.1" * has_target,
        steps < 0.1 if has_target else None,
    )


def _forecast_row(pack: Pack) -> Row:
    def afresh() -> None:
        pack._predictor._standing = None
        pack.forecast()

    cost_s = _best_s(afresh, 3)
    steps = cost_s / filterpy_step_s()
    measured = f"{steps:.0f} filterpy steps ({1e3 * cost_s:.1f} ms)"
    return Row(
        f"A forecast of {pack.settings.series} cells, learning included",
        measured,
        "under 5,000",
        steps < 5000,
    )


def _progpy_row() -> Row:
    """ProgPy's circuit is stable only at steps of about a second, so both run about 128 of those."""
    pack = Pack("inr18650-20r", initial_soc_pct=10, initial_soc_sd_pct=0.5, reserve_soc_pct=5)
    pack.step(0.0, 0.0, [None])
    load = Load(current_a=-0.05 * 7200 / STRIDES_TO_END)
    horizon_s = pack.forecast(load).eod_s
    ours_s = _best_s(lambda: pack.forecast(load), 10)

    battery = BatteryCircuit()
    drawn, predictor = battery.InputContainer({"i": 2.8}), MonteCarlo(battery)
    started_s = time.thread_time()
    predictor.predict(
        battery.initialize(),
        lambda t, x=None: drawn,
        n_samples=PATHS,
        dt=horizon_s / STRIDES_TO_END,
        horizon=horizon_s,
    )
    theirs_s = time.thread_time() - started_s
    measured = f"{theirs_s / ours_s:.0f} times faster ({1e3 * ours_s:.1f} ms and {theirs_s:.1f} s)"
    what = f"A forecast beside ProgPy's, {PATHS} paths of {STRIDES_TO_END} steps"
    return Row(what, measured, "50 times", theirs_s > 50 * ours_s)


def measure() -> list[Row]:
    house, container = _driven(16), _driven(416)
    return [
        _power_row("416 cells", container),
        _power_row("416 cells held by their voltage", _driven(416, max_discharge_a=1e4, max_charge_a=1e4)),
        _power_row("16 cells", house),
        _power_row("a lone cell, which bears Python's whole overhead", _driven(1), has_target=False),
        _forecast_row(house),
        _forecast_row(container),
        _progpy_row(),
    ]


if __name__ == "__main__":
    print(markdown(measure()))
