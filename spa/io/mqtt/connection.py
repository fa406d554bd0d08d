"""One connection to a broker, and the choice between MQTT 5 and 3.1.1."""

import asyncio
import logging
import math
import secrets
import socket
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from spa.errors import SpaError, UsageError
from spa.io.mqtt.address import Access, Broker
from spa.io.mqtt.internals import OpenClient
from spa.io.tls import certificate_remedy
from spa.io.waiting import until

RECEIVE_MAXIMUM = 2000
SESSION_EXPIRY_SECONDS = 7 * 86_400
KEEPALIVE_SECONDS = 30
ANSWER_SECONDS = 10
PROBE_SECONDS = 2
"""Some MQTT 3.1.1 brokers misread an MQTT 5 greeting, and wait for the rest of it."""
PUBLISH_WINDOW = 10
"""Unconfirmed publications at a time, unless an MQTT 5 broker names its own limit."""
OWN_MARK = ("sender", "spa")
"""A user property, by which an input tells spa's own messages from others on the same topic."""
_PACKETS_PER_TURN = 500
_NEVER_SUBSCRIBED = "spa/round-trip"
_UNSUPPORTED_PROTOCOL = 132

T = TypeVar("T")
log = logging.getLogger("spa")
_quiet = logging.Logger("spa.mqtt", logging.CRITICAL)

speaks_5: dict[Broker, bool] = {}
"""What each broker spoke last. One that has spoken 5 is not taken for an old one when it is slow."""


class LinkError(SpaError):
    """The broker cannot be reached, has refused, or has gone. The text is the cause, without the broker."""

    def __init__(self, cause: str, remedy: str | None = None) -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause, self.remedy = cause, remedy


class _NotUnderstood(LinkError):
    """The broker may not speak this version of the protocol."""


class _VersionRefused(_NotUnderstood):
    """It has said that it does not."""


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    marked: bool = False
    """Whether it carries `OWN_MARK`, where the protocol has room for that."""

    @property
    def size(self) -> int:
        """Of its packet, at most."""
        return len(self.topic.encode()) + len(self.payload) + (24 if self.marked else 10)


async def connect(
    broker: Broker,
    access: Access,
    client_id: str,
    *,
    persistent: bool = False,
    receive: Callable[["Link", MQTTMessage], None] = lambda link, message: None,
) -> "Link":
    """With `persistent`, the broker keeps subscriptions and queues messages between connections."""

    def greet(version_5: bool) -> Awaitable[Link]:
        return Link(broker, access, client_id, version_5, persistent, receive).opened()

    if access.protocol:
        return await greet(access.protocol == "5")
    known = speaks_5.get(broker)
    try:
        link = await (greet(True) if known else _unless_ignored(greet(True), broker, access))
    except _NotUnderstood as error:
        if known and not isinstance(error, _VersionRefused):
            raise
        link = await greet(False)
        if known is not False:
            log.warning(
                "%s: MQTT 5 failed (%s), so 3.1.1 is used, under which a broker acknowledges even what it "
                'denies; `protocol = "5"` forbids this',
                broker,
                error.cause,
            )
    speaks_5[broker] = link.speaks_5
    return link


async def _unless_ignored(greeting: Awaitable["Link"], broker: Broker, access: Access) -> "Link":
    """Tell an old broker from a slow one: only the old one answers a later greeting in 3.1.1 first."""

    async def greet_in_3_1_1() -> None:
        await asyncio.sleep(PROBE_SECONDS)
        with suppress(LinkError):
            link = Link(broker, access, f"spa{secrets.token_hex(10)}", False, False, lambda *_: None)
            await (await link.opened()).close()
        await asyncio.sleep(PROBE_SECONDS)

    task, probe = asyncio.ensure_future(greeting), asyncio.ensure_future(greet_in_3_1_1())
    try:
        either: Sequence[asyncio.Future[Any]] = (task, probe)
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not task.done():
            raise _NotUnderstood("it did not answer")
        return task.result()
    finally:
        task.cancel()
        probe.cancel()


class Link:
    def __init__(
        self,
        broker: Broker,
        access: Access,
        client_id: str,
        version_5: bool,
        persistent: bool,
        receive: Callable[["Link", MQTTMessage], None],
    ) -> None:
        self.resumed = False
        """Whether the broker still had this client's session."""
        self.received = 0
        self.speaks_5 = version_5
        self.largest_packet = 1 << 28
        self.takes_qos_1 = self.takes_retained = True
        self._loop = asyncio.get_running_loop()
        self._lost: asyncio.Future[str] = self._loop.create_future()
        self._receive = receive
        self._paused = False
        self._has_more: Callable[[], bool] = bool
        self._window = PUBLISH_WINDOW
        self._unconfirmed: dict[int, int] = {}
        """By packet id, the publication's place among those being sent."""
        self._answers: dict[int, ReasonCode] = {}
        self._confirmed = asyncio.Event()
        try:
            tls = access.tls_context() if broker.tls else None
        except UsageError as error:
            raise LinkError(str(error)) from None
        self._client = OpenClient(
            broker.host,
            broker.port,
            username=broker.user or access.username,
            password=access.password,
            identifier=client_id,
            logger=_quiet,
            keepalive=KEEPALIVE_SECONDS,
            timeout=ANSWER_SECONDS,
            transport="websockets" if broker.websocket else "tcp",
            websocket_path=access.path if broker.websocket else None,
            tls_context=tls,
            max_inflight_messages=0,
            **_session(version_5, persistent),
        )
        paho = self._paho = self._client.paho
        paho.disable_logger()
        paho.manual_ack_set(True)
        paho.on_connect = self._on_connect
        paho.on_disconnect = self._on_disconnect
        paho.on_publish = self._on_publish
        self._client.give_messages_to(self._on_message)

    async def opened(self) -> "Link":
        try:
            await self._unless_lost(self._client.__aenter__())
        except BaseException as error:
            hung_up = self._lost.done()
            self._drop("closed")
            if isinstance(error, LinkError) and hung_up:
                raise _NotUnderstood(
                    "it hung up without an answer",
                    "check the port, TLS, the client certificate and `protocol`",
                ) from None
            raise
        if sock := self._paho.socket():  # By its number, since a WebSocket has no `setsockopt`.
            with suppress(OSError), socket.socket(fileno=socket.dup(sock.fileno())) as same:
                same.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # aiomqtt registers a writer one turn later, when the socket may be closed or another's.
        self._paho.on_socket_register_write = lambda _, __, sock: self._loop.add_writer(sock, self._write)
        self._has_more = self._client.read_ahead()
        self.pause(self._paused)
        return self

    @property
    def alive(self) -> bool:
        return not self._lost.done()

    def pause(self, paused: bool) -> None:
        """While paused nothing is read, so TCP holds the broker back."""
        self._paused = paused
        if self.alive and (sock := self._paho.socket()):
            if paused:
                self._loop.remove_reader(sock.fileno())
            else:
                self._loop.add_reader(sock.fileno(), self._read)
                self._loop.call_soon(self._read)

    async def subscribe(self, topic_filter: str, retained: bool) -> bool:
        """Whether QoS 1 was granted. MQTT 3.1.1 sends retained messages even if they are not wanted."""
        if self.speaks_5:
            options = SubscribeOptions(qos=1, retainHandling=0 if retained else 2)
            asking = self._client.subscribe(topic_filter, options=options, timeout=math.inf)
        else:
            asking = self._client.subscribe(topic_filter, qos=1, timeout=math.inf)
        answer = (await self._unless_lost(asking))[0]
        code = answer if isinstance(answer, int) else answer.value
        if code >= 0x80:
            raise LinkError(f"it refused the subscription to {topic_filter}: {answer}")
        return code > 0

    async def unsubscribe(self, topic_filter: str) -> None:
        await self._unless_lost(self._client.unsubscribe(topic_filter, timeout=math.inf))

    async def round_trip(self) -> None:
        """Return once the broker has dealt with all that was sent before. It answers any UNSUBSCRIBE."""
        await self.unsubscribe(_NEVER_SUBSCRIBED)

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        if self.alive:
            self._client.acknowledge(packet_ids)

    async def publish(self, publications: Sequence[Publication], answers: dict[int, ReasonCode]) -> None:
        """At QoS 1. Each answer is put under its publication's place, also if the connection then ends."""
        self._answers = answers
        mark = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        mark.UserProperty = OWN_MARK
        for place, (topic, payload, retain, marked) in enumerate(publications):
            await self._until_unconfirmed(self._window - 1)
            sent = self._paho.publish(topic, payload, 1, retain, mark if marked and self.speaks_5 else None)
            self._unconfirmed[sent.mid] = place
        await self._until_unconfirmed(0)

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        """For the event, but no longer than this. Raises `LinkError` if the connection ends first."""
        await self._unless_lost(until(event, seconds))

    async def close(self) -> None:
        try:
            if self.alive:
                self._paho.disconnect()
                await asyncio.wait([self._lost], timeout=1)
        finally:
            self._drop("closed")

    async def _until_unconfirmed(self, most: int) -> None:
        while len(self._unconfirmed) > most:
            self._confirmed.clear()
            await self._unless_lost(self._confirmed.wait(), 3 * ANSWER_SECONDS)

    async def _unless_lost(self, work: Awaitable[T], seconds: float | None = None) -> T:
        task = asyncio.ensure_future(work)
        try:
            either: Sequence[asyncio.Future[Any]] = (task, self._lost)
            await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                raise LinkError("it does not answer" if self.alive else self._lost.result())
            return task.result()
        except (aiomqtt.MqttError, UnicodeError) as error:
            if getattr(error, "rc", None) == _UNSUPPORTED_PROTOCOL:
                raise _VersionRefused("it does not speak this version of MQTT") from None
            if str(error) == "Operation timed out":
                raise LinkError("it does not answer as a broker") from None
            if "WebSocket" in str(error):
                raise LinkError(str(error), "check the port, TLS and `path`") from None
            raise LinkError(str(error), certificate_remedy(str(error))) from None
        finally:
            task.cancel()

    def _read(self) -> None:
        """Many packets a turn, where aiomqtt reads one."""
        if self._paused or not self.alive:
            return
        try:
            for _ in range(_PACKETS_PER_TURN):
                before = self.received
                self._paho.loop_read()
                if self.received == before or self._paused:
                    break
        except Exception as error:  # paho raises whatever a malformed packet makes it trip over
            self._drop(f"it sent a packet that is not MQTT ({type(error).__name__})")
        if self._has_more():
            self._loop.call_soon(self._read)

    def _write(self) -> None:
        self._paho.loop_write()

    def _drop(self, cause: str) -> None:
        if self.alive:
            self._lost.set_result(cause)
        self._client.abandon()

    def _on_connect(self, paho: Any, data: Any, flags: Any, code: Any, properties: Any) -> None:
        if not self.alive:  # It was given up while a thread was still opening its socket.
            self._loop.call_soon(self._client.abandon)
            return
        self.resumed = flags.session_present
        self._window = min(getattr(properties, "ReceiveMaximum", 100 if self.speaks_5 else self._window), 100)
        self.largest_packet = getattr(properties, "MaximumPacketSize", self.largest_packet)
        self.takes_qos_1 = getattr(properties, "MaximumQoS", 1) > 0
        self.takes_retained = bool(getattr(properties, "RetainAvailable", True))
        self._client.take_connack(paho, data, flags, code, properties)

    def _on_disconnect(self, paho: Any, data: Any, flags: Any, code: Any, properties: Any) -> None:
        # A refusal is followed by a disconnection, and says more.
        if self.alive and not self._client.was_refused:
            said = flags.is_disconnect_packet_from_server
            self._lost.set_result(f"it ended the connection: {code}" if said else "the connection was lost")

    def _on_message(self, message: MQTTMessage) -> None:
        self.received += 1
        if not hasattr(message.properties, "UserProperty"):
            message.properties = None  # paho gives each some sixty objects, which a backlog would keep.
        self._receive(self, message)

    def _on_publish(self, paho: Any, data: Any, packet_id: int, code: Any, properties: Any) -> None:
        self._answers[self._unconfirmed.pop(packet_id)] = code
        self._confirmed.set()


def _session(version_5: bool, persistent: bool) -> dict[str, Any]:
    if not version_5:
        return {"protocol": aiomqtt.ProtocolVersion.V311, "clean_session": not persistent}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.ReceiveMaximum = RECEIVE_MAXIMUM
    if persistent:
        properties.SessionExpiryInterval = SESSION_EXPIRY_SECONDS
    return {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": not persistent, "properties": properties}
