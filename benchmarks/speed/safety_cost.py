"""What the guard, the bounds and their findings add to a sample's cost."""

import itertools
import time
from types import SimpleNamespace

from benchmarks.table import Row, markdown
from bms_service import Pack
from bms_service.prediction.limits import NO_CAPS
from bms_service.safety.guard import Trusted
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle

_SAMPLES, _AT_ONCE = 12_000, 100


def _unguarded(pack: Pack) -> Pack:
    vars(pack).update(
        _guard=SimpleNamespace(review=lambda sample, _: Trusted(sample.current_a, sample.possible_v, None)),
        _bounds=SimpleNamespace(caps=lambda *_: NO_CAPS),
    )
    return pack


def _row(chemistry: str, series: int, cycle: str, has_target: bool = True) -> Row:
    """The two take turns, so that whatever else the machine does falls on both."""
    readings = run_cycle(SimulatedPack(chemistry, series=series), cycle)
    guarded, bare = (Pack(chemistry, series=series, capacity_ah=100) for _ in range(2))
    costs_s = {guarded: 0.0, _unguarded(bare): 0.0}
    for turn in range(_SAMPLES // _AT_ONCE):
        samples = [
            (
                each.time_s,
                each.current_a,
                [round(v or 0, 3) for v in each.cell_voltages_v],
                each.temperatures_c,
            )
            for each in itertools.islice(readings, _AT_ONCE)
        ]
        for pack in costs_s:
            started_s = time.thread_time()
            for sample in samples:
                pack.step(*sample)
            costs_s[pack] += (time.thread_time() - started_s) * (turn > 0)  # the first loads the kernels
    added = costs_s[guarded] / costs_s[bare] - 1
    what = f"The guard and the bounds add to a sample, {series} {chemistry} cells, `{cycle}` load"
    return Row(what, f"{100 * added:.0f} %", "under 15 %" * has_target, added < 0.15 if has_target else None)


def measure() -> list[Row]:
    return [_row("lfp", 16, "house"), _row("nmc", 96, "dst"), _row("lfp", 4, "house", has_target=False)]


if __name__ == "__main__":
    print(markdown(measure()))
