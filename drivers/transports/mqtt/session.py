"""One connection to a broker: aiomqtt, with a direct path for the messages themselves.

aiomqtt reads one message in each turn of the event loop, which hides a backlog inside the socket, and spends
an event and a system call on each message out. Here all that has arrived is read at once, and the messages of
one turn leave in one write. This is the only module that reaches into the paho client underneath.
"""

import asyncio
import contextlib
import ssl
import time
from typing import Any

import aiomqtt
from paho.mqtt.client import PUBLISH, MQTTMessage, MQTTMessageInfo

from drivers.contract import MessageHandler
from drivers.transports.mqtt.packets import encode_topic, publish_packet

MAX_UNSENT_BYTES = 16 * 2**20
_BOOKKEEPING_BYTES = 2048  # what paho holds for a waiting write, beside its bytes
_LONGEST_READ_S = 0.05


class Session(aiomqtt.Client):
    """Enter it as any aiomqtt client, then call `take_over`. It serves one connection only."""

    _batch: list[bytes]
    _unsent_bytes = 0
    _received = 0

    @property
    def ended(self) -> asyncio.Future[None]:
        """Done once the connection is over; it holds the error, if there was one."""
        return self._disconnected

    def take_over(self, handler: MessageHandler) -> None:
        def on_message(_client: Any, _userdata: Any, message: MQTTMessage) -> None:
            self._received += 1
            handler(message.topic, bytes(message.payload), message.retain)

        self._batch = []
        paho = self._client
        paho.disable_logger()
        paho.on_message = on_message
        paho.on_publish = None
        paho.on_socket_register_write = self._flush_soon
        if socket := paho.socket():
            self._loop.add_reader(socket.fileno(), self._read_all)

    def send(self, topic: str, payload: bytes, retain: bool) -> bool:
        """Queue a message at QoS 0. False if too much already waits for a broker that does not read."""
        is_first = not self._batch
        is_queued = self.queue(publish_packet(encode_topic(topic), payload, retain))
        if is_queued and is_first:
            self._flush_soon()
        return is_queued

    def queue(self, packets: bytes) -> bool:
        """The same for whole packets, which wait for the caller's `flush`."""
        if not (self._batch or self._client.want_write()):
            self._unsent_bytes = 0
        if self._unsent_bytes > MAX_UNSENT_BYTES or self.ended.done():
            return False
        self._unsent_bytes += len(packets) + (0 if self._batch else _BOOKKEEPING_BYTES)
        self._batch.append(packets)
        return True

    def flush(self) -> None:
        """Write what the socket takes now, and the rest when it can. Never call it from a handler."""
        paho = self._client
        if self._batch:
            packets = b"".join(self._batch)
            self._batch.clear()
            if rest := packets[self._write_past_paho(packets) :]:
                paho._packet_queue(PUBLISH, rest, 0, 0, MQTTMessageInfo(0))
        if paho.want_write():
            paho.loop_write()
            if paho.want_write() and (socket := paho.socket()):
                self._loop.add_writer(socket.fileno(), paho.loop_write)

    def abort(self) -> None:
        """Close the socket, which aiomqtt leaves open when the broker never answers."""
        if self.ended.done() and not self.ended.cancelled():
            self.ended.exception()  # or asyncio would log it as never retrieved
        self._batch = []
        self._client.on_socket_open = self._client.on_socket_register_write = None
        self._client._sock_close()

    def _write_past_paho(self, packets: bytes) -> int:
        """How many bytes left. paho takes the rest, meets any error again, and knows how TLS must retry."""
        socket = self._client.socket()
        if socket and not isinstance(socket, ssl.SSLSocket) and not self._client.want_write():
            with contextlib.suppress(OSError):
                return socket.send(packets)
        return 0

    def _flush_soon(self, *_: Any) -> None:
        self._loop.call_soon(self.flush)

    def _read_all(self) -> None:
        paho = self._client
        deadline_s = time.monotonic() + _LONGEST_READ_S
        try:
            while True:
                received = self._received
                paho.loop_read()
                # The event loop cannot see bytes that TLS has already decrypted.
                decrypted = getattr(paho.socket(), "pending", None)
                if decrypted and decrypted():
                    continue
                if received == self._received or time.monotonic() > deadline_s:
                    return
        except Exception as error:
            if not self.ended.done():
                self.ended.set_exception(error)
