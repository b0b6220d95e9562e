"""Runs the outputs that are turned on. They poll the daemon, and so add nothing to a sample's path."""

import asyncio

from bms_service.daemon.outputs import venus
from bms_service.daemon.outputs.home_assistant import output as home_assistant
from bms_service.daemon.view import ServiceView


async def run_outputs(view: ServiceView) -> None:
    """Runs until cancelled, or returns at once if no output is on."""
    async with asyncio.TaskGroup() as tasks:
        if view.settings.home_assistant.enabled:
            tasks.create_task(home_assistant.run(view))
        if view.settings.venus.enabled:
            tasks.create_task(venus.run(view))
