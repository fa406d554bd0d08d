"""EDN, as Jepsen writes its histories: maps, alone or in a list."""

import re

from spa.deferred import regex
from spa.events import Event
from spa.formats.blocks import FILLER
from spa.formats.edn_values import STRING, WORD, edn_values, usual_maps
from spa.formats.freeform import FreeForm, balanced_end, nested
from spa.formats.json.envelopes import Enveloped
from spa.formats.json.layouts import EDN_START, past_remarks
from spa.formats.records import InputStart, Records, shown

_TAGS = rf"(?:#{WORD}{{1,200}}+\s{{0,200}}+){{0,4}}+"
_SHALLOW = regex(_TAGS + nested(rf'[^"{{}}\[\]();\\]++|{STRING}', r"[{\[(]", r"[}\])]"), re.DOTALL)
_BRACKETS = regex(rf'{STRING}|(?P<open>")|;[^\n]*+|\\.|[{{}}\[\]()]', re.DOTALL)


class Edn(FreeForm, Enveloped):
    remembered = FreeForm.remembered + Enveloped.remembered
    gap = regex(rf"(?:[\s,{FILLER}]++|;[^\n]*+)*+")
    shallow = _SHALLOW
    openers, closers = "[(", "])"

    @staticmethod
    def recognises(sample: InputStart) -> bool:
        return re.match(EDN_START, past_remarks(sample.text)) is not None

    def parse(self, text: str, line: int, ending: int) -> Records:
        return self.opened(super().parse(text, line, ending))

    def envelope_of(self, record: Event) -> str:
        return "history" if "process" in record and "f" in record else ""

    def _take(self, text: str, start: int, line: int, final: bool, records: Records) -> int | None:
        events, last, end = usual_maps(text, start)
        if not events:
            return super()._take(text, start, line, final, records)
        records.add_each(events, line)
        if len(events) > 1:
            self.indent = last - text.rfind("\n", start, last) - 1
        return end

    def quickly(self, text: str, start: int) -> tuple[list[Event], int] | None:
        """Most blocks end inside a map, and that is no reason to compile `shallow`."""
        return super().quickly(text, start) if text.find("}", start) > 0 else None

    def record_end(self, text: str, start: int, final: bool) -> int | None:
        if text[start] == "#":
            start = re.compile(_TAGS).match(text, start).end()  # type: ignore[union-attr]
            if start == len(text):
                return None
        if text[start] != "{":
            return self.stray_end(text, start, final, "a map")
        return balanced_end(text, start, _BRACKETS)

    def events(self, record: str) -> list[Event]:
        values = edn_values(record)
        if values and (len(values) > 1 or type(values[0]) is not dict):
            raise ValueError(f"an event is a map, and this is {shown(record)}")
        return values
