"""Which field of a source's records holds their time.

The field that --time-field names comes first, and then the usual names. Where those give no date, the
record is searched for one, and the field that is found serves the rest of the source.
"""

import re
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from operator import itemgetter
from typing import Any

from spa.deferred import regex
from spa.events import SECOND, Event, Micros
from spa.events.dotted import find_field
from spa.events.times import LONG_AGO, TimeReader
from spa.events.zones import is_zone
from spa.formats.options import TIME_FIELDS, ReadOptions
from spa.formats.records import shown

MOST_SEARCHES = 200
"""A source whose first records have no date is taken to have none."""
_MOST_FOUND = 3
_DEEPEST = 3
_THIS_CENTURY = range(946_684_800 * SECOND, 4_102_444_800 * SECOND)
ZONE_FIELDS = {
    "tz",
    "timezone",
    "time_zone",
    "zone",
    "offset",
    "utc_offset",
    "utcoffset",
    "tz_offset",
    "tzoffset",
}
_DATE_PARTS = ("year", "month", "date", "day")

# How well a field's name speaks for it. Each regex is tried on the name's words.
_NEVER, _ANY, _RELATED, _TIMELY, _CERTAIN = range(5)
_OTHER_TIMES = (
    r"\b(?:exp|expir\w+|due|birth\w*|dob|born|deadline|until|valid\w*|next|scheduled|planned|eta|estimated|build"
    r"|built|boot|since|prev|previous|nbf|before|after|last(?! (?:seen|updated|changed|time|timestamp)\b))\b"
)
_OWN_TIME = (
    r"(?:(?:event|log|logged|occurred|record|utc|iso|unix|epoch|local) ?)?"
    r"(?:t|ts|dt|at|when|instant|epoch|asctime|(?:date (?:and )?|date)?time ?(?:stamp)?|date)"
    r"(?: ?(?:utc|local|iso ?8601|generated|created|millis|ms|us|ns|unix nano))?"
)
_SOME_TIME = r"time|date|stamp|\b(?:ts|at|created|occurred|published|start|started|begin|seen|logged|msec)\b"
_LATER_TIME = r"\b(?:end\w*|finish\w*|stop\w*|updated|modified|received|ingest\w*|processed)\b"
_DURATIONS = (
    r"\b(?:elapsed|duration|latency|response|up|uptime|cpu|total|wait|exec\w*|run|runtime|taken|timeout|id)\b"
)


class TimeFields:
    def __init__(self, options: ReadOptions, times: TimeReader) -> None:
        self._options, self._times, self._named = options, times, options.time_field
        self.names: tuple[str, ...] = tuple(dict.fromkeys(filter(None, (self._named, *TIME_FIELDS))))
        """A record's time is in the first of these that it has."""
        self.chosen: str | None = None
        """The field of the first record that had a time."""
        self.zone_field: str | None = None
        self.counts_seconds = False
        """Whether the times are small numbers, as those of a simulation are."""
        self._searches = MOST_SEARCHES

    def state(self) -> list[Any]:
        searches = 0 if self.chosen else self._searches
        return [list(self.names), self.chosen, self.zone_field, self.counts_seconds, searches]

    def restore(self, state: Sequence[Any]) -> None:
        names, self.chosen, self.zone_field, self.counts_seconds, self._searches = state
        self.names = tuple(names)

    @property
    def is_settled(self) -> bool:
        """Whether a record that has one of `names` needs no closer look."""
        return self.zone_field is None if self.chosen else not self._searches

    @property
    def has_named(self) -> bool:
        return self.names == (self._named,)

    def column(self, events: list[Event]) -> list[Any] | None:
        """All the times at once, if every event has a plain one in the chosen field."""
        if not self.is_settled:
            return None
        for name in self.names:
            if name == self.chosen and "." not in name and all(map(dict.__contains__, events, repeat(name))):
                last, times = self._times.last, self._times.column(list(map(itemgetter(name), events)))
                if times and (self.counts_seconds or min(times) >= LONG_AGO):
                    return times
                self._times.last = last
            if "." in name or any(map(dict.__contains__, events, repeat(name))):
                return None
        return None if self.chosen else [None] * len(events)

    def time_of(self, event: Event) -> Micros | None:
        """Raises ValueError, with the cause, if the record has a time that cannot be read."""
        fault, small, last = None, None, self._times.last
        for name in self.names:
            if (value := find_field(event, name)) is None or value == "":
                continue
            try:
                time = self._read(event, name, value)
            except ValueError as error:
                fault = fault or ValueError(f"cannot read the time {shown(value)}: {error}")
                if name == self._named:
                    self.names = (name,)
                    raise fault from None
                continue
            if (
                time >= LONG_AGO
                or self.counts_seconds
                or name == self._named
                or not (self.chosen or self._searches)
            ):
                return self._taken(event, name, time)
            small, self._times.last = small or (name, time), last
        if not (fault and self.chosen) and (found := self._search(event)):
            self.names += (found,)
            return self._taken(event, found, self._read(event, found, find_field(event, found)))
        if small:
            return self._taken(event, *small)
        if fault:
            raise fault
        return None

    def named_time(self, event: Event, name: str) -> Micros | None:
        """For a format that has its own place for the time, which a capture or --time-field overrides."""
        if (value := find_field(event, name)) is None or value == "":
            return None
        try:
            time = self._read(event, name, value)
        except ValueError as error:
            raise ValueError(f"cannot read the time {shown(value)}: {error}") from None
        if name == self._named:
            self.names = (name,)
        self._times.taken[name] = f"time from `{name}`"
        return time

    def _taken(self, event: Event, name: str, time: Micros) -> Micros:
        self._times.last = time
        if name == self._named and not self.has_named:
            self.names = (name,)
        if self.chosen or not self._searches:
            if name not in TIME_FIELDS:
                self._times.taken.setdefault(name, f"time from `{name}`")
            return time
        self.chosen, self.counts_seconds = name, time < LONG_AGO
        words = f"time from `{name}`"
        if self.counts_seconds and not self._options.time_format and time % SECOND:
            words += ", as seconds since 1970"
        elif self._named and name != self._named:
            words += f", since there is no `{self._named}`"
        elif not self.counts_seconds and (
            durations := [each for each in self.names if each != name and _is_duration(event.get(each))]
        ):
            self.names = tuple(each for each in self.names if each not in durations)
            words += f", since `{durations[0]}` holds no date"
        self._times.taken[name] = words
        return time

    def _read(self, event: Event, name: str, value: Any) -> Micros:
        if not self.chosen and self._searches and type(value) is str:
            self.zone_field = self._zone_field_of(event, name, value)
        zone = event.get(self.zone_field) if self.zone_field else None
        time = _read_field(self._times, event, name, value, str(zone) if zone else None)
        if zone:
            self._times.taken["zone field"] = f"zone from `{self.zone_field}`"
        return time

    def _zone_field_of(self, event: Event, name: str, value: str) -> str | None:
        for each, zone in event.items():
            if str(each).lower() in ZONE_FIELDS and type(zone) is str and is_zone(zone):
                if zone.isalpha() and "zone" in each.lower()[:4]:  # as likely a firewall's or a building's
                    continue
                probe = self._options.time_reader()
                try:
                    _read_field(probe, event, name, value)
                except ValueError:
                    return None
                return each if probe.zone_assumed in probe.taken else None
        return None

    def _search(self, event: Event) -> str | None:
        if (
            self.has_named
            or not (self.chosen or self._searches)
            or len(self.names) >= len(TIME_FIELDS) + _MOST_FOUND
        ):
            return None
        name = date_field(event, self._options, surely=self.chosen is not None, besides=self.names)
        if name is None and not self.chosen and not event.keys() & self.names:
            self._searches -= 1
        return name


def is_operation(names: Container[str]) -> bool:
    """Whether these are the fields of an event in a history, as Jepsen and `spa.History` write it."""
    return "process" in names and "f" in names and "index" in names


def history_times(events: list[Event], reader: TimeReader) -> list[Micros | None]:
    """Jepsen counts nanoseconds from the start of a test, which magnitude cannot tell from seconds."""

    def read(value: object) -> Micros | None:
        if type(value) is int:
            return value // 1000
        with suppress(ValueError):
            return reader.read(value)
        return None

    return [None if time is None else read(time) for time in map(dict.get, events, repeat("time"))]


def date_field(
    event: Event, options: ReadOptions, surely: bool = False, besides: Sequence[str] = ()
) -> str | None:
    """The field that most likely holds the record's own date. `surely` takes only a name that says so."""
    if "f" in event and ("start" in event or "process" in event):
        return None  # The times of an operation are for its history's check to read.
    best, best_rank = None, None
    for name, value, depth in _leaves(event, "", 0):
        worth, is_duration = _worth(name)
        if (
            worth < (_CERTAIN if surely else _TIMELY if depth else _ANY)
            or name in besides
            or (surely and depth)
        ):
            continue
        has_clock = type(value) is not str or _HAS_CLOCK.search(value) is not None
        is_number = type(value) is not str or value.replace(".", "", 1).isdigit()
        if (
            is_number
            and (worth < _RELATED or is_duration)
            and not (options.time_format and type(value) is str)
        ):
            continue
        if not (has_clock or is_number or worth >= _TIMELY):
            continue
        rank = (has_clock or is_number, worth, -depth)
        if best_rank is None or rank > best_rank:
            try:
                time = _read_field(options.time_reader(), event, name, value)
            except ValueError as error:
                if "zone" not in str(error):  # A date whose zone is unclear is still the record's own.
                    continue
                time = _THIS_CENTURY.start
            if time in _THIS_CENTURY or (time >= LONG_AGO and not is_number):
                best, best_rank = name, rank
    return best


_HAS_CLOCK = regex(r"\d:\d\d|\d[T_ ]\d\d\.?\d\d\.?\d\d|/Date\(")


def _leaves(record: dict[str, Any], path: str, depth: int) -> Iterator[tuple[str, Any, int]]:
    """The values that could be dates."""
    for key, value in record.items():
        kind = type(value)
        if kind is str:
            if 6 <= len(value) <= 64 and (value[0].isdigit() or re.search(r"\d\d[:,) ]", value)):
                yield f"{path}{key}", value, depth
        elif kind is dict:
            if 0 < len(value) <= 3:
                yield f"{path}{key}", value, depth
            if depth < _DEEPEST:
                yield from _leaves(value, f"{path}{key}.", depth + 1)
        elif (kind in (int, float) and value > 10**7) or hasattr(value, "tzinfo"):
            yield f"{path}{key}", value, depth


@lru_cache(1024)
def _worth(name: str) -> tuple[int, bool]:
    """Also whether a number in this field would be a duration."""
    words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|\.", name[-200:])).lower()
    own = words.rpartition(".")[2].strip()
    if re.search(_OTHER_TIMES, words):
        worth = _NEVER
    elif re.fullmatch(_OWN_TIME, own):
        worth = _CERTAIN
    elif re.search(_LATER_TIME, own):
        worth = _RELATED
    else:
        worth = _TIMELY if re.search(_SOME_TIME, own) else _ANY
    return worth, re.search(_DURATIONS, own) is not None


def _is_duration(value: object) -> bool:
    is_text = type(value) is str and re.fullmatch(r"\d{1,7}(?:\.\d+)? ?(?:[nuµm]?s)?", value) is not None
    return is_text or (isinstance(value, int | float) and abs(value) < LONG_AGO // SECOND)


def _read_field(times: TimeReader, event: Event, name: str, value: Any, zone: str | None = None) -> Micros:
    """Tables often have the time of day in one column, and the date in one or more others."""
    try:
        return times.read(value, zone)
    except ValueError:
        if not isinstance(value, str) or ":" not in value[:3]:
            raise
        named = {str(each).lower(): str(cell).strip() for each, cell in event.items()}
        year, month, date, day = (named.get(part, "") for part in _DATE_PARTS)
        beside = named.get(name.lower().replace("time", "date"), date)
        for spelling in (
            beside,
            day,
            f"{year}-{month}-{day or date}",
            f"{month or date} {day or date} {year}",
        ):
            try:
                return times.read(f"{spelling.strip()} {value}", zone)
            except ValueError:
                continue
        raise
