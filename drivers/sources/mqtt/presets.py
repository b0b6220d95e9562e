"""The topics and habits of well-known sources."""

from dataclasses import dataclass, field

from drivers.sampling.live_joiner import Quantity


@dataclass(frozen=True, slots=True)
class Preset:
    topics: dict[Quantity, list[str]] = field(default_factory=dict)
    """The names that each value goes by. Whichever arrives is taken."""
    path: str | None = None
    on_change: bool = False
    max_age_s: float = 10.0


def esphome(prefix: str) -> Preset:
    """The sensors' names in the examples for the JK, JBD and Daly components."""
    sensors: dict[Quantity, list[str]] = {
        "current_a": ["current", "battery_current"],
        "voltage_v": ["total_voltage", "battery_voltage"],
        "cell_voltages_v": ["cell_voltage_{n}", "cell_{n}_voltage"],
        "temperatures_c": ["temperature_{n}", "temperature_sensor_{n}"],
        "board_soc_pct": ["state_of_charge", "battery_level"],
    }
    node = prefix.rpartition("/")[2]
    starts = dict.fromkeys(["", f"{node}_", f"{node.replace('-', '_')}_"])  # older set-ups repeat the node
    return Preset(
        {
            quantity: [f"{prefix}/sensor/{start}{name}/state" for name in names for start in starts]
            for quantity, names in sensors.items()
        }
    )


def batmon(device: str) -> Preset:
    """It repeats an unchanged value only about every 10 s."""
    return Preset(
        {
            "current_a": [f"{device}/soc/current"],
            "voltage_v": [f"{device}/soc/total_voltage"],
            "cell_voltages_v": [f"{device}/cell_voltages/{{n}}"],
            "temperatures_c": [f"{device}/temperatures/{{n}}"],
            "board_soc_pct": [f"{device}/soc/soc_percent"],
        },
        on_change=True,
        max_age_s=15.0,
    )


def venus(service: str) -> Preset:
    return Preset(
        {
            "current_a": [f"{service}/Dc/0/Current"],
            "voltage_v": [f"{service}/Dc/0/Voltage"],
            "cell_voltages_v": [f"{service}/Voltages/Cell{{n}}", f"{service}/Cell/{{n}}/Volts"],
            "temperatures_c": [f"{service}/Dc/0/Temperature"],
            "board_soc_pct": [f"{service}/Soc"],
        },
        path="value",
        on_change=True,
    )


PRESETS = {"esphome": esphome, "batmon": batmon, "venus": venus}
