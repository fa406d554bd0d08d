"""One event and its time.

An event is a plain dict whose `type` is text. Its time and place travel beside it, so that the
dict stays as the user wrote it. Times are whole microseconds since the epoch.
"""

from typing import Any

from spa.deferred import NamedTuple

Event = dict[str, Any]
Micros = int
SECOND: Micros = 1_000_000
NEVER: Micros = 1 << 62
"""Later than every time and every deadline. It fits 64 bits, also with a duration added."""


class OffClock(int):
    """The time of an event that is late or early. It also knows the clock at which it was taken."""

    clock: Micros

    def __new__(cls, time: Micros, clock: Micros = 0) -> "OffClock":
        made = super().__new__(cls, time)
        made.clock = clock
        return made


def clock_of(time: Micros) -> Micros:
    return time.clock if type(time) is OffClock else time


class Record(NamedTuple):
    """An event, parsed whole, with where and when it came."""

    position: int
    event: Event
    time: Any
    source: str
    line: int
