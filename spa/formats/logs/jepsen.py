"""Jepsen's text log and `history.txt`: process, type, function and value. Other lines are passed over."""

import re
from sys import intern

from spa.deferred import regex
from spa.events import Event
from spa.formats.edn_values import edn_values, log_lines
from spa.formats.records import InputStart, Parser, Records, most, shown

_OPERATION = re.compile(
    r"(?:^|jepsen\.[\w.-]{1,60}+(?: -|:)? ) *+(\d{1,18}|:[\w-]++)"
    r"[ \t]++:(invoke|ok|fail|info)[ \t]++:?(\S++)[ \t]*+(.*)"
).search
_LOGGER = regex(r"(?:INFO|WARN|DEBUG|ERROR)\b.{0,100}?[ \]]jepsen\.[a-z]")


class Jepsen(Parser):
    @staticmethod
    def recognises(sample: InputStart) -> bool:
        """A long setup may come before the first operation, so Jepsen's own loggers count too."""
        if any("jepsen." in line and _OPERATION(line) for line in sample.heads):
            return True
        return most(sample.heads, lambda line: _OPERATION(line) or _LOGGER.search(line))

    def parse(self, text: str, line: int, ending: int) -> Records:
        lines = log_lines(text)
        records = Records(lines, range(line, line + len(lines)))
        if str in map(type, lines):
            records = _with_others_read(lines, line)
        records.times = [None] * len(records.events)  # So that no field is searched for one.
        return records


def _with_others_read(lines: list[Event | str], first: int) -> Records:
    records = Records()
    for number, each in enumerate(lines, first):
        try:
            if not isinstance(each, str):
                records.add(each, number)
            elif found := _OPERATION(each):
                records.add(_operation(found), number)
        except ValueError as fault:
            records.skip(number, fault)
    return records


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
