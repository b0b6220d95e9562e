from dataclasses import replace

import numpy as np
import pytest

from bms_service.daemon.serving.recording import Recorder, RecordingFiles
from bms_service.daemon.settings.schema import RecordingSettings
from bms_service.lab.logs import read_log
from drivers import Sample

PLAIN = Sample(current_a=-1.5, cell_voltages_v=[3.25, 3.5], temperatures_c=[20.0])

VERSION_1 = """# bms-service recording, version 1
unix_time_second,current_ampere,voltage_volt,cell_1_voltage_volt,cell_2_voltage_volt,temperature_1_celsius,interrupted
1766300000.0,-1.5,6.75,3.25,3.5,20.0,0
1766300001.0,0.0,,,3.5,,0
1766300900.0,-1.5,6.75,3.25,3.5,20.0,1
"""
VERSION_2 = """# bms-service recording, version 2
unix_time_second,current_ampere,voltage_volt,cell_1_voltage_volt,cell_2_voltage_volt,temperature_1_celsius,interrupted,charge_allowed_ampere,discharge_allowed_ampere,board_alarms
1766300000.0,-1.5,6.75,3.25,3.5,20.0,0,0.0,,"'=cell ""2"" high|too hot, 61 C"
1766300001.0,-1.5,6.75,3.25,3.5,20.0,0,,195.0,
1766300002.0,-1.5,6.75,3.25,3.5,20.0,0,,,
"""


def record(folder, rows, pack="house", **settings):
    recorder = Recorder(when_full=lambda: None)
    files = RecordingFiles(folder, pack, RecordingSettings(**settings))
    for time_s, sample, *interrupted in rows:
        recorder.add(time_s, sample, bool(interrupted))
        files.write(recorder.take())
    return sorted(folder.glob(f"{pack}-??????.csv"))


def test_the_format_and_its_reading(tmp_path):
    partial = Sample(current_a=0.0, cell_voltages_v=[None, 3.5])
    (path,) = record(tmp_path, [(1766300000.0, PLAIN), (1766300001.0, partial), (1766300900.0, PLAIN, True)])
    assert path.read_text() == VERSION_1
    log = read_log(path)
    assert list(log.current_a) == [-1.5, 0, -1.5]
    np.testing.assert_equal(log.cell_voltages_v, [[3.25, 3.5], [np.nan, 3.5], [3.25, 3.5]])


def test_what_the_board_states_makes_version_2(tmp_path):
    limited = replace(PLAIN, charge_allowed_a=0.0, board_alarms=['=cell "2" high', "too hot, 61 C"])
    rows = [(1766300000.0, limited), (1766300001.0, replace(PLAIN, discharge_allowed_a=195.0))]
    (path,) = record(tmp_path, [*rows, (1766300002.0, PLAIN)])
    assert path.read_text() == VERSION_2
    log = read_log(path)
    assert (list(log.current_a), log.cell_voltages_v.tolist()) == ([-1.5] * 3, [[3.25, 3.5]] * 3)


def test_files_rotate_under_the_cap_and_only_our_own_are_deleted(tmp_path):
    others = [tmp_path / "notes.csv", tmp_path / "house-2-000001.csv"]
    for other in others:
        other.write_text("x" * 10_000)
    paths = record(tmp_path, [(float(t), PLAIN) for t in range(1000)], max_file_mb=0.002, max_total_mb=0.007)
    sizes = [path.stat().st_size for path in paths]
    assert max(sizes) <= 2000
    assert 4000 < sum(sizes) <= 7000
    times_s = [float(line.split(",")[0]) for path in paths for line in path.read_text().splitlines()[2:]]
    assert times_s == list(range(1000 - len(times_s), 1000))
    assert all(other.exists() for other in others)


def test_a_restart_a_clock_reset_and_a_new_sensor_each_begin_a_file(tmp_path):
    warmer = Sample(current_a=0.0, cell_voltages_v=[3.3, 3.3], temperatures_c=[20.0, 21.0])
    assert len(record(tmp_path, [(1.0, PLAIN)])) == 1
    assert len(record(tmp_path, [(9.0, PLAIN), (2.0, PLAIN)])) == 3
    assert len(record(tmp_path, [(1.0, PLAIN), (2.0, warmer), (3.0, PLAIN), (4.0, warmer)])) == 5


def test_rows_that_wait_for_a_hung_disk_are_bounded():
    calls = []
    recorder = Recorder(when_full=lambda: calls.append(1))
    wide = Sample(current_a=0.0, cell_voltages_v=[1 / 3] * 4000)
    for time_s in range(200):
        recorder.add(time_s, wide, False)
    rows = recorder.take()
    assert calls
    assert sum(len(row.text) for row in rows) == pytest.approx(8 * 2**20, rel=0.02)
    assert len(rows) + recorder.lost_rows == 200
