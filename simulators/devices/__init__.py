"""Devices that speak each wire protocol. The module named after a driver holds its `DEVICE`."""

DRIVERS = (
    "mqtt",
    "line",
    "jbd",
    "daly",
    "jk",
    "vedirect",
    "can-dbc",
    "can-inverter",
    "can-daly",
    "ble",
    "victron-ble",
)
