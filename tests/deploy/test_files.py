"""What can be checked of the deployment files with no systemd, Docker engine or Grafana running."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from bms_service.daemon.settings.schema import Settings
from tests.support.needs import program

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = DEPLOY / "compose/compose.yaml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]


def run(*command):
    return subprocess.run(command, capture_output=True, text=True)


def succeed(*command):
    result = run(*command)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


@pytest.fixture
def unit(tmp_path):
    """The unit, naming a program that exists here."""
    text = (DEPLOY / "systemd/bms-service.service").read_text()
    path = tmp_path / "bms-service.service"
    path.write_text(text.replace("/opt/bms-service/current/bin/bms", "/bin/true"))
    return path


def test_systemd_accepts_the_unit(unit):
    assert succeed(program("systemd-analyze"), "verify", "--recursive-errors=no", unit).stderr == ""


def test_systemd_rates_the_unit_as_hardened(unit):
    succeed(program("systemd-analyze"), "security", "--offline=true", "--threshold=30", unit)


def test_the_compose_file_follows_the_specification():
    succeed(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)


def test_every_file_that_compose_mounts_or_the_image_copies_exists():
    mounts = [volume.split(":")[0] for service in SERVICES.values() for volume in service["volumes"]]
    mounted = [COMPOSE.parent / mount for mount in mounts if mount.startswith(".")]
    copied = " ".join(
        re.findall(r"^COPY (?!--from)(.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    ).split()
    assert len(mounted) > 4
    assert [path for path in mounted + [DEPLOY.parent / name for name in copied] if not path.exists()] == []
    assert set(re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M)) == set(copied)


def test_no_password_has_a_default_and_the_script_makes_each_one_once(tmp_path):
    passwords = [
        value
        for service in SERVICES.values()
        for name, value in service.get("environment", {}).items()
        if "PASSWORD" in name
    ]
    required = {re.fullmatch(r"\$\{(\w+):(\?.*|-)\}", value)[1] for value in passwords}
    script = tmp_path / "make-passwords.sh"
    script.write_text((COMPOSE.parent / script.name).read_text())
    succeed("sh", script)
    first = (tmp_path / ".env").read_text()
    succeed("sh", script)

    made = dict(line.split("=") for line in first.splitlines())
    assert made.keys() == required
    assert len({password for password in made.values() if len(password) == 32}) == len(made)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert (tmp_path / ".env").read_text() == first


@pytest.mark.parametrize("folder", ["systemd", "compose"])
def test_the_sample_settings_are_valid(folder):
    settings = Settings.model_validate(tomllib.loads((DEPLOY / folder / "config.toml").read_text()))
    assert list(settings.packs) == ["house"]


def test_the_scripts_pass_shellcheck():
    succeed(program("shellcheck"), *DEPLOY.rglob("*.sh"))


def test_prometheus_accepts_its_settings():
    succeed(program("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")


def test_every_alert_has_a_rule_test_that_passes():
    rules, tests = DEPLOY / "prometheus/alerts.yml", DEPLOY / "prometheus/alerts_test.yml"
    succeed(program("promtool"), "test", "rules", tests)
    alerts = set(re.findall(r"- alert: (\w+)", rules.read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)", tests.read_text()))


def test_the_dashboard_is_what_grafanas_sdk_builds():
    built = succeed(sys.executable, DEPLOY / "grafana/build_dashboard.py").stdout
    assert built == (DEPLOY / "grafana/batteries.json").read_text()


@pytest.mark.parametrize(
    ("arguments", "bits", "reason"),
    [
        ([], 32, "32-bit, and numba"),
        (["--frobnicate"], 64, "unknown option"),
        (["--python"], 64, "needs a value"),
    ],
)
def test_the_install_script_refuses_with_the_reason_and_writes_nothing(
    tmp_path, monkeypatch, arguments, bits, reason
):
    getconf = tmp_path / "getconf"
    getconf.write_text(f"#!/bin/sh\necho {bits}\n")
    getconf.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    result = run(DEPLOY / "install.sh", "--root", tmp_path / "root", *arguments)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert reason in line
    assert not (tmp_path / "root").exists()
