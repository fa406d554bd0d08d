"""Shared memory, in which one worker leaves a parcel for another. Only a ticket passes the parent."""

import mmap
import pickle
from typing import Any, NamedTuple

LOCKER_BYTES = 512 * 1024
LOCKERS_PER_WORKER = 64
MOST_LOCKERS = 512
FEWEST_BYTES = 4096
"""Less is as cheap to send through the pipes."""
FREE, TAKEN = b"\0", b"\1"


class Ticket(NamedTuple):
    locker: int
    size: int


class Lockers:
    """Made before the workers are forked. A page takes memory only once it has been used."""

    def __init__(self, workers: int) -> None:
        self._each = min(LOCKERS_PER_WORKER, MOST_LOCKERS // workers)
        self._marks = mmap.mmap(-1, workers * self._each)
        self._space = mmap.mmap(-1, workers * self._each * LOCKER_BYTES)

    def leave(self, worker: int, data: bytes) -> Ticket | bytes:
        """The data itself if no locker of this worker suits it."""
        locker = self._marks.find(FREE, worker * self._each, (worker + 1) * self._each)
        if locker < 0 or not FEWEST_BYTES <= len(data) <= LOCKER_BYTES:
            return data
        self._marks[locker : locker + 1] = TAKEN
        self._space[locker * LOCKER_BYTES : locker * LOCKER_BYTES + len(data)] = data
        return Ticket(locker, len(data))

    def take(self, ticket: Ticket) -> Any:
        """What was left there, unpickled."""
        start = ticket.locker * LOCKER_BYTES
        content = pickle.loads(memoryview(self._space)[start : start + ticket.size])
        self._marks[ticket.locker : ticket.locker + 1] = FREE
        return content
