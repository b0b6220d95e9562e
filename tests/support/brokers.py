"""Mosquitto as the Compose stack starts it, but on loopback and a free port."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

from tests.support.needs import program
from tests.support.processes import free_port, is_listening, wait_until

SHIPPED = Path(__file__).parents[2] / "deploy/mosquitto"


def login(name):
    return name, f"{name}'s $ecret"


@contextlib.contextmanager
def shipped_broker(parent):
    port, data = free_port(), parent / "data"
    data.mkdir()
    folder = shutil.copytree(SHIPPED, parent / "deploy")
    settings = (SHIPPED / "mosquitto.conf").read_text().replace("listener 1883", f"listener {port} 127.0.0.1")
    (folder / "mosquitto.conf").write_text(settings)
    environment = {
        f"MQTT_{name.upper()}_PASSWORD": login(name)[1] for name in ("gateway", "sensor", "reader", "bridge")
    }
    environment["PATH"] = f"{Path(program('mosquitto')).parent}:{os.environ['PATH']}"
    with subprocess.Popen(["sh", folder / "start.sh", data], env=environment) as broker:
        try:
            wait_until(lambda: is_listening(port), 20)
            yield port
        finally:
            broker.kill()
