"""Lets each pack run as a driver of its own, while those that name one port share its owner."""

import asyncio
import os
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from drivers.contract import Host, OpenError, SourceSettings
from drivers.transports.serial.bus.member import Member
from drivers.transports.serial.bus.owner import Owner
from drivers.transports.serial.bus.settings import BusSettings
from drivers.transports.serial.settings import SerialSettings


class _Running(NamedTuple):
    owner: Owner
    task: asyncio.Task[None]


# A port belongs to the whole process, so this table does too.
_running: dict[tuple[asyncio.AbstractEventLoop, str], _Running] = {}


def _identity(port: str) -> str:
    return port if "://" in port else os.path.realpath(port)


def _conflict(first: SerialSettings, second: SerialSettings) -> str | None:
    """Why two sources cannot be on one port, and the remedy."""
    if (
        not (isinstance(first, BusSettings) and isinstance(second, BusSettings))
        or first.driver != second.driver
    ):
        return "their drivers cannot share it; give each a port of its own"
    for name in first.of_the_port:
        if getattr(first, name) != getattr(second, name):
            return f"they differ in {name}; make it the same"
    if first.pack_address == second.pack_address or None in (first.pack_address, second.pack_address):
        return "no address tells them apart; give each its own address"
    return None


def _pairs_on_one_port(
    sources: Mapping[str, SourceSettings],
) -> Iterator[tuple[str, SerialSettings, SerialSettings]]:
    """Each with the start of a message."""
    ports: dict[str, list[tuple[str, SerialSettings]]] = {}
    for name, source in sources.items():
        if isinstance(source, SerialSettings):
            others = ports.setdefault(_identity(source.port), [])
            for other_name, other in others:
                yield f"{other_name} and {name} both name {source.port}", other, source
            others.append((name, source))


def check_shared_ports(sources: Mapping[str, SourceSettings]) -> None:
    """Takes every source by a name for the message. Raises `OpenError` for what no retry would mend."""
    for both, first, second in _pairs_on_one_port(sources):
        is_strict = any(isinstance(s, BusSettings) and s.refuses_contested_port for s in (first, second))
        if is_strict and (conflict := _conflict(first, second)):
            raise OpenError(f"{both}, but {conflict}")


def contested_ports(sources: Mapping[str, SourceSettings]) -> list[str]:
    """Warnings for the conflicts that `check_shared_ports` lets pass."""
    return [
        f"{both}, so only one will be read: {conflict}"
        for both, first, second in _pairs_on_one_port(sources)
        if (conflict := _conflict(first, second)) and not _connect_apart(first, second)
    ]


def _connect_apart(first: SerialSettings, second: SerialSettings) -> bool:
    """A network adapter may serve two alike that each open a connection of their own."""
    return "://" in first.port and first.driver == second.driver and not isinstance(first, BusSettings)


async def read(settings: BusSettings, host: Host) -> None:
    """The `read` of every driver on a bus. It fails when the port does, and the last to leave closes it."""
    key = (asyncio.get_running_loop(), _identity(settings.port))
    running = _running.get(key)
    if running is None or running.task.done():
        owner = Owner(settings)
        running = _running[key] = _Running(owner, asyncio.create_task(owner.run()))
    owner, task = running
    for other in owner.members:
        if conflict := _conflict(other.settings, settings):
            raise OpenError(f"two packs name {settings.port}, but {conflict}")
    member = Member(settings, host, owner.codec)
    owner.members.append(member)
    try:
        await asyncio.wait([task])
        task.result()
    finally:
        member.close()
        owner.members.remove(member)
        if not owner.members:
            if _running.get(key) is running:
                del _running[key]
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
