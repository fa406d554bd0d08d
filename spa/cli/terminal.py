"""Writing to the standard streams. Nothing from an event or a file name can steer the terminal."""

import os
import sys
from contextlib import suppress
from typing import TextIO

from spa.wording import escaped

STYLES = {"bold": "1", "dim": "2", "red": "1;31", "green": "1;32", "yellow": "1;33", "cyan": "1;36"}


def columns() -> int:
    try:
        return os.get_terminal_size().columns or 80
    except OSError:
        return 80


def escaped_json(lines: bytes) -> bytes:
    """The same JSON Lines, with the control characters escaped that JSON allows but terminals obey."""
    if lines.isascii() and b"\x7f" not in lines:
        return lines
    from json import dumps

    return "".join(c if c.isprintable() or c == "\n" else dumps(c)[1:-1] for c in lines.decode()).encode()


class Palette:
    """Styles text for one stream, if that is a terminal that wants colour."""

    def __init__(self, stream: TextIO) -> None:
        self._on = stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"

    def __call__(self, text: str, style: str | None = None) -> str:
        text = escaped(text)
        return f"\x1b[{STYLES[style]}m{text}\x1b[0m" if self._on and style and text else text


def write(data: bytes) -> None:
    """Write to standard output at once, since a reader may be waiting on a live stream."""
    out = sys.stdout.buffer
    rest = memoryview(data)
    while rest:  # Under `python -u` the stream is raw, and a signal can cut a write short.
        rest = rest[out.write(rest) or 0 :]
    out.flush()


def show(lines: list[str]) -> None:
    """Write lines that are already escaped to standard output."""
    write("\n".join([*lines, ""]).encode(sys.stdout.encoding, "backslashreplace"))


def tell(message: str) -> None:
    """Write to standard error. Further lines are indented, so that none can pass for a report."""
    with suppress(OSError):  # There is no one left to tell.
        print("\n  ".join(map(escaped, message.split("\n"))), file=sys.stderr, flush=True)
