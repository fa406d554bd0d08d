"""JSON in any layout: an array of objects, or objects one after another. It is never loaded whole."""

import re

from spa.events import Event
from spa.formats.blocks import FILLER
from spa.formats.envelopes import Enveloped
from spa.formats.freeform import FreeForm, balanced_end, nested
from spa.formats.jsonvalues import json_value, not_an_object
from spa.formats.records import Records

_STRING_START = r'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+'
_SHALLOW = re.compile(nested(rf'[^"{{}}\[\]]++|{_STRING_START}"', r"[{\[]", r"[}\]]"))
# An object can follow only a colon, a comma or a bracket. After anything else a new record has begun.
_TOKENS = re.compile(
    rf'(?P<broken>(?:{_STRING_START}"|\w)\s*+\{{|{_STRING_START}\\?\n)'
    rf'|{_STRING_START}"|(?P<open>")|[{{}}\[\]]'
)


class JsonText(FreeForm, Enveloped):
    remembered = FreeForm.remembered + Enveloped.remembered
    gap = re.compile(rf"[\s,{FILLER}]*+(?:(?://|```)[^\n]*+[\s,{FILLER}]*+)*+")
    shallow = _SHALLOW
    openers, closers = "[", "]"

    def parse(self, text: str, line: int, ending: int) -> Records:
        return self.opened(super().parse(text, line, ending))

    def record_end(self, text: str, start: int, final: bool) -> int | None:
        if text[start] != "{":
            return self.stray_end(text, start, final, "a JSON object")
        return balanced_end(text, start, _TOKENS)

    def events(self, record: str) -> list[Event]:
        value = json_value(record)
        if type(value) is not dict:
            raise ValueError(not_an_object(value))
        return [value]
