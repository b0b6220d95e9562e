"""Tells the owner which topics arrive, when the current or the cells are not among them."""

from drivers.contract import Host

_MAX_TOPICS = 64


class Strangers:
    """It speaks when a topic comes round again, so a whole round has passed at whatever pace."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._heard: dict[str, int] = {}
        self._found: set[str] = set()

    def found(self, quantity: str) -> None:
        self._found.add(quantity)

    def heard(self, topic: str) -> None:
        has_current, has_cells = "current_a" in self._found, "cell_voltages_v" in self._found
        if (has_current and has_cells) or (topic not in self._heard and len(self._heard) >= _MAX_TOPICS):
            return
        self._heard[topic] = count = self._heard.get(topic, 0) + 1
        is_about_a_cell = "cell" in topic.lower() and any(
            map(str.isdigit, topic.lower().rpartition("cell")[2])
        )
        if count > 1 and (not has_current or is_about_a_cell):
            self._host.fault(
                "unknown_topics",
                f"no topic has brought {'a cell voltage' if has_current else 'the current'}, but these "
                f"arrive: {', '.join(sorted(self._heard))}; name the right ones under topics",
            )
