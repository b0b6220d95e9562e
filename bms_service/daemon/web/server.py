"""The routes, and the server around them."""

import contextlib
import errno
import logging
import os
import socket
from collections.abc import AsyncIterator
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import orjson
from aiohttp import web
from aiohttp.http import HttpProcessingError

from bms_service.daemon.history import SPANS
from bms_service.daemon.scheduler import letting_samples_pass
from bms_service.daemon.view import ServiceView
from bms_service.daemon.web import reports
from bms_service.errors import InputError

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_FILE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}


@contextlib.asynccontextmanager
async def serving(host: str, port: int, view: ServiceView) -> AsyncIterator[None]:
    """Listens by the time it is entered."""
    site = _Site(view)
    runner = web.AppRunner(site.application(), access_log=None, logger=_server_log(), shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, ValueError) as error:
            raise InputError(f"the status page cannot listen on {host}:{port} {_explain(error)}") from None
        yield
    finally:
        await runner.cleanup()


def _explain(error: Exception) -> str:
    code = error.errno if isinstance(error, OSError) and not isinstance(error, socket.gaierror) else None
    if code in (None, errno.EADDRNOTAVAIL):
        return "(no such address here); set http.host to one of this machine's, or to 0.0.0.0 for all"
    return f"({os.strerror(code or 0).lower()}); choose another HTTP port, or stop what uses this one"


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _server_log() -> logging.Logger:
    """A client that speaks no HTTP gets its 400, and no traceback in our log."""
    logger = logging.getLogger("aiohttp.server")
    logger.addFilter(_is_our_fault)
    return logger


def _json(data: Any, status: int = 200) -> web.Response:
    body = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY)
    return web.Response(body=body, status=status, content_type="application/json", headers=_HEADERS)


class _Site:
    def __init__(self, view: ServiceView) -> None:
        self._view = view
        # Read now, so that the page outlives an upgrade or a failing card.
        self._files = {file.name: file.read_bytes() for file in (files(__package__) / "static").iterdir()}

    def application(self) -> web.Application:
        application = web.Application()
        application.router.add_get("/", self._file)
        application.router.add_get("/static/{name}", self._file)
        application.router.add_get("/page.json", self._page_data)
        application.router.add_get("/battery.json", self._battery_data)
        application.router.add_get("/healthz", self._health)
        application.router.add_get("/metrics", self._metrics)
        return application

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        kind = _FILE_TYPES.get(PurePath(name).suffix)
        if name not in self._files or kind is None:
            raise web.HTTPNotFound
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8", headers=_HEADERS)

    async def _page_data(self, _request: web.Request) -> web.Response:
        cards = [reports.page_card(battery) async for battery in letting_samples_pass(self._view.batteries)]
        return _json(reports.page_header(self._view) | {"batteries": cards})

    async def _battery_data(self, request: web.Request) -> web.Response:
        name, span = request.query.get("name", ""), request.query.get("span", "")
        battery = self._view.packs.get(name) or self._view.banks.get(name)
        if battery is None or span not in SPANS:
            raise web.HTTPNotFound
        return _json(reports.page_details(battery, span))

    async def _health(self, _request: web.Request) -> web.Response:
        """200 once it runs, even with a source or the broker down: a restart would mend neither."""
        return _json(reports.health(self._view), 200 if self._view.ready else 503)

    async def _metrics(self, _request: web.Request) -> web.Response:
        body = await self._view.scrape()
        return web.Response(body=body, headers=_HEADERS | {"Content-Type": _METRICS_TYPE})
