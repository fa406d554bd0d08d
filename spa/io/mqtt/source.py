"""Events from a broker.

A message is acknowledged only once its taker says that it is stored. With it is stored a receipt:
a digest of its packet id, topic and payload. If the acknowledgement never arrives, the broker sends
the message again under the same packet id, marked as a duplicate, and the receipt shows it up.
Packet ids are reused, so a receipt is dropped as soon as a round trip proves its acknowledgement in.
"""

import asyncio
import logging
import math
import secrets
import time
from collections.abc import Sequence, Set
from dataclasses import fields
from itertools import groupby
from operator import itemgetter
from typing import Any

from paho.mqtt.client import MQTTMessage

from spa.errors import InputError, UsageError
from spa.events import EventBatch
from spa.formats.messages import decode_message
from spa.formats.records import shown
from spa.io.deduplication import REMEMBERED_IDS, Recent, digest, without_duplicates
from spa.io.mqtt.address import (
    Access,
    disjoint_cover,
    filter_pattern,
    parse_input,
)
from spa.io.mqtt.connection import RECEIVE_MAXIMUM, Link, LinkError, connect
from spa.io.mqtt.overrun import OverrunWatch
from spa.io.mqtt.sink import MqttSink
from spa.io.queued import QueuedSource
from spa.io.sources import InputSpec, Source, SourceContext, Taken
from spa.io.waiting import backoff

MOST_WAITING = 10_000
"""Messages, since paho's objects cost far more than a small payload."""
PACKET_IDS = 65_535
ROUND_TRIP_SECONDS = 0.1
SILENT_SECONDS = 2
"""A silent broker is asked this often, and has as long to answer. A dead connection is silent too."""
# Backlogs merge by time, so other inputs wait a little for a broker that is away, and for its queue.
ABSENCE_SECONDS = 3
DRAINING_SECONDS = 30
OVERRUN = (
    "messages are published faster than spa takes them. Once the broker's queue is full it drops them, "
    "and does not say so; raise its limit (Mosquitto: max_queued_messages, by default 1,000)"
)
REMEDY = "check that the broker runs, and the address and login"

log = logging.getLogger("spa")


def sources(inputs: Sequence[InputSpec], context: SourceContext) -> list[Source]:
    """Inputs share a connection where they can, so that one publication is one event."""
    groups: dict[str, list[InputSpec]] = {}
    for each in inputs:
        broker, access = parse_input(each.address)[0], _access(each)
        key = f"{broker} {broker.user or access.username or ''} {each.options.get('client_id', '')}"
        members = groups.setdefault(key, [])
        if members and _access(members[0]) != access:
            raise UsageError(f"the inputs from {broker} share a connection, so their logins must be the same")
        members.append(each)
    return [MqttSource(key, members, context) for key, members in groups.items()]


def _access(spec: InputSpec) -> Access:
    given = {each.name: spec.options[each.name] for each in fields(Access) if each.name in spec.options}
    return Access.configured(parse_input(spec.address)[0], given)


class MqttSource(QueuedSource[tuple[Link, MQTTMessage]]):
    """All the subscriptions to one broker. In the daemon, the session outlives the process."""

    at_risk = "the broker keeps messages of QoS 1 and 2 until its queue is full; the rest are lost"
    position_name = "session"

    def __init__(self, key: str, inputs: Sequence[InputSpec], context: SourceContext) -> None:
        self._broker, self._access = parse_input(inputs[0].address)[0], _access(inputs[0])
        filters = [parse_input(each.address)[1] for each in inputs]
        super().__init__(f"{self._broker}/{' '.join(filters)}", context, key)
        self._subscriptions = list(zip(map(filter_pattern, filters), inputs, strict=True))
        self._filters = disjoint_cover(filters)
        self._subscribed = list(map(filter_pattern, self._filters))
        self._sinks = [sink for sink in context.sinks if isinstance(sink, MqttSink)]
        first = {"client_id": f"spa{secrets.token_hex(10)}", "subscribed": [], "settled": [], "messages": 0}
        self.position = first | self.position
        self.position["client_id"] = inputs[0].options.get("client_id", self.position["client_id"])
        stored = context.stored(self.key)
        self._receipts = Recent("receipts", PACKET_IDS, stored)
        self._retained = Recent("retained", REMEMBERED_IDS, stored)
        self._ids = Recent("ids", REMEMBERED_IDS, stored)
        self._overrun = OverrunWatch()
        self._received = self._acknowledged = 0
        """Messages of QoS 1."""
        self._paused = False
        self._taken: list[tuple[Link, int]] = []
        self._acknowledged_through = self._receipts.newest
        self._activity = asyncio.Event()
        self._link: Link | None = None
        self._drained = self._past_redeliveries = False
        self._answer_due = math.inf

    @property
    def caught_up(self) -> bool:
        now = time.monotonic()
        fresh = not self.queue or now - self.oldest[1].timestamp < ROUND_TRIP_SECONDS
        return self.is_open and now < self._answer_due and self._drained and fresh

    @property
    def behind(self) -> Set[str]:
        is_awaited = not self.caught_up and time.monotonic() < self.awaited_until
        return {self.key} if self.queue or is_awaited else frozenset()

    @property
    def owes_acknowledgement(self) -> bool:
        return bool(self._taken) or self._paused

    @property
    def is_full(self) -> bool:
        return len(self.queue) >= MOST_WAITING or super().is_full

    @property
    def is_open(self) -> bool:
        return self._link is not None and self._link.alive

    async def open(self) -> None:
        """A one-shot run fails if the broker cannot be had now. Later it is tried for ever."""
        self.awaited_until = time.monotonic() + ABSENCE_SECONDS
        if not self.context.is_durable:
            try:
                await self._subscribe()
            except LinkError as error:
                raise InputError(f"{self.name}: cannot subscribe: {error}") from None
        await super().open()

    def rest(self) -> Taken:
        """The broker sends it again. Until then, the other inputs must go on waiting for it."""
        return []

    def changes(self) -> dict[str, Any]:
        return super().changes() | self._receipts.changes() | self._retained.changes() | self._ids.changes()

    def acknowledge(self) -> None:
        # One of an earlier connection comes again, and is acknowledged then.
        for link, taken in groupby(self._taken, itemgetter(0)):
            link.acknowledge(packet_id for _, packet_id in taken)
        if self._taken:
            self._acknowledged += len(self._taken)
            self._taken.clear()
            self._activity.set()
        self._acknowledged_through = self._receipts.newest
        if self._paused and not self.is_full:
            self._paused = False
            if self._link:
                self._link.pause(False)

    async def close(self) -> None:
        await super().close()
        if self._link:
            await self._link.close()

    def _receive(self, link: Link, message: MQTTMessage) -> None:
        self.put((link, message), len(message.payload))
        self._received += bool(message.qos)
        if self.is_full and link is self._link:
            self._paused = True
            link.pause(True)

    def events_of(self, item: tuple[Link, MQTTMessage]) -> EventBatch:
        link, message = item
        try:
            topic = message.topic
        except UnicodeError:
            topic = ""
        payload = bytes(message.payload)
        if self._is_repeat(link, message, topic):
            return EventBatch.empty()
        for sink in self._sinks:
            if sink.has_sent(topic, message, link.speaks_5):
                return EventBatch.empty()
        spec = next((each for pattern, each in self._subscriptions if pattern.fullmatch(topic)), None)
        if spec is None:
            # Filters that overlap in part are subscribed as a wider one, whose surplus nobody asked for.
            if not any(pattern.fullmatch(topic) for pattern in self._subscribed):
                self.drops.add(f"its topic {shown(topic, 200)} fits no filter")
            return EventBatch.empty()
        # An empty payload is how a retained message is withdrawn.
        if not payload or (message.retain and not spec.options.get("retained", True)):
            return EventBatch.empty()
        self.position["messages"] += 1
        line_rules = self.context.line_rules
        batch = decode_message(payload, topic, spec.reading, line_rules, line=self.position["messages"])
        for event in batch.rows if message.retain else ():
            event["retained"] = True
        id_field = spec.options.get("id_field")
        return without_duplicates(batch, id_field, self._ids) if id_field else batch

    def _is_repeat(self, link: Link, message: MQTTMessage, topic: str) -> bool:
        if message.qos:
            self._taken.append((link, message.mid))
            if self.context.is_durable:
                receipt = digest(message.mid.to_bytes(2), topic.encode(), message.payload)
                known = message.dup and receipt in self._receipts
                self._receipts.add(receipt)
                self._past_redeliveries |= link is self._link and not message.dup
                if known:
                    return True
        if message.retain:
            # The broker sends it at each subscription. It counts only at the first.
            mark = digest(topic.encode(), message.payload)
            if mark in self._retained or any(
                filter_pattern(f).fullmatch(topic) for f in self.position["settled"]
            ):
                return True
            self._retained.add(mark)
        return False

    async def run(self) -> None:
        pauses = backoff()
        while True:
            started = time.monotonic()
            try:
                await self._confirm(self._link or await self._subscribe())
            except LinkError as error:
                if error.cause != self.problem:
                    log.warning("%s: %s; trying again", self.name, error)
                self.problem, self.remedy = error.cause, error.remedy or REMEDY
            if self._link:
                self._link, self._paused = None, False
                self.awaited_until = time.monotonic() + ABSENCE_SECONDS
                # Two clients with one id push each other out, and must not do so at full speed.
                if time.monotonic() - started > 1:
                    pauses = backoff()
            await asyncio.sleep(next(pauses))
            while self.is_full:
                await asyncio.sleep(ROUND_TRIP_SECONDS)

    async def _subscribe(self) -> Link:
        session = self.position
        link = await connect(
            self._broker,
            self._access,
            session["client_id"],
            persistent=self.context.is_durable,
            receive=self._receive,
        )
        try:
            if session["subscribed"] and not link.resumed:
                loss = "what was published while spa was not subscribed is lost"
                self.notes.append(("gap", f"{self._broker} kept no queue for this client; {loss}"))
                session["subscribed"] = []
                self.context.wake()
            for topic_filter in self._filters:
                if not await link.subscribe(topic_filter, retained=topic_filter not in session["settled"]):
                    log.warning("%s: the broker grants only QoS 0, so messages can be lost", self.name)
                session["subscribed"] = sorted({*session["subscribed"], topic_filter})
            for topic_filter in set(session["subscribed"]).difference(self._filters):
                await link.unsubscribe(topic_filter)
        except BaseException:
            await link.close()
            raise
        session["subscribed"] = self._filters
        if self.problem:
            log.info("%s: subscribed again", self.name)
        self._link, self.problem, self._drained, self._past_redeliveries = link, None, False, False
        self.awaited_until = time.monotonic() + DRAINING_SECONDS
        self.context.wake()
        return link

    async def _confirm(self, link: Link) -> None:
        """Round trips show which acknowledgements are in, and when the broker has no more to send."""
        while True:
            self._activity.clear()
            through, received = self._acknowledged_through, link.received
            at_rest, past_redeliveries = not (self.queue or self._taken), self._past_redeliveries
            self._answer_due, acknowledged = time.monotonic() + SILENT_SECONDS, self._acknowledged
            await link.round_trip()
            self._answer_due = math.inf
            in_flight, window = self._received - acknowledged, RECEIVE_MAXIMUM if link.speaks_5 else None
            if self._overrun.is_worth_a_notice(in_flight, window, self._received, self._drained):
                self.notes.append(("overrun", f"{self.name}: {OVERRUN}"))
            quiet = at_rest and link.received == received
            if quiet and not self._drained:
                self._drained, self.position["settled"] = True, self._filters
                self._retained.forget_through(self._retained.newest)
            if self._drained or past_redeliveries:
                self._receipts.forget_through(through)
            is_calm = self._drained and not self._overrun.is_busy
            await asyncio.sleep(ROUND_TRIP_SECONDS if is_calm else ROUND_TRIP_SECONDS / 10)
            if self._drained:
                await link.wait(self._activity, SILENT_SECONDS)
