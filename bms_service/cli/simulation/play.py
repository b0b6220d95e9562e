"""Runs a simulated device until its readings end or a signal comes."""

import asyncio
import contextlib
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterable
from importlib import import_module

from bms_service.cli.simulation import files
from bms_service.cli.simulation.battery import Battery, Moment, build_battery
from bms_service.cli.simulation.request import Request
from bms_service.errors import InputError
from bms_service.text_files import write_text
from simulators.devices import DRIVERS
from simulators.devices.contract import Device, DeviceError, DeviceOptions
from simulators.devices.faults import Faults
from simulators.reading import Reading
from simulators.runs import paced, punctual

_LOOPBACK = "127.0.0.1"
_REPORT_INTERVAL_S = 10.0
_DRAIN_S = 0.3


def play(request: Request) -> None:
    kind = _device_class(request)
    faults = _faults(request, kind)
    files.check_outputs(request)
    battery = build_battery(request)
    options = DeviceOptions(
        series=battery.series,
        capacity_ah=battery.capacity_ah,
        chemistry=battery.chemistry,
        packs=request.packs,
        speed=request.speed,
        faults=faults,
        port=request.port,
        variant=request.variant,
        mqtt_host=request.mqtt_host or _LOOPBACK,
        mqtt_port=request.mqtt_port,
        topic=f"bms/{files.PACK_NAME}",
    )
    for note in battery.notes:
        print(note, file=sys.stderr)
    try:
        with contextlib.suppress(asyncio.CancelledError):
            asyncio.run(_serve(request, battery, kind, options))
    except DeviceError as error:
        raise InputError(str(error)) from None


def _device_class(request: Request) -> type[Device]:
    if request.driver not in DRIVERS:
        raise InputError(f"--driver: {request.driver!r} has no simulator; choose from {', '.join(DRIVERS)}")
    kind: type[Device] = import_module(f"simulators.devices.{request.driver.replace('-', '_')}").DEVICE
    if request.variant is not None and request.variant not in kind.variants:
        remedy = f"choose from {', '.join(kind.variants)}" if kind.variants else "leave it out"
        raise InputError(f"--variant: {request.driver} has no {request.variant!r}; {remedy}")
    if request.packs > kind.max_packs:
        raise InputError(f"--packs: a port of {request.driver} takes {kind.max_packs} at most; lower it")
    variant = request.variant or next(iter(kind.variants), "")
    is_alarmed = any(text.replace("-", "_").startswith("board_alarm") for text in request.ailment or ())
    if is_alarmed and variant in kind.variants_without_alarms:
        raise InputError(f"--ailment: {request.driver} sends no board_alarm as {variant}; try --driver jbd")
    return kind


def _faults(request: Request, kind: type[Device]) -> Faults:
    names = {name for flag in request.fault or () for name in flag.split(",")}
    for name in sorted(names - {"all", *kind.faults}):
        raise InputError(
            f"--fault: {request.driver} has no {name!r}; choose from {', '.join(kind.faults)}, all"
        )
    chosen = kind.faults if "all" in names else names
    return Faults(chosen, seed=request.seed, period_s=request.fault_period_s, outage_s=request.outage_s)


async def _serve(request: Request, battery: Battery, kind: type[Device], options: DeviceOptions) -> None:
    if task := asyncio.current_task():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
    async with contextlib.AsyncExitStack() as stack:
        mqtt_host = request.mqtt_host or (_LOOPBACK if _is_taken(request.mqtt_port) else None)
        if mqtt_host is None and request.driver == "mqtt":
            from bms_service.daemon.broker.embedded import embedded_broker

            await stack.enter_async_context(embedded_broker(request.mqtt_port))
            mqtt_host = _LOOPBACK
        device = kind(options)
        stack.push_async_callback(device.close)
        sources = device.sources(await device.open())
        text = files.settings_text(request, battery, sources, mqtt_host)
        write_truth = stack.enter_context(
            files.truth_writer(request.truth_out, battery.series, files.pack_names(sources))
        )
        if request.settings_out:
            write_text(request.settings_out, text)
        print(text, flush=True)
        await _show_all(request, device, battery.moments, write_truth)
        await asyncio.sleep(_DRAIN_S)


async def _show_all(
    request: Request, device: Device, moments: Iterable[Moment], write_truth: Callable[[Reading], None]
) -> None:
    first_s, report_s, started_s = None, 0.0, time.monotonic()
    async for moment in (
        paced(moments, request.speed) if request.sends_time else punctual(moments, request.speed)
    ):
        reading = moment.whole
        first_s = reading.time_s if first_s is None else first_s
        elapsed_s = reading.time_s - first_s
        if request.duration_s and elapsed_s > request.duration_s:
            return
        write_truth(reading)
        await device.show_all(moment.readings)
        if (now_s := time.monotonic()) >= report_s:
            report_s = now_s + _REPORT_INTERVAL_S
            truth = f", true SOC {reading.truth.soc_pct:.1f} %" if reading.truth else ""
            line = f"{elapsed_s:.0f} s: {reading.voltage_v:.2f} V, {reading.current_a:.2f} A{truth}"
            if elapsed_s < 0.9 * request.speed * (now_s - started_s - 1):
                line += "; this machine cannot keep up, so lower --speed"
            print(f"# {line}", file=sys.stderr, flush=True)


def _is_taken(port: int) -> bool:
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError:
        return True
    return False
