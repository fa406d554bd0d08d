"""Jepsen's text log and `history.txt`: process, type, function and value. Other lines are passed over."""

import re
from sys import intern

from spa.deferred import regex
from spa.events import Event
from spa.formats.edn_values import edn_values
from spa.formats.records import InputStart, Parser, Records, most, shown

_OPERATION = re.compile(
    r"(?:^|jepsen\.[\w.-]{1,60}+(?: -|:)? ) *+(\d{1,18}|:[\w-]++)"
    r"[ \t]++:(invoke|ok|fail|info)[ \t]++:?(\S++)[ \t]*+(.*)"
).search
_LOGGER = regex(r"(?:INFO|WARN|DEBUG|ERROR)\b.{0,100}?[ \]]jepsen\.[a-z]")
_events: dict[str, Event] = {}
"""By the messages of their lines, most of which recur."""
_MOST_REMEMBERED = 20_000


class Jepsen(Parser):
    @staticmethod
    def recognises(sample: InputStart) -> bool:
        """A long setup may come before the first operation, so Jepsen's own loggers count too."""
        if any("jepsen." in line and _OPERATION(line) for line in sample.heads):
            return True
        return most(sample.heads, lambda line: _OPERATION(line) or _LOGGER.search(line))

    def parse(self, text: str, line: int, ending: int) -> Records:
        events, numbers = [], list[int]()
        records = Records(lines=numbers)
        for number, each in enumerate(text.split("\n"), line):
            try:
                if event := _event_in(each):
                    events.append(event)
                    numbers.append(number)
            except ValueError as fault:
                records.skip(number, fault)
        records.events = events
        records.times = [None] * len(events)  # So that no field is searched for one.
        return records


def _event_in(line: str) -> Event | None:
    """Raises ValueError with the cause."""
    message = _message(line)
    event = _events.get(message)
    if event is None:
        found = _OPERATION(message)
        if found is None:
            return None
        event = _operation(found)
        if len(message) > 100 or "{" in message or message.count("[") + message.count("(") > 1:
            return event
        if len(_events) >= _MOST_REMEMBERED:
            _events.clear()
        _events[message] = event
    event = event.copy()
    if type(event["value"]) is list:
        event["value"] = event["value"].copy()
    return event


def _message(line: str) -> str:
    """From the logger's name on, unless an operation may begin before that."""
    at = line.find("jepsen.")
    if at < 0 or (not line[0].isalpha() and (" :" in line[:at] or "\t:" in line[:at])):
        return line
    return line[at:]


def _operation(found: re.Match[str]) -> Event:
    process, kind, function, rest = found.groups()
    is_named = process.startswith(":")
    event: Event = {"type": intern(kind), "process": process[1:] if is_named else int(process), "f": function}
    value, _, error = rest.partition("\t")
    try:
        event["value"], *more = edn_values(value) or [None]
    except ValueError as fault:
        if not is_named:
            raise ValueError(f"cannot read the value {shown(value)}: {fault}") from None
        event["value"], more = value, []  # the nemesis prints what it likes
    if (error or more) and (error := error.strip() or " ".join(map(str, more))):
        event["error"] = error.removeprefix(":")
    return event
