"""The retained messages that describe a battery's entities."""

import hashlib
import math
import re
from importlib.metadata import version

import orjson

from bms_service.daemon.outputs.home_assistant.entities import Entity
from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.view import BatteryView, PackView

_ORIGIN = "bms-service"
_INTERVALS_TO_EXPIRY = 3
_SHORTEST_EXPIRY_S = 10


def values_topic(battery: BatteryView) -> str:
    return f"{battery.topic}/home_assistant"


def availability_topic(battery: BatteryView) -> str:
    return f"{battery.topic}/availability"


def configs(settings: Settings, battery: BatteryView, entities: list[Entity]) -> dict[str, bytes]:
    """By topic."""
    node_id, release = _node_id(battery.topic), version("bms-service")
    if isinstance(battery, PackView):
        model = f"Battery, {battery.settings.series} in series"
    else:
        model = f"Bank, {len(battery.packs)} in parallel"
    shared = {
        "state_topic": values_topic(battery),
        "availability": [{"topic": _status_topic(settings)}, {"topic": availability_topic(battery)}],
        "availability_mode": "all",
        # The last resort, for when nobody is left to say `offline`.
        "expire_after": max(
            math.ceil(_INTERVALS_TO_EXPIRY * settings.home_assistant.interval_s), _SHORTEST_EXPIRY_S
        ),
        "device": {
            "identifiers": [node_id],
            "name": battery.topic.removeprefix("bms/").replace("/", " "),
            "model": model,
            "sw_version": release,
        },
        "origin": {"name": _ORIGIN, "sw_version": release},
    }
    found = {}
    for entity in entities:
        config = {
            "name": entity.name,
            "unique_id": f"{node_id}_{entity.key}",
            "value_template": "{{ value_json." + entity.key + " }}",
            "device_class": entity.device_class,
            "unit_of_measurement": entity.unit,
            "state_class": None if entity.decimals is None else entity.state_class,
            "suggested_display_precision": entity.decimals,
            "entity_category": "diagnostic" if entity.diagnostic else None,
            "enabled_by_default": None if entity.enabled else False,
        }
        if entity.has_attributes:
            config["json_attributes_topic"] = values_topic(battery)
            config["json_attributes_template"] = "{{ value_json.attributes | tojson }}"
        topic = f"{settings.home_assistant.discovery_prefix}/{entity.platform}/{node_id}/{entity.key}/config"
        found[topic] = orjson.dumps({key: item for key, item in config.items() if item is not None} | shared)
    return found


def is_ours(settings: Settings, config: bytes) -> bool:
    """Whether a daemon with our prefix wrote it, in this release or an earlier one."""
    try:
        content = orjson.loads(config)
        marks = content["origin"]["name"], content["availability"][0]["topic"]
    except (ValueError, LookupError, TypeError):
        return False
    return marks == (_ORIGIN, _status_topic(settings))


def _status_topic(settings: Settings) -> str:
    return f"{settings.mqtt.prefix}/status"


def _node_id(topic: str) -> str:
    """An id may hold few characters; the digest keeps apart the topics that differ only in others."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", topic)[:64]
    return f"{readable}_{hashlib.sha256(topic.encode()).hexdigest()[:8]}"
