"""Finds the line that a line rule was probably written for, and says where the two part."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

from spa.events import Record
from spa.language.lines import MAX_RULE_LENGTH, LineRule
from spa.wording import clipped

LEAST_LETTERS = 6
"""A rule that spells out less than this resembles too many lines."""
REST = "@rest"
ONE_WORD = re.compile(r"<[A-Za-z][\w.@-]*>")


class NearLine(NamedTuple):
    likeness: float
    """The share of the rule's own words, by length, that the message has."""
    rule: LineRule
    record: Record

    @property
    def place(self) -> str:
        return f"{self.record[3]}:{self.record[4]}"

    @property
    def message(self) -> str:
        return str(self.record[1]["message"]).partition("\n")[0].strip()


def nearest_line(rules: Iterable[LineRule], untyped: list[Record], least: float) -> NearLine | None:
    """Among lines that no rule fitted, the first that is most like one of these rules."""
    best = None
    for rule in rules:
        words = [word.lower() for word in rule.literals]
        total = sum(map(len, words))
        # Only a regex's plain words are known, and they must be much of it.
        if total < max(LEAST_LETTERS, len(rule.text) / 3 * rule.is_regex):
            continue
        for record in untyped:
            message = record[1]["message"].lower()
            likeness = sum(len(word) for word in words if word in message) / total
            if likeness >= least and (best is None or likeness > best.likeness):
                best = NearLine(likeness, rule, record)
                if likeness == 1:
                    return best
    return best


def is_untyped(record: Record) -> bool:
    return record[1]["type"] == "line" and type(record[1].get("message")) is str


def parting(near: NearLine) -> str:
    """Why the rule does not fit the line."""
    rule, message = near.rule, near.message
    if rule.is_regex or len(rule.text) > MAX_RULE_LENGTH - 20:
        return f"the message is `{clipped(message, 160)}`"
    words = rule.text.split()

    def rest_after(count: int) -> str | None:
        found = LineRule("", " ".join([*words[:count], f"<{REST}:text>"]), False).captures(message)
        return None if found is None else found[REST]

    fitting = bisect_left(range(1, len(words) + 1), True, key=lambda count: rest_after(count) is None)
    rest = clipped(rest_after(fitting) or "", 40)
    if fitting == len(words):
        return f"the message goes on with `{rest}`; a template must fit all of it, so end it with `<_>`"
    if fitting:
        last, wanted = words[fitting - 1 : fitting + 1]
        has = f"has `{rest}`" if rest else "does not"
        advice = f"; `{last}` takes one word" * bool(ONE_WORD.fullmatch(last) and f" {wanted}" in message)
        return f"after `{last}` the template has `{wanted}`, and the message {has}{advice}"
    start = f"the template begins with `{words[0]}`, and the message with `{rest}`"
    if LineRule("", f"<_>{rule.text}<_>", False).captures(message) is not None:
        return f"{start}; a template must fit all of it, so begin it with `<_>`"
    return start + "; syslog's time, host and program are not part of it" * ("program" in near.record[1])
