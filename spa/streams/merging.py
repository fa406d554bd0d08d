"""Several inputs as one stream, in the order of their times.

Each input keeps its own order. An event's rank is the latest time that its input has shown up to
it, and equal ranks go to the earlier input, so the result does not depend on how batches are cut.
Undated inputs rank before all others, and so are read in turn.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import accumulate
from operator import itemgetter
from typing import Any

from spa.events import Batch, Micros

UNDATED: Micros = -(2**70)


class _Head:
    """The part of an input's batch that has not been given out."""

    def __init__(self, batch: Batch, floor: Micros) -> None:
        self.batch = batch
        self.start = 0
        self.ranks = [UNDATED if time is None else time for time in batch.times]
        if self.ranks and (self.ranks[0] < floor or self.ranks != sorted(self.ranks)):
            self.ranks = list(accumulate(self.ranks, max, initial=floor))[1:]
        self.last = max(floor, *self.ranks[-1:], UNDATED if batch.horizon is None else batch.horizon)

    @property
    def first(self) -> Micros:
        return self.ranks[self.start] if self.start < len(self.ranks) else self.last


class Merger:
    """Holds at most one batch of each input. `pop` only when every input that may lag has one."""

    def __init__(self) -> None:
        self._heads: list[tuple[Micros, int, _Head]] = []
        self._floors: dict[int, Micros] = {}

    def __bool__(self) -> bool:
        return bool(self._heads)

    def add(self, index: int, batch: Batch) -> None:
        head = _Head(batch, self._floors.get(index, UNDATED))
        self._floors[index] = head.last
        heappush(self._heads, (head.first, index, head))

    def pop(self) -> tuple[Batch, int]:
        """The next events in order, and the input whose batch they use up."""
        _, index, spent = heappop(self._heads)
        bound = (spent.last, index)
        taking = {index: spent}
        while self._heads and self._heads[0][:2] < bound:
            _, index, head = heappop(self._heads)
            taking[index] = head
            if (head.last, index) < bound:
                bound, spent = (head.last, index), head
        if len(taking) == 1 and spent.start == 0:
            return spent.batch, bound[1]

        ranks: list[Micros] = []
        columns: tuple[list[Any], ...] = ([], [], [], [])
        for index, head in sorted(taking.items()):
            end = (bisect_right if index <= bound[1] else bisect_left)(head.ranks, bound[0], head.start)
            batch, part = head.batch, slice(head.start, end)
            ranks += head.ranks[part]
            for column, values in zip(
                columns, (batch.events, batch.times, batch.sources, batch.lines), strict=True
            ):
                column.extend(values[part])
            head.start = end
            if head is not spent:
                heappush(self._heads, (head.first, index, head))
        if len(ranks) > 1:
            in_order = itemgetter(*sorted(range(len(ranks)), key=ranks.__getitem__))
            columns = tuple(list(in_order(column)) for column in columns)
        batch = spent.batch
        merged = Batch(
            *columns,
            lines_read=batch.lines_read,
            passed_over=batch.passed_over,
            horizon=batch.horizon,
            unreadable=batch.unreadable,
            notes=batch.notes,
        )
        return merged, bound[1]


def merge(inputs: Sequence[Iterator[Batch]]) -> Iterator[Batch]:
    if len(inputs) == 1:
        yield from inputs[0]
        return
    merger = Merger()

    def refill(index: int) -> None:
        if (batch := next(inputs[index], None)) is not None:
            merger.add(index, batch)

    for index in range(len(inputs)):
        refill(index)
    while merger:
        batch, index = merger.pop()
        yield batch
        refill(index)
