"""What the compiled scanner needs of Python: a reader of stamps, and parsers for the lines it has kept."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from spa.deferred import NamedTuple
from spa.events import NEVER, Event, Micros
from spa.events.stamps import could_be_zone
from spa.events.times import LONG_AGO, TimeReader
from spa.formats.normaliser import Normaliser
from spa.formats.retyping import PADDING, type_of
from spa.language.lines import LineRules
from spa.native import scanners


class RecordParser(NamedTuple):
    """Reads one usual line of a format with named fields."""

    parse: Any
    type_fields: Sequence[str]
    default_type: str

    def __call__(self, line: bytes, time: Micros | None) -> Event:
        event: Event = self.parse(line)
        if type(kind := event.get(self.type_fields[0])) is not str or not (kind := kind.strip(PADDING)):
            kind = type_of(event, self.type_fields, self.default_type)
        event["type"] = kind
        return event


class LogParser(NamedTuple):
    """Reads one usual line of a text log, whose time is known."""

    parse: Any
    line_rules: LineRules

    def __call__(self, line: bytes, time: Micros) -> Event:
        event: Event = self.parse(line.decode(), time)
        if self.line_rules.rules and not _templates(self.line_rules).retype(event):
            self.line_rules.apply([event])
        return event


@lru_cache(8)
def _templates(rules: LineRules) -> Any:
    return scanners().LogScanner((), None, None, 0, rules, False, None)


class RecordLayout(NamedTuple):
    """What the scanner must know of records with named fields."""

    type_fields: Sequence[str]
    default_type: str
    padding: str
    time_fields: Sequence[str]
    reads_epochs: bool
    needs_time: bool
    """Whether a record without one needs a closer look."""
    earliest: Micros
    """An earlier time may be a duration."""
    message_field: str
    has_line_rules: bool
    reads_every_message: bool
    absent_field: str | None
    """What --time-field names, while no record has had it. One that has is the parser's."""


def record_scanner(kind: Any, fields: Sequence[str], normaliser: Normaliser, parse: Any) -> Any:
    if not normaliser.is_plain:
        return None
    options, dating = normaliser.options, normaliser.dating
    layout = RecordLayout(
        normaliser.type_fields,
        normaliser.default_type,
        PADDING,
        [name for name in dating.names if dating.has_named or name != options.time_field],
        reads_epochs=not options.time_format,
        needs_time=dating.chosen is not None and not dating.has_named,
        earliest=-NEVER if dating.counts_seconds or dating.has_named or not dating.chosen else LONG_AGO,
        message_field=normaliser.message_field,
        has_line_rules=bool(normaliser.line_rules),
        reads_every_message=options.message_field is not None,
        absent_field=None if dating.has_named else options.time_field,
    )
    parser = RecordParser(parse, layout.type_fields, layout.default_type)
    return kind(fields, parser, *_stamp_reader(normaliser), layout)


def log_scanner(kind: Any, fields: Sequence[str], normaliser: Normaliser, parse: Any) -> Any:
    options, rules = normaliser.options, normaliser.line_rules
    if (
        options.type_field
        or options.time_field
        or options.message_field
        or options.time
        or rules.captures_time
    ):
        return None
    parser = LogParser(parse, rules)
    return kind(fields, parser, *_stamp_reader(normaliser), rules, bool(options.time_format), could_be_zone)


def _stamp_reader(normaliser: Normaliser) -> tuple[Any, int]:
    """And how many parts of a stamp's clock simply add up. Under daylight saving, minutes may not."""
    times: TimeReader = normaliser.times
    spelling = normaliser.options.time_format

    def read(stamp: object, last: Micros | None) -> Micros | None:
        times.last, before = last, times.state()
        try:
            time = times.read(stamp)
        except ValueError:
            time = None
        if time is None or times.undecided is not None:
            times.restore(before)
            return None
        return time

    return read, 0 if spelling and "%H:%M:%S" not in spelling else 2 if times.has_fixed_zone else 1
