import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers.codecs.json_values import PayloadError
from drivers.sources.mqtt.routes import Routes
from drivers.sources.mqtt.settings import MqttSettings

ESPHOME = {"preset": "esphome", "topic": "jk-bms"}
BATMON = {"preset": "batmon", "topic": "shed"}
VENUS = {"preset": "venus", "topic": "N/abc/battery/512"}
LISTED = {"topics": {"current_a": "i", "cell_voltages_v": "cells"}, "cell_voltage_scale": 0.001}


def routes(table):
    return Routes(MqttSettings(driver="mqtt", **table), 4)


@pytest.mark.parametrize(
    ("table", "topic", "payload", "value"),
    [
        (ESPHOME, "jk-bms/sensor/cell_voltage_1/state", b"3.301", ("cell_voltages_v", 0, 3.301)),
        (ESPHOME, "jk-bms/sensor/jk-bms_cell_voltage_4/state", b"nan", ("cell_voltages_v", 3, None)),
        (ESPHOME, "jk-bms/sensor/jk_bms_current/state", b"None", ("current_a", 0, None)),
        (ESPHOME | {"topics": {"current_a": "shunt"}}, "shunt", b"+01.5\n", ("current_a", 0, 1.5)),
        (BATMON, "shed/soc/total_voltage", b"53.21", ("voltage_v", 0, 53.21)),
        (BATMON, "shed/temperatures/2", b"-3", ("temperatures_c", 1, -3)),
        (VENUS, "N/abc/battery/512/Dc/0/Current", b'{"value": -3.2, "min": 0}', ("current_a", 0, -3.2)),
        (VENUS, "N/abc/battery/512/Dc/0/Current", b'{"value": null}', ("current_a", 0, None)),
        (VENUS, "N/abc/battery/512/Cell/2/Volts", b"", ("cell_voltages_v", 1, None)),
        (LISTED, "cells", b"[3500]", ("cell_voltages_v", 0, 3.5)),
    ],
)
def test_values(table, topic, payload, value):
    assert routes(table).decode(topic, payload) == [value]


def test_lookalike_topics_are_not_taken():
    assert not any(
        f"shed/cell_voltages/{name}" in routes(BATMON) for name in ("min", "min_index", "delta", "0")
    )
    assert not any(
        f"jk-bms/sensor/{name}/state" in routes(ESPHOME) for name in ("balancing_current", "power")
    )


def test_filters_do_not_overlap():
    assert routes(ESPHOME).filters == ["jk-bms/sensor/+/state", "jk-bms/binary_sensor/+/state"]


def test_one_topic_may_hold_several_values():
    table = {
        "topics": {"current_a": "pack", "voltage_v": "pack", "cell_voltages_v": "cells"},
        "fields": {"current_a": "i", "voltage_v": "u", "cell_voltages_v": "c{n}"},
    }
    assert routes(table).decode("pack", b'{"i": 2, "u": 13}') == [("current_a", 0, 2), ("voltage_v", 0, 13)]
    assert routes(table).decode("cells", b'{"c3": 3.3}') == [("cell_voltages_v", 2, 3.3)]
    with pytest.raises(PayloadError, match="nothing at the paths"):
        routes(table).decode("pack", b'{"amps": 2}')


@given(st.binary() | st.from_regex(r'\A[\[{]?("value":)?[-+.0-9e,naif]*[\]}]?\Z').map(str.encode))
def test_any_payload_is_refused_or_gives_finite_numbers(payload):
    for table, topic in [(VENUS, "N/abc/battery/512/Soc"), (LISTED, "cells"), (LISTED, "i")]:
        try:
            values = routes(table).decode(topic, payload)
        except PayloadError:
            continue
        assert all(value is None or abs(value) < float("inf") for _, _, value in values)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"topic": "a/#"}, "wildcard"),
        ({"topic": "a\0"}, "printable"),
        ({"preset": "esphome"}, "needs topic"),
        ({"preset": "venus", "topic": "W/abc/battery/512"}, "portal id"),
        ({"topics": {"current_a": "i"}}, "topics needs"),
        ({"fields": {"voltage_v": "u"}}, "fields needs"),
        (LISTED | {"topic": "x"}, "no use"),
        (LISTED | {"fields": {"time": "t"}}, "one message"),
        ({"on_change": True}, "arrive apart"),
        ({"broker": {"port": 1}}, "needs a host"),
    ],
)
def test_wrong_settings_say_what_to_do(table, message):
    with pytest.raises(ValidationError, match=message):
        MqttSettings(driver="mqtt", **table)


@pytest.mark.parametrize(
    ("more", "name"),
    [
        ({}, "cell_voltage_02"),
        ({}, "cell_02_voltage"),
        ({}, "jk-bms_bms0_cell_voltage_2"),
        ({"board": "bms1"}, "jk-bms_bms1_cell_voltage_2"),
    ],
)
def test_other_esphome_names(more, name):
    assert routes(ESPHOME | more).decode(f"jk-bms/sensor/{name}/state", b"3") == [("cell_voltages_v", 1, 3)]


def test_two_boards_of_one_node_are_never_mixed():
    assert "jk-bms/sensor/bms1_current/state" not in routes(ESPHOME)
    assert "jk-bms/sensor/bms0_current/state" not in routes(ESPHOME | {"board": "bms1"})
    plain = routes(ESPHOME)
    plain.decode("jk-bms/sensor/current/state", b"1")
    assert "jk-bms/sensor/bms0_current/state" not in plain
    plain.decode("jk-bms/sensor/cell_voltage_1/state", b"3.3")
    assert "jk-bms/binary_sensor/bms0_charging/state" not in plain
