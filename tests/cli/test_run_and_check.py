import os
import socket

import pytest

from tests.support.processes import free_port, run_bms

PACK = '[packs.house]\ncell = "lfp"\nseries = 16\ncapacity_ah = 280\n'


@pytest.fixture
def config(tmp_path):
    return tmp_path / "bms.toml"


def refusal(*arguments):
    result = run_bms(*arguments, timeout=120)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    return line


def test_check_says_what_would_run_and_touches_nothing(config):
    config.write_text(PACK + '[mqtt]\nhost = "127.0.0.1"\nusername = "barn"')
    result = run_bms("check", config, "--warm-cache", env=os.environ | {"BMS_MQTT__PASSWORD": "s3cret"})
    assert result.returncode == 0
    assert "bms/house: 16 x lfp, 280 Ah, from mqtt" in result.stdout
    assert "s3cret" not in result.stdout + result.stderr
    assert list(config.parent.iterdir()) == [config]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PACK.replace("lfp", "lpf"), "packs.house: "),
        (PACK + '[mqtt]\nhost = "127.0.0.1"\nca_file = "absent.pem"', "absent.pem: No such file"),
        (PACK + '[mqtt]\nhost = "127.0.0.1"\nca_file = "bms.toml"', "holds no certificate"),
        (
            PACK + 'source = {driver = "can-dbc", channel = "x", preset = "orion", dbc = "absent.dbc"}',
            "absent.dbc",
        ),
    ],
)
def test_check_reads_the_files_that_are_named(config, text, words):
    config.write_text(text)
    assert words in refusal("check", config)


def test_check_warns_of_two_drivers_on_one_port(config):
    config.write_text(
        "".join(
            f'[packs.{driver}]\ncell = "a123-26650"\nsource = {{driver = "{driver}", port = "port"}}\n'
            for driver in ("jbd", "vedirect")
        )
    )
    result = run_bms("check", config)
    assert result.returncode == 0
    assert result.stderr.startswith("warning: jbd.source and vedirect.source both name port, so only one")


def test_a_missing_settings_file(config):
    assert f"{config}: No such file" in refusal("run", config)


@pytest.mark.parametrize("table", ["mqtt", "http"])
def test_a_port_in_use(config, table):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"mqtt": free_port(), "http": free_port(), table: taken.getsockname()[1]}
        config.write_text(PACK + "".join(f"[{name}]\nport = {port}\n" for name, port in ports.items()))
        line = refusal("run", config)
    assert str(ports[table]) in line
    assert "in use" in line
