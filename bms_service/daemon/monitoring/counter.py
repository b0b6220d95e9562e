"""Counters. Only the event loop feeds them, so they take no lock, and they keep their labels' text ready."""

from collections.abc import Sequence

from bms_service.daemon.monitoring.exposition import heading, labels


class Counter:
    """One series."""

    def __init__(self, head: str) -> None:
        self.head = head
        self.value = 0.0

    def inc(self, amount: int = 1) -> None:
        self.value += amount


class Counters:
    def __init__(self, name: str, meaning: str, label_names: Sequence[str]) -> None:
        self.name = name
        self._heading = heading(name, meaning, "counter")
        self._label_names = label_names
        self._series: dict[tuple[str, ...], Counter] = {}

    def labels(self, *values: str) -> Counter:
        """The series with these labels. It begins at 0 when it is first asked for."""
        if values not in self._series:
            own = labels(**dict(zip(self._label_names, values, strict=True)))
            self._series[values] = Counter(f"{self.name}{{{own}}}")
        return self._series[values]

    def text(self) -> bytes:
        lines = [f"{series.head} {series.value}\n" for series in self._series.values()]
        return (self._heading + "".join(lines)).encode()
