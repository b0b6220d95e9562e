"""Each pack and bank as the message that the dbus-mqtt-battery driver for Victron's Venus OS reads."""

import math
from typing import Any

import orjson

from bms_service.daemon.scheduler import next_beat
from bms_service.daemon.view import BatteryView, Message, PackView, ServiceView

_CELL_NAMES = [f"Cell{number}" for number in range(1, 25)]


def _known(**values: float | None) -> dict[str, Any]:
    """The driver warns of a null, so what is unknown is left out."""
    return {key: round(value, 3) for key, value in values.items() if value is not None}


def _time_to_go_s(outlook: Message) -> int | None:
    """To full while it charges, as the driver's own figure is. The median outlasts the mean, which is
    unknown as soon as a tenth of the paths see no end."""
    median_s = outlook.get("eod_median_s")
    time_s = outlook.get("full_s") if median_s is None else median_s
    return None if time_s is None else round(time_s)


def _message(battery: BatteryView) -> dict[str, Any] | None:
    """It has no `Info`, since chargers obey the limits in it."""
    state = battery.state
    if state is None or state["voltage_v"] is None or state["current_a"] is None:
        return None
    voltage_v, current_a, capacity_ah = state["voltage_v"], state["current_a"], state["capacity_ah"]
    left_ah = capacity_ah * state["soc_pct"] / 100
    message = _known(
        Soc=state["soc_pct"],
        Soh=state["soh_pct"],
        InstalledCapacity=capacity_ah,
        Capacity=left_ah,
        ConsumedAmphours=capacity_ah - left_ah,
        TimeToGo=_time_to_go_s(battery.outlook or {}),
    )
    message["Dc"] = _known(
        Power=voltage_v * current_a, Voltage=voltage_v, Current=current_a, Temperature=state["temperature_c"]
    )
    message["History"] = _known(ChargeCycles=state["cycles"] and int(state["cycles"]))
    if isinstance(battery, PackView) and battery.estimate:
        # All the cells or none, for the driver takes their sum and extremes as the pack's.
        cells_v = battery.estimate.cells.voltage_v.round(3).tolist()
        if 1 < len(cells_v) <= len(_CELL_NAMES) and all(map(math.isfinite, cells_v)):
            message["Voltages"] = dict(zip(_CELL_NAMES, cells_v, strict=False))
    return message


async def run(view: ServiceView) -> None:
    """A stale battery is not sent, so that the driver's timeout takes it off the display."""
    while True:
        for battery in view.batteries:
            if view.broker.connected and battery.source_up and (message := _message(battery)):
                view.broker.publish(f"{battery.topic}/venus", orjson.dumps(message))
        await next_beat(view.settings.venus.interval_s)
