"""Shared memory, in which one worker leaves a shard batch for another. The parent sees only where."""

import mmap
import pickle
from types import SimpleNamespace
from typing import Any, NamedTuple

SEGMENT_BYTES = 2**20
SEGMENTS_PER_WORKER = 32
MOST_SEGMENTS = 512
FEWEST_BYTES = 4096
"""Less is as cheap to send through the pipes."""
FREE, TAKEN = b"\0", b"\1"


class SegmentRef(NamedTuple):
    segment: int
    size: int


class SharedSegments:
    """Made before the workers are forked. A page takes memory only once it has been used."""

    def __init__(self, workers: int) -> None:
        self._each = min(SEGMENTS_PER_WORKER, MOST_SEGMENTS // workers)
        self._marks = mmap.mmap(-1, workers * self._each)
        self._space = mmap.mmap(-1, workers * self._each * SEGMENT_BYTES)

    def leave(self, worker: int | None, content: Any) -> SegmentRef | bytes:
        """Pickled, and given back so if no segment suits it. The parent has none."""
        written: list[Any] = []
        # Long bytes, and Arrow's buffers, are handed over as they are, where `dumps` would copy them.
        pickle.dump(content, SimpleNamespace(write=written.append), pickle.HIGHEST_PROTOCOL)
        pieces = [pickle.PickleBuffer(each).raw() for each in written]
        size = sum(map(len, pieces))
        segment = (
            -1 if worker is None else self._marks.find(FREE, worker * self._each, (worker + 1) * self._each)
        )
        if segment < 0 or not FEWEST_BYTES <= size <= SEGMENT_BYTES:
            return b"".join(pieces)
        self._marks[segment : segment + 1] = TAKEN
        self._space.seek(segment * SEGMENT_BYTES)
        for piece in pieces:
            self._space.write(piece)
        return SegmentRef(segment, size)

    def take(self, reference: SegmentRef | bytes) -> Any:
        """What was left."""
        if isinstance(reference, bytes):
            return pickle.loads(reference)
        start = reference.segment * SEGMENT_BYTES
        content = pickle.loads(memoryview(self._space)[start : start + reference.size])
        self._marks[reference.segment : reference.segment + 1] = FREE
        return content
