"""Histograms of durations. Each sample feeds four, so they take no lock and keep their text ready."""

import contextlib
import itertools
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence

from bms_service.daemon.monitoring.exposition import heading, labels


class Durations:
    """One series. Only one thread may feed it, and any may read it."""

    def __init__(self, name: str, bounds_s: Sequence[float], own: dict[str, str]) -> None:
        self._bounds_s = bounds_s
        self._counts = [0] * (len(bounds_s) + 1)
        self._sum_s = 0.0
        self._heads = [
            *(f"{name}_bucket{{{labels(**own, le=bound)}}} " for bound in (*map(str, bounds_s), "+Inf")),
            *(f"{name}_{part}{{{labels(**own)}}} " for part in ("count", "sum")),
        ]

    @property
    def count(self) -> int:
        return sum(self._counts)

    def observe(self, duration_s: float) -> None:
        self._counts[bisect_left(self._bounds_s, duration_s)] += 1
        self._sum_s += duration_s

    @contextlib.contextmanager
    def time(self) -> Iterator[None]:
        started_s = time.monotonic()
        try:
            yield
        finally:
            self.observe(time.monotonic() - started_s)

    def text(self) -> bytes:
        counts = list(itertools.accumulate(self._counts, initial=0.0))[1:]
        values = zip(self._heads, (*counts, counts[-1], self._sum_s), strict=True)
        return "".join([f"{head}{value}\n" for head, value in values]).encode()


class Histogram:
    def __init__(self, name: str, meaning: str, bounds_s: Sequence[float]) -> None:
        self._name, self._meaning, self._bounds_s = name, meaning, bounds_s
        self._series: list[Durations] = []

    def add(self, **own: str) -> Durations:
        """A new series with these labels."""
        self._series.append(Durations(self._name, self._bounds_s, own))
        return self._series[-1]

    def pieces(self) -> Iterator[bytes]:
        yield heading(self._name, self._meaning, "histogram").encode()
        for series in self._series:
            yield series.text()
