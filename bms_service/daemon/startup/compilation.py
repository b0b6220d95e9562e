"""Gets the kernels ready. A process that has compiled them keeps 200 MB for good, so a child does that."""

import asyncio
import contextlib
import json
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial

from numba.core import event
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from bms_service.daemon.logs import log
from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.startup.checks import build_packs
from bms_service.filters.compiled import cache_folder
from bms_service.pack import Pack
from bms_service.pack_settings import PackSettings

# It ends when its standard input closes, which also happens when its parent is killed.
_CHILD = """
import json, os, sys, threading
sys.path[:], packs = json.loads(sys.stdin.readline())
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
from bms_service.daemon.startup.compiler import compile_for
compile_for(packs)
"""


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def on_start(self, _event: object) -> None:
        raise _NotCachedError

    def on_end(self, _event: object) -> None:
        pass


@contextlib.contextmanager
def _cache_only() -> Iterator[None]:
    """Also spares the 14 MB of compiler tables that numba loads even for cached code. It fetches them later
    if it ever does compile."""
    target = cpu_target.target_context
    target.load_additional_registries = partial(rtsys.initialize, target)
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            yield
    finally:
        del target.load_additional_registries


async def warm_packs(settings: Settings, on_progress: Callable[[float], None]) -> dict[str, Pack]:
    """If there is anything to compile, `on_progress` is told what share of it is done."""
    load_or_compile = partial(build_packs, settings, warm=True)

    def load() -> dict[str, Pack]:
        with _cache_only():
            return load_or_compile()

    with contextlib.suppress(_NotCachedError):
        return await _in_background(load)
    if cache_folder() is None:
        log.warning("compiling the estimator, with nowhere to keep it; set NUMBA_CACHE_DIR to a folder")
    else:
        log.info("compiling the estimator; later starts take it from the cache")
        await _compile_in_child(settings, on_progress)
        with contextlib.suppress(_NotCachedError):
            return await _in_background(load)
    return await _in_background(load_or_compile)


async def _compile_in_child(settings: Settings, on_progress: Callable[[float], None]) -> None:
    """If it fails, this process compiles after all, and meets the same error where it can be reported."""
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", _CHILD),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        start_new_session=True,
    )
    assert child.stdin is not None
    assert child.stdout is not None
    try:
        packs = [pack.model_dump(include=set(PackSettings.model_fields)) for pack in settings.packs.values()]
        order = [[*map(os.fspath, sys.path)], packs]
        child.stdin.write(json.dumps(order).encode() + b"\n")
        on_progress(0.0)
        async for line in child.stdout:
            with contextlib.suppress(ValueError):  # a library may print too
                on_progress(float(line))
        await child.wait()
    finally:
        child.stdin.close()
        await child.wait()


async def _in_background(work: Callable[[], dict[str, Pack]]) -> dict[str, Pack]:
    """On a thread that nothing waits for at exit, since numba cannot be interrupted."""
    outcome: Future[dict[str, Pack]] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="warm-up", daemon=True).start()
    return await asyncio.wrap_future(outcome)
