"""The base of sources whose input comes of itself, and waits in a bounded queue for the driver."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Set
from contextlib import suppress
from typing import Any, Generic, TypeVar

from spa.errors import InputError
from spa.events import EventBatch, Micros
from spa.io.drops import Drops
from spa.io.source_status import SourceStatus
from spa.io.sources import HasRoom, Source, SourceContext, Taken

MOST_QUEUED_BYTES = 16 << 20
BYTES_PER_TAKE = 1 << 19
EVENTS_PER_TAKE = 20_000
"""A small item may unpack to many."""
ITEM_BYTES = 200
"""What an item costs besides its content, so that tiny ones are bounded too."""

Item = TypeVar("Item")


class QueuedSource(Source, Generic[Item]):
    """A subclass calls `put`, from `run` or from callbacks, and turns each item into events in `events_of`.

    Whatever `events_of` writes into `position` is stored with those events, and is there at the next start.
    """

    remedy: str | None = None
    at_risk: str | None = None
    position_name = "position"
    """In the state."""

    def __init__(self, name: str, context: SourceContext, key: str | None = None) -> None:
        self.name, self.context = name, context
        self.key = f"{key or name} /"
        self.position: dict[str, Any] = dict(context.stored(self.key).get(self.position_name, {}))
        self.problem: str | None = None
        """Set while the input cannot be had."""
        self.drops = Drops(name)
        self.notes: list[tuple[str, str]] = []
        """Notices to give, as (code, message)."""
        self.awaited_until = -math.inf
        """Until this instant, the other inputs wait for what this one has missed."""
        self.queue: deque[tuple[Item, int]] = deque()
        self.queued_bytes = 0
        self._saved = dict(self.position)
        self._room = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._latest: Micros | None = None

    async def run(self) -> None:
        """Runs from `open` to `close`. If it returns, the input has ended."""
        await asyncio.Event().wait()

    def events_of(self, item: Item) -> EventBatch:
        raise NotImplementedError

    def put(self, item: Item, size: int = 0) -> None:
        self.queue.append((item, size + ITEM_BYTES))
        self.queued_bytes += size + ITEM_BYTES
        self.context.wake()

    def pop(self) -> Item:
        item, size = self.queue.popleft()
        self.queued_bytes -= size
        return item

    @property
    def oldest(self) -> Item:
        return self.queue[0][0]

    def made_room(self) -> None:
        self._room.set()

    @property
    def is_full(self) -> bool:
        return self.queued_bytes >= MOST_QUEUED_BYTES

    async def room(self) -> None:
        """Wait until the queue can hold more."""
        while self.is_full:
            self._room.clear()
            await self._room.wait()

    async def open(self) -> None:
        self._task = asyncio.ensure_future(self.run())
        self._task.add_done_callback(lambda _: self.context.wake())

    def take(self, has_room: HasRoom) -> Taken:
        if self._task and self._task.done() and not self.queue:
            self._task.result()
            self.ended = True
        parts, count, least = [], 0, self.queued_bytes - BYTES_PER_TAKE
        if self.queue and has_room(self.key):
            while self.queue and self.queued_bytes > least and count < EVENTS_PER_TAKE:
                parts.append(part := self._events_or_none(self.pop()))
                count += part.size
            if not self.is_full:
                self.made_room()
        if notes := self.notes + self.drops.notes():
            parts.append(EventBatch.empty(notes=notes))
            self.notes = []
        if not parts:
            return []
        batch = EventBatch.joined(parts)
        self._latest = next(reversed(batch.times), None) or self._latest
        return [(self.key, batch)]

    def _events_or_none(self, item: Item) -> EventBatch:
        """Input that cannot be read ends a one-shot run. It would end the daemon at every start."""
        try:
            return self.events_of(item)
        except InputError as error:
            if not self.context.is_durable:
                raise
            self.drops.add(str(error))
            return EventBatch.empty()

    def rest(self) -> Taken:
        taken: Taken = []
        self.awaited_until = -math.inf
        self.notes += self.drops.notes(at_once=True)
        while self.queue or self.notes:
            taken += self.take(lambda feed: True)
        return taken

    def numbered(self, batch: EventBatch) -> EventBatch:
        """Where an input has no lines, an event's `line` counts its events, across restarts."""
        first = self.position.get("events", 0) + 1
        batch.lines, self.position["events"] = range(first, first + batch.size), first + batch.size - 1
        return batch

    def changes(self) -> dict[str, Any]:
        if self.position == self._saved:
            return {}
        self._saved = dict(self.position)
        return {self.position_name: self._saved}

    async def close(self) -> None:
        if self._task and not self._task.done():
            self._task.cancel()
            with suppress(asyncio.CancelledError):
                await self._task

    @property
    def behind(self) -> Set[str]:
        is_awaited = not self.ended and time.monotonic() < self.awaited_until
        return {self.key} if self.queue or is_awaited else frozenset()

    @property
    def caught_up(self) -> bool:
        return not (self.behind or self.problem)

    @property
    def unread_bytes(self) -> int:
        return self.queued_bytes - ITEM_BYTES * len(self.queue)

    @property
    def is_open(self) -> bool:
        return self._task is not None and not self.problem

    def status(self) -> list[SourceStatus]:
        remedy, at_risk = (self.remedy, self.at_risk) if self.problem else (None, None)
        facts = self.name, self.is_open, self.caught_up, self.problem, self._latest, self.unread_bytes
        return [SourceStatus(*facts, remedy, at_risk, self.drops.total, self.drops.cause)]
