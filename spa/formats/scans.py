"""The loops that touch every line of an input. Each has a compiled twin, used where that is installed."""

import re
from collections.abc import Sequence
from operator import itemgetter

from spa.events import Event
from spa.native import compiled

SEARCHED_IN_TURN = 3
_SAMPLE = 60
Lines = tuple[list[str], Sequence[int], int, bool, int]
"""The lines kept, their numbers, how many lines there were, whether all fit, and the longest kept."""


def cut_lines_in_python(
    text: str, needles: Sequence[str] | None, opening: str, closing: str, first: int
) -> Lines:
    """Split a text whose first line has the number `first`. A line fits if it opens and closes as given.

    With `needles`, which hold no line end, only these lines are kept: those that hold a needle, those
    that do not fit, and the last, which shows how far time has come.
    """
    lines = text.split("\n")
    count, all_fit = len(lines), _all_fit(text, opening, closing)
    numbers: Sequence[int] = range(first, first + count)
    if needles is not None:
        kept = holding(needles, lines)
        if not all_fit:
            odd = (not (line.startswith(opening) and line.endswith(closing)) for line in lines)
            kept = sorted({*kept, *(at for at, is_odd in enumerate(odd) if is_odd)})
        if not kept or kept[-1] != count - 1:
            kept.append(count - 1)
        lines, numbers = [lines[at] for at in kept], [at + first for at in kept]
    return lines, numbers, count, all_fit, max(map(len, lines))


def _all_fit(text: str, opening: str, closing: str) -> bool:
    misfit = f"\n(?:(?<!{re.escape(closing)}\n)|(?!{re.escape(opening)}))"
    return text.startswith(opening) and text.endswith(closing) and not re.search(misfit, text)


def holding(needles: Sequence[str], lines: list[str]) -> list[int]:
    """The places of the lines that hold one of the needles."""
    if len(needles) > SEARCHED_IN_TURN:
        search = re.compile("|".join(map(re.escape, needles))).search
        return [at for at, line in enumerate(lines) if search(line)]
    found: list[int] = []
    for needle in needles:
        mark = _rarest(needle, "".join(lines[:_SAMPLE]))
        found += [at for at, line in enumerate(lines) if mark in line and needle in line]
    return found if len(needles) == 1 else sorted(set(found))


def _rarest(needle: str, sample: str) -> str:
    """One character is found much faster than a word, which pays if few lines have it."""
    count, mark = min((sample.count(mark), mark) for mark in set(needle[:12]))
    return mark if count * 3 <= _SAMPLE else needle


def holds_lines_in_python(events: list[Event]) -> bool | None:
    """Whether any event has the type `line`. None unless each has a text as its type."""
    try:
        types = set(map(itemgetter("type"), events))
        return "line" in types if all(map(str.__len__, types)) else None
    except (KeyError, TypeError):
        return None


cut_lines, holds_lines = cut_lines_in_python, holds_lines_in_python
if _twins := compiled("scans"):
    cut_lines, holds_lines = _twins.cut_lines, _twins.holds_lines
