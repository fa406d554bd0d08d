"""Jepsen's text log and `history.txt`: process, type, function and value. Other lines are passed over."""

import re
from typing import Any

from spa.deferred import regex
from spa.events import Event
from spa.formats.edn import edn_values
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
        records = Records()
        for number, found in enumerate(map(_OPERATION, text.split("\n")), line):
            if found is None:
                continue
            process, kind, function, rest = found.groups()
            event: Event = {"type": kind, "process": _process(process), "f": function}
            value, _, error = rest.partition("\t")
            try:
                event["value"], *more = _values(value)
            except ValueError as fault:
                if process[0] != ":":
                    records.skip(number, f"cannot read the value {shown(value)}: {fault}")
                    continue
                event["value"], more = value, []  # the nemesis prints what it likes
            if error := error.strip() or " ".join(map(str, more)):
                event["error"] = error.removeprefix(":")
            records.add(event, number)
        records.times = [None] * len(records.events)  # So that no field is searched for one.
        return records


def _process(text: str) -> int | str:
    return text[1:] if text[0] == ":" else int(text)


def _values(text: str) -> list[Any]:
    if len(text) < 19 and text.isascii() and text.isdigit():
        return [int(text)]
    return edn_values(text) or [None]
