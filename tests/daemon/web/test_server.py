import asyncio
import socket

import aiohttp
import pytest

from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.view import PackView, ServiceView
from bms_service.daemon.web import serving
from bms_service.errors import InputError
from drivers.transports.mqtt.connection import MqttConnection
from tests.support.processes import free_port


@pytest.fixture
def view():
    settings = Settings.model_validate({"packs": {"house": {"cell": "lfp"}}})
    packs = {"house": PackView("house", "bms/house", settings.packs["house"])}
    return ServiceView(settings, packs, MqttConnection(settings.mqtt, print), scrape=None)


def fetch(view, path, method="GET", port=None):
    async def ask(port):
        async with serving("127.0.0.1", port, view), aiohttp.ClientSession() as session:
            response = await session.request(method, f"http://127.0.0.1:{port}{path}")
            return response.status, await response.json() if "json" in response.content_type else None

    return asyncio.run(ask(port or free_port()))


def test_health_is_503_until_ready(view):
    code, health = fetch(view, "/healthz")
    assert (code, health["status"]) == (503, "starting")


def test_health_reports_input_output_and_storage_apart(view):
    view.ready = view.packs["house"].source_up = True
    view.broker.problem = "refused the login"
    code, health = fetch(view, "/healthz")
    assert code == 200
    assert health == {
        "status": "degraded",
        "sources": {"house": {"up": True, "silent_s": None, "problem": None}},
        "mqtt": {"connected": False, "problem": "refused the login"},
        "storage": {"ok": True, "problem": None},
    }


@pytest.mark.parametrize(
    ("method", "path", "code"),
    [
        ("GET", "/", 200),
        ("POST", "/", 405),
        ("GET", "/battery.json?name=house&span=year", 200),
        ("GET", "/battery.json?name=house&span=ever", 404),
        ("GET", "/battery.json?name=shed&span=day", 404),
        ("GET", "/static/absent.js", 404),
        ("GET", "/static/..%2Fserver.py", 404),
    ],
)
def test_it_serves_only_its_own_files_and_takes_nothing(view, method, path, code):
    assert fetch(view, path, method)[0] == code


def test_a_port_in_use_is_named_with_the_remedy(view):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"{port} .*already in use.*choose another"):
            fetch(view, "/", port=port)


def test_a_client_that_speaks_no_http_is_refused_without_a_traceback(view, caplog):
    async def babble(port):
        async with serving("127.0.0.1", port, view):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            writer.write(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x3c\x00\x00\r\n\r\n")
            answer = await reader.read()
            writer.close()
            return answer

    assert b" 400 " in asyncio.run(babble(free_port()))
    assert caplog.records == []
