"""What JSON, EDN and terms share: records may span lines or share one, and are found one at a time."""

import re
from typing import ClassVar

from spa.events import Event
from spa.formats.options import MAX_DEPTH, MAX_RECORD, TOO_DEEP, TOO_LONG
from spa.formats.records import END, Parser, Records, shown

CUT_SHORT = "the input ends inside this record"
_CLOSERS = {"{": "}", "[": "]", "(": ")"}
_LONGEST_STRAY = 1000
_FREE_RESCANS = 1 << 20


class Damaged(Exception):
    """A record whose end cannot be found."""

    def __init__(self, cause: str, position: int) -> None:
        super().__init__(cause)
        self.position = position


class FreeForm(Parser):
    """After a record without an end, reading goes on at the next line that looks like the start of one."""

    free_form = True
    remembered: tuple[str, ...] = ("depth", "indent", "lost", "in_line")
    depth = 0
    """How many lists are open around the records."""
    indent = 0
    """Of the latest record that began a line."""
    lost = False
    in_line = False

    gap: ClassVar[re.Pattern[str]]
    """What may stand between records."""
    shallow: ClassVar[re.Pattern[str] | None] = None
    openers = ""
    closers = ""

    def record_end(self, text: str, start: int, final: bool) -> int | None:
        """None if more text is needed. Raises Damaged."""
        raise NotImplementedError

    def events(self, record: str) -> list[Event]:
        """Raises ValueError with the cause."""
        raise NotImplementedError

    def quickly(self, text: str, start: int) -> tuple[list[Event], int] | None:
        """The events and the end of a usual record. After None or a ValueError, it is read with care."""
        found = self.shallow.match(text, start, start + MAX_RECORD) if self.shallow else None
        return (self.events(found[0]), found.end()) if found else None

    def list_inside(self, text: str, start: int) -> int | None:
        """For a record that is too long: where the events begin, if it only wraps a list of them."""
        return None

    def list_closed(self) -> None:
        """The outermost list has ended."""

    def next_start(self) -> re.Pattern[str]:
        """Matches, from a line end, up to where a record may begin."""
        return re.compile(rf"\n[ \t]{{0,{min(self.indent + 1, 80)}}}(?:\}}, ?)?(?=[{{#]|\[\{{)")

    def parse(self, text: str, line: int, ending: int) -> Records:
        records, final, size = Records(), ending == END, len(text)
        position = counted = rescanned = 0
        while position < size:
            if self.lost:
                position = self._found_again(text, position, final)
                if self.lost:
                    break
            start = self.gap.match(text, position).end()  # type: ignore[union-attr]
            line_end = text.rfind("\n", position, start)
            if start == size and (final or size - max(line_end, position) <= MAX_RECORD):
                position = size if final else max(line_end, position)  # a comment may go on
                break
            line += text.count("\n", counted, start)
            counted = start
            if line_end >= 0:
                self.indent = start - line_end - 1
            try:
                end = self._take(text, start, line, final, records)
            except Damaged as damage:
                records.skip(line, damage)
                # Looking again from each line of a long damaged stretch would take quadratic time.
                rescanned += damage.position - start
                self.lost = True
                end = start if rescanned < _FREE_RESCANS + 4 * size else max(start, damage.position - 1)
            if end is None:
                position = start
                break
            position = end
        records.held = size - position
        if last_seen := text[:position].rstrip("\0")[-1:]:
            self.in_line = last_seen != "\n"
        if final:
            records.open_line = self.in_line
            if self.depth and not self.lost:
                last = line + text.count("\n", counted) - (not self.in_line)
                records.skip(last, "the input ends before its list is closed")
            self.depth, self.in_line = 0, False
        return records

    def _take(self, text: str, start: int, line: int, final: bool, records: Records) -> int | None:
        if start == len(text):
            raise Damaged(TOO_LONG, start)
        if text[start] in self.openers:
            self.depth += 1
            if self.depth > MAX_DEPTH:
                self.depth = 0
                raise Damaged(TOO_DEEP, start)
            return start + 1
        if self.depth and text[start] in self.closers:
            self.depth -= 1
            if not self.depth:
                self.list_closed()
            return start + 1
        try:
            if quick := self.quickly(text, start):
                for event in quick[0]:
                    records.add(event, line)
                return quick[1]
        except ValueError:
            pass
        end = self.record_end(text, start, final)
        if (end or len(text)) - start > MAX_RECORD:
            if not self.depth and (inside := self.list_inside(text, start)):
                self.depth = 1
                return inside
            raise Damaged(TOO_LONG, start + MAX_RECORD)
        if end is None:
            if final:
                raise Damaged(CUT_SHORT, len(text))
            return None
        try:
            for event in self.events(text[start:end]):
                records.add(event, line)
        except ValueError as error:
            records.skip(line, error)
        return end

    def _found_again(self, text: str, position: int, final: bool) -> int:
        if found := self.next_start().search(text, position):
            self.lost = False
            return found.end()
        line_end = text.rfind("\n", max(position, len(text) - 100))
        return len(text) if final or line_end < 0 else line_end

    def stray_end(self, text: str, start: int, final: bool, expected: str) -> int | None:
        """The end of a list's element that is not a record. Anything else is damage."""
        window = text[start : start + _LONGEST_STRAY].partition("\n")
        if self.depth and (
            found := re.match(r'(?:"(?:[^"\\]|\\.)*+"|[-+:.\w]++)(?=[\s,\])])', window[0] + window[1])
        ):
            return start + found.end()
        if not (final or window[1] or len(window[0]) == _LONGEST_STRAY):
            return None
        raise Damaged(f"expected {expected}, and found {shown(window[0].rstrip())}", start)


def nested(flat: str, opening: str, closing: str, depth: int = 4) -> str:
    """A regex for a balanced record in braces, of small depth, that does not backtrack."""
    inside = f"(?:{flat})*+"
    for _ in range(depth):
        inside = f"(?:{flat}|{opening}{inside}{closing})*+"
    return rf"\{{{inside}\}}"


def balanced_end(text: str, start: int, tokens: re.Pattern[str]) -> int | None:
    """The end of the brackets that open at `start`. `tokens` finds brackets, and steps over what hides them.

    Its group `open` is a string that has not ended yet, and `broken` is what no record can hold.
    """
    stack: list[str] = []
    for token in tokens.finditer(text, start, start + MAX_RECORD + 1):
        if token.lastgroup == "open":
            return None
        if token.lastgroup == "broken":
            raise Damaged("a string or an object in this record is not closed", token.end())
        mark = token[0]
        if mark in _CLOSERS:
            stack.append(_CLOSERS[mark])
            if len(stack) > MAX_DEPTH:
                raise Damaged(TOO_DEEP, token.end())
        elif mark in ("}", "]", ")"):
            if (closer := stack.pop()) != mark:
                raise Damaged(f"expected `{closer}` in this record, and found `{mark}`", token.end())
            if not stack:
                return token.end()
    return None
