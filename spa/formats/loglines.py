"""What logs of text lines share: an event is a line, with the stack trace that follows it."""

import re
from collections.abc import Sequence

from spa.formats.options import MAX_JOINED_LINES, MAX_RECORD
from spa.formats.records import MORE, Parser, Records
from spa.spellings import MONTHS

# The lines of Java's and Python's traces that are not indented.
_TRACE = re.compile(
    r"Caused by: |Traceback \(most recent call last\)|[\w$.]++(?:(?<=Exception)|(?<=Error))(?::|$)"
).match
_DATE_START = re.compile(rf"\[?(?:(?:19|20)\d\d|(?i:{'|'.join(MONTHS)}) )").match
_INDENTED_DATE = re.compile(r"[ \t]+\[?(?:\d{4}[-/]\d\d[-/]\d\d|[A-Z][a-z]{2} [ \d]\d )[T ]?\d\d:").match


def continues(line: str, head: str, joined: int) -> bool:
    """Whether a line belongs to the event begun by `head`, which `joined` lines have joined so far."""
    if joined >= MAX_JOINED_LINES or head[:1] in (" ", "\t", ""):
        return False
    if line[:1] in (" ", "\t"):
        return not _INDENTED_DATE(line)
    return _TRACE(line) is not None and (joined > 0 or _looks_dated(head))


def _looks_dated(head: str) -> bool:
    return any(map(str.isdigit, head[:6])) or re.search(r"\d\d:\d\d:\d\d", head[:60]) is not None


class LogLines(Parser):
    """Holds the last event back until the next begins, or the source falls silent."""

    def read(self, entries: list[str], numbers: Sequence[int]) -> Records:
        """An entry is a line with those that continue it."""
        raise NotImplementedError

    def can_pass_over(self, text: str) -> bool:
        return True

    def parse(self, text: str, line: int, ending: int) -> Records:
        lines = text.split("\n")
        count, passed_over = len(lines), 0
        numbers: Sequence[int]
        if _all_begin_with_a_date(lines):
            held = int(ending == MORE)
            del lines[count - held :]
            numbers = range(line, line + len(lines))
            if self.sieve and lines and self.can_pass_over(text):
                kept = self.sieve.kept(lines)
                passed_over = len(lines) - len(kept)
                lines, numbers = [lines[index] for index in kept], [index + line for index in kept]
        else:
            lines, numbers, held = _entries(lines, line, ending == MORE)
        records = self.read(lines, numbers) if lines else Records()
        records.line_count, records.held, records.passed_over = count, held, passed_over
        return records


def _all_begin_with_a_date(lines: list[str]) -> bool:
    """Whatever the least and the greatest line both begin with, every line does."""
    found = _DATE_START(min(lines))
    return found is not None and max(lines).startswith(found[0])


def _entries(lines: list[str], first: int, hold_last: bool) -> tuple[list[str], list[int], int]:
    entries: list[str] = []
    numbers: list[int] = []
    head, size = "", 0
    joined: list[str] = []
    for number, line in enumerate(lines, first):
        blank = not line or line.isspace()
        if not blank and size + len(line) < MAX_RECORD and continues(line, head, len(joined)):
            joined.append(line)
            size += len(line) + 1
            continue
        if joined:
            entries[-1], joined = "\n".join([head, *joined]), []
        head, size = "" if blank else line, len(line)
        if head:
            entries.append(line)
            numbers.append(number)
    if head and hold_last:
        return entries[:-1], numbers[:-1], len(joined) + 1
    if joined:
        entries[-1] = "\n".join([head, *joined])
    return entries, numbers, 0
