"""Takes the engine's place in the pipeline, for tools that want the events themselves."""

from collections.abc import Callable

from spa.events import Batch, Event
from spa.streams.echo import Echo


class Taker(Echo):
    def __init__(self, take: Callable[[Batch], None], notify: Callable[[str], None]) -> None:
        super().__init__(notify)
        self._take = take

    def feed(self, batch: Batch) -> list[Event]:
        self._take(batch)
        self._counts["events"] += len(batch.events)
        rest = Batch(
            [], [], [], [], lines_read=batch.lines_read, unreadable=batch.unreadable, notes=batch.notes
        )
        return super().feed(rest)
