"""Places in rule text, and the errors that point at them."""

import re
from collections.abc import Iterable

from spa.deferred import NamedTuple
from spa.errors import RuleError

MOST_FAULTS_SHOWN = 20
EXCERPT_WIDTH = 100
_SEPARATOR = "[\x85\u2028\u2029]"
_STATEMENT = (
    r"(?:(?:match|count|check|line|class|field|topic|table) +[\w.]+ *:|(?:use|infix) +\S+\.|test +\w+ +\""
    r"|\w+(?:\([^()\n]{0,200}\))? *=>)"
)


class RuleSource(NamedTuple):
    name: str
    text: str


class Span(NamedTuple):
    source: RuleSource
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    def to(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)


class Fault(Exception):
    """One thing wrong with the rules. Faults are gathered, and leave together as a RuleError."""

    def __init__(self, at: Span, message: str) -> None:
        super().__init__(message)
        self.at = at
        self.message = message

    def render(self) -> str:
        text, start = self.at.source.text, self.at.start
        first = max(text.rfind("\n", 0, start) + 1, start - EXCERPT_WIDTH * 2 // 3)
        line = text[first : first + EXCERPT_WIDTH].partition("\n")[0]
        indent = start - first
        mark = "^" * max(1, min(self.at.end - start, len(line) - indent))
        return f"{printable(f'{self.at}: {self.message}')}\n  {printable(line)}\n  {' ' * indent}{mark}"


def with_plain_line_ends(text: str) -> str:
    """Some editors end lines with Unicode's separators. A stray one counts only before a statement."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii() or not (count := len(re.findall(_SEPARATOR, text))):
        return text
    is_usual = count > text.rstrip().count("\n")
    return re.sub(_SEPARATOR if is_usual else f"{_SEPARATOR}(?= *{_STATEMENT})", "\n", text)


def printable(text: str) -> str:
    """The text with each control character replaced by one harmless character."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def refuse(faults: Iterable[Fault]) -> None:
    """Raise the faults, if there are any, in the order in which they stand."""
    distinct = {(fault.at.source.name, fault.at.start, fault.message): fault for fault in faults}
    if not distinct:
        return
    shown = [distinct[key].render() for key in sorted(distinct)[:MOST_FAULTS_SHOWN]]
    if len(distinct) > len(shown):
        shown.append(f"and {len(distinct) - len(shown)} more")
    raise RuleError("\n".join(shown))


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a slip for."""
    from difflib import get_close_matches

    by_spelling = {other.lower(): other for other in sorted(known) if other != name}
    close = get_close_matches(name.lower()[:200], by_spelling, n=1, cutoff=0.7)
    return by_spelling[close[0]] if close else None


def suggestion(name: str, known: Iterable[str]) -> str:
    close = nearest(name, known)
    return f"; did you mean `{close}`?" if close else ""
