import asyncio
import os
import socket

import pytest

from bms_service.daemon.monitoring import systemd


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    name = "notify" if request.param == "path" else f"@bms-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))
        listener.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", name)
        yield listener


def test_it_says_ready_and_stopping(manager):
    systemd.ready()
    systemd.stopping()
    assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"STOPPING=1"]


def test_it_keeps_feeding_the_watchdog(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "20000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))

    async def three_feeds():
        feeding = asyncio.create_task(systemd.feed_watchdog())
        feeds = [await asyncio.get_running_loop().sock_recv(manager, 99) for _ in range(3)]
        feeding.cancel()
        return feeds

    assert asyncio.run(three_feeds()) == [b"WATCHDOG=1"] * 3


@pytest.mark.parametrize(("timeout_us", "pid"), [("", os.getpid), ("0", os.getpid), ("20000", os.getppid)])
def test_a_watchdog_that_is_off_or_anothers_is_left_alone(manager, monkeypatch, timeout_us, pid):
    monkeypatch.setenv("WATCHDOG_USEC", timeout_us)
    monkeypatch.setenv("WATCHDOG_PID", str(pid()))
    asyncio.run(systemd.feed_watchdog())
    with pytest.raises(BlockingIOError):
        manager.recv(99)
