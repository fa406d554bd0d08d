"""Reads many ISO 8601 times of one day at once, with no Python code run for each.

Joined, texts of one layout form a grid. A column of its digits is spread over the 64-bit lanes of one
long integer, so that one multiplication weighs that digit in all the times, and one addition sums them.
"""

import sys
from functools import lru_cache

from spa.deferred import regex
from spa.events.model import SECOND, Micros

_LAYOUT = regex(rb"0000-00-00[T ]00:00:00(?:[.,](0{1,9}))?(?:Z|[+-]00:?00)?\n")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_CLOCK_WEIGHTS = {11: 36_000, 12: 3_600, 14: 600, 15: 60, 17: 10, 18: 1}
_FRACTION = 20
_TENS = (14, 17)


@lru_cache(64)
def _weights(shape: bytes) -> list[tuple[int, int | None]]:
    """Each digit's place and its worth in microseconds, or None for a digit that must not vary."""
    layout = _LAYOUT.fullmatch(shape)
    if layout is None:
        return []
    worth = {place: seconds * SECOND for place, seconds in _CLOCK_WEIGHTS.items()}
    worth |= {_FRACTION + digit: 100_000 // 10**digit for digit in range(len(layout[1] or ""))}
    return [(place, worth.get(place)) for place, mark in enumerate(shape) if mark == ord("0")]


def same_day_times(texts: list[str], first: Micros) -> list[Micros] | None:
    """`first` is the time of the first text. None unless all have its layout, its date and its offset."""
    grid = "\n".join([*texts, ""]).encode("ascii", "replace")
    count, width = len(texts), len(texts[0]) + 1
    shape = grid[:width].translate(_DIGITS_TO_ZERO)
    weights = _weights(shape) if width < 40 else None
    if not weights or first < 86_400 * SECOND or grid.translate(_DIGITS_TO_ZERO) != shape * count:
        return None
    lanes, total, common = bytearray(8 * count), 0, first
    for place, weight in weights:
        column = grid[place::width]
        if column == column[:1] * count:
            continue
        if weight is None or (place in _TENS and column.translate(None, b"012345")):
            return None
        if place in (11, 12) and max(texts)[11:13] > "23":
            return None
        lanes[::8] = column
        total += int.from_bytes(lanes, "little") * weight
        common -= column[0] * weight
    lanes[::8] = b"\1" * count
    total += int.from_bytes(lanes, "little") * common
    times = memoryview(total.to_bytes(8 * count, sys.byteorder)).cast("q").tolist()
    return times if sys.byteorder == "little" else times[::-1]
