"""JSON Lines. A block is parsed in one call where that is sound, and line by line where it is not."""

from collections.abc import Sequence
from typing import Any

from orjson import JSONDecodeError, loads

from spa.formats.envelopes import Enveloped
from spa.formats.jsonvalues import SHORTEST_DEEP, json_value, not_an_object, too_deep
from spa.formats.options import TYPE_FIELDS
from spa.formats.records import Records
from spa.formats.scans import cut_lines
from spa.skimmed import SHORTEST_SKIMMED, skim, type_names


class JsonLines(Enveloped):
    def parse(self, text: str, line: int, ending: int) -> Records:
        needles = self.sieve.needles if self.sieve and self.envelope == "" else None
        if needles is not None and "\\" in text:
            needles = [*needles, "\\u"]  # an escape could spell any word
        if needles is None and (events := self._skimmed(text)):
            records = Records(events, range(line, line + len(events)))
            records.line_count = len(events)
            return records
        lines, numbers, count, all_braced, longest = cut_lines(text, needles, "{", "}", line)
        events = self._skimmed("\n".join(lines)) if all_braced and needles is not None else None
        events = events or (_all_at_once(lines, longest) if all_braced else None)
        records = _one_by_one(lines, numbers) if events is None else Records(events, numbers)
        if type(events) is list and self.envelope == "":
            records.texts = lines
        if len(lines) < count and (not records.events or records.lines[-1] != numbers[-1]):
            self.sieve = None  # the last line gave no time, so the latest may have been passed over
            return self.parse(text, line, ending)
        records.line_count, records.passed_over = count, count - len(lines)
        return self.opened(records)

    def _skimmed(self, text: str) -> Any:
        given = self.options.type_field
        if not self.skims or self.envelope != "" or len(text) < SHORTEST_SKIMMED or "." in (given or ""):
            return None
        events = skim(text, (given, *TYPE_FIELDS) if given else TYPE_FIELDS)
        return None if events is None or "line" in type_names(events) else events

    def may_hold_times(self, text: str) -> bool:
        name = self.options.time_field
        return name is not None or "time" in text or '"ts"' in text


def _all_at_once(lines: list[str], longest: int) -> list[Any] | None:
    """None unless each line is one object."""
    joined = ",\n".join(lines)
    try:
        # Without lists no object can go on past `,\n{`, so equal counts mean one object to each line.
        events: list[Any] = list(map(loads, lines)) if "[" in joined else loads(f"[{joined}]")
    except JSONDecodeError:
        return None
    if len(events) != len(lines):
        return None
    if longest > SHORTEST_DEEP and any(map(too_deep, lines, events)):
        return None
    return events


def _one_by_one(lines: list[str], numbers: Sequence[int]) -> Records:
    records = Records()
    for text, line in zip(lines, numbers, strict=True):
        if not text or text.isspace():
            continue
        try:
            value = json_value(text)
        except ValueError as error:
            records.skip(line, error)
            continue
        if type(value) is dict:
            records.add(value, line)
        elif type(value) is list and all(type(item) is dict for item in value):
            for item in value:
                records.add(item, line)
        else:
            records.skip(line, not_an_object(value))
    return records
