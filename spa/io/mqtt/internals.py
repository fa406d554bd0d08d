"""All that spa needs of aiomqtt's and paho's private members. Check this module when either is upgraded.

aiomqtt has no word for acknowledging by hand, pausing, a resumed session, a refused publication or
giving up a connection that does not answer. paho makes four system calls for each message that it takes.
"""

import struct
from collections.abc import Callable, Iterable
from io import BytesIO
from typing import Any

import aiomqtt
from paho.mqtt.client import PUBACK, Client, MQTTMessage

_READ_BYTES = 1 << 16


class OpenClient(aiomqtt.Client):
    @property
    def paho(self) -> Client:
        return self._client

    def give_messages_to(self, receive: Callable[[MQTTMessage], None]) -> None:
        """paho's own dispatch leaves a reference cycle for each message, and collecting them stalls input."""
        self._client._handle_on_message = receive  # type: ignore[method-assign, assignment]

    def read_ahead(self) -> Callable[[], bool]:
        """Gives a function that says whether bytes have been received which the socket no longer shows."""
        client, receive, ahead, size = self._client, self._client._sock_recv, BytesIO(), 0

        def read(bufsize: int) -> bytes:
            nonlocal ahead, size
            if ahead.tell() == size:
                data = receive(max(bufsize, _READ_BYTES))
                ahead, size = BytesIO(data), len(data)
            return ahead.read(bufsize)

        def has_more() -> bool:
            # TLS may hold decrypted bytes too, also under a WebSocket.
            return ahead.tell() < size or bool(getattr(client.socket(), "pending", bool)())

        client._sock_recv = read  # type: ignore[method-assign]
        return has_more

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        """In one write. Without a reason code, a PUBACK is the same in MQTT 3.1.1 and 5."""
        packets = b"".join(struct.pack("!BBH", PUBACK, 2, each) for each in packet_ids)
        self._client._packet_queue(PUBACK, packets, 0, 1)

    def take_connack(self, *arguments: Any) -> None:
        """Whoever replaces paho's `on_connect` passes its arguments on here, or connecting never ends."""
        self._on_connect(*arguments)

    @property
    def was_refused(self) -> bool:
        """Whether a refusal has arrived that connecting has yet to raise."""
        outcome = self._connected
        return outcome.done() and not outcome.cancelled() and outcome.exception() is not None

    def abandon(self) -> None:
        """Close the socket at once, without a goodbye."""
        self._client._sock_close()
        # aiomqtt leaves its own errors in these, and asyncio would log them as never retrieved.
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()
