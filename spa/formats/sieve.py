"""Passing over lines that no query can see, by the words that every line of interest must contain."""

import re
from collections.abc import Sequence

from spa.events import Interest
from spa.language.lines import LineRules

_MOST_NEEDLES = 64
_SEARCHED_IN_TURN = 3
_SHORTEST_SHARED = 5
_SAMPLE = 200
_TRIED = 4096
# What JSON can write in no other way, \u escapes aside.
_PLAIN = re.compile(r'[^"\\/\x00-\x1f\x7f-\U0010ffff]+')


class Sieve:
    """Keeps every line that holds one of the needles."""

    def __init__(self, needles: Sequence[str]) -> None:
        self.needles = _fewest(needles)
        self._rarest: str | None = None

    def pays(self, text: str) -> bool:
        """Whether it would pass over enough of a block's first lines to be worth the looking."""
        lines = text[:_TRIED].split("\n")
        if len(self.needles) <= _SEARCHED_IN_TURN:
            found = sum(map(text[:_TRIED].count, self.needles))
        else:
            found = sum(map(bool, map(re.compile("|".join(map(re.escape, self.needles))).search, lines)))
        return found * 3 <= len(lines) * 2

    def kept(self, lines: list[str], also: str | None = None) -> list[int]:
        """Positions of the lines to parse. The last is among them, as it shows how far time has come."""
        needles = self.needles if also is None else [*self.needles, also]
        if len(needles) == 1:
            kept = self._holding(needles[0], lines)
        elif len(needles) <= _SEARCHED_IN_TURN:
            kept = sorted({index for needle in needles for index, line in enumerate(lines) if needle in line})
        else:
            search = re.compile("|".join(map(re.escape, needles))).search
            kept = [index for index, line in enumerate(lines) if search(line)]
        if not kept or kept[-1] != len(lines) - 1:
            kept.append(len(lines) - 1)
        return kept

    def _holding(self, needle: str, lines: list[str]) -> list[int]:
        """One character is found several times faster than a word, which pays if few lines have it."""
        if self._rarest is None:
            sample = lines[:_SAMPLE]
            counts = {mark: sum(mark in line for line in sample) for mark in set(needle)}
            rarest = min(sorted(counts), key=counts.__getitem__)
            self._rarest = rarest if counts[rarest] * 3 <= len(sample) else ""
        if not (rarest := self._rarest):
            return [index for index, line in enumerate(lines) if needle in line]
        return [index for index, line in enumerate(lines) if rarest in line and needle in line]


def sieve_for(format_name: str, interest: Interest, rules: LineRules) -> Sieve | None:
    """None where some event of interest could come from a line without any particular word."""
    if len(interest.types) > _MOST_NEEDLES:
        return None
    needles = [_longest_plain(rule.literals) for rule in rules.rules if rule.name in interest.types]
    if format_name == "jsonl":
        # `event` is the type of a record that names none, and a number may be spelled in many ways.
        if any(name in ("event", "true", "false") or _is_number(name) for name in interest.types):
            return None
        needles = [needle or '"line"' for needle in needles]
        needles += [_longest_plain([name]) for name in interest.types]
    elif format_name not in ("syslog", "text") or "line" in interest.types:
        return None
    return Sieve(needles) if all(needles) and len(set(needles)) <= _MOST_NEEDLES else None


def _is_number(text: str) -> bool:
    return text[:1].isdigit() or text[:1] == "-"


def _longest_plain(words: Sequence[str]) -> str:
    return max((part for word in words for part in _PLAIN.findall(word)), key=len, default="")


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
