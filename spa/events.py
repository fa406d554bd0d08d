"""How events travel from the readers to the engine.

An event is a plain dict whose `type` is text. Its time and place travel beside it, so that the
dict stays as the user wrote it. Times are whole microseconds since the epoch.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

Event = dict[str, Any]
Micros = int
SECOND: Micros = 1_000_000


class Unreadable(NamedTuple):
    """A line that was skipped, and why."""

    source: str
    line: int
    cause: str


class Batch:
    """Events in the order read, as parallel columns of equal length."""

    __slots__ = (
        "events",
        "horizon",
        "lines",
        "lines_read",
        "notes",
        "passed_over",
        "sources",
        "texts",
        "times",
        "unreadable",
    )

    def __init__(
        self,
        events: Sequence[Event],
        times: Sequence[Micros | None],
        sources: Sequence[str],
        lines: Sequence[int],
        *,
        lines_read: int = 0,
        passed_over: int = 0,
        horizon: Micros | None = None,
        unreadable: Sequence[Unreadable] = (),
        notes: Sequence[tuple[str, str]] = (),
        texts: Sequence[str] | None = None,
    ) -> None:
        self.events = events
        """Not always a list: see `spa.skimmed`."""
        self.times = times
        """None only until the event's source has shown a time; after that, its last."""
        self.sources = sources
        self.lines = lines
        self.lines_read = lines_read
        self.passed_over = passed_over
        """Events left unparsed because no query could see them."""
        self.horizon = horizon
        """Time of the batch's last line when that was passed over, so that deadlines still fire."""
        self.unreadable = unreadable
        self.notes = notes
        """Further notices, as (code, message)."""
        self.texts = texts
        """Each event as JSON that parses to exactly it, where the reader has that. It is cheaper to keep."""


class Interest(NamedTuple):
    """What the loaded queries can see. A reader may pass over any other line."""

    types: frozenset[str]
