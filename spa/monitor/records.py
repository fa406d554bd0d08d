"""Events as queries take them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any

from orjson import loads

from spa.events import Event

Record = tuple[int, Event, Any, str, int]
"""Position in the stream, event, time, source and line."""
LightRecord = tuple[int, Any, Any, str, int]
"""A record to keep. Its event may be JSON text, which takes a quarter of the memory and spares the caches."""


class Records:
    """A stretch of the stream, whose records are made only for a query that asks for them."""

    __slots__ = ("_columns", "_position", "_texts", "events")

    def __init__(self, position: int, columns: Sequence[Sequence[Any]], texts: Sequence[str] | None) -> None:
        self.events: Sequence[Event] = columns[0]
        self._position = position
        self._columns = columns
        self._texts = texts

    def __iter__(self) -> Iterator[Record]:
        return zip(count(self._position), *self._columns, strict=False)

    def light(self) -> Iterator[LightRecord]:
        return zip(count(self._position), self._texts or self.events, *self._columns[1:], strict=False)

    def at(self, index: int) -> Record:
        events, times, sources, lines = self._columns
        return self._position + index, events[index], times[index], sources[index], lines[index]

    def after(self, start: int) -> "Records":
        columns = [column[start:] for column in self._columns]
        return Records(self._position + start, columns, self._texts and self._texts[start:])


def with_events(records: Iterable[Record]) -> Iterator[tuple[Event, LightRecord]]:
    """Each event, beside the record to keep of it."""
    if type(records) is Records:
        return zip(records.events, records.light(), strict=False)
    return ((record[1], record) for record in records)


def whole(record: LightRecord) -> Record:
    return (record[0], loads(record[1]), *record[2:]) if type(record[1]) is str else record


def with_event(record: LightRecord, event: Event) -> Record:
    """`whole`, for a caller that still has the event."""
    return record if record[1] is event else (record[0], event, *record[2:])
