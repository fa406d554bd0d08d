"""The words of the notices about a stream's input."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from spa.deferred import NamedTuple
from spa.engine.order import Ordering
from spa.engine.outbox import when
from spa.events import SECOND, EventBatch, Micros


class PendingNotice(NamedTuple):
    code: str
    message: str
    at: dict[str, Any] | None


def reader_notices(batch: EventBatch) -> Iterator[PendingNotice]:
    for source, line, cause in batch.unreadable:
        yield PendingNotice(
            "unreadable", f"{source}:{line}: {cause}", {"source": source, "line": line, "time": None}
        )
    for code, message in batch.notes:
        yield PendingNotice(code, message, None)


def late_notices(ordering: Ordering, told: int | None = None) -> Iterator[PendingNotice]:
    """One for each source. At the end of the input, or else for all but the first `told` sources."""
    for source, first in islice(ordering.stragglers.items(), told, None):
        enough = _duration(first.behind if told is not None else first.most_behind)
        cure = f"--lateness {enough} would have put {'all its events' if told is None else 'it'} in order"
        message = (
            f"{source}:{first.line}: late: it is {_duration(first.behind)} behind an earlier event; {cure}"
        )
        yield PendingNotice("late", message, {"source": source, "line": first.line, "time": when(first.time)})


def _duration(length: Micros) -> str:
    """Rounded up, by a tenth at most."""
    units = {"d": 86_400 * SECOND, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND}
    for name, size in units.items():
        if length % size == 0 or length >= 10 * size:
            return f"{-(-length // size)}{name}"
    return f"{-(-length // 1000)}ms"
