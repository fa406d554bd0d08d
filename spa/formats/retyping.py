"""An event's type: from its fields, from a line rule, or from the record inside its message."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

from spa.deferred import NamedTuple
from spa.events import Event
from spa.events.dotted import find_field
from spa.formats.records import Records
from spa.language.lines import CONTESTED, LineRules

PADDING = " \t\r\n\0\xa0\u200b\ufeff"
"""What nobody can see around a type."""


def type_of(event: Event, type_fields: Sequence[str], default: str) -> str:
    for name in type_fields:
        value = find_field(event, name) if "." in name else event.get(name)
        if isinstance(value, str):
            if value := value.strip(PADDING):
                return value
        elif isinstance(value, int | float):
            return str(value).lower()
    return default


def are_types(values: list[Any]) -> bool:
    """Whether each is a text that is a type as it stands."""
    try:
        return all(type(each) is str and each and each == each.strip(PADDING) for each in set(values))
    except TypeError:  # a list or an object
        return False


class Retyper(NamedTuple):
    """An event that is not a `line` and gains a type is still found by the queries that name its first."""

    rules: LineRules
    type_fields: Sequence[str]
    default_type: str
    message_field: str | None

    def may_concern(self, records: Records, types: list[str]) -> bool:
        """Records with types of their own are mostly left as they are, and need no step for each."""
        if records.inner or not self.rules:
            return bool(records.inner)
        if self.message_field or not {"line", self.default_type}.isdisjoint(types):
            return True
        return any(map(dict.__contains__, records.events, repeat("value")))

    def retype(self, records: Records) -> list[int]:
        """Returns the places of the events whose `time` a line rule has captured."""
        events, captured = records.events, []
        others = self._other_messages(events) if self.rules else {}
        if self.rules and not self.message_field:
            captured = self.rules.apply(events)
        elif self.rules:
            lines = [
                place for place, event in enumerate(events) if event["type"] == "line" and place not in others
            ]
            captured = [lines[index] for index in self.rules.apply([events[place] for place in lines])]
        inner = records.inner or {}
        untyped = {
            place: events[place]["type"]
            for place in inner
            if events[place]["type"] in ("line", self.default_type)
        }
        captured += self._by_rules(events, others)
        untyped = {place: plain for place, plain in untyped.items() if events[place]["type"] == plain}
        if self.rules:
            messages = {place: inner[place].fields.get("message") for place in untyped}
            captured += self._by_rules(
                events, {place: text for place, text in messages.items() if type(text) is str}
            )
        for place, plain in untyped.items():
            if inner[place].is_whole and events[place]["type"] == plain:
                events[place]["type"] = self.rules.type_for(
                    type_of(inner[place].fields, self.type_fields, plain), plain
                )
        return captured

    def _other_messages(self, events: list[Event]) -> dict[int, str]:
        """What line rules read besides the message of a `line`."""
        messages = {}
        for place, event in enumerate(events):
            text, kind = None, event["type"]
            if self.message_field:
                text = find_field(event, self.message_field)
            if text is None and kind == self.default_type != "line":
                text = event.get("message")
            if text is None and "value" in event and str(event.get("topic")).rpartition("/")[2] == kind:
                text = event["value"]  # a bare MQTT payload, as it was recorded
            if type(text) is str:
                messages[place] = text
        return messages

    def _by_rules(self, events: list[Event], messages: dict[int, str]) -> list[int]:
        places = list(messages)
        lines: list[Event] = [{"type": "line", "message": text} for text in messages.values()]
        timed = self.rules.apply(lines)
        for place, line in zip(places, lines, strict=True):
            event, kind = events[place], line["type"]
            is_own = event["type"] == "line" and self.message_field
            if kind == CONTESTED:  # The engine reads the text again, for each query.
                event[CONTESTED] = [line.pop("message"), None if is_own else event["type"]]
                event.update(line)
            elif kind != "line":
                if line["message"] is messages[place] and "message" in event:
                    del line["message"]
                event.update(line, type=kind if is_own else self.rules.type_for(kind, event["type"]))
        return [places[index] for index in timed]
