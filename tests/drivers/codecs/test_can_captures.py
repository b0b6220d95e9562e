"""Real captures, decoded whole and as an slcan adapter's bytes, one at a time."""

import json
from dataclasses import asdict

import pytest

from drivers.codecs import inverter_frames
from drivers.codecs.can_frame import Frame
from drivers.codecs.slcan import SlcanDecoder
from drivers.sources.can_dbc import build_decoder
from drivers.sources.can_dbc.database import load_database
from drivers.sources.can_dbc.settings import DbcSettings


def captures(datasets, protocol):
    entries = [e for e in json.loads((datasets / "frames.json").read_text()) if e["protocol"] == protocol]
    assert entries
    for entry in entries:
        frame = Frame(int(entry["id"], 16), bytes.fromhex(entry["hex"]), entry["extended"])
        decoder, line = SlcanDecoder(), f"t{frame.id:03X}{len(frame.data)}{entry['hex']}\r".encode()
        assert [found for byte in line for found in decoder.feed(bytes([byte]))[0]] == [frame]
        yield entry, frame


def inverter_values(content, given):
    match content:
        case None:
            return {"ignore": True}
        case inverter_frames.Measurement(steps, current_a, temperature_c):
            return {"pack_v": steps * given["voltage_scale"], "current_a": current_a, "temp_c": temperature_c}
        case inverter_frames.Extremes(low_v, high_v, low_c, high_c):
            kelvins = {"min_temp_k": low_c + 273.15, "max_temp_k": high_c + 273.15}
            return {"min_cell_mv": 1000 * low_v, "max_cell_mv": 1000 * high_v} | kelvins
    return {name: value for name, value in asdict(content).items() if value is not None}


def test_every_inverter_frame(datasets):
    for entry, frame in captures(datasets, "can_inverter"):
        values = inverter_values(inverter_frames.decode(frame), entry.get("given"))
        assert values == {name: pytest.approx(value) for name, value in entry["expect"].items()}, entry[
            "name"
        ]


def test_the_voltage_step_of_every_vendor_is_found_unaided(datasets):
    series = {"pylontech10": 15, "pylontech4": 15, "ecoworthy": 16, "rec": 8, "discover": 16, "orion": 72}
    limits = {}
    for entry, frame in captures(datasets, "can_inverter"):
        vendor, content = entry["name"].split("-")[1], inverter_frames.decode(frame)
        if frame.id == 0x351:
            limits[vendor] = content
        if frame.id == 0x356:
            step_v, steps = entry["given"]["voltage_scale"], content.voltage_steps
            assert inverter_frames.fitting_step_v(steps, None, series[vendor]) == step_v
            assert vendor not in limits or inverter_frames.fitting_step_v(steps, limits[vendor], 1) == step_v


def test_every_orion_cell_frame(datasets):
    settings = DbcSettings(driver="can-dbc", preset="orion")
    decoder, database = build_decoder(settings, 72), load_database(settings.dbc)
    names = {
        "CellBalancing": "balancing",
        "CellResistance": "resistance_raw",
        "CellOpenVoltage": "open_circuit_v",
    }
    for entry, frame in captures(datasets, "can_orion_cell"):
        expected = entry["expect"]
        assert decoder.decode(frame) == [("cell_voltages_v", expected["cell_index"], expected["cell_v"])]
        signals = database.decode_message(frame.id, frame.data)
        for signal, name in names.items():
            assert signals[signal] == pytest.approx(float(expected[name]))
