"""A bare aiomqtt loop: parses so many queued QoS 1 messages, and stores nothing. Arguments: port, count."""

import asyncio
import sys

import aiomqtt
import orjson
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties


async def main(port: int, count: int) -> None:
    properties = Properties(PacketTypes.CONNECT)
    properties.SessionExpiryInterval, properties.ReceiveMaximum = 3600, 2000
    session = {"identifier": "bare", "clean_start": False, "properties": properties}
    async with aiomqtt.Client("127.0.0.1", port, protocol=aiomqtt.ProtocolVersion.V5, **session) as client:
        await client.subscribe("events", qos=1)
        for _ in range(count):
            orjson.loads((await anext(client.messages)).payload)
    print(count)


asyncio.run(main(*map(int, sys.argv[1:])))
