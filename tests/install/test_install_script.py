"""The install script, run for real into a scratch root."""

import re
import socket
import subprocess

import pytest

from tests.support.daemons import Client, sample
from tests.support.needs import program
from tests.support.processes import free_port


class Installation:
    def __init__(self, root, checkout):
        self.root, self._script = root, checkout / "deploy/install.sh"
        self.config = root / "etc/bms-service/config.toml"
        self.unit = root / "etc/systemd/system/bms-service.service"

    def install(self):
        return subprocess.run(
            [self._script, "--root", self.root], stderr=subprocess.PIPE, text=True, umask=0o077
        )

    def releases(self):
        return list((self.root / "opt/bms-service").glob("release.*"))

    def compiled(self):
        return {path: path.stat().st_mtime_ns for path in (self.root / "var/cache").rglob("*.nb[ic]")}

    def serve(self, mqtt_port, payload):
        """Start it as the unit says, as its user, and stop it after one answer."""
        unit = dict(re.findall(r"^(\w+)=(.*)$", self.unit.read_text(), re.M))
        uid, gid = re.search(
            rf"^{unit['User']}:x:(\d+):(\d+)", (self.root / "etc/passwd").read_text(), re.M
        ).groups()
        assert int(uid) != 0
        name, value = unit["Environment"].split("=")
        address = f"@{self.root.name}"
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(address.replace("@", "\0"))
            manager.settimeout(120)
            service = subprocess.Popen(
                unit["ExecStart"].split(),
                cwd=unit["WorkingDirectory"],
                env={name: value, "NOTIFY_SOCKET": address, "WATCHDOG_USEC": f"{unit['WatchdogSec']}000000"},
                user=int(uid),
                group=int(gid),
                extra_groups=[],
            )
            try:
                assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
                with Client(mqtt_port) as client:
                    while client.message("bms/status").payload != b"online":
                        pass
                    state = client.ask(payload)
                service.terminate()
                assert service.wait(60) == 0
            finally:
                service.kill()
        return state


@pytest.mark.timeout(2400)
def test_it_installs_a_service_that_runs_and_upgrades_it_without_loss(system_python, open_folder, checkout):
    program("systemd-sysusers")
    installed = Installation(open_folder, checkout)
    result = installed.install()
    assert result.returncode == 0, result.stderr
    subprocess.run(
        [program("systemd-analyze"), "verify", "--recursive-errors=no", installed.unit], check=True
    )
    assert (open_folder / "etc/bms-service/environment").stat().st_mode & 0o077 == 0
    assert not list(checkout.glob("*.egg-info"))

    mqtt_port = free_port()
    settings = installed.config.read_text().replace("9808", str(free_port()))
    settings = settings.replace("[mqtt]\n", f"[mqtt]\nport = {mqtt_port}\n")
    installed.config.write_text(settings)
    warmed, first = installed.compiled(), installed.releases()
    before = installed.serve(mqtt_port, sample(None, cells=[3.25] * 16))
    assert warmed
    assert installed.compiled() == warmed

    installed.config.write_text(settings + "no_such_setting = 1\n")
    result = installed.install()
    assert result.returncode == 1
    assert "no_such_setting" in result.stderr
    assert installed.releases() == first == [(open_folder / "opt/bms-service/current").resolve()]

    installed.config.write_text(settings)
    result = installed.install()
    assert result.returncode == 0, result.stderr
    assert installed.config.read_text() == settings
    assert len(installed.releases()) == 1
    assert installed.releases() != first
    assert len(installed.compiled()) == len(warmed)
    # With no voltage in the sample, only the saved state can tell the charge.
    after = installed.serve(mqtt_port, sample(None, cells=[None] * 16))
    assert after["soc_pct"] == pytest.approx(before["soc_pct"], abs=2)
