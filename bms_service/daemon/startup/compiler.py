"""The child that compiles the kernels. It prints the share of them that is done, as that grows."""

import sys
from typing import Any

from numba.core import event
from numba.core.dispatcher import Dispatcher

from bms_service.pack import Pack


def _kernels() -> set[Any]:
    ours = [module for name, module in list(sys.modules.items()) if name.startswith("bms_service.")]
    return {thing for module in ours for thing in vars(module).values() if isinstance(thing, Dispatcher)}


class _Progress(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._share = 0.0

    def on_start(self, _event: object) -> None:
        pass

    def on_end(self, _event: object) -> None:
        kernels = _kernels()
        share = sum(bool(kernel.overloads) for kernel in kernels) / len(kernels)
        if share > self._share:
            self._share = share
            print(share, flush=True)


def compile_for(pack_settings: list[dict[str, Any]]) -> None:
    packs = [Pack(**settings) for settings in pack_settings]
    with event.install_listener("numba:compile", _Progress()):
        for pack in packs:
            pack.warm_up()
