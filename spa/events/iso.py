"""How spa writes a time."""

from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

from spa.events.model import SECOND, Micros, Record

EARLIEST, LATEST = -62_135_596_800 * SECOND, 253_402_300_800 * SECOND - 1  # years 1 and 9999
_TWO_DIGITS = [f"{number:02}" for number in range(60)]


def iso(time: Micros) -> str:
    """`2026-01-01T00:00:00Z`, with milliseconds or microseconds where it has them."""
    within = EARLIEST if time < EARLIEST else LATEST if time > LATEST else time
    second, micro = within // 1_000_000, within % 1_000_000
    start = _minute_text(second // 60) + _TWO_DIGITS[second % 60]
    if micro % 1000:
        return f"{start}.{micro:06}Z"
    return f"{start}.{micro // 1000:03}Z" if micro else start + "Z"


def place_of(record: Record) -> dict[str, Any]:
    """Where and when an event came, as reports give it."""
    _, _, time, source, line = record
    return {"source": source, "line": line, "time": None if time is None else iso(time)}


@lru_cache(256)
def _minute_text(minute: int) -> str:
    return (datetime(1970, 1, 1) + timedelta(minutes=minute)).isoformat()[:17]
