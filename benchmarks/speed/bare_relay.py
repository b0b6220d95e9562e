"""The least that an aiomqtt program can do: answer each sample with messages that were made beforehand."""

import asyncio
import json
import socket
import sys

import aiomqtt


async def relay(port: int, answers: list[tuple[str, bytes, bool]]) -> None:
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, socket_options=options) as client:
        await client.subscribe("bare/house/sample")
        print("ready", flush=True)
        async for _ in client.messages:
            for topic, payload, retain in answers:
                await client.publish(topic, payload, retain=retain)


if __name__ == "__main__":
    given = [(topic, text.encode(), retain) for topic, text, retain in json.loads(sys.stdin.readline())]
    asyncio.run(relay(int(sys.argv[1]), given))
