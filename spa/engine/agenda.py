"""Attempts and windows by the time at which they are due: a calendar queue.

Each lies unsorted in the bucket of its second or so. Only the first bucket is in order.
"""

from bisect import insort
from heapq import heappop, heappush
from operator import attrgetter
from typing import Any

from spa.automata.values import MISSING
from spa.engine.scheduled import Scheduled
from spa.events import NEVER, Micros
from spa.native import compiled

BUCKET_BITS = 20
LEAST_SWEPT = 8192
PREFETCHED = 32
_DUE = attrgetter("due")
_prefetching = compiled("spa.engine.memory")


class Agenda:
    def __init__(self) -> None:
        self.due = NEVER
        """Of the first."""
        self.latest = -NEVER
        """Nothing is due after this."""
        self.soon: list[Any] = []
        """In order: all that is due before `horizon`, from the place `first` on."""
        self.first = 0
        self.horizon = -NEVER
        self.buckets: dict[int, list[Any]] = {}
        self.numbers: list[int] = []
        """A heap of the buckets' numbers."""
        self.last_number = NEVER
        self.last_bucket: list[Any] = []
        """The one that was last added to."""
        self.room = LEAST_SWEPT

    def add(self, item: Scheduled, due: Micros) -> None:
        item.due = due
        if self.due == NEVER:
            self.soon, self.first, self.horizon = [item], 0, (due >> BUCKET_BITS) + 1 << BUCKET_BITS
        elif due >= self.horizon:
            if due >> BUCKET_BITS != self.last_number:
                self.last_number = number = due >> BUCKET_BITS
                if number not in self.buckets:
                    self.buckets[number] = []
                    heappush(self.numbers, number)
                self.last_bucket = self.buckets[number]
            self.last_bucket.append(item)
        elif due >= self.latest:
            self.soon.append(item)
        else:
            insort(self.soon, item, self.first, key=_DUE)
        if due < self.due:
            self.due = due
        if due > self.latest:
            self.latest = due
        self.room -= 1
        if self.room < 0:
            self._sweep()

    def pop(self) -> Any:
        item = self.soon[self.first]
        self.soon[self.first], item.due = None, NEVER
        self.first += 1
        self.room += 1
        self._find_first()
        return item

    def _find_first(self) -> None:
        while self.first == len(self.soon) and self.numbers:
            number = heappop(self.numbers)
            self.soon, self.first, self.horizon = self.buckets.pop(number), 0, number + 1 << BUCKET_BITS
            if _prefetching:
                _prefetching.touch(self.soon)
            if number == self.last_number:
                self.last_number, self.last_bucket = NEVER, []
            if not _is_in_order(self.soon):
                self.soon.sort(key=_DUE)
        if self.first == len(self.soon):
            self.due = NEVER
            return
        if self.first > LEAST_SWEPT and 2 * self.first > len(self.soon):
            self.soon, self.first = self.soon[self.first :], 0
        if self.first % PREFETCHED == 0 and _prefetching:
            _prefetching.prefetch(self.soon[self.first : self.first + PREFETCHED])
        item = self.soon[self.first]
        self.due = item.due

    def _sweep(self) -> None:
        """What ends early stays here until its time, or until there are twice as many as before."""
        self.soon, self.first = [item for item in self.soon[self.first :] if item.key is not MISSING], 0
        self.room = len(self.soon) + LEAST_SWEPT
        for bucket in self.buckets.values():
            bucket[:] = [item for item in bucket if item.key is not MISSING]
            self.room += len(bucket)
        self._find_first()


def _is_in_order(items: list[Any]) -> bool:
    """They mostly are, since a query has one window."""
    before = -NEVER
    for item in items:
        if item.due < before:
            return False
        before = item.due
    return True
