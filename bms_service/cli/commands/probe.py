from typing import Annotated

import typer


def command(
    port: Annotated[
        str,
        typer.Argument(
            help="Such as /dev/ttyUSB0, socket://HOST:PORT or rfc2217://HOST:PORT, or ble for Bluetooth."
        ),
    ],
    baud: Annotated[int | None, typer.Option(min=50, max=4_000_000, help="Try this speed only.")] = None,
    patience_s: Annotated[
        float, typer.Option(min=0.05, max=600, help="The device's longest pause. Raise it for a slow one.")
    ] = 1.0,
    readings: Annotated[int, typer.Option(min=1, help="How many live readings to show.")] = 3,
    ask: Annotated[
        bool, typer.Option("--ask", help="Send read requests even though the line carries other traffic.")
    ] = False,
) -> None:
    """Find the devices on a serial port, show live readings, and print settings for `bms run`."""
    import asyncio

    if port.partition(":")[0] == "ble":
        from bms_service.cli.bluetooth_probing import probe_bluetooth

        asyncio.run(probe_bluetooth(port, patience_s))
        return

    from bms_service.cli.probing import probe

    asyncio.run(probe(port, baud, patience_s, readings, ask))
