"""Remembers where each value that a check holds was bound, so that a violation can name the place."""

import re
from collections.abc import Sequence

from spa.automata.diagnosis.wording import value_text
from spa.automata.values import Value
from spa.deferred import NamedTuple
from spa.engine.keys import Key
from spa.wording import listed

MOST_ATTEMPTS_TRACED = 8
SPELLING_COMPARED = 40


class BoundValue(NamedTuple):
    value: Value
    source: str
    line: int


class Origins(dict[Key, Sequence[BoundValue]]):
    def note(self, key: Key, before: Sequence[Value], after: Sequence[Value], source: str, line: int) -> None:
        """An event has taken the key's attempts from holding some values to holding others."""
        if fresh := [BoundValue(value, source, line) for value in after if value not in before]:
            kept = [each for each in self.get(key, ()) if each.value in before and each.value in after]
            self[key] = (*kept, *fresh)

    def places_in(self, text: str, key: Key, held: Sequence[Value]) -> str:
        """Such as `; a was bound at app.log:3`, for the held values that the text mentions."""
        places: dict[str, dict[str, None]] = {}
        for value, source, line in sorted(self.get(key, ()), key=lambda each: (each.line, repr(each))):
            spelling = value_text(value)
            end = "" if len(spelling) > SPELLING_COMPARED else r"(?![\w.])"
            if value in held and re.search(rf"(?<= ){re.escape(spelling[:SPELLING_COMPARED])}{end}", text):
                places.setdefault(f"{source}:{line}", {})[spelling] = None
        return "".join(
            f"; {listed(list(values))} {'were' if len(values) > 1 else 'was'} bound at {place}"
            for place, values in places.items()
        )
