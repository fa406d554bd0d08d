"""Takes the engine's place in the pipeline, for tools that want the events themselves."""

from collections.abc import Callable

from spa.events import Event, EventBatch
from spa.runtime.echo import Echo


class Taker(Echo):
    shows_reading = False

    def __init__(self, take: Callable[[EventBatch], None], notify: Callable[[str], None]) -> None:
        super().__init__(notify)
        self._take = take

    def feed(self, batch: EventBatch) -> list[Event]:
        self._take(batch)
        self._counts["events"] += len(batch.events)
        return super().feed(batch.remarks())
