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
from collections import deque
from collections.abc import Sequence, Set
from contextlib import suppress
from dataclasses import fields
from itertools import groupby
from operator import itemgetter
from typing import Any

from paho.mqtt.client import MQTTMessage

from spa.errors import InputError, UsageError
from spa.events import EventBatch, Micros
from spa.formats import decode_message
from spa.formats.records import shown
from spa.io.deduplication import REMEMBERED_IDS, Recent, digest, without_duplicates
from spa.io.drops import Drops
from spa.io.mqtt.address import (
    Access,
    disjoint_cover,
    filter_pattern,
    parse_input,
)
from spa.io.mqtt.connection import RECEIVE_MAXIMUM, Link, LinkError, connect
from spa.io.mqtt.overrun import OverrunWatch
from spa.io.mqtt.sink import MqttSink
from spa.io.source_status import SourceStatus
from spa.io.sources import HasRoom, InputSpec, Source, SourceContext, Taken
from spa.io.waiting import backoff

MOST_WAITING = 10_000
MOST_WAITING_BYTES = 16 << 20
EVENTS_PER_BATCH = 5000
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
AT_RISK = "the broker keeps messages of QoS 1 and 2 until its queue is full; the rest are lost"

log = logging.getLogger("spa")


def sources(inputs: Sequence[InputSpec], context: SourceContext) -> list[Source]:
    """Inputs share a connection where they can, so that one publication is one event."""
    groups: dict[str, list[InputSpec]] = {}
    for each in inputs:
        broker, access = parse_input(each.address)[0], _access(each)
        key = f"{broker} {broker.user or access.username or ''} {each.options.get('client_id', '')} /"
        members = groups.setdefault(key, [])
        if members and _access(members[0]) != access:
            raise UsageError(f"the inputs from {broker} share a connection, so their logins must be the same")
        members.append(each)
    return [MqttSource(key, members, context) for key, members in groups.items()]


def _access(spec: InputSpec) -> Access:
    given = {each.name: spec.options[each.name] for each in fields(Access) if each.name in spec.options}
    return Access.configured(parse_input(spec.address)[0], given)


class MqttSource(Source):
    """All the subscriptions to one broker. In the daemon, the session outlives the process."""

    def __init__(self, key: str, inputs: Sequence[InputSpec], context: SourceContext) -> None:
        self._broker, self._access = parse_input(inputs[0].address)[0], _access(inputs[0])
        filters = [parse_input(each.address)[1] for each in inputs]
        self.key, self.name = key, f"{self._broker}/{' '.join(filters)}"
        self._context = context
        self._subscriptions = list(zip(map(filter_pattern, filters), inputs, strict=True))
        self._filters = disjoint_cover(filters)
        self._subscribed = list(map(filter_pattern, self._filters))
        self._sinks = [sink for sink in context.sinks if isinstance(sink, MqttSink)]
        self._persistent = context.is_durable
        stored = context.stored(key)
        self._saved = stored.get("session")
        self._session: dict[str, Any] = {
            "client_id": f"spa{secrets.token_hex(10)}",
            "subscribed": [],
            "settled": [],
            "messages": 0,
        }
        self._session |= self._saved or {}
        self._session["client_id"] = inputs[0].options.get("client_id", self._session["client_id"])
        self._receipts = Recent("receipts", PACKET_IDS, stored)
        self._retained = Recent("retained", REMEMBERED_IDS, stored)
        self._ids = Recent("ids", REMEMBERED_IDS, stored)
        self._drops = Drops(self.name)
        self._overrun = OverrunWatch()
        self._received = self._acknowledged = 0
        """Messages of QoS 1."""
        self._waiting: deque[tuple[Link, MQTTMessage]] = deque()
        self._waiting_bytes = 0
        self._paused = False
        self._taken: list[tuple[Link, int]] = []
        self._acknowledged_through = self._receipts.newest
        self._activity = asyncio.Event()
        self._notes: list[tuple[str, str]] = []
        self._link: Link | None = None
        self._drained = self._past_redeliveries = False
        self._patience_ends = time.monotonic() + ABSENCE_SECONDS
        self._answer_due = math.inf
        self._problem: str | None = None
        self._remedy: str | None = None
        self._latest: Micros | None = None
        self._task: asyncio.Task[None] | None = None

    @property
    def caught_up(self) -> bool:
        now = time.monotonic()
        fresh = not self._waiting or now - self._waiting[0][1].timestamp < ROUND_TRIP_SECONDS
        answering = self._link is not None and self._link.alive and now < self._answer_due
        return answering and self._drained and fresh

    @property
    def behind(self) -> Set[str]:
        is_awaited = not self.caught_up and time.monotonic() < self._patience_ends
        return {self.key} if self._waiting or is_awaited else frozenset()

    @property
    def owes_acknowledgement(self) -> bool:
        return bool(self._taken) or self._paused

    def status(self) -> list[SourceStatus]:
        ready = self._link is not None and self._link.alive
        remedy, at_risk = (self._remedy or REMEDY, AT_RISK) if self._problem else (None, None)
        facts = self.name, ready, self.caught_up, self._problem, self._latest, self._waiting_bytes
        return [SourceStatus(*facts, remedy, at_risk, self._drops.total, self._drops.cause)]

    async def open(self) -> None:
        """A one-shot run fails if the broker cannot be had now. Later it is tried for ever."""
        if not self._persistent:
            try:
                await self._subscribe()
            except LinkError as error:
                raise InputError(f"{self.name}: cannot subscribe: {error}") from None
        self._task = asyncio.ensure_future(self._stay_connected())
        self._task.add_done_callback(lambda _: self._context.wake())

    def take(self, has_room: HasRoom) -> Taken:
        if self._task and self._task.done():
            self._task.result()
        self._notes += self._drops.notes()
        if not (self._waiting or self._notes) or not has_room(self.key):
            return []
        parts, count = [], 0
        while self._waiting and count < EVENTS_PER_BATCH:
            link, message = self._waiting.popleft()
            self._waiting_bytes -= len(message.payload)
            if part := self._events_of(link, message):
                parts.append(part)
                count += part.size or 1
        if self._waiting:
            self._context.wake()
        notes, self._notes = self._notes, []
        batch = EventBatch.joined([EventBatch.empty(notes=notes), *parts])
        batch.lines_read = len(parts)
        self._latest = next(reversed(batch.times), None) or self._latest
        return [(self.key, batch)] if parts or notes else []

    def changes(self) -> dict[str, Any]:
        changes = self._receipts.changes() | self._retained.changes() | self._ids.changes()
        if self._session != self._saved:
            changes["session"] = self._saved = dict(self._session)
        return changes

    def acknowledge(self) -> None:
        # One of an earlier connection comes again, and is acknowledged then.
        for link, taken in groupby(self._taken, itemgetter(0)):
            link.acknowledge(packet_id for _, packet_id in taken)
        if self._taken:
            self._acknowledged += len(self._taken)
            self._taken.clear()
            self._activity.set()
        self._acknowledged_through = self._receipts.newest
        if self._paused and not self._full:
            self._paused = False
            if self._link:
                self._link.pause(False)

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            with suppress(asyncio.CancelledError):
                await self._task
        if self._link:
            await self._link.close()

    @property
    def _full(self) -> bool:
        return len(self._waiting) >= MOST_WAITING or self._waiting_bytes >= MOST_WAITING_BYTES

    def _receive(self, link: Link, message: MQTTMessage) -> None:
        self._waiting.append((link, message))
        self._received += bool(message.qos)
        self._waiting_bytes += len(message.payload)
        self._context.wake()
        if self._full and link is self._link:
            self._paused = True
            link.pause(True)

    def _events_of(self, link: Link, message: MQTTMessage) -> EventBatch | None:
        try:
            topic = message.topic
        except UnicodeError:
            topic = ""
        payload = bytes(message.payload)
        if self._is_repeat(link, message, topic):
            return None
        for sink in self._sinks:
            if sink.has_sent(topic, message, link.speaks_5):
                return None
        spec = next((each for pattern, each in self._subscriptions if pattern.fullmatch(topic)), None)
        if spec is None:
            # Filters that overlap in part are subscribed as a wider one, whose surplus nobody asked for.
            if not any(pattern.fullmatch(topic) for pattern in self._subscribed):
                self._drops.add(f"its topic {shown(topic, 200)} fits no filter")
            return None
        # An empty payload is how a retained message is withdrawn.
        if not payload or (message.retain and not spec.options.get("retained", True)):
            return None
        self._session["messages"] += 1
        line_rules = self._context.line_rules
        batch = decode_message(payload, topic, spec.reading, line_rules, line=self._session["messages"])
        for event in batch.rows if message.retain else ():
            event["retained"] = True
        id_field = spec.options.get("id_field")
        return without_duplicates(batch, id_field, self._ids) if id_field else batch

    def _is_repeat(self, link: Link, message: MQTTMessage, topic: str) -> bool:
        if message.qos:
            self._taken.append((link, message.mid))
            if self._persistent:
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
                filter_pattern(f).fullmatch(topic) for f in self._session["settled"]
            ):
                return True
            self._retained.add(mark)
        return False

    async def _stay_connected(self) -> None:
        pauses = backoff()
        while True:
            started = time.monotonic()
            try:
                await self._confirm(self._link or await self._subscribe())
            except LinkError as error:
                if error.cause != self._problem:
                    log.warning("%s: %s; trying again", self.name, error)
                self._problem, self._remedy = error.cause, error.remedy
            if self._link:
                self._link, self._paused = None, False
                self._patience_ends = time.monotonic() + ABSENCE_SECONDS
                # Two clients with one id push each other out, and must not do so at full speed.
                if time.monotonic() - started > 1:
                    pauses = backoff()
            await asyncio.sleep(next(pauses))
            while self._full:
                await asyncio.sleep(ROUND_TRIP_SECONDS)

    async def _subscribe(self) -> Link:
        session = self._session
        link = await connect(
            self._broker,
            self._access,
            session["client_id"],
            persistent=self._persistent,
            receive=self._receive,
        )
        try:
            if session["subscribed"] and not link.resumed:
                loss = "what was published while spa was not subscribed is lost"
                self._notes.append(("gap", f"{self._broker} kept no queue for this client; {loss}"))
                session["subscribed"] = []
                self._context.wake()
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
        if self._problem:
            log.info("%s: subscribed again", self.name)
        self._link, self._problem, self._drained, self._past_redeliveries = link, None, False, False
        self._patience_ends = time.monotonic() + DRAINING_SECONDS
        self._context.wake()
        return link

    async def _confirm(self, link: Link) -> None:
        """Round trips show which acknowledgements are in, and when the broker has no more to send."""
        while True:
            self._activity.clear()
            through, received = self._acknowledged_through, link.received
            at_rest, past_redeliveries = not (self._waiting or self._taken), self._past_redeliveries
            self._answer_due, acknowledged = time.monotonic() + SILENT_SECONDS, self._acknowledged
            await link.round_trip()
            self._answer_due = math.inf
            in_flight, window = self._received - acknowledged, RECEIVE_MAXIMUM if link.speaks_5 else None
            if self._overrun.is_worth_a_notice(in_flight, window, self._received, self._drained):
                self._notes.append(("overrun", f"{self.name}: {OVERRUN}"))
            quiet = at_rest and link.received == received
            if quiet and not self._drained:
                self._drained, self._session["settled"] = True, self._filters
                self._retained.forget_through(self._retained.newest)
            if self._drained or past_redeliveries:
                self._receipts.forget_through(through)
            is_calm = self._drained and not self._overrun.is_busy
            await asyncio.sleep(ROUND_TRIP_SECONDS if is_calm else ROUND_TRIP_SECONDS / 10)
            if self._drained:
                await link.wait(self._activity, SILENT_SECONDS)
