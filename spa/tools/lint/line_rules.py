"""Lint: line rules that never get a message, because an earlier rule takes them all, or none quite fits."""

import re
from collections.abc import Container, Iterator

from spa.events import Record
from spa.language.lines import HOLE, LineRule
from spa.language.mistakes import Finding
from spa.language.syntax import LineText
from spa.tools.explain.near_lines import nearest_line, parting
from spa.tools.lint.rule_files import RuleFile
from spa.tools.symbolic.regexes import texts_matching

ODD = "\u00a7"
"""Stands for any character, since rules do not spell it."""
FILLINGS = {
    "word": (f"{ODD}1", "7", f"a{ODD}:b"),
    "text": (f"{ODD}2 {ODD}3", f"{ODD}4", f"{ODD} 5 {ODD} {ODD} x {ODD}"),
    "int": ("-90817", "0", "+36"),
    "float": ("-9.25e3", "4", ".5"),
}


def _own_rules(file: RuleFile) -> list[tuple[LineText, LineRule]]:
    written = [each for each in file.statements if isinstance(each, LineText)]
    return [(each, LineRule(each.name, each.text, each.is_regex)) for each in written if file.is_own(each.at)]


def unfitting_line_rules(file: RuleFile, untyped: list[Record], seen: Container[str]) -> Iterator[Finding]:
    """A sample may simply lack a type, so it takes a line with all of a rule's words."""
    for text, rule in _own_rules(file):
        if rule.name not in seen and (near := nearest_line([rule], untyped, 1)):
            message = f"this rule for `{rule.name}` fits no line of the sample, though one has all its words"
            yield Finding("unfit-line", text.at, message, f"At {near.place}, {parting(near)}.")


def hidden_line_rules(file: RuleFile) -> Iterator[Finding]:
    own = _own_rules(file)
    for index, (text, rule) in enumerate(own):
        messages = [message for message in _messages(rule) if rule.captures(message) is not None]
        for earlier_text, earlier in own[:index]:
            is_same = (earlier.text, earlier.is_regex) == (rule.text, rule.is_regex)
            if is_same or (messages and _takes_all(earlier, rule, messages)):
                where = f"`{earlier.name}` on line {earlier_text.at.line}"
                message = (
                    f"this rule for `{rule.name}` never applies: {where} takes every message that it fits"
                )
                hint = (
                    "Remove one of them."
                    if is_same
                    else "The first rule that fits wins, so put this one first."
                )
                yield Finding("hidden-line", text.at, message, hint)
                break


def _takes_all(earlier: LineRule, rule: LineRule, messages: list[str]) -> bool:
    if any(earlier.captures(message) is None for message in messages):
        return False
    # A regex has more ways than were tried, unless the earlier rule rests on words that all of them have.
    return not rule.is_regex or (
        not set(earlier.text) & set("\\[|" if earlier.is_regex else "")
        and all(any(word in own for own in rule.literals) for word in earlier.literals)
    )


def _messages(rule: LineRule) -> list[str]:
    """Messages so unlike each other that a rule which fits them all is the more general."""
    if rule.is_regex:
        texts = texts_matching(rule.text)
        return [
            each for text in texts for each in (text, f"{ODD} {text}", f"{text} {ODD}", f"{ODD}{text}{ODD}")
        ]

    def filled(variant: int) -> str:
        def filling(hole: re.Match[str]) -> str:
            return FILLINGS[hole[2] or ("text" if hole[1] == "_" else "word")][variant]

        return HOLE.sub(filling, rule.text).strip()

    return [filled(variant) for variant in range(3)]
