"""Merges a slot's chunks into the order of their events.

Spark sorts the chunks by their first events. So when a chunk arrives, no event before its first is still to
come, and those may go to the engine. With chunks (1 4 7) (2 3 9) (8): at the third, only 9 must wait.

Input that is far out of order makes many events wait. They are then sorted into a temporary file, in pieces
that come back as chunks do.
"""

import pickle
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from heapq import heappop, heappush
from itertools import chain
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple

import numpy

from spa.events import Micros
from spa.events.batch import parsed
from spa.events.ranks import taken
from spa.runtime.sharding.packing import unpacked
from spa.runtime.spark.compression import decompressed
from spa.runtime.spark.rows import CHUNK_EVENTS, NO_TIME, EventChunk, ShuffledRow

BATCH_EVENTS = 4096
FEWEST_MERGED = 4096
MOST_WAITING = 500_000
Dating = Callable[[Any], tuple[Any, Any]]
"""From the times that events have, gives those at which they are taken, and their moments."""


class Origin(NamedTuple):
    source: str
    part: int


class SortKey(NamedTuple):
    time: Micros
    origin: Origin
    serial: int


class SlotEvents(NamedTuple):
    """Two lists and five arrays, of equal length."""

    rows: list[Any]
    types: list[str]
    times: Any
    moments: Any
    """How far each event moves the clock, or NO_TIME."""
    origins: Any
    """Places in the merger's list of them."""
    serials: Any
    lines: Any

    @classmethod
    def joined(cls, parts: Sequence["SlotEvents"]) -> "SlotEvents":
        if len(parts) < 2:
            return parts[0] if parts else cls([], [], *[numpy.zeros(0, numpy.int64)] * 5)
        rows, types, *arrays = zip(*parts, strict=True)
        return cls(list(chain(*rows)), list(chain(*types)), *map(numpy.concatenate, arrays))

    def cut(self, start: int, end: int | None = None) -> "SlotEvents":
        return SlotEvents(*(column[start:end] for column in self))

    def pieces(self, size: int) -> Iterator["SlotEvents"]:
        """Of about that size."""
        total, count = len(self.rows), max(1, len(self.rows) // size)
        return (self.cut(total * n // count, total * (n + 1) // count) for n in range(count) if total)

    def take(self, places: Any) -> "SlotEvents":
        (rows, types, *arrays), listed = self, places.tolist()
        return SlotEvents(taken(rows, listed), taken(types, listed), *(array[places] for array in arrays))


def times_or_none(times: Any) -> list[Any]:
    listed: list[Any] = times.tolist()
    return [None if time == NO_TIME else time for time in listed] if (times == NO_TIME).any() else listed


class ChunkMerger:
    def __init__(self, stack: ExitStack, dating: Dating = lambda times: (times, times)) -> None:
        """The stack closes its file."""
        self._dating = dating
        self.origins: list[Origin] = []
        self._origin_places: dict[Origin, int] = {}
        self._waiting: list[SlotEvents] = []
        self._fresh = self._left = 0
        """How many events have come since the last merge, and how many that one left."""
        self._stack = stack
        self._file: IO[bytes] | None = None
        self._spilled: list[tuple[SortKey, int]] = []
        """A heap of the pieces in the file: the key of each one's first event, and its offset."""

    def _events_in(self, row: ShuffledRow) -> SlotEvents:
        chunk: EventChunk = pickle.loads(decompressed(row.payload))
        if (origin := Origin(row.source, row.part)) not in self._origin_places:
            self._origin_places[origin] = len(self.origins)
            self.origins.append(origin)
        origins = numpy.full(len(chunk.types), self._origin_places[origin])
        rows = unpacked(chunk.rows, times_or_none(chunk.times))
        return SlotEvents(rows, chunk.types, *self._dating(chunk.times), origins, chunk.serials, chunk.lines)

    def _order_of(self, events: SlotEvents) -> Any:
        present, places = numpy.unique(events.origins, return_inverse=True)
        ranks = numpy.argsort(sorted(range(len(present)), key=lambda at: self.origins[present[at]]))
        return numpy.lexsort((events.serials, ranks[places], events.times))

    def add(self, row: ShuffledRow, may_release: bool = True) -> Iterator[SlotEvents]:
        """Gives some of the events that come before the row's, in order."""
        key = SortKey(row.time, Origin(row.source, row.part), row.serial)
        if may_release:
            yield from self._reach(key)
        self._wait(self._events_in(row))
        if self._fresh + self._left > MOST_WAITING:
            self._spill()

    def finish(self) -> Iterator[SlotEvents]:
        yield from self._reach(None)
        yield self._merged()

    def _reach(self, limit: SortKey | None) -> Iterator[SlotEvents]:
        while self._file and self._spilled and (limit is None or self._spilled[0][0] < limit):
            key, offset = heappop(self._spilled)
            yield from self._before(key)
            self._file.seek(offset)
            self._wait(pickle.load(self._file))
        if limit is not None:
            yield from self._before(limit)

    def _wait(self, events: SlotEvents) -> None:
        self._waiting.append(events)
        self._fresh += len(events.rows)

    def _before(self, limit: SortKey) -> Iterator[SlotEvents]:
        """It merges only when enough is new, so that no event is sorted many times over."""
        if self._fresh >= max(FEWEST_MERGED, self._left):
            events = self._merged()
            end = bisect_left(range(len(events.rows)), limit, key=lambda at: self._key(events, at))
            self._waiting, self._left = [events.cut(end)], len(events.rows) - end
            yield events.cut(0, end)

    def _merged(self) -> SlotEvents:
        events = SlotEvents.joined(self._waiting)
        self._waiting, self._fresh, self._left = [], 0, 0
        return events if (numpy.diff(order := self._order_of(events)) == 1).all() else events.take(order)

    def _key(self, events: SlotEvents, at: int) -> SortKey:
        return SortKey(int(events.times[at]), self.origins[events.origins[at]], int(events.serials[at]))

    def _spill(self) -> None:
        self._file = self._file or self._stack.enter_context(TemporaryFile())  # noqa: SIM115
        for piece in self._merged().pieces(CHUNK_EVENTS):
            heappush(self._spilled, (self._key(piece, 0), self._file.seek(0, 2)))
            pickle.dump(piece._replace(rows=list(map(parsed, piece.rows))), self._file)
