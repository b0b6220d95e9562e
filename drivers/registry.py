"""Finds a driver by name, and imports it only then."""

from importlib import import_module
from importlib.metadata import entry_points

from drivers.contract import Driver

ENTRY_POINT_GROUP = "bms_service.drivers"

_BUILT_IN = {
    "ble": "drivers.sources.ble",
    "victron-ble": "drivers.sources.victron_ble",
    "mqtt": "drivers.sources.mqtt",
    "line": "drivers.sources.line",
    "jbd": "drivers.sources.jbd",
    "daly": "drivers.sources.daly",
    "jk": "drivers.sources.jk",
    "vedirect": "drivers.sources.vedirect",
    "pylontech": "drivers.sources.pylontech",
    "pace": "drivers.sources.pace",
    "seplos": "drivers.sources.seplos",
    "eg4": "drivers.sources.eg4",
    "pylontech-console": "drivers.sources.pylontech_console",
    "jk-pb": "drivers.sources.jk_pb",
    "seplos-modbus": "drivers.sources.seplos_modbus",
    "pace-modbus": "drivers.sources.pace_modbus",
    "eg4-modbus": "drivers.sources.eg4_modbus",
    "daly-modbus": "drivers.sources.daly_modbus",
    "renogy": "drivers.sources.renogy",
    "can-dbc": "drivers.sources.can_dbc",
    "can-inverter": "drivers.sources.can_inverter",
    "can-daly": "drivers.sources.can_daly",
}


class LoadError(ValueError):
    """No working driver has this name. The message is one line: the cause, then the remedy."""


def names() -> list[str]:
    """The built-in drivers and those of installed packages, sorted."""
    return sorted({*_BUILT_IN, *entry_points(group=ENTRY_POINT_GROUP).names})


def load(name: str) -> Driver:
    """A built-in name wins, so that installing a package never changes what a settings file means."""
    if name in _BUILT_IN:
        built_in: Driver = import_module(_BUILT_IN[name]).DRIVER
        return built_in
    offers = {entry.value: entry for entry in entry_points(group=ENTRY_POINT_GROUP, name=name)}
    if not offers:
        raise LoadError(f"{name!r} is no driver; choose from {', '.join(names())}")
    if len(offers) > 1:
        raise LoadError(f"the driver {name!r} is offered by {' and '.join(sorted(offers))}; uninstall one")
    ((target, entry),) = offers.items()
    remedy = "update or reinstall its package"
    try:
        driver = entry.load()
    except Exception as error:
        raise LoadError(f"the driver {name!r} ({target}) failed to load: {error!r}; {remedy}") from error
    if not isinstance(driver, Driver):
        raise LoadError(f"the driver {name!r} ({target}) is not a drivers.Driver; {remedy}")
    return driver
