"""Whether a broker takes clients. One that has stopped doing so may still hold its port open."""

import asyncio

_CLIENT_ID = b"bms-probe"
# MQTT 3.1.1, with a clean session and a keepalive of 60 s.
_CONNECT_BODY = b"\x00\x04MQTT\x04\x02\x00\x3c" + len(_CLIENT_ID).to_bytes(2) + _CLIENT_ID
_CONNECT = bytes([0x10, len(_CONNECT_BODY)]) + _CONNECT_BODY
_ACCEPTED = b"\x20\x02\x00\x00"
_DISCONNECT = b"\xe0\x00"


async def takes_clients(host: str, port: int, patience_s: float) -> bool:
    try:
        async with asyncio.timeout(patience_s):
            reader, writer = await asyncio.open_connection(host, port)
            try:
                writer.write(_CONNECT)
                answer = await reader.readexactly(len(_ACCEPTED))
                writer.write(_DISCONNECT)
            finally:
                writer.close()
    except (OSError, asyncio.IncompleteReadError):
        return False
    return answer == _ACCEPTED
