"""Several packs of one port, each with its driver and its host."""

import contextlib

from drivers import registry
from tests.support.hosts import driving


def codec_of(driver, **settings):
    return registry.load(driver).settings(driver=driver, port="port", **settings).codec()


@contextlib.asynccontextmanager
async def driving_all(sources, series=4):
    async with contextlib.AsyncExitStack() as stack:
        yield [await stack.enter_async_context(driving(source, series)) for source in sources]


def currents(host):
    return {sample.current_a for sample in host.samples}
