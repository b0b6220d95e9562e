"""`bms probe`. Progress goes to standard error, and all of standard output is a settings file."""

import math
import sys
from pathlib import Path
from typing import Any

import tomli_w

from bms_service.cli import probe_settings
from bms_service.errors import InputError
from drivers import OpenError, Sample, registry
from drivers.probe.evidence import Evidence, Finding
from drivers.probe.scan import BusyError, Scan
from drivers.probe.survey import Stack
from drivers.probe.trial import Trial
from drivers.transports.serial.settings import check_port

_STABLE_NAMES = Path("/dev/serial/by-id")
_OWN_BROKER = """\
# bms run starts a broker on port 1883. If you have one, take the marks off these two lines.
# [mqtt]
# host = "127.0.0.1\""""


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


def _show(sample: Sample, lead: str = "") -> None:
    parts = [f"{sample.current_a:+.2f} A"]
    if sample.voltage_v is not None:
        parts.insert(0, f"{sample.voltage_v:.2f} V")
    if cells_v := [cell_v for cell_v in sample.cell_voltages_v or () if cell_v is not None]:
        parts.append(f"{len(cells_v)} cells at {min(cells_v):.3f} to {max(cells_v):.3f} V")
    if sample.temperatures_c:
        parts.append(" ".join(f"{t:.1f}" for t in sample.temperatures_c) + " degC")
    if sample.board_soc_pct is not None:
        parts.append(f"its own SOC {sample.board_soc_pct:g} %")
    print(f"# {lead}" + ", ".join([*parts, *sample.board_alarms]), flush=True)


def _nothing_found(port: str, heard: dict[int, Evidence]) -> InputError:
    speeds = (
        "the adapter's own speed" if port.startswith("socket://") else f"{', '.join(map(str, heard))} baud"
    )
    if any(evidence.has_echo for evidence in heard.values()):
        advice = "only our own requests came back; check that the board is awake, and try swapping A and B"
    elif any(evidence.is_text for evidence in heard.values()):
        advice = "text came, but no reading; for your own device, name its values as docs/serial.md shows"
    elif any(evidence.byte_count for evidence in heard.values()):
        advice = "bytes came, but no known frame; check the ground wire, the protocol and the speed (--baud)"
    else:
        advice = (
            "not one byte came; check that the board is awake (draw some current), that TX and RX are "
            "crossed (or swap A and B), and that ground is connected; for a slow device, raise --patience-s"
        )
    return InputError(
        f"nothing answered on {port}: tried the rack and Modbus drivers at every address, and "
        f"jbd, daly, jk, vedirect and line at {speeds}; {advice}"
    )


async def probe(
    port: str, baud: int | None, patience_s: float, reading_count: int, ask: bool = False
) -> None:
    try:
        check_port(port)
        if not math.isfinite(patience_s):
            raise ValueError("--patience-s must be a number")
    except ValueError as error:
        raise InputError(str(error)) from None
    scan = Scan(port, baud, patience_s, reading_count, _say)
    try:
        found = await scan.run(ask)
    except (BusyError, OpenError, OSError) as error:
        raise InputError(str(error)) from None
    if found is None:
        raise _nothing_found(port, scan.heard)
    device, speed = found
    if isinstance(device, Stack):
        _print_stack(device, port, speed, reading_count)
    else:
        await _try_device(device, port, baud, speed, patience_s, reading_count)


def _print_stack(stack: Stack, port: str, speed: int, reading_count: int) -> None:
    count = len(stack.readings)
    _say(f"Read {count} {stack.driver} pack{'s' * (count > 1)}. Positive current charges the battery.")
    common: dict[str, Any] = {"driver": stack.driver, "port": stable_name(port)}
    if speed != registry.load(stack.driver).settings.model_fields["baud"].default and not port.startswith(
        "socket://"
    ):
        common |= {"baud": speed}
    tables = []
    for address, readings in stack.readings.items():
        name = f"pack{address}" if count > 1 else "house"
        for reading in readings[-reading_count:]:
            _show(probe_settings.as_sample(reading), f"{name}: " * (count > 1))
        source = common | probe_settings.address_of(stack, address) | stack.settings
        tables += probe_settings.stack_tables(name, stack, readings[-1], source)
    if warning := probe_settings.WARNINGS.get(stack.driver):
        print(f"# CHECK: {warning}")
    if count > 1:
        tables += probe_settings.bank_table(tables)
    print("", _OWN_BROKER, "", *tables[:-1], sep="\n")


async def _try_device(
    finding: Finding, port: str, baud: int | None, speed: int, patience_s: float, reading_count: int
) -> None:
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
    print(
        *warnings,
        "",
        _OWN_BROKER,
        "",
        "[packs.house]",
        *probe_settings.pack_lines(finding, fullest),
        sep="\n",
    )
    for line in probe_settings.limit_lines(
        {"max_charge_a": fullest.charge_allowed_a, "max_discharge_a": fullest.discharge_allowed_a}
    ):
        print(line)
    print("", "[packs.house.source]", tomli_w.dumps(source), sep="\n", end="")
