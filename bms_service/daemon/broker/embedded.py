"""A broker on loopback, for when the user has none."""

import asyncio
import contextlib
import socket
import sys
import tempfile
from collections.abc import AsyncIterator

from bms_service.daemon.logs import LimitedLog
from bms_service.errors import InputError

_HOST = "127.0.0.1"
_RESTART_PAUSE_S = 1.0

# Without the two limits on segments, the broker keeps every message that it ever carried.
_CONFIG = """
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 200
max_segment_size = 1048576
max_segment_count = 4
[v4.1]
name = "bms"
listen = "{host}:{port}"
next_connection_delay_ms = 1
[v4.1.connections]
connection_timeout_ms = 60000
max_payload_size = 262144
max_inflight_count = 100
dynamic_filters = true
"""

# The child ends when its standard input closes, which also happens when its parent is killed.
_CHILD = """
import logging, os, sys, threading
from iotcore.iotcore import IotCoreBroker
logging.disable()
threading.Thread(target=lambda: (sys.stdin.buffer.read(), os._exit(0)), daemon=True).start()
broker = IotCoreBroker(config_path=sys.argv[1])
broker.run_forever()
"""


@contextlib.asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[None]:
    """Listens by the time it is entered, and is started again if it dies."""
    keeper = asyncio.create_task(_keep_running(await _start(port), port))
    try:
        await asyncio.sleep(0)  # once the keeper has begun, cancelling it ends the child
        yield
    finally:
        keeper.cancel()
        await asyncio.wait([keeper])


async def _keep_running(child: asyncio.subprocess.Process, port: int) -> None:
    faults = LimitedLog()
    try:
        while True:
            code = await child.wait()
            faults.warning("broker_ended", f"the embedded broker ended with code {code}; starting it again")
            await asyncio.sleep(_RESTART_PAUSE_S)
            try:
                child = await _start(port)
            except (InputError, OSError) as error:
                faults.warning("broker_failed", str(error))
    finally:
        await _stop(child)


async def _start(port: int) -> asyncio.subprocess.Process:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0].lower()
        raise InputError(
            f"the embedded broker cannot listen on port {port} ({cause}); choose another MQTT port, "
            f'or use the broker that is there with host = "{_HOST}" under [mqtt]'
        ) from None
    with tempfile.NamedTemporaryFile("w", prefix="bms-broker-", suffix=".toml") as config:
        print(_CONFIG.format(host=_HOST, port=port), file=config, flush=True)
        # In a session of its own it is spared the terminal's Ctrl-C, and so can carry our `offline`.
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", _CHILD, config.name),
            stdin=asyncio.subprocess.PIPE,
            start_new_session=True,
        )
        try:
            await _await_listening(child, port)
        except BaseException:
            await _stop(child)
            raise
    return child


async def _await_listening(child: asyncio.subprocess.Process, port: int) -> None:
    while child.returncode is None:
        with socket.socket() as probe:
            if probe.connect_ex((_HOST, port)) == 0:
                return
        await asyncio.sleep(0.02)
    raise InputError(f"the embedded broker ended with code {child.returncode}; set mqtt.host to use your own")


async def _stop(child: asyncio.subprocess.Process) -> None:
    if child.stdin:
        child.stdin.close()
    await child.wait()
