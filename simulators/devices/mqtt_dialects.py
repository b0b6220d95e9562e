"""The messages in which each kind of MQTT source sends a reading, at that source's resolution."""

from collections.abc import Iterator
from typing import Any

import msgspec

from simulators.reading import Reading

Message = tuple[str, bytes]

BATMON_REPEAT_S = 10.0


def own_sample(reading: Reading) -> bytes:
    """The payload for `bms/<pack>/sample`."""
    return msgspec.json.encode(
        {
            "time": reading.time_s,
            "current_a": round(reading.current_a, 6),
            "cell_voltages_v": [None if v is None else round(v, 6) for v in reading.cell_voltages_v],
            "temperatures_c": [round(temperature_c, 3) for temperature_c in reading.temperatures_c],
            "board_soc_pct": round(reading.board_soc_pct, 2),
            **({"board_alarms": ["too cold"]} if reading.board_alarm else {}),
        }
    )


class OwnSample:
    """Our own sample, and the base of the other dialects."""

    retained = False

    def __init__(self, topic: str) -> None:
        self.topic = topic

    def source(self) -> dict[str, Any]:
        return {"topic": f"{self.topic}/sample"}

    def messages(self, reading: Reading, now_s: float) -> Iterator[Message]:
        yield f"{self.topic}/sample", own_sample(reading)

    def requests(self) -> list[str]:
        """The topic filters that it listens to."""
        return []

    def answers(self, topic: str, payload: bytes, now_s: float) -> list[Message]:
        return []


class NestedJson(OwnSample):
    """Some other program's JSON, in milliseconds and millivolts."""

    def source(self) -> dict[str, Any]:
        fields = {
            "time": "ms",
            "current_a": "pack.amps",
            "board_soc_pct": "pack.soc",
            "cell_voltages_v": "cells.*.mv",
            "temperatures_c": "probes.t{n}",
        }
        return {
            "topic": f"{self.topic}/json",
            "time_scale": 1e-3,
            "cell_voltage_scale": 1e-3,
            "fields": fields,
        }

    def messages(self, reading: Reading, now_s: float) -> Iterator[Message]:
        document = {
            "ms": round(1000 * reading.time_s),
            "pack": {"amps": round(reading.current_a, 3), "soc": round(reading.board_soc_pct)},
            "cells": [{"mv": None if v is None else round(1000 * v)} for v in reading.cell_voltages_v],
            "probes": {f"t{n}": round(c, 1) for n, c in enumerate(reading.temperatures_c, 1)},
        }
        yield f"{self.topic}/json", msgspec.json.encode(document)


class Esphome(OwnSample):
    """Every value at every update, retained; `nan` for a missing one."""

    retained = True

    def source(self) -> dict[str, Any]:
        return {"preset": "esphome", "topic": f"{self.topic}/esphome"}

    def messages(self, reading: Reading, now_s: float) -> Iterator[Message]:
        cells = enumerate(reading.cell_voltages_v, 1)
        texts = {f"cell_voltage_{n}": "nan" if v is None else f"{v:.3f}" for n, v in cells}
        texts |= {f"temperature_{n}": f"{c:.1f}" for n, c in enumerate(reading.temperatures_c, 1)}
        texts["total_voltage"] = f"{reading.voltage_v:.2f}"
        texts["current"] = f"{reading.current_a:.2f}"
        texts["power"] = f"{reading.current_a * reading.voltage_v:.1f}"
        texts["state_of_charge"] = f"{reading.board_soc_pct:.0f}"
        for name, text in texts.items():
            yield f"{self.topic}/esphome/sensor/{name}/state", text.encode()


class Batmon(OwnSample):
    """Changed values at once, the others every 10 s."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"{topic}/batmon")
        self._sent: dict[str, tuple[str, float]] = {}

    def source(self) -> dict[str, Any]:
        return {"preset": "batmon", "topic": self.topic}

    def messages(self, reading: Reading, now_s: float) -> Iterator[Message]:
        cells = enumerate(reading.cell_voltages_v, 1)
        texts = {
            "soc/total_voltage": f"{reading.voltage_v:.4g}",
            "soc/current": f"{reading.current_a:.4g}",
            "soc/soc_percent": f"{reading.board_soc_pct:.1f}",
            "cell_voltages/average": f"{reading.voltage_v / len(reading.cell_voltages_v):.3f}",
            **{f"cell_voltages/{n}": f"{v:.3f}" for n, v in cells if v is not None},
            **{f"temperatures/{n}": f"{c:.1f}" for n, c in enumerate(reading.temperatures_c, 1)},
        }
        for name, text in texts.items():
            before = self._sent.get(name)
            if before is None or before[0] != text or now_s - before[1] >= BATMON_REPEAT_S:
                self._sent[name] = text, now_s
                yield f"{self.topic}/{name}", text.encode()


class Venus(OwnSample):
    """Changes only, and only within 60 s of a keep-alive. It answers a request for one value."""

    def __init__(self, topic: str) -> None:
        self._portal = topic.replace("/", "-")
        super().__init__(f"N/{self._portal}/battery/512")
        self._values: dict[str, bytes] = {}
        self._alive_until_s = float("-inf")

    def source(self) -> dict[str, Any]:
        return {"preset": "venus", "topic": self.topic}

    def messages(self, reading: Reading, now_s: float) -> Iterator[Message]:
        cells = enumerate(reading.cell_voltages_v, 1)
        values = {
            "Dc/0/Voltage": round(reading.voltage_v, 2),
            "Dc/0/Current": round(reading.current_a, 1),
            "Dc/0/Temperature": round(reading.temperatures_c[0], 1) if reading.temperatures_c else None,
            "Soc": round(reading.board_soc_pct, 1),
            **{f"Voltages/Cell{n}": None if v is None else round(v, 3) for n, v in cells},
        }
        for path, value in values.items():
            topic, payload = f"{self.topic}/{path}", msgspec.json.encode({"value": value})
            changed = self._values.get(topic) != payload
            self._values[topic] = payload
            if changed and now_s < self._alive_until_s:
                yield topic, payload

    def requests(self) -> list[str]:
        return [f"R/{self._portal}/#"]

    def answers(self, topic: str, payload: bytes, now_s: float) -> list[Message]:
        if topic == f"R/{self._portal}/keepalive":
            self._alive_until_s = now_s + 60
            if b"suppress-republish" in payload:
                return []
            return [*self._values.items(), (f"N/{self._portal}/full_publish_completed", b'{"value": 0}')]
        wanted = f"N{topic[1:]}"
        return [(wanted, self._values[wanted])] if wanted in self._values else []


DIALECTS = {"sample": OwnSample, "json": NestedJson, "esphome": Esphome, "batmon": Batmon, "venus": Venus}
