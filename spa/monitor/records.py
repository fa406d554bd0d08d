"""Events as queries take them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol

from orjson import loads

from spa.automata.values import MISSING, Value
from spa.events import Event, Micros
from spa.native import compiled
from spa.skimmed import Skimmed, column

Record = tuple[int, Event, Any, str, int]
"""Position in the stream, event, time, source and line."""
LightRecord = tuple[int, Any, Any, str, int]
"""A record to keep. Its event may be JSON text, which takes a quarter of the memory and spares the caches.

Of skimmed events it is no tuple, but one compiled object that can be indexed like one.
"""
Keyed = Iterator[tuple[Any, Value, Any, Event, LightRecord]]
"""Of each event: its type, key and time, itself, and the record to keep of it."""


class Reader(Protocol):
    """Which events a query sees, and their keys. A `Runner` is one."""

    types: frozenset[str] | None
    over: Callable[[Event, Micros | None], bool] | None
    is_keyed: bool
    key_field: str | None
    key_of: Callable[[Event, Micros | None], Value]
    counts: dict[str, int]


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

    def keyed(self, reader: Reader, table: Any) -> Keyed:
        positions, events, times, sources, lines = self._columns
        if type(events) is Skimmed:
            twin: Keyed = compiled("rows").Keyed(
                events.rows, self._columns, self._places, reader, table, MISSING
            )
            return twin
        light = map(self._chosen, (positions, self._texts or events, times, sources, lines))
        return _keyed(zip(self._chosen(events), zip(*light, strict=False), strict=False), reader)

    def only(self, places: list[int]) -> "Records":
        own = self._places
        return Records(self._columns, self._texts, places if own is None else [own[at] for at in places])


def keyed(records: Iterable[Record], reader: Reader, table: Any = None) -> Keyed:
    """The events that the reader sees. Run it to its end, where it counts them.

    An event may be a view that offers only `get` and `[]`, and must not be kept. Naming the `table`
    in which the keys will be looked up only makes that quicker.
    """
    if type(records) is Records:
        return records.keyed(reader, table)
    return _keyed(((record[1], record) for record in records), reader)


def _keyed(pairs: Iterable[tuple[Event, LightRecord]], reader: Reader) -> Keyed:
    types, over, key_field, key_of = reader.types, reader.over, reader.key_field, reader.key_of
    is_keyed, seen = reader.is_keyed, 0
    for event, record in pairs:
        kind, time = event["type"], record[2]
        if (types is not None and kind not in types) or (over and not over(event, time)):
            continue
        key = event.get(key_field) if is_keyed else ()  # type: ignore[arg-type]
        if type(key) is not str and is_keyed and (key := key_of(event, time)) is MISSING:
            reader.counts["keyless"] += 1
            continue
        seen += 1
        yield kind, key, time, event, record
    reader.counts["events"] += seen


def whole(record: LightRecord) -> Record:
    if type(record) is not tuple:
        return record.whole()  # type: ignore[attr-defined,no-any-return]
    return (record[0], loads(record[1]), *record[2:]) if type(record[1]) is str else record


def with_event(record: LightRecord, event: Event) -> Record:
    """`whole`, for a caller that still has the event."""
    if type(record) is not tuple:
        return whole(record)
    return record if record[1] is event else (record[0], event, *record[2:])
