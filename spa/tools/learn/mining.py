"""From a log's untyped lines to line rules that load, in an order in which none hides another."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from spa.events import Event
from spa.language.lines import LineRule, LineRules
from spa.tools.learn.grouping import templates_of
from spa.tools.learn.naming import ENVELOPE, name_holes, name_types
from spa.tools.learn.templates import Line, Template
from spa.tools.learn.words import LONGEST_HEAD, SLOT
from spa.tools.quoting import harmless, name_text, quoted
from spa.wording import clipped, counted

MOST_RULES = 500
MOST_SHAPES = 10_000
EXAMPLES_OF_A_SHAPE = 3
LONGEST_EXAMPLE = 160
_HEX = re.compile(r"\b(?:[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{6,})\b")
_DIGITS = re.compile(r"[0-9]+")


class Learned(NamedTuple):
    rule: LineRule
    lines: int
    example: str
    given: Sequence[str] = ()
    """Fields that the reader finds in these lines, beyond the usual ones."""

    def __str__(self) -> str:
        comment = f"% {counted(self.lines, 'line')}: {clipped(harmless(self.example), LONGEST_EXAMPLE)}"
        if self.given:
            comment += (
                f"\n% These lines also have {clipped(harmless(', '.join(self.given)), LONGEST_EXAMPLE)}."
            )
        return f"{comment}\n{statement(self.rule)}"


def statement(rule: LineRule) -> str:
    return f"line {name_text(rule.name)}: {quoted(rule.text)}."


class Miner:
    """Takes any number of events in bounded memory. Of lines that differ only in numbers, it keeps a few."""

    def __init__(self) -> None:
        self.lines = 0
        self._shapes: dict[str, list[Line]] = {}
        self._draft: LineRules | None = None
        self._stand_ins: list[Line] = []

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if event["type"] == "line" and type(message := event.get("message")) is str:
                self.lines += 1
                self._add(message.partition("\n")[0][: 2 * LONGEST_HEAD].strip(" \t\r"), event)

    def _add(self, message: str, event: Event) -> None:
        shape = _DIGITS.sub("0", _HEX.sub("0f", message))
        kept = self._shapes.get(shape)
        if kept is None:
            if len(self._shapes) >= MOST_SHAPES and (self._is_old_news(message) or self._is_full):
                return
            kept = self._shapes[shape] = []
        if len(kept) < EXAMPLES_OF_A_SHAPE and all(line.message != message for line in kept):
            own = {name: value for name, value in event.items() if len(str(value)) <= LONGEST_HEAD}
            kept.append(Line(message, 1, own | {"message": ""}))
        else:
            kept[0].count += 1

    @property
    def _is_full(self) -> bool:
        return len(self._shapes) >= 2 * MOST_SHAPES

    def _is_old_news(self, message: str) -> bool:
        """The room that is left is for lines that the rules so far do not type."""
        if self._draft is None:
            templates = _ordered(self._templates(()))
            self._draft = LineRules([LineRule(str(n), str(each), False) for n, each in enumerate(templates)])
            self._stand_ins = [template.lines[0] for template in templates]
        if found := self._draft.match(message):
            self._stand_ins[int(found[0])].count += 1
        return found is not None

    def _templates(self, taken: Collection[str], least: int = 1) -> list[Template]:
        templates = templates_of([line for kept in self._shapes.values() for line in kept])
        # A template of holes alone would type every line of its length, and say nothing.
        templates = [each for each in templates if each.count >= least and _literal_length(each)]
        templates = sorted(templates, key=lambda each: -each.count)[:MOST_RULES]
        name_holes(templates)
        templates = _without_forgeries(templates)
        name_types(templates, taken)
        return templates

    def rules(self, taken: Collection[str] = (), least: int = 1) -> list[Learned]:
        """The commonest come first, where that hides none. No type gets a name that is `taken`."""
        templates = _ordered(self._templates(taken, least))
        numbered = LineRules([LineRule(str(n), str(each), False) for n, each in enumerate(templates)])
        counts: Counter[int] = Counter()
        examples: dict[int, str] = {}
        for line in (line for kept in self._shapes.values() for line in kept):
            if found := numbered.match(line.message):
                counts[int(found[0])] += line.count
                examples.setdefault(int(found[0]), line.message)
        return [
            Learned(LineRule(each.name, str(each), False), counts[number], examples[number], _given(each))
            for number, each in enumerate(templates)
            if counts[number]
        ]


def _given(template: Template) -> list[str]:
    names = dict.fromkeys(name for line in template.lines for name in line.event)
    return [name for name in names if name not in ENVELOPE]


def _literal_length(template: Template) -> int:
    return sum(len(frame) - frame.count(SLOT) for frame in template.frames)


def _without_forgeries(templates: list[Template]) -> list[Template]:
    """A user named `x from 10.0.0.1` makes a line of a new shape, whose own rule would blame that address."""
    forged = set()
    for model in templates:
        for _, hole, after in model.holes():
            if hole.is_text and hole.name == "user":
                rule, echo = LineRule("line", str(model), False), f" {after.split()[0]} "
                forged |= {
                    each
                    for each in templates
                    if len(each.frames) > len(model.frames)
                    and all(
                        echo in (rule.captures(line.message) or {}).get("user", "") for line in each.lines
                    )
                }
    return [each for each in templates if each not in forged]


def _ordered(templates: Sequence[Template]) -> list[Template]:
    """Each after the more particular ones whose lines it would take."""
    rules = {template: LineRule("line", str(template), False) for template in templates}
    rank = {each: (_literal_length(each), -rules[each].text.count(":text>")) for each in templates}
    ordered: dict[Template, None] = {}

    def place(template: Template) -> None:
        if template not in ordered:
            for other in templates:
                samples = (line.message for line in other.lines[:: len(other.lines) // 5 + 1])
                if rank[other] > rank[template] and any(
                    rules[template].captures(s) is not None for s in samples
                ):
                    place(other)
            ordered[template] = None

    for template in templates:
        place(template)
    return list(ordered)
