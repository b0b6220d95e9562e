"""A real Home Assistant with only MQTT and the recorder, run by its own Python.

Arguments: its folder, and the broker's port, login and password. It answers each line with JSON.
"""

import asyncio
import json
import logging
import sqlite3
import sys

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.components import mqtt, recorder
from homeassistant.helpers import device_registry, entity_registry
from homeassistant.helpers.recorder import async_initialize_recorder
from homeassistant.setup import async_setup_component


async def start(folder, port, username, password):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # Taken as loaded, so that it opens no port and looks at no network.
    for unwanted in ("http", "file_upload", "websocket_api"):
        hass.config.components.add(unwanted)
    async_initialize_recorder(hass)
    assert await async_setup_component(hass, "recorder", {"recorder": {"commit_interval": 1}})
    await hass.async_start()
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    broker = {"broker": "127.0.0.1", "port": int(port), "username": username, "password": password}
    made = await hass.config_entries.flow.async_configure(flow["flow_id"], broker)
    return hass, made["result"]


def entities(hass):
    found = {}
    for entity_id, entry in entity_registry.async_get(hass).entities.items():
        state = hass.states.get(entity_id)
        found[entity_id] = {
            "state": "disabled" if entry.disabled else state and state.state,
            "attributes": dict(state.attributes) if state else {},
        }
    return found


async def delete(hass, entry, name):
    """As the button on a device's page does."""
    devices = device_registry.async_get(hass)
    (device,) = [device for device in devices.devices.values() if device.name == name]
    await mqtt.async_remove_config_entry_device(hass, entry, device)
    devices.async_update_device(device.id, remove_config_entry_id=entry.entry_id)


async def recorded(hass):
    await recorder.get_instance(hass).async_block_till_done()
    database = sqlite3.connect(hass.config.path("home-assistant_v2.db"))
    queries = {
        "rows": "select count(*) from states",
        "bytes": "select page_count * page_size from pragma_page_count(), pragma_page_size()",
    }
    answer = {name: database.execute(query).fetchone()[0] for name, query in queries.items()}
    database.close()
    return answer


async def main():
    logging.basicConfig(level=logging.WARNING)
    hass, entry = await start(*sys.argv[1:])
    while line := await asyncio.to_thread(sys.stdin.readline):
        match line.split():
            case ["entities"]:
                answer = entities(hass)
            case ["delete", name]:
                answer = await delete(hass, entry, name)
            case ["recorded"]:
                answer = await recorded(hass)
        print(json.dumps(answer), flush=True)
    await hass.async_stop()


asyncio.run(main())
