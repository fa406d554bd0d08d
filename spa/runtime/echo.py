"""Takes the engine's place in the pipeline, to show events as they were read."""

from collections.abc import Callable

from spa.engine.views import with_topics
from spa.events import Event, EventBatch, Micros
from spa.events.iso import iso
from spa.language.grammar import Grammar

MOST_NOTICES = 20


class Echo:
    interest = None
    exit_code = 0
    shows_reading = True
    """Every choice that was made in reading is told, and not only the doubtful ones."""

    def __init__(self, notify: Callable[[str], None], grammar: Grammar | None = None) -> None:
        """The grammar has the topic rules."""
        self._grammar = grammar
        self._notify = notify
        self._notices = 0
        self._counts = {"lines": 0, "events": 0, "unreadable": 0}

    def feed(self, batch: EventBatch) -> list[Event]:
        """The events, each with `time` as it was understood, so that the output can be read back."""
        self._counts["lines"] += batch.lines_read
        self._counts["events"] += len(batch.events)
        self._counts["unreadable"] += len(batch.unreadable)
        skipped = (f"{source}:{line}: {cause}" for source, line, cause in batch.unreadable)
        for notice in (*(message for _, message in batch.notes), *skipped):
            self._notices += 1
            if self._notices <= MOST_NOTICES:
                self._notify(notice)
        typed = with_topics(batch, self._grammar) if self._grammar else batch
        timed = zip(typed.events, batch.times, strict=True)
        return [event if time is None else event | {"time": iso(time)} for event, time in timed]

    def advance(self, time: Micros, is_idle: bool = False) -> list[Event]:
        return []

    def finish(self, stopped: str | None = None) -> list[Event]:
        if self._notices > MOST_NOTICES:
            self._notify(f"and {self._notices - MOST_NOTICES} more notices")
        return []

    def summary(self) -> dict[str, int]:
        return self._counts

    def unseen(self) -> list[str]:
        return []
