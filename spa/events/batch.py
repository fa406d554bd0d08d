"""How events travel from the readers to the engine: as columns of equal length."""

from collections.abc import Iterable, Sequence
from typing import Any

from spa.deferred import NamedTuple
from spa.events.model import Event, Micros
from spa.events.ranks import is_rising, sorted_places, taken

Row = Any
"""An event as a dict; or a line with some fields found by the scanner, which `parsed()` reads whole."""


class Unreadable(NamedTuple):
    """A line that was skipped, and why."""

    source: str
    line: int
    cause: str


class ReadingChoice(NamedTuple):
    """What a reader took for a source's time or zone. It goes into the summary, and is no notice."""

    source: str
    words: str


class Interest(NamedTuple):
    """The fields that the loaded queries read. A reader may leave the others unparsed."""

    fields: tuple[str, ...]


def parsed(row: Row) -> Event:
    return row if type(row) is dict else row.parsed()


class EventBatch:
    """Events in the order read, and what their reader has to say besides."""

    def __init__(
        self,
        rows: list[Row],
        times: list[Any],
        sources: list[str],
        lines: Sequence[int],
        *,
        types: list[str] | None = None,
        moments: list[Any] | None = None,
        lines_read: int = 0,
        horizon: Micros | None = None,
        unreadable: Sequence[Unreadable] = (),
        notes: Sequence[tuple[str, str]] = (),
        choices: Sequence[ReadingChoice] = (),
    ) -> None:
        self.rows = rows
        self.times = times
        """None only until the event's source has shown a time; after that, its last."""
        self.sources = sources
        self.lines = lines
        self.moments = times if moments is None else moments
        """How far each event moves the stream's clock. Its time, or None if it lies ahead."""
        self.lines_read = lines_read
        self.horizon = horizon
        """A time that the source has reached, without an event."""
        self.unreadable = unreadable
        self.notes = notes
        """Further notices, as (code, message)."""
        self.choices = choices
        self._types = types
        self._events: list[Event] | None = None
        self._rising: list[Any] | None = None

    @classmethod
    def empty(cls, **remarks: Any) -> "EventBatch":
        return cls([], [], [], [], types=[], **remarks)

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def types(self) -> list[str]:
        if self._types is None:
            self._types = [row["type"] for row in self.rows]
        return self._types

    @property
    def known_types(self) -> list[str] | None:
        """As `types`, unless they would have to be taken from the rows."""
        return self._types

    @property
    def events(self) -> list[Event]:
        """Every row, parsed whole."""
        if self._events is None:
            is_parsed = set(map(type, self.rows)) <= {dict}
            self._events = self.rows if is_parsed else list(map(parsed, self.rows))
        return self._events

    def is_rising(self) -> bool:
        """Whether every event has a moment, and none has an earlier one than the event before it."""
        if self._rising is not self.moments and is_rising(self.moments):
            self._rising = self.moments
        return self._rising is self.moments

    def known_to_rise(self) -> "EventBatch":
        self._rising = self.moments
        return self

    def take(self, places: list[int] | slice) -> "EventBatch":
        """Some of the events, without the reader's remarks."""

        def of(column: Any) -> Any:
            return column[places] if isinstance(places, slice) else taken(column, places)

        return EventBatch(
            list(self.rows[places]) if isinstance(places, slice) else of(self.rows),
            of(self.times),
            of(self.sources),
            of(self.lines),
            types=self._types and of(self._types),
            moments=None if self.moments is self.times else of(self.moments),
        )

    def in_order(self) -> "EventBatch":
        """By their moments, which all must have."""
        return self if self.is_rising() else self.take(sorted_places(self.moments)).known_to_rise()

    def remarks(self) -> "EventBatch":
        """What the reader has to say, without the events."""
        return EventBatch.empty(
            lines_read=self.lines_read,
            horizon=self.horizon,
            unreadable=self.unreadable,
            notes=self.notes,
            choices=self.choices,
        )

    @staticmethod
    def joined(batches: Sequence["EventBatch"]) -> "EventBatch":
        """The batches one after another, with all their remarks."""
        if len(batches) == 1:
            return batches[0]
        filled = [each for each in batches if each.rows]
        has_types = any(each._types is not None for each in filled)
        has_moments = any(each.moments is not each.times for each in filled)
        whole = EventBatch(
            _chained(each.rows for each in filled),
            _chained(each.times for each in filled),
            _chained(each.sources for each in filled),
            filled[0].lines if len(filled) == 1 else _chained(each.lines for each in filled),
            types=_chained(each.types for each in filled) if has_types else None,
            moments=_chained(each.moments for each in filled) if has_moments else None,
            lines_read=sum(each.lines_read for each in batches),
            horizon=max((each.horizon for each in batches if each.horizon is not None), default=None),
            unreadable=_chained(each.unreadable for each in batches),
            notes=_chained(each.notes for each in batches),
            choices=_chained(each.choices for each in batches),
        )
        if len(filled) == 1 and filled[0]._rising is filled[0].moments:
            whole._rising = whole.moments
        return whole


def _chained(parts: Iterable[Sequence[Any]]) -> list[Any]:
    whole: list[Any] = []
    for part in parts:
        whole += part
    return whole
