"""One operation of a history: what was asked, how it ended, and where both stand in the input."""

import sys
from typing import Any

from spa.events import Event, Record

OPEN, OK, FAIL, INFO = "open", "ok", "fail", "info"
NEVER = sys.maxsize


class Operation:
    __slots__ = (
        "action",
        "begun",
        "completion",
        "ended",
        "first",
        "invocation",
        "last",
        "outcome",
        "overdue",
        "owe",
        "spend",
    )

    action: Any
    """What the check has made of it."""
    first: int
    """The first response in which it may take effect."""
    last: int
    """Its own response, by which it must have."""
    owe: int
    """Its bit in a candidate's mask while it has no place in the order."""
    spend: int
    """Its bit once it has changed the state. An operation that only reads has none."""

    def __init__(self, invocation: Record, begun: int) -> None:
        self.invocation = invocation
        self.completion: Record | None = None
        self.outcome = OPEN
        self.begun = begun
        """With `ended`, the serial numbers of its two events, which give the order of real time."""
        self.ended = NEVER
        self.overdue = False
        """Whether the search went on without knowing its outcome."""

    def as_event(self) -> Event:
        """The operation as the model sees it."""
        asked = self.invocation.event
        event = dict(asked)
        if self.outcome == OK and self.completion:
            event.update(self.completion.event)
        event["type"] = str(event["f"])
        event.setdefault("value", None)
        if self.outcome != OK:
            event["crashed"] = True
        # An interval record has no invocation of its own, so it may say what the input was.
        if not (self.completion is self.invocation and "input" in asked):
            event["input"] = dict.get(asked, "value")
        return event

    def save(self) -> list[Any]:
        completion = "same" if self.completion is self.invocation else self.completion
        ended = None if self.ended == NEVER else self.ended
        return [self.invocation, completion, self.outcome, self.begun, ended, self.overdue]

    @classmethod
    def load(cls, data: list[Any]) -> "Operation":
        invocation, completion, outcome, begun, ended, overdue = data
        operation = cls(Record(*invocation), begun)
        operation.completion = (
            operation.invocation if completion == "same" else completion and Record(*completion)
        )
        operation.outcome = sys.intern(outcome)
        operation.ended = NEVER if ended is None else ended
        operation.overdue = overdue
        return operation
