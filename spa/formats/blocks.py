"""Cuts a source's text into blocks for its parser, and keeps what the parser cannot use yet."""

import re

from spa.deferred import NamedTuple
from spa.formats.options import MAX_RECORD, TOO_LONG

# Left by crashes, `cat` of marked files, JSON text sequences and DOS.
FILLER = "\0\ufeff\x1e\x1a"
_RETRIED_FREELY = 1 << 14
_HOLE = "\0" * 16


class Cut(NamedTuple):
    text: str
    """Whole lines, without the last line end."""
    raw: str
    """The same, with what could not be read."""
    rest: str
    any_line: bool
    faults: list[tuple[int, str]]
    """Each with the position of its line."""
    broken: bool
    """Whether so much was dropped that no line can be held for the next block."""


class TextBuffer:
    """Text that has been decoded and not yet consumed."""

    def __init__(self) -> None:
        self._pieces: list[str] = []
        self.size = 0
        self.skipping = False
        """Whether the rest of an overlong line is being dropped."""
        self._open_line = 0
        self._held = 0

    def add(self, text: str) -> None:
        if self.skipping:
            end = text.find("\n")
            if end < 0:
                return
            text, self.skipping = text[end:], False
        if not self.size:
            text = "" if text[:1] == "\0" and text == "\0" * len(text) else text.lstrip("\0")
        self._pieces.append(text)
        self.size += len(text)
        end = text.rfind("\n")
        self._open_line = self._open_line + len(text) if end < 0 else len(text) - end - 1

    def text(self) -> str:
        if len(self._pieces) != 1:
            self._pieces = ["".join(self._pieces)]
        return self._pieces[0]

    def keep(self, text: str, held: int = 0) -> None:
        """Replace the content by its end, of which the parser has already seen `held` characters."""
        self._pieces, self.size, self._held = [text], len(text), held
        self._open_line = len(text) - text.rfind("\n") - 1

    def worth_parsing(self, free_form: bool) -> bool:
        """A long unfinished record is tried again only when it has doubled, which keeps the cost linear."""
        ready = self.size if free_form else self.size - self._open_line
        if self._held <= _RETRIED_FREELY:
            return ready > self._held
        return ready >= min(2 * self._held, max(MAX_RECORD, self._held) + 1)

    @property
    def overflowing(self) -> bool:
        return self._open_line > MAX_RECORD + 1  # room for the CR of a CRLF

    def whole_lines(self, final: bool) -> Cut:
        """The lines that have ended, with those that cannot be read left empty. Follow it with `hold`."""
        text = self.text()
        end = text.rfind("\n")
        if final and text[end + 1 :].strip("\0"):
            text, end = text + "\n", len(text)
        lines, rest = text[: max(end, 0)], text[end + 1 :]
        raw = lines
        faults: list[tuple[int, str]] = []
        if len(lines) > MAX_RECORD or ("\0" in lines and _HOLE in lines):
            sound = "\n".join(_sound(line, at, faults) for at, line in enumerate(lines.split("\n")))
            lines = sound if faults else lines
        if len(rest) > MAX_RECORD + 1:
            # The line is counted when its end comes.
            rest = _sound(rest, text.count("\n"), faults)
            self.skipping = bool(faults) and faults[-1] == (text.count("\n"), TOO_LONG)
            return Cut(lines, raw, rest, end >= 0, faults, True)
        return Cut(lines, raw, rest, end >= 0, faults, bool(faults) and len(raw) > MAX_RECORD)

    def hold(self, cut: Cut, count: int) -> None:
        """Keep the last `count` of the cut's lines, and what came after them."""
        start = len(cut.raw)
        for _ in range(count):
            start = cut.raw.rfind("\n", 0, start)
        kept = cut.raw[start + 1 :] + "\n" if count else ""
        self.keep(kept + cut.rest, len(kept))


def _sound(line: str, at: int, faults: list[tuple[int, str]]) -> str:
    """After a crash, half a line may be followed by a hole of zeros and the first line after the restart."""
    before, _, line = line.rpartition(_HOLE)
    if before.strip("\0"):
        faults.append((at, "it breaks off in a run of zero bytes; what follows them is read"))
    if len(line.rstrip("\r")) > MAX_RECORD:
        faults.append((at, TOO_LONG))
        return ""
    return line


def without_colours(text: str) -> str:
    return re.sub(r"\x1b(?:\[[\d;:]*+[mK]|\(B)", "", text) if "\x1b" in text else text


def tidy_lines(block: str) -> str:
    """Whole lines without colours, filler at their starts, or carriage returns and zeros at their ends."""
    block = without_colours(block)
    if "\0" in block:
        block = re.sub(r"(?m)(?<!\0)\0++(?=\r*+$|[,;\t|\"])", "", block)
    if "\r" in block:
        while "\r\r" in block:
            block = re.sub(r"\r+", "\r", block)
        block = block.replace("\r\n", "\n").removesuffix("\r")
    if any(map(block.__contains__, FILLER)):
        block = re.sub(f"(?m)^[{FILLER}]+", "", block)
    return block


def ends_lines_with_cr(sample: str) -> bool:
    """Whether a carriage return alone ends lines, as in files from old Macs and some spreadsheets."""
    if "\r" not in sample:
        return False
    if "\n" not in sample:
        return True
    return (
        "\r\n" not in sample
        and sample.count("\r") > sample.count("\n")
        and sample.find("\r") < sample.find("\n")
    )
