"""`bms probe`. Progress goes to standard error, and all of standard output is a settings file."""

import math
import sys
from pathlib import Path
from statistics import median
from typing import Any

import tomli_w

from bms_service.errors import InputError
from drivers import OpenError, Sample, registry
from drivers.probe.evidence import Evidence, Finding
from drivers.probe.scan import SPEEDS, scan
from drivers.probe.trial import Trial
from drivers.transports.serial.settings import check_port

_STABLE_NAMES = Path("/dev/serial/by-id")
_OWN_BROKER = """\
# bms run starts a broker on port 1883. If you have one, take the marks off these two lines.
# [mqtt]
# host = "127.0.0.1\""""
_STAND_IN_CAPACITY_AH = 100
_LFP_CELL_V = (2.8, 3.65)
_LFP_TOP_OF_PLATEAU_V = 3.45
_USUAL_SERIES = (4, 8, 16)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def stable_name(port: str, folder: Path = _STABLE_NAMES) -> str:
    """ttyUSB numbers change from one plugging to the next; the adapter's own name does not."""
    if "://" in port:
        return port
    path = Path(port).absolute()
    if path.is_symlink():
        return str(path)
    return str(next((link for link in sorted(folder.glob("*")) if link.resolve() == path.resolve()), path))


def _show(sample: Sample) -> None:
    parts = [f"{sample.current_a:+.2f} A"]
    if sample.voltage_v is not None:
        parts.insert(0, f"{sample.voltage_v:.2f} V")
    if cells_v := [cell_v for cell_v in sample.cell_voltages_v or () if cell_v is not None]:
        parts.append(f"{len(cells_v)} cells at {min(cells_v):.3f} to {max(cells_v):.3f} V")
    if sample.temperatures_c:
        parts.append(" ".join(f"{t:.1f}" for t in sample.temperatures_c) + " degC")
    if sample.board_soc_pct is not None:
        parts.append(f"its own SOC {sample.board_soc_pct:g} %")
    print("# " + ", ".join(parts), flush=True)


def guess_series(voltage_v: float) -> int:
    usual = (n for n in _USUAL_SERIES if _LFP_CELL_V[0] <= voltage_v / n <= _LFP_CELL_V[1])
    return next(usual, max(round(voltage_v / 3.7), 1))


def guess_cell(cell_v: float, board_soc_pct: float | None) -> str:
    """Above its plateau an LFP cell is nearly full, where an NMC cell at that voltage is nearly empty."""
    is_full = board_soc_pct is not None and board_soc_pct > 80
    return "lfp" if cell_v <= (_LFP_CELL_V[1] + 0.05 if is_full else _LFP_TOP_OF_PLATEAU_V) else "nmc"


def _pack_lines(finding: Finding, sample: Sample) -> list[str]:
    series = finding.cell_count or guess_series(sample.voltage_v or 0)
    cells_v = [cell_v for cell_v in sample.cell_voltages_v or () if cell_v is not None]
    cell = guess_cell(median(cells_v) if cells_v else (sample.voltage_v or 0) / series, sample.board_soc_pct)
    guessed = "  # CHECK: guessed from the voltage"
    if finding.capacity_ah and finding.capacity_ah > 0:
        capacity = f"{float(f'{finding.capacity_ah:.3g}'):g}  # by the device's own figures"
    else:
        capacity = f"{_STAND_IN_CAPACITY_AH}  # CHECK: the device does not say, so put in yours"
    return [
        f'cell = "{cell}"{guessed}; `bms cells` lists the others',
        f"series = {series}{'' if finding.cell_count else guessed}",
        f"capacity_ah = {capacity}",
    ]


def _nothing_found(port: str, heard: dict[int, Evidence]) -> InputError:
    speeds = (
        "the adapter's own speed" if port.startswith("socket://") else f"{', '.join(map(str, heard))} baud"
    )
    if any(evidence.is_text for evidence in heard.values()):
        advice = "text came, but no reading; for your own device, name its values as docs/serial.md shows"
    elif any(evidence.has_echo for evidence in heard.values()):
        advice = "only our own requests came back; check that the board is awake, and try swapping A and B"
    elif any(evidence.byte_count for evidence in heard.values()):
        advice = "bytes came, but no known frame; check the ground wire, the protocol and the speed (--baud)"
    else:
        advice = (
            "not one byte came; check that the board is awake (draw some current), that TX and RX are "
            "crossed (or swap A and B), and that ground is connected; for a slow device, raise --patience-s"
        )
    return InputError(
        f"nothing answered on {port}: tried jbd, daly, jk, vedirect and line at {speeds}; {advice}"
    )


async def _find(port: str, baud: int | None, patience_s: float) -> tuple[Finding, int]:
    is_socket = port.startswith("socket://")  # its speed is set in the adapter
    heard = {}
    for speed in (baud,) if baud else SPEEDS[:1] if is_socket else SPEEDS:
        _say(f"Trying {port}" + ("" if is_socket else f" at {speed} baud"))
        heard[speed] = Evidence()
        if finding := await scan(port, speed, patience_s * (2 if is_socket else 1), heard[speed]):
            return finding, speed
    raise _nothing_found(port, heard)


async def probe(port: str, baud: int | None, patience_s: float, reading_count: int) -> None:
    try:
        check_port(port)
        if not math.isfinite(patience_s):
            raise ValueError("--patience-s must be a number")
    except ValueError as error:
        raise InputError(str(error)) from None
    try:
        finding, speed = await _find(port, baud, patience_s)
    except (OpenError, OSError) as error:
        raise InputError(str(error)) from None
    _say(f"Found a {finding.driver} device; reading it. Positive current charges the battery.")

    usual: dict[str, Any] = {"driver": finding.driver, "port": stable_name(port), **finding.settings}
    sources = [usual]
    if speed != registry.load(finding.driver).settings.model_fields["baud"].default:
        # Some ports work at any speed, so the driver's own comes first unless the user chose one.
        sources = [usual | {"baud": speed}] if baud else [usual, usual | {"baud": speed}]
    trial = Trial(finding.cell_count or 1, _show)
    for source in sources:
        await trial.run(source, reading_count, timeout_s=7 * max(patience_s, 1))
        if trial.samples:
            break
    else:
        raise InputError(f"a {finding.driver} device answered, but gave no reading: {trial.last_fault}")

    warnings = [f"# CHECK: {text}" for text in (finding.warning, *trial.notices) if text]
    fullest = max(
        trial.samples, key=lambda sample: sum(map(bool, [sample.voltage_v, *(sample.cell_voltages_v or ())]))
    )
    print(*warnings, "", _OWN_BROKER, "", "[packs.house]", *_pack_lines(finding, fullest), sep="\n")
    print("", "[packs.house.source]", tomli_w.dumps(source), sep="\n", end="")
