"""The topics and habits of well-known sources."""

from dataclasses import dataclass, field

from drivers.board_state import Statement
from drivers.sampling.live_joiner import Quantity

Topics = dict[Quantity | Statement, list[str]]

_ESPHOME_SENSORS: Topics = {
    "current_a": ["current", "battery_current"],
    "voltage_v": ["total_voltage", "battery_voltage"],
    "cell_voltages_v": ["cell_voltage_{n}", "cell_voltage_{n:02}", "cell_{n}_voltage", "cell_{n:02}_voltage"],
    "temperatures_c": ["temperature_{n}", "temperature_{n:02}", "temperature_sensor_{n}"],
    "board_soc_pct": ["state_of_charge", "battery_level"],
    "board_alarms": ["errors"],
}
_ESPHOME_SWITCHES: Topics = {
    "charge_switch": ["charging", "charging_mos"],
    "discharge_switch": ["discharging", "discharging_mos"],
}
_VENUS_ALARMS = (
    *("LowVoltage", "HighVoltage", "LowCellVoltage", "HighCellVoltage", "CellImbalance", "MidVoltage"),
    *("HighCurrent", "HighChargeCurrent", "HighDischargeCurrent", "LowTemperature", "HighTemperature"),
    *("LowChargeTemperature", "HighChargeTemperature", "HighInternalTemperature"),
    *("LowSoc", "InternalFailure", "FuseBlown"),
)


@dataclass(frozen=True, slots=True)
class Preset:
    topics: Topics = field(default_factory=dict)
    """The names that each value goes by. Whichever arrives is taken."""
    spare_topics: Topics = field(default_factory=dict)
    """Taken only while neither that value nor a cell has come under the names above."""
    filters: tuple[str, ...] = ()
    """Wildcards that cover many of the names."""
    path: str | None = None
    on_change: bool = False
    least_age_s: float = 10.0
    """How long a value stands, however fast the source."""
    alarm_level: float = 1.0


def esphome(prefix: str, board: str | None) -> Preset:
    """The names in the examples for the JK, JBD and Daly components. A node may have several boards."""
    node = prefix.rpartition("/")[2]
    starts = dict.fromkeys(["", f"{node}_", f"{node.replace('-', '_')}_"])  # older set-ups repeat the node

    def topics(middle: str) -> Topics:
        return {
            value: [f"{prefix}/{kind}/{start}{middle}{name}/state" for name in names for start in starts]
            for kind, table in (("sensor", _ESPHOME_SENSORS), ("binary_sensor", _ESPHOME_SWITCHES))
            for value, names in table.items()
        }

    filters = (f"{prefix}/sensor/+/state", f"{prefix}/binary_sensor/+/state")
    if board:
        return Preset(topics(f"{board}_"), filters=filters)
    return Preset(topics(""), topics("bms0_"), filters)


def batmon(device: str) -> Preset:
    """It repeats an unchanged value only about every 10 s."""
    return Preset(
        {
            "current_a": [f"{device}/soc/current"],
            "voltage_v": [f"{device}/soc/total_voltage"],
            "cell_voltages_v": [f"{device}/cell_voltages/{{n}}"],
            "temperatures_c": [f"{device}/temperatures/{{n}}"],
            "board_soc_pct": [f"{device}/soc/soc_percent"],
            "charge_switch": [f"{device}/switch/charge"],
            "discharge_switch": [f"{device}/switch/discharge"],
            "board_alarms": [f"{device}/problem"],
        },
        on_change=True,
        least_age_s=15.0,
    )


def venus(service: str) -> Preset:
    return Preset(
        {
            "current_a": [f"{service}/Dc/0/Current"],
            "voltage_v": [f"{service}/Dc/0/Voltage"],
            "cell_voltages_v": [f"{service}/Voltages/Cell{{n}}", f"{service}/Cell/{{n}}/Volts"],
            "temperatures_c": [f"{service}/Dc/0/Temperature"],
            "board_soc_pct": [f"{service}/Soc"],
            "charge_allowed_a": [f"{service}/Info/MaxChargeCurrent"],
            "discharge_allowed_a": [f"{service}/Info/MaxDischargeCurrent"],
            "charge_switch": [f"{service}/Io/AllowToCharge"],
            "discharge_switch": [f"{service}/Io/AllowToDischarge"],
            "board_alarms": [f"{service}/Alarms/{name}" for name in _VENUS_ALARMS],
        },
        filters=(f"{service}/Alarms/+",),
        path="value",
        on_change=True,
        alarm_level=2,  # 1 is a warning
    )
