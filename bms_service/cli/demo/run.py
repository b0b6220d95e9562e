"""Starts the demo's parts, shows them, and ends them on a signal."""

import asyncio
import contextlib
import os
import signal
import socket
import tempfile
import threading
from collections.abc import Callable

from rich.console import Console, RenderableType
from rich.live import Live

from bms_service.cli.demo import screen
from bms_service.cli.demo.player import Player
from bms_service.cli.demo.scenes import Scene
from bms_service.daemon.logs import configure_logging
from bms_service.daemon.service import running
from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.view import PackView
from bms_service.errors import InputError

_PACK = "demo"
_REDRAW_S = 0.5
_REPRINT_S = 5.0
_LINES_BESIDE_CELLS = 12


def run_demo(scene: Scene, mqtt_port: int | None, http_port: int | None) -> None:
    if mqtt_port is not None and mqtt_port == http_port:
        raise InputError("--mqtt-port and --http-port are the same; change one")
    mqtt_port = mqtt_port or _free_port(1883, beside=http_port)
    http_port = http_port or _free_port(9808, beside=mqtt_port)
    # The player waits for the answers, so a slow machine need skip no sample.
    own = {"source": {"driver": "mqtt", "clock_speed": scene.speed}, "budget_ms": 2000}
    with tempfile.TemporaryDirectory(prefix="bms-demo-") as state_dir:
        settings = Settings.model_validate(
            {
                "state_dir": state_dir,
                "mqtt": {"port": mqtt_port},
                "http": {"port": http_port},
                "packs": {_PACK: scene.pack.model_dump() | own},
            }
        )
        with contextlib.suppress(asyncio.CancelledError):
            asyncio.run(_run(scene, settings))
    if any(thread.daemon for thread in threading.enumerate()):
        os._exit(0)  # a compilation cannot be interrupted, and may crash an interpreter that is closing


def _free_port(usual: int, beside: int | None) -> int:
    """Many machines have a broker, or the daemon itself, on the usual port."""
    port = usual
    while True:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)) as probe:
            if (port := int(probe.getsockname()[1])) != beside:
                return port
        port = 0


async def _run(scene: Scene, settings: Settings) -> None:
    _cancel_on_signal()
    console = Console(highlight=False)
    console.print(screen.introduction(scene, settings), soft_wrap=True)
    with Live(console=console, auto_refresh=False) as live:
        configure_logging("warning")  # in here, so that a warning is printed above the table
        async with running(settings, on_compiling=_progress_shower(live)) as view:
            console.print(screen.heading(scene), soft_wrap=True)
            player = Player(view.packs[_PACK])
            showing = asyncio.create_task(_keep_showing(live, scene, view.packs[_PACK], player))
            playing = asyncio.create_task(player.play(scene.readings, scene.speed, settings.mqtt.address[1]))
            try:
                await asyncio.gather(showing, playing, asyncio.Future())  # until a signal
            finally:
                showing.cancel()
                playing.cancel()
                await asyncio.wait([showing, playing])


def _cancel_on_signal() -> None:
    task = asyncio.current_task()
    assert task is not None
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())


def _put(live: Live, content: RenderableType) -> None:
    """In place on a terminal; elsewhere one after the other."""
    if live.console.is_interactive:
        live.update(content, refresh=True)
    else:
        live.console.print(content, "")


def _progress_shower(live: Live) -> Callable[[float], None]:
    shown_tenths = -1

    def show(share: float) -> None:
        nonlocal shown_tenths
        if live.console.is_interactive or int(10 * share) > shown_tenths:
            shown_tenths = int(10 * share)
            _put(live, screen.compiling(share))

    return show


async def _keep_showing(live: Live, scene: Scene, pack: PackView, player: Player) -> None:
    console = live.console
    await asyncio.sleep(_REDRAW_S)
    while True:
        most_cells = max(1, console.height - _LINES_BESIDE_CELLS) if console.is_interactive else 16
        _put(live, screen.frame(scene, pack, player.truth(), player.ended, most_cells))
        if player.ended:
            configure_logging("error")  # that the source now goes stale is no news
            if not console.is_interactive:
                return
        await asyncio.sleep(_REDRAW_S if console.is_interactive else _REPRINT_S)
