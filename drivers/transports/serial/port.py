"""A local serial port or a network adapter, behind calls that never block the event loop."""

import asyncio
import contextlib
import errno
import grp
import os
import socket
import stat
import termios
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

import serial

from drivers.contract import OpenError

_MAX_READ_BYTES = 16_384
_TERMINAL_READ_BYTES = 4000  # a terminal gives about this much in one read, however much waits
_NAME_CHECK_S = 0.2
_CONNECT_TIMEOUT_S = 5.0
_RFC2217_POLL_S = 0.05
_MAX_RFC2217_BACKLOG_BYTES = 262_144


class Port(Protocol):
    """Each call raises OSError once the port has gone."""

    def take(self) -> bytes:
        """The bytes that are waiting, if any."""

    def watch(self, on_bytes: Callable[[], None]) -> None:
        """Call back once bytes may be waiting, and perhaps again, until `unwatch`."""

    def unwatch(self) -> None: ...

    def write(self, data: bytes) -> None: ...


class _Descriptor:
    """A terminal or socket in non-blocking mode."""

    def __init__(self, descriptor: int, path: Path | None = None) -> None:
        self._descriptor = descriptor
        self._path = path
        self._name_checked_s = 0.0
        self._watcher: asyncio.AbstractEventLoop | None = None
        self._is_readable = False

    def take(self) -> bytes:
        was_readable, self._is_readable = self._is_readable, False
        data = self._read(was_readable)
        if data and not was_readable:
            self.unwatch()  # the loop may be about to report these very bytes
        return data

    def watch(self, on_bytes: Callable[[], None]) -> None:
        self._check_name()
        if self._watcher is None:
            self._watcher = asyncio.get_running_loop()
            self._watcher.add_reader(self._descriptor, self._on_readable, on_bytes)

    def unwatch(self) -> None:
        if self._watcher:
            self._watcher.remove_reader(self._descriptor)
            self._watcher, self._is_readable = None, False

    def write(self, data: bytes) -> None:
        os.write(self._descriptor, data)

    def _on_readable(self, on_bytes: Callable[[], None]) -> None:
        self._is_readable = True
        on_bytes()

    def _read(self, was_readable: bool) -> bytes:
        data = b""
        try:
            while chunk := os.read(self._descriptor, _MAX_READ_BYTES - len(data)):
                data += chunk
                if len(chunk) < _TERMINAL_READ_BYTES:
                    break
        except BlockingIOError:
            return data
        # An idle terminal reads as empty too, but only one that has gone is also readable.
        if not data and (was_readable or self._path is None):
            raise OSError("the device has gone")
        return data

    def _check_name(self) -> None:
        if self._path and (now_s := time.monotonic()) - self._name_checked_s > _NAME_CHECK_S:
            self._name_checked_s = now_s
            if not os.path.samestat(self._path.stat(), os.fstat(self._descriptor)):
                raise OSError("the name now belongs to another device")


class _Rfc2217:
    """pyserial reads this kind on a thread of its own, and offers nothing to wait on."""

    def __init__(self, connection: serial.Serial) -> None:
        self._connection = connection
        self._timer: asyncio.TimerHandle | None = None

    def take(self) -> bytes:
        waiting = self._connection.in_waiting
        if waiting > _MAX_RFC2217_BACKLOG_BYTES:
            raise OSError("the adapter sends faster than any serial line")
        data = self._connection.read(wanted := min(waiting, _MAX_READ_BYTES))
        if len(data) < wanted:
            raise OSError("the adapter closed the connection")
        return data

    def watch(self, on_bytes: Callable[[], None]) -> None:
        self.unwatch()
        self._timer = asyncio.get_running_loop().call_later(_RFC2217_POLL_S, on_bytes)

    def unwatch(self) -> None:
        if self._timer:
            self._timer.cancel()

    def write(self, data: bytes) -> None:
        self._connection.write(data)


def _keep_alive(connection: socket.socket) -> None:
    """An adapter that loses power says nothing, so a listener would wait on it for ever."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in ((socket.TCP_KEEPIDLE, 10), (socket.TCP_KEEPINTVL, 5), (socket.TCP_KEEPCNT, 3)):
        connection.setsockopt(socket.IPPROTO_TCP, option, value)


def _connect_socket(address: str) -> socket.socket:
    url = urlsplit(address)
    connection = socket.create_connection((url.hostname, url.port or 0), _CONNECT_TIMEOUT_S)
    connection.setblocking(False)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    _keep_alive(connection)
    return connection


def _group_name(group_id: int) -> str:
    try:
        return grp.getgrgid(group_id).gr_name
    except KeyError:
        return str(group_id)


def _denied_remedy(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:
        return "check the folders above it; serial ports usually need the group dialout"
    group = _group_name(status.st_gid)
    if status.st_gid == 0 or not status.st_mode & stat.S_IWGRP:
        return f"its group is {group}; give the port to the group dialout with a udev rule, and join that"
    return f"join the group {group} (sudo usermod -aG {group} USER), then log in again"


def _explain(name: str, error: Exception) -> str:
    if "://" in name:
        cause = error.__context__ if isinstance(error.__context__, OSError) else error
        return f"cannot connect to {name}: {cause}; check the adapter's address, power and mode"
    match getattr(error, "errno", None):
        case errno.ENOENT:
            found = sorted(map(str, Path("/dev/serial/by-id").glob("*")))
            remedy = f"these are plugged in: {', '.join(found)}" if found else "plug the adapter in"
            return f"{name} does not exist; {remedy}"
        case errno.EACCES | errno.EPERM:
            return f"permission denied on {name}; {_denied_remedy(Path(name))}"
        case errno.EBUSY | errno.EAGAIN:
            return f"{name} is in use; stop the other program or pack that reads it"
    return f"cannot open {name}: {error}; check that it is a serial port and can run at this speed"


def _open(name: str, baud: int) -> tuple[Port, serial.Serial | socket.socket]:
    scheme = urlsplit(name).scheme if "://" in name else None
    try:
        if scheme == "socket":
            plain = _connect_socket(name)
            return _Descriptor(plain.fileno()), plain
        if scheme == "rfc2217":
            remote = serial.serial_for_url(name, baud, timeout=1)
            _keep_alive(vars(remote)["_socket"])
            return _Rfc2217(remote), remote
        local = serial.Serial(name, baud, timeout=0, exclusive=True)
        return _Descriptor(local.fileno(), Path(name)), local
    except (OSError, ValueError, termios.error) as error:
        raise OpenError(_explain(name, error)) from error


def _close(opening: Future[tuple[Port, serial.Serial | socket.socket]]) -> None:
    with contextlib.suppress(OSError, OpenError, CancelledError):
        opening.result()[1].close()


@contextlib.asynccontextmanager
async def open_port(name: str, baud: int) -> AsyncIterator[Port]:
    """Open at 8N1. Opening and closing can take seconds, so they run on a thread.

    It is the port's own, so that adapters which do not answer cannot use up those that others need.
    """
    thread = ThreadPoolExecutor(max_workers=1)
    opening = thread.submit(_open, name, baud)
    try:
        port, _ = await asyncio.wrap_future(opening)
        yield port
    except OSError as error:
        raise OSError(f"lost {name}: {error.strerror or error}") from error
    finally:
        closing = thread.submit(_close, opening)
        thread.shutdown(wait=False)
        await asyncio.shield(asyncio.wrap_future(closing))
