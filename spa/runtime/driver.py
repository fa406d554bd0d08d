"""The one way from sources to an engine: take, date, merge by time, feed, and let silence pass.

A step never waits, so the caller chooses how to: `pipeline` loops until files end, `live` and the daemon
sleep under asyncio. The daemon also commits between steps.
"""

import math
import time
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from spa.events import EventBatch, Micros
from spa.io.merging import Merger
from spa.io.sources import Source, Taken

if TYPE_CHECKING:
    from spa.runtime.wall_clock import WallClock

TICK_SECONDS = 0.025
"""How long a caller may sleep between steps, unless a source wakes it."""
STALL_SECONDS = 0.5
"""If spa itself did not look for this long, the inputs are not known to have been silent."""


class Consumer(Protocol):
    """An engine behind a merger. The daemon's also writes each call into its journal."""

    backlog: Merger

    @property
    def newest(self) -> Micros | None:
        """The latest time that an event has moved the clock to."""

    def add(self, feed: str, batch: EventBatch, is_file: bool) -> None:
        """Put the batch into the backlog."""

    def release(self, behind: Collection[str]) -> None:
        """Feed the engine all that these feeds cannot precede any more."""

    def advance(self, moment: Micros) -> None:
        """Time has passed in silence."""


class Driver:
    def __init__(
        self, sources: Sequence[Source], consumer: Consumer, clock: "WallClock | None" = None
    ) -> None:
        """Without a clock, only events move time."""
        self.sources = sources
        self.events_taken = 0
        """In the last step."""
        self._consumer = consumer
        self._clock = clock
        self._looked_at = -math.inf

    @property
    def ended(self) -> bool:
        return all(source.ended for source in self.sources)

    def step(self) -> bool:
        """Whether there is more to do at once."""
        consumer, has_taken, self.events_taken = self._consumer, False, 0
        for source in self.sources:
            has_taken |= self._add(source, source.take(consumer.backlog.has_room))
        behind = {feed for source in self.sources for feed in source.behind}
        if is_ready := consumer.backlog.is_ready(behind):
            consumer.release(behind)
        if self._clock and not self.ended:
            self._let_silence_pass(self._clock, bool(behind))
        return bool(behind) and (is_ready or has_taken)

    def stop(self) -> None:
        """Take what the sources have received and cannot get again."""
        for source in self.sources:
            self._add(source, source.rest())
        behind = {feed for source in self.sources for feed in source.behind}
        if self._consumer.backlog.is_ready(behind):
            self._consumer.release(behind)

    def changes(self) -> dict[str, Any]:
        """The positions after all that has been taken, by their full names."""
        return {each.key + name: value for each in self.sources for name, value in each.changes().items()}

    def acknowledge(self) -> None:
        for source in self.sources:
            source.acknowledge()

    def _add(self, source: Source, taken: Taken) -> bool:
        for feed, batch in taken:
            if self._clock:
                self._clock.admit(batch)
            self.events_taken += batch.size
            self._consumer.add(feed, batch, source.is_file)
        return bool(taken)

    def _let_silence_pass(self, clock: "WallClock", is_behind: bool) -> None:
        looked_at, self._looked_at = self._looked_at, time.monotonic()
        is_attentive = self._looked_at - looked_at < STALL_SECONDS
        is_idle = is_attentive and not is_behind and all(source.caught_up for source in self.sources)
        if (moment := clock.idle_time(self._consumer.newest, is_idle)) is not None:
            self._consumer.advance(moment)
