"""How counts, lists, lengths of time and outside text are spelled for people."""

import re
from collections.abc import Sequence

from spa.errors import UsageError
from spa.events import SECOND, Micros

LONGEST_VALUE = 60
UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
"""In seconds."""
LONGEST_DURATION = 1000 * 365 * 86400


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def listed(items: Sequence[str], joint: str = "and", most: int | None = 6) -> str:
    if most and len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} others"]
    return f" {joint} ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


def clipped(text: str, longest: int = LONGEST_VALUE) -> str:
    return text if len(text) <= longest else text[: longest - 3] + "..."


def escaped(text: str, kept: str = "") -> str:
    """Control and invisible characters are spelled out, as in `\\x1b`, unless they are `kept`."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in kept else c.encode("unicode_escape").decode() for c in text)


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()


def duration(value: str | float) -> Micros:
    """`500ms`, `5s`, `10m`, `1h`, `2d`, or a number of seconds."""
    text = str(value).strip()
    number = text.rstrip("smhd")
    try:
        seconds = float(number) * UNITS[text[len(number) :] or "s"]
    except (ValueError, KeyError):
        seconds = -1
    if not 0 <= seconds <= LONGEST_DURATION:
        raise UsageError(f"`{text}` is not a duration such as 500ms, 5s, 10m, 1h or 2d")
    return round(seconds * SECOND)


def duration_text(length: Micros) -> str:
    if 0 < length < SECOND:
        return f"{length / 1000:g}ms"
    parts = []
    for unit in "dhm":
        whole, length = divmod(length, int(UNITS[unit]) * SECOND)
        parts += [f"{whole}{unit}"] * bool(whole)
    if length or not parts:
        parts.append(f"{length / SECOND:.6f}".rstrip("0").rstrip(".") + "s")
    return " ".join(parts)
