"""What is done to each event's time and place on its way to a shard. `spa.native.masks` does it faster."""

import struct
from collections.abc import Sequence
from itertools import compress
from typing import Any

from spa.events import Micros
from spa.native import compiled

Mask = bytes
"""For each item of a sequence 1 if it is meant, else 0."""
Times = Sequence[Micros | None]


def chosen(values: Sequence[Any], mask: Mask) -> list[Any]:
    native = compiled("masks")
    return native.chosen(values, mask) if native else list(compress(values, mask))


def packed_times(times: Any) -> tuple[bytes | Times, bool]:
    """As bytes unless some are None, and whether they are bytes and never fall."""
    if native := compiled("masks"):
        return native.packed_times(times)  # type: ignore[no-any-return]
    try:
        return struct.pack(f"{len(times)}q", *times), sorted(times) == list(times)
    except struct.error:
        return times, False


def unpacked_times(times: bytes | Times) -> Times:
    return memoryview(times).cast("q").tolist() if isinstance(times, bytes) else times
