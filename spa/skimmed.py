"""Events that stay as their JSON text until someone asks for them, and questions that do not ask."""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

from orjson import loads

from spa.events import Event
from spa.native import compiled

SHORTEST_SKIMMED = 2048
"""Characters. For fewer, loading the compiled module could cost more than it saves."""


class Skimmed(Sequence[Event]):
    """A block of JSON Lines that is known to be valid, with each event's type settled.

    As a sequence it is the parsed events, so no reader of a batch needs to know of it.
    """

    __slots__ = ("_events", "_type_fields", "rows")

    def __init__(self, rows: Any, type_fields: tuple[str, ...]) -> None:
        self.rows = rows
        self._type_fields = type_fields
        self._events: list[Event] | None = None

    def parsed(self) -> list[Event]:
        if self._events is None:
            self._events = self.head(len(self))
        return self._events

    def head(self, count: int) -> list[Event]:
        events: list[Event] = loads(self.json_list(count))
        return events

    def json_list(self, count: int) -> bytes:
        """The first so many events, with their types."""
        return b"[%b]" % self.rows.json(range(min(count, len(self))), b",")

    def json_lines(self, places: Sequence[int] | None = None) -> bytes:
        """These events, or all, with their types. `skim` reads them again."""
        lines: bytes = self.rows.json(range(len(self)) if places is None else places, b"\n")
        return lines

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Event]:
        return iter(self.parsed())

    def __getitem__(self, index: Any) -> Any:
        return self.parsed()[index]

    def __eq__(self, other: object) -> bool:
        return self.parsed() == other

    def __reduce__(self) -> tuple[Any, ...]:
        return skim, (self.rows.text, self._type_fields)


def skim(text: str, type_fields: tuple[str, ...] = ("type",)) -> Skimmed | None:
    """None without the compiled module, and for anything but one plain object to each line."""
    module = compiled("rows")
    rows = module and module.skim(text, type_fields)
    return None if rows is None else Skimmed(rows, type_fields)


def joined(parts: Sequence[Sequence[Event]]) -> Sequence[Event]:
    skimmed = [part for part in parts if type(part) is Skimmed]
    if skimmed and len(skimmed) == sum(map(bool, parts)):
        return skim(b"\n".join(part.json_lines() for part in skimmed).decode()) or []
    return [event for part in parts for event in part]


def column(events: Sequence[Event], name: str) -> list[Any]:
    """Raises KeyError unless each event has that field."""
    return events.rows.column(name) if type(events) is Skimmed else list(map(itemgetter(name), events))


def type_names(events: Sequence[Event]) -> set[str]:
    return set(events.rows.kinds if type(events) is Skimmed else map(itemgetter("type"), events))


def field_names(events: Sequence[Event]) -> set[str]:
    return events.rows.field_names() if type(events) is Skimmed else set[str]().union(*events)


def head(events: Sequence[Event], count: int) -> Sequence[Event]:
    return events.head(count) if type(events) is Skimmed else events[:count]
