"""Which value each topic carries, for sources whose values arrive apart."""

import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple, get_args

from paho.mqtt.client import topic_matches_sub

from drivers.board_state import Stated, Statement
from drivers.codecs.json_statements import alarms, in_words, stated
from drivers.codecs.json_values import MAX_PROBES, MISSING, PayloadError, find, find_all, number, parse
from drivers.codecs.numbering import is_numbered, numbered
from drivers.sampling.live_joiner import Quantity
from drivers.sources.mqtt import presets
from drivers.sources.mqtt.settings import MqttSettings

Value = tuple[Quantity, int, float | None]


class _Route(NamedTuple):
    quantity: Quantity
    place: int | None
    """None where one payload holds all the cells, or all the probes."""
    path: str | list[str] | None
    scale: float


class _StatementRoute(NamedTuple):
    statement: Statement
    place: int
    path: str | None
    scale: float


def _preset(settings: MqttSettings) -> presets.Preset:
    topic = settings.topic or ""
    if settings.preset == "esphome":
        return presets.esphome(topic, settings.board)
    if settings.preset:
        return presets.venus(topic) if settings.preset == "venus" else presets.batmon(topic)
    return presets.Preset()


class Routes:
    def __init__(self, settings: MqttSettings, series: int) -> None:
        self.preset = _preset(settings)
        self._settings = settings
        self._counts = {"cell_voltages_v": series, "temperatures_c": MAX_PROBES}
        self._routes: dict[str, list[_Route]] = {}
        self._statement_routes: dict[str, list[_StatementRoute]] = {}
        self._statement_places = count()
        self._filters: dict[str, None] = dict.fromkeys(self.preset.filters)
        self._add(self.preset.topics)
        usual = {*self._routes, *self._statement_routes}
        if settings.topics is None:  # whoever names a topic may be reading another board of the node
            self._add(self.preset.spare_topics)
        self._spare = {*self._routes, *self._statement_routes} - usual
        self._heard: set[Quantity] = set()

    def __contains__(self, topic: str) -> bool:
        return topic in self._routes or topic in self._statement_routes

    def has_readings(self, topic: str) -> bool:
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

    def statements(self, topic: str, payload: bytes) -> list[tuple[Statement, int, Stated]]:
        """The switches, limits and alarms in a message."""
        if topic not in self._statement_routes:
            return []
        try:
            document = parse(payload)
        except PayloadError as error:
            if error.reason != "bad_payload" or payload.lstrip().startswith((b"{", b"[")):
                raise
            document = payload.decode(errors="replace")  # a word such as ON, or the text of an alarm
        found: list[tuple[Statement, int, Stated]] = []
        for statement, place, path, scale in self._statement_routes[topic]:
            if (value := None if document is None else find(document, path)) is MISSING:
                continue
            if statement == "board_alarms":
                named = path if path and path != self.preset.path else topic.removesuffix("/state")
                name = in_words(re.split("[./]", named)[-1])
                found.append((statement, place, alarms(value, name, least=self.preset.alarm_level)))
            else:
                found.append((statement, place, stated(statement, value, scale=scale)))
        return found

    def decode(self, topic: str, payload: bytes) -> list[Value]:
        """Each value with its place; None for one that the source marks invalid."""
        document = parse(payload)
        values = [value for route in self._routes[topic] for value in self._follow(route, document)]
        if not (values or topic in self._statement_routes):
            raise PayloadError("missing_field", "the message has nothing at the paths under fields")
        if self._spare and topic not in self._spare:
            self._drop_spare_topics({quantity for quantity, _, _ in values})
        return values

    def _add(self, table: presets.Topics) -> None:
        settings = self._settings
        for name in (*get_args(Quantity), *get_args(Statement)):
            path = getattr(settings.fields, name, None) or self.preset.path
            given = getattr(settings.topics, name, None)
            for names in table.get(name, []) if given is None else [given]:
                for topic, place in self._places(name, names):
                    if name in get_args(Quantity):
                        routes = self._routes.setdefault(topic, [])
                        if (route := _Route(name, place, path, settings.scale(name))) not in routes:
                            routes.append(route)
                        continue
                    self._statement_routes.setdefault(topic, []).extend(
                        _StatementRoute(name, next(self._statement_places), each, settings.scale(name))
                        for each in (path if isinstance(path, list) else [path])
                    )

    def _drop_spare_topics(self, heard: set[Quantity]) -> None:
        """So that two devices of one node are never mixed."""
        for quantity in heard - self._heard:
            for topic in self._spare:
                if quantity == "cell_voltages_v":
                    self._statement_routes.pop(topic, None)
                if topic in self._routes and quantity in ("cell_voltages_v", self._routes[topic][0].quantity):
                    del self._routes[topic]
        self._heard |= heard

    def _places(self, quantity: str, names: str | list[str]) -> list[tuple[str, int | None]]:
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
        wanted = self._counts.get(route.quantity, 1)
        found: list[object]
        if document is None:
            found = [None] * (wanted if route.place is None else 1)
        elif route.place is None or isinstance(route.path, list):
            found = find_all(document, route.path, wanted) or []
        else:
            found = [find(document, route.path)]
        for place, value in enumerate(found[: wanted + 1], route.place or 0):
            if isinstance(value, dict | list):
                raise PayloadError(
                    "bad_payload", f"{route.quantity} is no number; give its path under fields"
                )
            if value is not MISSING:
                yield route.quantity, place, number(value, route.scale)
