"""Makes events of a parser's records: opens what their messages hold, and settles their types and times."""

import re
import time as system
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, repeat
from operator import itemgetter
from typing import Any

from spa.errors import InputError
from spa.events import Event, EventBatch, Micros, ReadingChoice, Unreadable
from spa.events.dotted import find_field
from spa.formats.options import TIME_FIELDS, TYPE_FIELDS, ReadOptions
from spa.formats.records import Records, shown
from spa.formats.retyping import Retyper, are_types, type_of
from spa.formats.time_fields import TimeFields, history_times, is_operation
from spa.language.lines import LineRules

__all__ = ["Normaliser", "expanded", "type_of"]
_LARGEST_BATCH = 20_000
_READER_STATE = slice(1, 5)


class Normaliser:
    """Makes batches of one source's records."""

    def __init__(self, source: str, options: ReadOptions, line_rules: LineRules, live: bool = False) -> None:
        options.check()
        self.source = source
        self.options = options
        self.line_rules = line_rules
        self.live = live
        self.default_type = "event"
        self.type_fields = (options.type_field, *TYPE_FIELDS) if options.type_field else TYPE_FIELDS
        self.message_field = options.message_field or "message"
        self.times = options.time_reader()
        self.dating = TimeFields(options, self.times)
        self._element_dating = TimeFields(options, self.times) if options.explode else self.dating
        self._last: Micros | None = None
        self._choices_told = 0

    @property
    def time_fields(self) -> tuple[str, ...]:
        return self.dating.names

    @property
    def is_plain(self) -> bool:
        """Whether each record is one event, timed by the first of `time_fields` that it has."""
        return self.dating.is_settled and not (self.options.explode or self.options.time)

    def state(self) -> list[Any]:
        return [self._last, *self.times.state(), self.dating.state(), self._element_dating.state()]

    def restore(self, state: Sequence[Any]) -> None:
        self._last = state[0]
        self.times.restore(state[_READER_STATE])
        for dating, saved in zip(
            (self.dating, self._element_dating), state[_READER_STATE.stop :], strict=False
        ):
            dating.restore(saved)

    def batch(self, events: Iterable[Any], first_line: int = 1) -> EventBatch:
        """For events that a program made. They are copied, and left as they were."""
        records = Records()
        for line, event in enumerate(events, first_line):
            if isinstance(event, dict):
                records.add(dict(event), line)
            else:
                records.skip(line, f"an event is a dict, not {type(event).__name__}")
        return self.unparsed(records, len(records.events) + len(records.unreadable))

    def unparsed(self, records: Records, lines_read: int) -> EventBatch:
        """As `whole`, for dicts and rows, which have met no parser that would know them for a history."""
        first = records.events[0] if records.events else {}
        if is_operation(first) and type(first.get("time")) is int and not self.options.time_format:
            records.times = history_times(records.events, self.times)
        return self.whole(records, lines_read)

    def whole(self, records: Records, lines_read: int) -> EventBatch:
        """As `settled`, where no later date can show whether the day or the month is first."""
        batch = self.settled(records, lines_read)
        if self.times.undecided is not None:
            batch.notes = [*batch.notes, self.settle_month_first()]
        return batch

    def settle_month_first(self) -> tuple[str, str]:
        """Gives the notice. A date where one is expected is never guessed at, so that raises InputError."""
        date, self.times.undecided = self.times.undecided or "", None
        separator = re.sub(r"\d", "", date)[0]
        example = separator.join(("%d", "%m", "%Y" if re.search(r"\d{4}", date) else "%y"))
        doubt = f"{self.source}: the date {shown(date)} could be day-first or month-first"
        cure = f"give --time-format, such as '{example}{' %H:%M:%S' * (':' in date)}'"
        was_found = self.dating.chosen not in (None, self.options.time_field, *TIME_FIELDS)
        if self.options.strict or not (was_found or self.times.may_guess):
            raise InputError(f"{doubt}, and nothing in the input settles it; {cure}")
        self.times.day_first = False
        return "time", f"{doubt}, and is taken as month-first; if that is wrong, {cure}"

    def settled(self, records: Records, lines_read: int) -> EventBatch:
        """The events are changed in place. Under `strict`, raises InputError for the first fault."""
        types = self._opened(records)
        if self.options.explode:
            from spa.formats.exploding import exploded

            outer, own_time = records, self._element_dating.time_of
            records = exploded(
                outer,
                self._times(outer, ()),
                self.options.explode,
                lambda element, line: None if self.options.time else _noting(own_time, element, line, outer),
            )
            outer.repeats = records.repeats
            types = self._opened(records)
        retyper = Retyper(self.line_rules, self.type_fields, self.default_type, self.options.message_field)
        is_retyped = retyper.may_concern(records, types)
        captured = retyper.retype(records) if is_retyped else ()
        times = self._times(records, captured)
        if self.options.time:
            times = self._arrivals(records.events)
        self.fill(times)
        records.unreadable.sort()
        if self.options.strict and (records.unreadable or records.flaws):
            first = min([*records.unreadable[:1], *((line, cause) for line, _, cause in records.flaws)])
            raise InputError(f"{self.source}:{first[0]}: {first[1]}")
        notes = sorted({*records.remarks, *records.flaws})
        return EventBatch(
            records.events,
            times,
            [self.source] * len(times),
            records.lines,
            lines_read=lines_read,
            types=None if is_retyped else types,
            unreadable=[Unreadable(self.source, line, cause) for line, cause in records.unreadable],
            notes=[(code, f"{self.source}:{line}: {text}") for line, code, text in notes],
            choices=self.new_choices(),
        )

    def tell_choices_again(self) -> None:
        """The batches that had them were not given out."""
        self._choices_told = 0

    def new_choices(self) -> list[ReadingChoice]:
        taken, told = self.times.taken, self._choices_told
        if len(taken) == told or self.options.time:
            return []
        self._choices_told = len(taken)
        return [ReadingChoice(self.source, words) for words in islice(taken.values(), told, None)]

    def _opened(self, records: Records) -> list[str]:
        """Gives each event its type, and the fields of the record in its message."""
        events, name = records.events, self.message_field
        types = self._settle_types(events)
        lookup: Any = find_field if "." in name else dict.get
        if records.inner or (records.inner is None and any(map(lookup, events, repeat(name)))):
            from spa.formats.inner import inner_records, merge

            records.inner = records.inner or inner_records(map(lookup, events, repeat(name)))
            for place, inner in records.inner.items():
                merge(events[place], inner.fields)
        records.inner = records.inner or {}
        return types

    def _settle_types(self, events: list[Event]) -> list[str]:
        """Mostly one field has a text for all the events, and the fields before it have nothing."""
        for name in self.type_fields:
            types: list[Any] = list(map(dict.get, events, repeat(name)))
            if are_types(types):
                if name != "type":
                    deque(map(dict.__setitem__, events, repeat("type"), types), maxlen=0)
                return types
            if types.count(None) < len(types) or "." in name:
                break
        for event in events:
            event["type"] = type_of(event, self.type_fields, self.default_type)
        return list(map(itemgetter("type"), events))

    def _times(self, records: Records, captured: Sequence[int]) -> list[Micros | None]:
        """`captured` has the places of the events whose `time` a line rule has set."""
        events, lines, dating, times = records.events, records.lines, self.dating, records.times
        if self.options.time:
            records.flaws[:] = [flaw for flaw in records.flaws if flaw[1] != "bad_time"]
            self.times.undecided = None
            return [None] * len(events)
        if times is None:
            return self._from_fields(records)
        named, inner, timed = self.options.time_field, records.inner or {}, set(captured)
        named = None if named == "time" else named
        # The parser has read its stamps for the whole block. Neither reading may depend on where that ends.
        parsers_last, previous, done = self.times.last, self._last, 0
        for place in range(len(events)) if named else sorted({*timed, *inner}):
            previous = next((each for each in times[done:place][::-1] if each is not None), previous)
            self.times.last, done = previous, place
            event, line, time = events[place], lines[place], None
            if named or place in timed:
                time = _noting(lambda each: dating.named_time(each, named or "time"), event, line, records)
            if time is not None or (named and dating.has_named):
                times[place] = time
            elif times[place] is None and place in inner:
                own = inner[place]
                times[place] = _noting(
                    dating.time_of, {"time": own.time} if own.time else own.fields, line, records
                )
        self.times.last = parsers_last
        return times

    def _from_fields(self, records: Records) -> list[Micros | None]:
        """The first records show which field it is, and the rest mostly have a plain time there."""
        events, dating = records.events, self.dating
        times: list[Micros | None] = []
        is_tried = False
        for event, line in zip(events, records.lines, strict=True):
            if not is_tried and dating.is_settled:
                if (rest := dating.column(events[len(times) :])) is not None:
                    return times + rest
                is_tried = True
            times.append(_noting(dating.time_of, event, line, records))
        return times

    def _arrivals(self, events: list[Event]) -> list[Micros | None]:
        """Whoever receives a live source's events dates them. To the rules, `time` is the event's time."""
        for event in events:
            if "time" in event:
                event.setdefault("own_time", event["time"])
        return [None if self.live else system.time_ns() // 1000] * len(events)

    def fill(self, times: list[Micros | None]) -> None:
        """Gives each event that has no time that of the one before it."""
        if not self.live and times[:1] == [None] and times.count(None) == len(times):
            times[:] = [self._last] * len(times)
        elif not self.live and not all(times):
            last = self._last
            for index, time in enumerate(times):
                if time is None:
                    times[index] = last
                else:
                    last = time
        if times and times[-1] is not None:
            self._last = times[-1]


def _noting(
    time_of: Callable[[Event], Micros | None], event: Event, line: int, records: Records
) -> Micros | None:
    try:
        return time_of(event)
    except ValueError as error:
        records.flaws.append((line, "bad_time", str(error)))
        return None


def expanded(batch: EventBatch, repeats: dict[int, int]) -> Iterator[EventBatch]:
    """The batch with each repeated event written out, in parts of bounded size."""
    places = (index for index in range(batch.size) for _ in range(repeats.get(index, 1)))
    parts = iter(lambda: list(islice(places, _LARGEST_BATCH)), [])
    for part in map(batch.take, parts):
        part.rows = list(map(dict, part.rows))  # A tool tells events apart by their identity.
        yield part
    yield batch.remarks()
