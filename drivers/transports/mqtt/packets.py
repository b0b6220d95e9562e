"""PUBLISH packets at QoS 0, as in section 3.3 of MQTT 3.1.1."""

from collections.abc import Iterable
from functools import lru_cache
from operator import add
from typing import NewType

EncodedTopic = NewType("EncodedTopic", bytes)

_PUBLISH = 0x30


@lru_cache(maxsize=1024)
def encode_topic(topic: str) -> EncodedTopic:
    if not topic or "+" in topic or "#" in topic:
        raise ValueError(f"cannot publish to {topic!r}")
    name = topic.encode()
    return EncodedTopic(len(name).to_bytes(2) + name)


def publish_packet(topic: EncodedTopic, payload: bytes, retain: bool = False) -> bytes:
    return _fixed_header(len(topic) + len(payload), retain) + topic + payload


def publish_packets(topics: Iterable[EncodedTopic], payloads: Iterable[bytes]) -> list[bytes]:
    """The same for many, none retained."""
    return [_fixed_header(len(body), False) + body for body in map(add, topics, payloads)]


@lru_cache(maxsize=1024)
def _fixed_header(remaining: int, retain: bool) -> bytes:
    header = bytearray([_PUBLISH | retain])
    while remaining > 0x7F:
        header.append(remaining & 0x7F | 0x80)
        remaining >>= 7
    header.append(remaining)
    return bytes(header)
