"""Says in the log how far each pack's learning has come, and what would help."""

import asyncio
from collections.abc import Iterable

from bms_service.daemon.logs import log
from bms_service.daemon.view import PackView, learning_advice

_POLL_S = 10.0
_STEP_PCT = 25


class LearningLog:
    def __init__(self, packs: Iterable[PackView]) -> None:
        self._packs = list(packs)
        self._said: set[tuple[str, int, str | None]] = set()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            self.update()

    def update(self) -> None:
        """Each need is said once in each quarter of the way."""
        for pack in self._packs:
            state = pack.state or {}
            learnt_pct, needs = state.get("learning_pct"), state.get("learning_needs")
            if (
                learnt_pct is None
                or (stage := (pack.name, int(learnt_pct // _STEP_PCT), needs)) in self._said
            ):
                continue
            self._said.add(stage)
            words = f"learning has come {learnt_pct:.0f} % of the way. {learning_advice(state)}"
            log.info(words.rstrip(". "), reason="learning", pack=pack.name)
