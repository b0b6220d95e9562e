"""16 Seplos packs of 16 cells on one port, with their bank and everything on, at 1 Hz."""

import subprocess
import tempfile
import time
import tomllib
from pathlib import Path

from benchmarks.speed.daemon_house import EVERYTHING
from benchmarks.speed.daemon_rig import SHARE, fetched, peak_memory_mb, processor_s, rig
from benchmarks.table import Row, markdown
from tests.support.daemons import Daemon
from tests.support.processes import BMS, wait_until

PACKS = 16
_LEARNING_S = 190  # by then the packs have seen enough of the load to forecast
PLAY = f"simulate --driver seplos --packs {PACKS} --series 16 --capacity-ah 280 --cycle house"


def _total(daemon: Daemon, name: str) -> float:
    return sum(series.value for series in daemon.metrics() if series.name == name)


def _timed(settings: dict) -> list[Row]:
    seconds = int(SHARE * 300)  # a shorter time may hold no forecast that is made afresh
    with rig(settings["packs"], banks=settings["banks"], **EVERYTHING) as (daemon, client):
        client.message("bms/simulated/state")
        time.sleep(SHARE * _LEARNING_S)
        before_s, samples_before = processor_s(daemon), _total(daemon, "bms_samples_total")
        with fetched(daemon, "/metrics", 15), fetched(daemon, "/page.json", 2):
            time.sleep(seconds)
        core_pct, memory_mb = 100 * (processor_s(daemon) - before_s) / seconds, peak_memory_mb(daemon)
        samples, misses = _total(daemon, "bms_samples_total"), _total(daemon, "bms_deadline_misses_total")
    rate_hz = (samples - samples_before) / seconds / PACKS
    what = f"{PACKS} packs of 16 cells on one bus, with their bank, everything on"
    return [
        Row(
            f"{what}: processor",
            f"{core_pct:.2f} % of a core, at {rate_hz:.2f} Hz",
            "3 %",
            core_pct < 3 and rate_hz > 0.95,
        ),
        Row(f"{what}: peak memory", f"{memory_mb:.0f} MB", "220 MB", memory_mb < 220),
        Row(f"{what}: missed deadlines", f"{misses:.0f} in {samples:.0f} samples", "0", misses == 0),
    ]


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        printed = Path(folder, "simulated.toml")
        command = [*BMS, *PLAY.split(), "--settings-out", str(printed)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as simulator:
            try:
                wait_until(printed.exists)
                return _timed(tomllib.loads(printed.read_text()))
            finally:
                simulator.terminate()


if __name__ == "__main__":
    print(markdown(measure()))
