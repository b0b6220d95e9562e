from pathlib import Path
from typing import Annotated

import typer


def _port(usual: int) -> object:
    return typer.Option(min=1, max=65_535, metavar="N", help=f"[default: {usual}, or a free one]")


def command(
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Times faster than real time.  [default: 5000, or 10 for a log]"),
    ] = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this log in place of the simulated pack.")
    ] = None,
    cell: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="The log's cell.  [default: inr18650-20r]")
    ] = None,
    capacity_ah: Annotated[
        float | None, typer.Option(metavar="AH", help="The capacity of the log's cell.")
    ] = None,
    mqtt_port: Annotated[int | None, _port(1883)] = None,
    http_port: Annotated[int | None, _port(9808)] = None,
) -> None:
    """Run a broker, a simulated pack and the daemon together, with no settings."""
    print("Starting the demo.", flush=True)  # the imports take seconds on a small board
    from bms_service.cli.demo.run import run_demo
    from bms_service.cli.demo.scenes import choose_scene

    run_demo(choose_scene(log, cell, capacity_ah, speed), mqtt_port, http_port)
