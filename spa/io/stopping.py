"""How a run is cut short: by a time-out, a signal or its caller."""

import time

from spa.events import SECOND, Micros

TIMED_OUT = "the time-out passed"
GRACE_SECONDS = 0.25
"""After a stop, the events that have been read get this long, before slow work is cut off."""


class Stop:
    """Called to ask whether the run should end early. The time-out counts from its making."""

    def __init__(self, timeout: Micros | None = None) -> None:
        self.reason: str | None = None
        """Set once it has said yes, or been asked to."""
        self._since = 0.0
        self._deadline = None if timeout is None else time.monotonic() + timeout / SECOND

    def __call__(self) -> bool:
        if self._deadline is not None and time.monotonic() >= self._deadline:
            self.request(TIMED_OUT)
        return self.reason is not None

    def request(self, reason: str) -> None:
        if self.reason is None:
            is_timed_out = reason == TIMED_OUT and self._deadline is not None
            self.reason, self._since = reason, (self._deadline or 0) if is_timed_out else time.monotonic()

    def insists(self) -> bool:
        """Whether even work on the events at hand must end."""
        if self.reason is None and self._deadline is None:
            return False
        return self() and time.monotonic() > self._since + GRACE_SECONDS

    def is_overdue(self) -> bool:
        """Whether a time-out leaves no more time for the last reports either."""
        return self._deadline is not None and time.monotonic() > self._deadline + 2 * GRACE_SECONDS and self()
