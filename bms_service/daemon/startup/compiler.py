"""The child that compiles the kernels. It prints the share of them that is done, as that grows."""

import sys
from typing import Any

from numba.core import event

from bms_service.filters.linking import Kernel
from bms_service.pack import Pack


def _kernels() -> set[Kernel]:
    ours = [module for name, module in list(sys.modules.items()) if name.startswith("bms_service.")]
    return {thing for module in ours for thing in vars(module).values() if isinstance(thing, Kernel)}


class _Progress(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._kernels, self._share = _kernels(), 0.0

    def on_start(self, _event: object) -> None:
        pass

    def on_end(self, _event: object) -> None:
        share = sum(bool(kernel.overloads or kernel.parts) for kernel in self._kernels) / len(self._kernels)
        if share > self._share:
            self._share = share
            print(share, flush=True)


def compile_for(pack_settings: list[dict[str, Any]]) -> None:
    packs = [Pack(**settings) for settings in pack_settings]
    with event.install_listener("numba:run_pass", _Progress()):
        for pack in packs:
            pack.warm_up()
