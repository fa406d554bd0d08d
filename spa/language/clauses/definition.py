"""All that there is to say about one clause, and the parts that several clauses share."""

from collections.abc import Callable
from typing import Any

from spa.deferred import NamedTuple
from spa.events import SECOND, Micros
from spa.language.clauses.draft import Draft
from spa.language.parser import TermParser
from spa.language.source import Fault
from spa.language.syntax import Clause

ALL_VERBS = ("match", "count", "check")
MATCH_AND_COUNT = ("match", "count")
MAX_DURATION = 100 * 366 * 86400


class ClauseDefinition(NamedTuple):
    word: str
    verbs: tuple[str, ...]
    read: Callable[[TermParser], Any] | None = None
    """Parses what follows the word. Without it the word stands alone, and its value is True."""
    build: Callable[[Clause, Draft], Any] | None = None
    """Checks what was read, and gives the value. That becomes the query's attribute of this name."""
    shapes_state: bool = False
    """Whether stored state means something else once the value has changed."""
    repeats: bool = False
    """Whether it may be given again. What is read are then lists, which are joined."""
    takes: str = "other"
    """What completion offers after the word: `field`, `aggregate` or `other`."""
    edit: Callable[[dict[str, Any], Any], bool] | None = None
    """Is given each report, before that has its id, and the value. Says whether to send the report."""


def read_duration(parser: TermParser) -> Micros:
    duration = parser.expect("number", "a duration such as 30s, 5m or 1h")
    if duration.value > MAX_DURATION:
        raise Fault(duration.at, "a duration is at most 100 years")
    length: Micros = round(duration.value * SECOND)
    return length
