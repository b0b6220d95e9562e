"""All that is public, one fact to a line. `released.txt` is what these functions gave for release 0.1.0."""

import dataclasses
import inspect
import json
import re
from typing import Literal, get_args, get_origin

import typer

import bms_service
import drivers
from bms_service.cli.app import build_app
from bms_service.daemon.settings.schema import Settings
from drivers import registry
from tests.support.daemons import Client
from tests.support.discharge import PACK, discharge
from tests.support.processes import wait_until

DAEMON = {
    "packs": {"house": PACK},
    "home_assistant": {"enabled": True},
    "venus": {"enabled": True, "interval_s": 0.1},
    "recording": {"enabled": True},
}


def names():
    for package in (bms_service, drivers):
        for name in package.__all__:
            thing, label = getattr(package, name), f"name {package.__name__}.{name}"
            yield label
            if hasattr(thing, "model_fields"):
                yield from (f"{label}.{field}" for field in thing.model_fields)
            elif dataclasses.is_dataclass(thing):
                yield from (f"{label}.{field.name}" for field in dataclasses.fields(thing))
    for call in (bms_service.Load, drivers.Sample, drivers.Driver, bms_service.Pack):
        yield from _arguments(call)
    for method in (bms_service.Pack.step, bms_service.Pack.forecast, bms_service.Pack.forecast_job):
        yield from _arguments(method)
    for name, member in vars(drivers.Host).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            yield from _arguments(member)


def _arguments(call):
    for place, parameter in enumerate(inspect.signature(call).parameters.values()):
        where = f"at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else "by name"
        need = "required" if parameter.default is parameter.empty else "optional"
        yield f"argument {call.__qualname__}({parameter.name}) {where}"
        yield f"argument {call.__qualname__}({parameter.name}) {need}"


def flags(command=None, path="bms"):
    command = command or typer.main.get_command(build_app())
    yield f"command {path}"
    for parameter in command.params:
        if parameter.param_type_name == "option":
            yield from (f"flag {path} {flag}" for flag in parameter.opts + parameter.secondary_opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{path} {name}")


def settings(driver_names):
    yield from _fields(Settings, "setting ")
    for name in driver_names:
        yield from _fields(registry.load(name).settings, f"setting {name}: ")


def _fields(model, prefix):
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if hasattr(kind, "model_fields"):
                yield from _fields(kind, f"{prefix}{name}.")
            elif get_origin(kind) is Literal:
                yield from (f"{prefix}{name} = {choice}" for choice in get_args(kind))


def served(daemon):
    """Of a started daemon with the settings `DAEMON`."""
    with Client(daemon.broker_port) as client:
        discharge(client, "bms/house")
    with Client(daemon.broker_port, ["bms/#", "homeassistant/#"]) as client:
        client.send({"time": 901, "current_a": -2, "cell_voltages_v": [3.7] * 4, "board_soc_pct": 60})
        for topic in ("bms/house/state", "bms/house/venus"):
            wait_until(lambda topic=topic: client.waiting(topic))
        for topic in client.topics():
            yield f"topic {topic}"
            payload = client.message(topic).payload
            if topic.startswith("homeassistant/"):
                config = json.loads(payload)
                yield f"entity {config['unique_id']} {config.get('unit_of_measurement')}"
            elif payload.startswith(b"{") and not re.search("/sample|/cell/[^1]", topic):
                yield from _keys(json.loads(payload), f"field {topic} ")
    for series in daemon.metrics():
        yield f"metric {series.name} {','.join(sorted(series.labels))}".strip()
    for route in ("/", "/healthz", "/metrics"):
        if daemon.get(route):
            yield f"route {route}"
    yield from _keys(daemon.health(), "field /healthz ")


def _keys(content, prefix):
    for key, value in content.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")
