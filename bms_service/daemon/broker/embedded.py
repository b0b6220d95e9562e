"""A broker on loopback, for when the user has named none."""

import asyncio
import contextlib
import os
import socket
import tempfile
from asyncio.subprocess import Process
from collections.abc import AsyncIterator

from bms_service.daemon.broker.probe import takes_clients
from bms_service.daemon.broker.programs import HOST, IOTCORE, Program, find_mosquitto
from bms_service.daemon.logs import LimitedLog, log
from bms_service.errors import InputError

_RESTART_PAUSE_S = 1.0
_PROBE_INTERVAL_S = 5.0
_PROBE_PATIENCE_S = 5.0
_FAREWELL_S = 2.0


class _EndedAtStartError(InputError):
    pass


@contextlib.asynccontextmanager
async def embedded_broker(port: int, *, use_mosquitto: bool = True) -> AsyncIterator[None]:
    """Listens by the time it is entered, and is started again if it dies or stops taking clients."""
    program, child = await _start_best(port, use_mosquitto)
    keeper = asyncio.create_task(_keep_running(program, child, port))
    try:
        await asyncio.sleep(0)  # once the keeper has begun, cancelling it ends the child
        yield
    finally:
        keeper.cancel()
        await asyncio.wait([keeper])


async def _start_best(port: int, use_mosquitto: bool) -> tuple[Program, Process]:
    if use_mosquitto and (mosquitto := find_mosquitto()):
        try:
            return mosquitto, await _start(mosquitto, port)
        except _EndedAtStartError:
            log.warning("Mosquitto is installed but would not start as our child", reason="broker_failed")
    child = await _start(IOTCORE, port)
    log.info(
        "using the fallback broker, which refuses MQTT 5, Home Assistant's default; "
        "install Mosquitto, or set such clients to MQTT 3.1.1",
        reason="fallback_broker",
    )
    return IOTCORE, child


async def _keep_running(program: Program, child: Process, port: int) -> None:
    faults = LimitedLog()
    try:
        while True:
            reason, what = await _failure(child, port)
            faults.warning(reason, f"the embedded broker {what}; starting it again")
            await _stop(child)
            await asyncio.sleep(_RESTART_PAUSE_S)
            try:
                child = await _start(program, port)
            except (InputError, OSError) as error:
                faults.warning("broker_failed", str(error))
    finally:
        await _stop(child)


async def _failure(child: Process, port: int) -> tuple[str, str]:
    while not await _ends_within(child, _PROBE_INTERVAL_S):
        # Asked twice, since a busy machine may let one probe time out.
        if not await takes_clients(HOST, port, _PROBE_PATIENCE_S) and not await takes_clients(
            HOST, port, _PROBE_PATIENCE_S
        ):
            return "broker_wedged", "has stopped taking clients"
    return "broker_ended", f"ended with code {child.returncode}"


async def _start(program: Program, port: int) -> Process:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0].lower()
        raise InputError(
            f"the embedded broker cannot listen on port {port} ({cause}); choose another MQTT port, "
            f'or use the broker that is there with host = "{HOST}" under [mqtt]'
        ) from None
    with tempfile.NamedTemporaryFile("w", prefix="bms-broker-", suffix=program.suffix) as config:
        print(program.config.format(host=HOST, port=port), file=config, flush=True)
        # Mosquitto would tell systemd, in our name, that we are ready.
        environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
        # In a session of its own it is spared the terminal's Ctrl-C, and so can carry our `offline`.
        child = await asyncio.create_subprocess_exec(
            *program.command,
            config.name,
            stdin=asyncio.subprocess.PIPE,
            start_new_session=True,
            env=environment,
        )
        try:
            await _await_listening(child, port)
        except BaseException:
            await _stop(child)
            raise
    return child


async def _await_listening(child: Process, port: int) -> None:
    while child.returncode is None:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, port)) == 0:
                return
        await asyncio.sleep(0.02)
    raise _EndedAtStartError(
        f"the embedded broker ended with code {child.returncode}; set mqtt.host to use your own"
    )


async def _ends_within(child: Process, time_s: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(time_s):
            await child.wait()
    return child.returncode is not None


async def _stop(child: Process) -> None:
    if child.stdin:
        child.stdin.close()
    if not await _ends_within(child, _FAREWELL_S):
        child.kill()
        await child.wait()
