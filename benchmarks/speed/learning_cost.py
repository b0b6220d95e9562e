"""What learning adds to a 16-cell pack, at two ages: both with as many frames as are ever kept."""

import copy
import itertools
import time

from benchmarks.table import Row, markdown
from bms_service import Pack
from bms_service.daemon.storage.state_file import Saved, encode
from bms_service.daemon.storage.time_away import moment
from simulators.homes import Home, live

HOME = Home(series=16, seed=201, step_s=300)
_AGES_DAYS = (60, 240)
_STUDIES_A_DAY, _DAY_S = 4, 86_400


def _pack(learn: bool) -> Pack:
    return Pack("lfp", series=HOME.series, capacity_ah=HOME.capacity_ah, learn=learn)


def _state_bytes(pack: Pack) -> int:
    return len(encode(Saved(moment(), pack.snapshot())))


def _sample_s(packs: list[Pack], lived: list) -> list[float]:
    """For each pack, at a sample a second. They take turns, so that the machine's mood is the same."""
    packs, spent_s = copy.deepcopy(packs), [0.0] * len(packs)
    for reading in (each.reading for each in lived):
        for index, pack in enumerate(packs):
            started_s = time.process_time()
            for second in range(1 - HOME.step_s, 1):
                voltages_v = [voltage_v + 0.001 * (second % 2) for voltage_v in reading.cell_voltages_v]
                pack.step(reading.time_s + second, reading.current_a, voltages_v, reading.temperatures_c)
            spent_s[index] += time.process_time() - started_s
    return [each / len(lived) / HOME.step_s for each in spent_s]


def measure() -> list[Row]:
    learning, plain, studies_s = _pack(True), _pack(False), []
    lived, rows, day = live(HOME, _AGES_DAYS[-1] + 1), [], 0
    when_asked = learning.learner.submit

    def timed(job):
        def run():
            started_s = time.process_time()
            study = job()
            studies_s.append(time.process_time() - started_s)
            return study

        return when_asked(run)

    learning.learner.submit = timed
    for age_days in _AGES_DAYS:
        for each in (
            each.reading for each in itertools.islice(lived, (age_days - day) * _DAY_S // HOME.step_s)
        ):
            for pack in (learning, plain):
                pack.step(each.time_s, each.current_a, each.cell_voltages_v, each.temperatures_c)
        lived, ahead = itertools.tee(lived)
        day, learning.learner.next_study_h = age_days, learning.learner.next_study_h + 3
        with_s, without_s = _sample_s([learning, plain], list(itertools.islice(ahead, 24)))
        study_s = sum(studies_s[-80:]) / 80
        added = (with_s + study_s * _STUDIES_A_DAY / _DAY_S) / without_s - 1
        added_kb = (_state_bytes(learning) - _state_bytes(plain)) / 1000
        measured = f"{100 * added:+.0f} % of processor time at 1 Hz; {added_kb:.0f} kB of state; "
        measured += f"a study costs {study_s / without_s:.0f} samples"
        rows.append(
            Row(
                f"Learning, 16 cells, after {age_days} days",
                measured,
                "under 20 % and 1 MB",
                added < 0.2 and added_kb < 1000,
            )
        )
    return rows


if __name__ == "__main__":
    print(markdown(measure()))
