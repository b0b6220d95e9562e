"""Real servers and the real command, as child processes on loopback."""

import contextlib
import getpass
import itertools
import os
import socket
import subprocess
import sys
import time

from tests.support.needs import program

BMS = [sys.executable, "-m", "bms_service"]


def run_bms(*arguments, **options):
    return subprocess.run([*BMS, *map(str, arguments)], capture_output=True, text=True, **options)


def _own_ports():
    """Each worker's own, under those that the system hands out, so that none is taken between two uses."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    for turn in itertools.count(os.getpid()):
        yield 12_000 + 1000 * (worker % 20) + turn % 1000


_PORTS = _own_ports()


def free_port():
    for port in itertools.islice(_PORTS, 1000):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("no free port")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, timeout_s=120):
    """The first true value of `condition()`. The timeout leaves room for a first compilation."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"still waiting after {timeout_s} s"
        time.sleep(0.02)
    return value


class Mosquitto:
    """A broker that can be stopped and started again on its port."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.process = None
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self.process = subprocess.Popen([program("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self.port), 20)

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
