"""Events as queries take them."""

from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any

from orjson import loads

from spa.events import Event
from spa.native import compiled
from spa.skimmed import Skimmed, column

Record = tuple[int, Event, Any, str, int]
"""Position in the stream, event, time, source and line."""
LightRecord = tuple[int, Any, Any, str, int]
"""A record to keep. Its event may be JSON text, which takes a quarter of the memory and spares the caches.

Of skimmed events it is no tuple, but one compiled object that can be indexed like one.
"""
Pairs = Iterator[tuple[Event, LightRecord]]


class Records:
    """A stretch of the stream, whose records are made only for a query that asks for them."""

    __slots__ = ("_columns", "_places", "_texts")

    def __init__(
        self,
        columns: Sequence[Sequence[Any]],
        texts: Sequence[str] | None = None,
        places: list[int] | None = None,
    ) -> None:
        """The columns are in a record's order. With `places`, only those rows of them are meant."""
        self._columns = columns
        self._texts = texts
        self._places = places

    def types(self) -> list[str]:
        return list(self._chosen(column(self._columns[1], "type")))

    def __iter__(self) -> Iterator[Record]:
        return zip(*map(self._chosen, self._columns), strict=False)

    def _chosen(self, values: Sequence[Any]) -> Iterable[Any]:
        if self._places is None:
            return values
        return map((values.parsed() if type(values) is Skimmed else values).__getitem__, self._places)

    def pairs(self, types: Container[str] | None, table: Any = None, key_field: str | None = None) -> Pairs:
        positions, events, times, sources, lines = self._columns
        if type(events) is Skimmed:
            pairs: Pairs = compiled("rows").Pairs(
                events.rows, positions, times, sources, lines, self._places, types, table, key_field
            )
            return pairs
        light = map(self._chosen, (positions, self._texts or events, times, sources, lines))
        return zip(self._chosen(events), zip(*light, strict=False), strict=False)

    def only(self, places: list[int]) -> "Records":
        own = self._places
        return Records(self._columns, self._texts, places if own is None else [own[at] for at in places])


def with_events(
    records: Iterable[Record], types: Container[str] | None, table: Any = None, key_field: str | None = None
) -> Pairs:
    """Each event, beside the record to keep of it. Those of other `types` may be left out.

    The event may be a view that offers only `get` and `[]`, and must not be kept.
    Naming the `table` that is looked up by `key_field` only makes that quicker.
    """
    if type(records) is Records:
        return records.pairs(types, table, key_field)
    return ((record[1], record) for record in records)


def whole(record: LightRecord) -> Record:
    if type(record) is not tuple:
        return record.whole()  # type: ignore[attr-defined,no-any-return]
    return (record[0], loads(record[1]), *record[2:]) if type(record[1]) is str else record


def with_event(record: LightRecord, event: Event) -> Record:
    """`whole`, for a caller that still has the event."""
    if type(record) is not tuple:
        return whole(record)
    return record if record[1] is event else (record[0], event, *record[2:])
