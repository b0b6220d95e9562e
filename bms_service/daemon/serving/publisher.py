"""One pack's topics."""

from typing import Any

import orjson

from bms_service.daemon.view import PackView
from bms_service.pack import Pack
from bms_service.prediction.forecast import Forecast
from drivers.transports.mqtt.connection import MqttConnection
from drivers.transports.mqtt.packets import encode_topic, publish_packet, publish_packets


def _json(message: Any) -> bytes:
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


class Publisher:
    def __init__(self, view: PackView, pack: Pack, broker: MqttConnection) -> None:
        self._view = view
        self._pack = pack
        self._broker = broker
        self._forecast: bytes | None = None
        cells = range(1, view.settings.series + 1) if view.settings.per_cell_topics else ()
        self._cell_topics = [encode_topic(f"{view.topic}/cell/{number}/state") for number in cells]
        self._state_topic = encode_topic(f"{view.topic}/state")
        self._soc_topic = encode_topic(f"{view.topic}/soc")

    def estimate(self) -> None:
        """`state` goes last, so whoever waits for it already has the rest."""
        view, broker = self._view, self._broker
        if view.estimate is None or (shared := view.state) is None:
            return
        state = shared | {"cell_soc_pct": view.estimate.cells.soc_pct}
        state["board_soc_pct"] = view.sample.board_soc_pct if view.sample and view.source_up else None
        packets = [publish_packet(self._soc_topic, _json(state["soc_pct"]), retain=True)]
        if self._cell_topics and broker.connected:
            packets += publish_packets(
                self._cell_topics, self._pack.cell_payloads(view.estimate, view.time_s)
            )
        packets.append(publish_packet(self._state_topic, _json(state)))
        broker.publish_now(packets)

    def forecast(self, forecast: Forecast, time_s: float | None) -> None:
        self._forecast = _json(forecast.message() | {"time": time_s})
        self._broker.publish(f"{self._view.topic}/forecast", self._forecast, retain=True)

    def present_state(self) -> None:
        """For a broker that has come back, and may have forgotten what it retained."""
        if self._view.forecast is not None and self._forecast is not None:
            self._broker.publish(f"{self._view.topic}/forecast", self._forecast, retain=True)
        self.estimate()
