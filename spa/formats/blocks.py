"""Cuts a source's text into blocks for its parser, and keeps what the parser cannot use yet."""

import re

from spa.formats.options import MAX_RECORD

# Left by crashes, `cat` of marked files, JSON text sequences and DOS.
FILLER = "\0\ufeff\x1e\x1a"
_RETRIED_FREELY = 1 << 14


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
            text = text.lstrip("\0")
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

    def drop_zeros(self) -> None:
        """Shorten the open line if it is only the zeros that a crash left."""
        text = self.text()
        if text.endswith("\0"):
            self.keep(text.rstrip("\0") + "\0", self._held)


def tidy_lines(block: str) -> str:
    """Whole lines without carriage returns at their ends, or filler at their starts."""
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
