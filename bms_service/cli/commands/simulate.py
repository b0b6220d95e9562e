"""`bms simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from bms_service.cli.log_flags import with_log_flags

if TYPE_CHECKING:
    from bms_service.lab.logs import LogOptions

_DRIVERS = (
    "mqtt, line, jbd, daly, jk, vedirect, pylontech, pace, seplos, eg4, pylontech-console, jk-pb, "
    "seplos-modbus, pace-modbus, eg4-modbus, daly-modbus, renogy, "
    "can-dbc, can-inverter, can-daly, ble or victron-ble."
)
_FAULTS = "noise, split, joined, checksum, echo, sleep, silence, unplug, late, or all; repeat for several."
_AILMENTS = (
    "cell_voltage, temperature, sense_lead, stuck_reading, unexplained_voltage, board_alarm, low_capacity, "
    "high_resistance, self_discharge, imbalance or current_offset; repeat for several."
)


@with_log_flags
def command(
    driver: Annotated[str, Option(metavar="NAME", help=_DRIVERS)],
    variant: Annotated[
        str | None, Option(metavar="NAME", help="The device's dialect, such as venus.")
    ] = None,
    packs: Annotated[int, Option(help="Packs in parallel on the one port, for a driver that shares it.")] = 1,
    cycle: Annotated[Literal["dst", "house", "markov"] | None, Option(help="[default: dst]")] = None,
    log: Annotated[Path | None, Option(metavar="FILE", help="Play this log in place of a cycle.")] = None,
    speed: Annotated[float, Option(metavar="X", help="Simulated seconds in each real one.")] = 1.0,
    interval_s: Annotated[int, Option(help="Simulated seconds between readings.")] = 1,
    duration_s: Annotated[float | None, Option(help="Stop after this much simulated time.")] = None,
    cell: Annotated[str | None, Option(metavar="NAME", help="lfp or nmc; for a log, its cell model.")] = None,
    series: Annotated[int | None, Option(help="Cells in series.  [default: 4, or the log's]")] = None,
    capacity_ah: Annotated[float | None, Option(help="[default: 100]")] = None,
    soc_pct: Annotated[float, Option(help="The cells' mean SOC at the start.")] = 80.0,
    air_c: Annotated[float, Option(help="The temperature around the pack.")] = 25.0,
    current_offset_a: Annotated[float, Option(help="The current sensor's offset.")] = 0.0,
    current_gain: Annotated[float, Option(help="The current sensor's gain.")] = 1.0,
    dead_band_a: Annotated[float, Option(help="A smaller current reads as zero.")] = 0.0,
    balancing: Annotated[bool, Option("--balancing", help="Bleed high cells, unseen by the sensor.")] = False,
    ailment: Annotated[list[str] | None, Option(metavar="KIND[:CELL]", help=_AILMENTS)] = None,
    seed: Annotated[int, Option(help="Picks the cells, the noise, the load and the faults.")] = 0,
    fault: Annotated[list[str] | None, Option(metavar="NAME", help=_FAULTS)] = None,
    fault_period_s: Annotated[float, Option(help="Real seconds from one outage to the next.")] = 60.0,
    outage_s: Annotated[float, Option(help="Real seconds that an outage lasts.")] = 15.0,
    port: Annotated[str | None, Option(help="A path for the port, or a SocketCAN channel.")] = None,
    mqtt_host: Annotated[str | None, Option(help="Your broker.  [default: one on this machine]")] = None,
    mqtt_port: int = 1883,
    http_port: Annotated[int, Option(help="For the printed settings.")] = 9808,
    settings_out: Annotated[Path | None, Option(metavar="FILE", help="Also write the settings here.")] = None,
    truth_out: Annotated[Path | None, Option(metavar="FILE", help="Write the true SOC here, as CSV.")] = None,
    *,
    log_options: "LogOptions",
) -> None:
    """Play a cycle or a log as a BMS would, and print the settings that connect to it."""
    flags = dict(locals())

    from bms_service.cli.simulation.play import play
    from bms_service.cli.simulation.request import Request

    play(Request.parse(flags))
