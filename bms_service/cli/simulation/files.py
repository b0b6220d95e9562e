"""What `bms simulate` writes: the settings that connect to it, and the truth."""

import contextlib
import csv
import secrets
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import tomli_w

from bms_service.cli.simulation.battery import Battery
from bms_service.cli.simulation.request import Request
from bms_service.errors import InputError
from simulators.reading import Reading

PACK_NAME = "simulated"
_SETTINGS_START = "# Settings for a simulated battery. Save them, and run: bms run FILE\n"
_TRUTH_COLUMNS = ("time_s", "unix_time_s", "soc_pct", "current_a")


def check_outputs(request: Request) -> None:
    """An earlier run's files are replaced, and no others."""
    for path, start in (
        (request.settings_out, _SETTINGS_START),
        (request.truth_out, ",".join(_TRUTH_COLUMNS)),
    ):
        if path is None:
            continue
        if not path.absolute().parent.is_dir():
            raise InputError(f"{path.parent} is no folder; create it first")
        if path.exists() and not (path.is_file() and _starts_with(path, start)):
            raise InputError(f"{path} exists, and is not from bms simulate; choose another name")


def _starts_with(path: Path, start: str) -> bool:
    with path.open("rb") as file:
        return file.read(len(start)) in (b"", start.encode())


def pack_names(sources: list[dict[str, Any]]) -> list[str]:
    """As `bms probe` names them. The usual name then goes to their bank."""
    return [f"pack{source['address']}" for source in sources] if len(sources) > 1 else [PACK_NAME]


def settings_text(
    request: Request, battery: Battery, sources: list[dict[str, Any]], mqtt_host: str | None
) -> str:
    clock = {"clock_speed": request.speed} if request.speed != 1 else {}
    pack = {"cell": battery.cell, "series": battery.series, "capacity_ah": battery.capacity_ah}
    names = pack_names(sources)
    tables = {
        # Each run starts a new battery, which must not inherit the last one's saved state.
        "state_dir": f"simulated-state/{secrets.token_hex(4)}",
        "mqtt": ({"host": mqtt_host} if mqtt_host else {}) | {"port": request.mqtt_port},
        "http": {"port": request.http_port},
        "packs": {
            name: pack | {"source": source | clock} for name, source in zip(names, sources, strict=True)
        },
    }
    if len(names) > 1:
        tables["banks"] = {PACK_NAME: {"packs": names}}
    return _SETTINGS_START + tomli_w.dumps(tables)


@contextlib.contextmanager
def truth_writer(path: Path | None, series: int, names: list[str]) -> Iterator[Callable[[Reading], None]]:
    """Each row is written at once, so that the file can be followed."""
    if path is None:
        yield lambda reading: None
        return
    with path.open("w", newline="", buffering=1, encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        parts = names if len(names) > 1 else [f"cell_{n}" for n in range(1, series + 1)]
        writer.writerow([*_TRUTH_COLUMNS, *(f"{part}_soc_pct" for part in parts)])

        def write(reading: Reading) -> None:
            if truth := reading.truth:
                values = (time.time(), truth.soc_pct, truth.current_a, *truth.cell_soc_pct)
                writer.writerow([reading.time_s, *(round(value, 4) for value in values)])

        yield write
