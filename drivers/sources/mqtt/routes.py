"""Which value each topic carries, for sources whose values arrive apart."""

from collections.abc import Iterator
from typing import NamedTuple, get_args

from paho.mqtt.client import topic_matches_sub

from drivers.codecs.json_values import MAX_PROBES, MISSING, PayloadError, find, find_all, number, parse
from drivers.codecs.numbering import is_numbered, numbered
from drivers.sampling.live_joiner import Quantity
from drivers.sources.mqtt.presets import PRESETS, Preset
from drivers.sources.mqtt.settings import MqttSettings

Value = tuple[Quantity, int, float | None]


class _Route(NamedTuple):
    quantity: Quantity
    place: int | None
    """None where one payload holds all the cells, or all the probes."""
    path: str | list[str] | None
    scale: float


class Routes:
    def __init__(self, settings: MqttSettings, series: int) -> None:
        self.preset = PRESETS[settings.preset](settings.topic or "") if settings.preset else Preset()
        self._series = series
        self._counts = {"cell_voltages_v": series, "temperatures_c": MAX_PROBES}
        self._routes: dict[str, list[_Route]] = {}
        self._filters: dict[str, None] = {}
        for quantity in get_args(Quantity):
            path = getattr(settings.fields, quantity, None) or self.preset.path
            given = getattr(settings.topics, quantity, None)
            for names in self.preset.topics.get(quantity, []) if given is None else [given]:
                for topic, place in self._places(quantity, names):
                    route = _Route(quantity, place, path, settings.scale(quantity))
                    self._routes.setdefault(topic, []).append(route)

    def __contains__(self, topic: str) -> bool:
        return topic in self._routes

    @property
    def filters(self) -> list[str]:
        """None covers another, since a broker may send a message once for each filter that matches."""
        wide = [name for name in self._filters if "+" in name]
        return [
            name
            for name in self._filters
            if not any(other != name and topic_matches_sub(other, name) for other in wide)
        ]

    def decode(self, topic: str, payload: bytes) -> list[Value]:
        """Each value with its place; None for one that the source marks invalid."""
        document = parse(payload)
        values = [value for route in self._routes[topic] for value in self._follow(route, document)]
        if not values:
            raise PayloadError("missing_field", "the message has nothing at the paths under fields")
        return values

    def _places(self, quantity: Quantity, names: str | list[str]) -> list[tuple[str, int | None]]:
        if isinstance(names, list):
            self._filters.update(dict.fromkeys(names))
            return [(name, place) for place, name in enumerate(names)]
        if quantity in self._counts and is_numbered(names):
            self._filters["/".join("+" if is_numbered(level) else level for level in names.split("/"))] = None
            # One more than expected, to notice a pack that has more cells than the settings say.
            return [(numbered(names, place), place) for place in range(self._counts[quantity] + 1)]
        self._filters[names] = None
        return [(names, None if quantity in self._counts else 0)]

    def _follow(self, route: _Route, document: object) -> Iterator[Value]:
        count = self._counts.get(route.quantity, 1)
        found: list[object]
        if document is None:
            found = [None] * (count if route.place is None else 1)
        elif route.place is None or isinstance(route.path, list):
            found = find_all(document, route.path, count) or []
        else:
            found = [find(document, route.path)]
        for place, value in enumerate(found[: count + 1], route.place or 0):
            if isinstance(value, dict | list):
                raise PayloadError(
                    "bad_payload", f"{route.quantity} is no number; give its path under fields"
                )
            if value is not MISSING:
                yield route.quantity, place, number(value, route.scale)
