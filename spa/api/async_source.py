"""An async iterable as a source. With `follow` it is live, and time passes while it is silent."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable
from typing import Any

from spa.api.sources import SOURCE, ObjectReader
from spa.events import EventBatch
from spa.io.interfaces import Report
from spa.io.job import Job
from spa.io.queued import QueuedSource
from spa.io.sources import SourceContext
from spa.io.waiting import until
from spa.runtime.driver import TICK_SECONDS, Driver
from spa.runtime.streams import Stream, StreamConsumer
from spa.runtime.wall_clock import WallClock

EVENT_BYTES = 2000
"""What an event is taken to cost in the queue."""


class IterableSource(QueuedSource[EventBatch]):
    """Each item is an event, or a table of them."""

    def __init__(self, items: AsyncIterable[Any], reader: ObjectReader, context: SourceContext) -> None:
        super().__init__(SOURCE, context)
        self._items, self._reader = items, reader

    async def run(self) -> None:
        async for item in self._items:
            for batch in self._reader.batches_of_item(item, copies=True):
                self.put(batch, EVENT_BYTES * batch.size)
                await self.room()

    def events_of(self, item: EventBatch) -> EventBatch:
        return item


async def follow(
    items: AsyncIterable[Any], job: Job, stream: Stream, reader: ObjectReader
) -> AsyncGenerator[list[Report], None]:
    wake, consumer = asyncio.Event(), StreamConsumer(stream)
    source = IterableSource(items, reader, SourceContext(job.program.line_rules, wake=wake.set))
    driver = Driver([source], consumer, WallClock(job.settings.future_limit) if job.follow else None)
    await source.open()
    try:
        while not driver.ended and not job.stop():
            wake.clear()
            is_busy = driver.step()
            yield consumer.take_reports()
            await (asyncio.sleep(0) if is_busy or driver.ended else until(wake, TICK_SECONDS))
    finally:
        await source.close()
    driver.stop()
    consumer.release(())
    yield consumer.take_reports() + stream.finish()
