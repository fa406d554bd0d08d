"""Finds where a history's times contradict the order of its lines, which is taken as real time."""

from collections.abc import Iterable
from typing import Any

from spa.deferred import NamedTuple
from spa.events import Record
from spa.history.pairing import NEMESIS, OUTCOMES


class TimedLine(NamedTuple):
    time: Any
    source: str
    line: int


class ClockCheck:
    """Only an invocation and a completion can contradict each other: the order of two alike says nothing."""

    def __init__(self) -> None:
        self.has_found = False
        self.invoked: TimedLine | None = None
        """With `completed`, the latest time so far of each kind."""
        self.completed: TimedLine | None = None

    def first_contradiction(self, records: Iterable[Record]) -> tuple[Record, str] | None:
        invoked = completed = None
        last_invoked = self.invoked.time if self.invoked else None
        last_completed = self.completed.time if self.completed else None
        for record in () if self.has_found else records:
            event = record.event
            time = dict.get(event, "time")
            if type(time) is not int:  # A whole number may have nanoseconds, which the event's time has not.
                time = record.time
            if time is None or dict.get(event, "process", NEMESIS) == NEMESIS:
                continue
            kind = event["type"]
            if kind == "invoke":
                if last_completed is not None and time < last_completed:
                    return self._found(record, "the completion", completed, self.completed)
                if last_invoked is None or time > last_invoked:
                    invoked, last_invoked = record, time
            elif kind in OUTCOMES:
                if last_invoked is not None and time < last_invoked:
                    return self._found(record, "the invocation", invoked, self.invoked)
                if kind == "ok" and (last_completed is None or time > last_completed):
                    completed, last_completed = record, time
        if invoked is not None:
            self.invoked = TimedLine(last_invoked, invoked.source, invoked.line)
        if completed is not None:
            self.completed = TimedLine(last_completed, completed.source, completed.line)
        return None

    def _found(self, record: Record, what: str, fresh: Record | None, earlier: Any) -> tuple[Record, str]:
        self.has_found = True
        other = fresh or earlier
        return record, (
            f"{record.source}:{record.line} has an earlier time than {what} at {other.source}:{other.line}, "
            "which comes before it; the order of the lines is taken as real time, here and from here on"
        )

    def save(self) -> list[Any]:
        return [self.has_found, self.invoked, self.completed]

    def load(self, data: list[Any]) -> None:
        self.has_found, *stamps = data
        self.invoked, self.completed = (stamp and TimedLine(*stamp) for stamp in stamps)
