"""What a format's parser is given, and what it gives back."""

from collections.abc import Callable, Container, Sequence
from typing import Any

from spa.deferred import NamedTuple
from spa.events import Event, Micros
from spa.events.times import TimeReader
from spa.formats.options import ReadOptions
from spa.language.lines import LineRules


class InputStart(NamedTuple):
    """The start of an input, by which its format is recognised."""

    text: str
    complete: bool
    """Whether that is all of the input."""
    lines: list[str]
    filled: list[str]
    """The first lines that are not blank."""
    heads: list[str]
    """Those of them that are not indented."""
    suffix: str
    options: ReadOptions


class InnerRecord(NamedTuple):
    """A record inside an event's message."""

    fields: Event
    is_whole: bool = True
    """Whether it is all that the message says. One that prose only quotes gives no type."""
    time: str | None = None
    """If that is in none of its fields."""


class Records:
    """The events in one block of text, before their types and times are settled."""

    def __init__(self, events: list[Event] | None = None, lines: Sequence[int] | None = None) -> None:
        self.events: list[Event] = [] if events is None else events
        self._lines: list[int] = []
        self.lines: Sequence[int] = self._lines if lines is None else lines
        self.times: list[Micros | None] | None = None
        """Set by a format that has its own place for the time."""
        self.inner: dict[int, InnerRecord] | None = None
        """By the events' places. Set by a format that opens its messages itself."""
        self.held = 0
        """How much of the block's end must come again with the next: lines, or characters if free-form."""
        self.line_count = 0
        """The lines in the block, if the parser happens to know."""
        self.open_line = False
        """Whether free-form text has ended without a line end."""
        self.repeats: dict[int, int] = {}
        """How many events the one at a position stands for, where that is not one."""
        self.unreadable: list[tuple[int, str]] = []
        self.flaws: list[tuple[int, str, str]] = []
        """Line, code and cause for an event that is kept although part of it is wrong."""
        self.remarks: list[tuple[int, str, str]] = []
        """Line, code and text for a choice that the user should know of."""

    def add(self, event: Event, line: int) -> None:
        self.events.append(event)
        self._lines.append(line)

    def add_each(self, events: list[Event], first_line: int) -> None:
        """They stand on successive lines."""
        self.events += events
        self._lines += range(first_line, first_line + len(events))

    def emptied(self) -> "Records":
        """For other events in place of these. All that is said of the block is shared."""
        other = Records()
        other.held, other.line_count, other.open_line = self.held, self.line_count, self.open_line
        other.unreadable, other.flaws, other.remarks = self.unreadable, self.flaws, self.remarks
        return other

    def skip(self, line: int, cause: object) -> None:
        self.unreadable.append((line, str(cause)))


class Parser:
    """Reads one source's text, a block at a time. The result never depends on where blocks are cut."""

    free_form = False
    """Whether blocks may be cut anywhere. Otherwise a block is whole lines, without the last line end."""
    remembered: tuple[str, ...] = ()
    """The attributes that make up the state. They hold JSON data, and are replaced, never changed."""

    def __init__(self, options: ReadOptions, times: TimeReader) -> None:
        self.options = options
        self.times = times
        self.line_rules = LineRules()
        self.damaged: Container[int] = ()
        """The numbers of the block's lines that have lost their start."""

    @staticmethod
    def recognises(sample: InputStart) -> bool:
        return False

    def parse(self, text: str, line: int, ending: int) -> Records:
        """`line` is the number of the block's first line, and `ending` is MORE, PAUSE or END."""
        raise NotImplementedError

    def scanner(self, scanners: Any, fields: Sequence[str], normaliser: Any) -> Any:
        """One of the compiled module's `scanners` for the usual lines that follow, if the format has one."""
        return None

    def scanned_up_to(self, line: bytes, time: Micros | None) -> None:
        """The scanner has taken some lines, and this was the last."""

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.remembered}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self.remembered:
            setattr(self, name, state.get(name, getattr(type(self), name)))  # An older state has fewer.


# What follows a block: more text at once, a silence after which a record may go on, or nothing.
MORE, PAUSE, END = range(3)


class WrongLayout(Exception):
    """No line of this input can be read with these options. The text says which to change."""


def most(items: Sequence[Any], test: Callable[[Any], object]) -> bool:
    return bool(items) and 2 * sum(1 for item in items if test(item)) >= len(items)


def shown(value: object, width: int = 40) -> str:
    """A value from the input, short and safe to put in a message."""
    text = value if isinstance(value, str) else repr(value)
    text = text if len(text) <= width else text[:width] + "..."
    return repr(text) if isinstance(value, str) else text
