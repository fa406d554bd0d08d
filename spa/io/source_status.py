"""What a live input tells the operator."""

from spa.deferred import NamedTuple
from spa.events import Micros


class SourceStatus(NamedTuple):
    name: str
    ready: bool
    caught_up: bool
    problem: str | None
    """The cause in one sentence, for as long as it lasts."""
    latest: Micros | None
    """The time of the last event read."""
    unread_bytes: int
    remedy: str | None = None
    """What to do about the problem."""
    at_risk: str | None = None
    """What is lost, or only delayed, while the problem lasts."""
    dropped: int = 0
    """Messages that were refused or thrown away since the start."""
    dropped_cause: str | None = None
    """Why the last one was."""
