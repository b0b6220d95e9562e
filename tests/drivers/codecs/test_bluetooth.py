"""The parts of Bluetooth that need no radio."""

import json
import sys
from types import SimpleNamespace

import pytest
from pydantic import ValidationError

from drivers import OpenError, registry
from drivers.codecs import victron_ble
from drivers.codecs.aiobmsble_values import to_sample
from drivers.codecs.can_frame import FrameError
from simulators.devices.victron_ble import KEY, advertisement, record
from tests.support.serial_devices import reading

ADDRESS = "02:00:00:00:00:01"


def test_every_real_advertisement_and_no_cut_one(datasets):
    frames = json.loads((datasets / "frames-2.json").read_text())
    frames = [frame for frame in frames if frame["protocol"] == "victron_ble"]
    assert frames
    for frame in frames:
        data, key, expect = bytes.fromhex(frame["hex"]), bytes.fromhex(frame["given"]["key"]), frame["expect"]
        assert victron_ble.decode_header(data) == victron_ble.Header(
            expect.pop("model_id"), expect.pop("record_type")
        )
        for size in range(len(data) + (not expect)):
            with pytest.raises(FrameError):
                victron_ble.decode(data[:size], key)
        if expect:
            readout, expect["voltage_v"] = victron_ble.decode(data, key), expect.pop("pack_v")
            assert {name: getattr(readout, name) for name in expect} == expect


def test_a_discharge_a_temperature_and_two_alarms():
    readout = victron_ble.decode(advertisement(record(reading(), 200, alarm_bits=0x21), 0x1234), KEY)
    assert (readout.current_a, readout.voltage_v, readout.temperature_c) == (-12.3, 13.2, 21)
    assert (readout.consumed_ah, readout.soc_pct, readout.alarms) == (80, 60, ["low voltage", "too cold"])


def test_unknown_values_are_none():
    readout = victron_ble.decode(advertisement(b"\xff\xff\xff\x7f\0\0" + b"\xff" * 9, 1), KEY)
    assert {readout.current_a, readout.voltage_v, readout.soc_pct, readout.temperature_c} == {None}


def probe(value, kind):
    return SimpleNamespace(value=value, type=SimpleNamespace(name=kind))


def test_only_probes_on_cells_count_and_alarms_are_named_where_they_can_be():
    values = {"current": 1, "temp_values": [probe(20, "CELL"), probe(70, "MOSFET")], "problem_code": 0x1020}
    assert to_sample(values, "jbd").temperatures_c == [20]
    assert to_sample(values, "jbd").board_alarms == ["too cold to charge"]
    assert to_sample(values, "ant").board_alarms == ["problem code 0x1020"]
    assert to_sample({"voltage": 13}, "ant") is None


@pytest.mark.parametrize(("listed", "stated", "cells_v"), [(1, 1, [3.3, 3.2]), (2, 2, None), (1, 3, None)])
def test_one_packs_cells_never_go_with_the_current_of_several(listed, stated, cells_v):
    packs = [{"current": 5, "cell_voltages": [3.3, 3.2]}] * listed
    sample = to_sample({"current": 10, "voltage": 6.5, "packs": packs, "pack_count": stated}, "seplos")
    assert (sample.current_a, sample.cell_voltages_v) == (10, cells_v)


@pytest.mark.parametrize(("name", "more"), [("ble", {}), ("victron-ble", {"key": KEY.hex()})])
def test_without_the_extra_one_line_says_what_is_needed(name, more, monkeypatch):
    monkeypatch.setitem(sys.modules, "bleak", None)
    monkeypatch.setitem(sys.modules, "aiobmsble", None)
    driver = registry.load(name)
    with pytest.raises(OpenError, match=r"\A.*extra \[ble\].*\Z") as refusal:
        driver.check(driver.settings(driver=name, address=ADDRESS, **more), 4)
    assert ("3.12" in str(refusal.value)) == (name == "ble" and sys.version_info < (3, 12))


def test_a_mistyped_key_is_refused_and_not_quoted():
    with pytest.raises(ValidationError, match="32 hexadecimal") as refusal:
        registry.load("victron-ble").settings(driver="victron-ble", address=ADDRESS, key="c0ffee" * 5)
    assert "c0ffee" not in str(refusal.value)
