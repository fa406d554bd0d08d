"""Passing over lines that no query can see, by the words that every line of interest must contain."""

import re
from collections.abc import Sequence

from spa.events import Interest
from spa.formats.scans import SEARCHED_IN_TURN, holding
from spa.language.lines import LineRules

_MOST_NEEDLES = 64
_SHORTEST_SHARED = 5
_TRIED = 4096
# What JSON can write in no other way, \u escapes aside.
_PLAIN = r"[ !#-.0-\[\]-~]+"


class Sieve:
    """Keeps every line that holds one of the needles."""

    def __init__(self, needles: Sequence[str]) -> None:
        self.needles = _fewest(needles)

    def pays(self, text: str) -> bool:
        """Whether it would pass over enough of a block's first lines to be worth the looking."""
        lines = text[:_TRIED].split("\n")
        if len(self.needles) <= SEARCHED_IN_TURN:
            found = sum(map(text[:_TRIED].count, self.needles))
        else:
            found = sum(map(bool, map(re.compile("|".join(map(re.escape, self.needles))).search, lines)))
        return found * 3 <= len(lines) * 2

    def kept(self, lines: list[str]) -> list[int]:
        """Positions of the lines to parse. The last is among them, as it shows how far time has come."""
        kept = holding(self.needles, lines)
        return kept if kept and kept[-1] == len(lines) - 1 else [*kept, len(lines) - 1]


def sieve_for(format_name: str, interest: Interest, rules: LineRules) -> Sieve | None:
    """None where some event of interest could come from a line without any particular word."""
    if len(interest.types) > _MOST_NEEDLES:
        return None
    needles = [_longest_plain(rule.literals) for rule in rules.rules if rule.name in interest.types]
    if format_name in ("jsonl", "csv"):
        # `event` is the type of a record that names none, and a number may be spelled in many ways.
        if any(name in ("event", "true", "false") or _is_number(name) for name in interest.types):
            return None
        needles = [needle or "line" for needle in needles]
        needles += [_longest_plain([name]) for name in interest.types]
    elif format_name not in ("syslog", "text") or "line" in interest.types:
        return None
    return Sieve(needles) if all(needles) and len(set(needles)) <= _MOST_NEEDLES else None


def _is_number(text: str) -> bool:
    return text[:1].isdigit() or text[:1] == "-"


def _longest_plain(words: Sequence[str]) -> str:
    return max((part for word in words for part in re.findall(_PLAIN, word)), key=len, default="")


def _fewest(needles: Sequence[str]) -> list[str]:
    """Needles that catch at least the same lines: `login_ok` and `login_failed` become `login_`."""
    fewest: list[str] = []
    for needle in sorted(set(needles), key=lambda text: (len(text), text)):
        for index, earlier in enumerate(fewest):
            shared = earlier if earlier in needle else _shared_end(earlier, needle)
            if shared:
                fewest[index] = shared
                break
        else:
            fewest.append(needle)
    return fewest


def _shared_end(short: str, long: str) -> str:
    for size in range(len(short) - 1, _SHORTEST_SHARED - 1, -1):
        for part in (short[:size], short[-size:]):
            if part in long:
                return part
    return ""
