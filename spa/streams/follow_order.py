"""Backlogs in the order of their times.

After a pause, each live input has a backlog. Feeding one whole would move the clock past the
others' events, and fire their deadlines falsely. So events wait in their input's lane until every
input that is behind has been read as far. An input that is caught up holds nothing back.

What `release` gives depends only on the calls to `add` and `release`, so a journal can replay them.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterator
from itertools import accumulate
from typing import Any

from spa.events import Batch, Micros

BEGINNING: Micros = -(2**62)
HELD_EVENTS = 20_000
"""Lanes are refilled until they hold about this many between them."""


class _Lane:
    def __init__(self) -> None:
        self.columns: tuple[list[Any], ...] = ([], [], [], [])
        self.ranks: list[Micros] = []
        """For each event, the latest time up to it: a lane keeps its own order."""


class Backlog:
    def __init__(self) -> None:
        self._lanes: dict[str, _Lane] = {}
        self._arrived: list[tuple[str, Batch]] = []
        self._horizon: Micros | None = None
        self._reach: dict[str, Micros] = {}

    def __bool__(self) -> bool:
        return bool(self._lanes or self._arrived or self._horizon is not None)

    def has_room(self, lane: str) -> bool:
        held = self._lanes.get(lane)
        return held is None or len(held.ranks) < HELD_EVENTS // len(self._lanes)

    def add(self, lane: str, batch: Batch) -> None:
        """An event without a time ranks with the one before it."""
        self._arrived.append((lane, batch))

    def limit(self, behind: Collection[str]) -> Micros | None:
        """How far it is safe to release while these lanes have more to come. None is all the way."""
        lanes = {*behind, *self._lanes, *(lane for lane, _ in self._arrived)}
        if not behind or len(lanes) == 1:
            self._reach.clear()
            return None
        for lane, batch in self._arrived:
            times = (time for time in (*batch.times, batch.horizon) if time is not None)
            self._reach[lane] = max(self._reach.get(lane, BEGINNING), max(times, default=BEGINNING))
        for lane, held in self._lanes.items():
            self._reach[lane] = max(self._reach.get(lane, BEGINNING), held.ranks[-1])
        return min(self._reach.get(lane, BEGINNING) for lane in behind)

    def would_release(self, limit: Micros | None) -> bool:
        if limit is None or self._arrived:
            return bool(self)
        return any(held.ranks[0] <= limit for held in self._lanes.values())

    def release(self, limit: Micros | None) -> Batch:
        arrived, self._arrived = self._arrived, []
        if limit is None and len(arrived) == 1 and not self:
            return arrived[0][1]
        for lane, batch in arrived:
            self._hold(lane, batch)
        ranks: list[Micros] = []
        columns: tuple[list[Any], ...] = ([], [], [], [])
        for name, held in sorted(self._lanes.items()):
            end = len(held.ranks) if limit is None else bisect_right(held.ranks, limit)
            for taken, waiting in zip((ranks, *columns), (held.ranks, *held.columns), strict=True):
                taken += waiting[:end]
                del waiting[:end]
            if not held.ranks:
                del self._lanes[name]
        order = sorted(range(len(ranks)), key=ranks.__getitem__)
        return Batch(
            *([column[place] for place in order] for column in columns),
            lines_read=sum(batch.lines_read for _, batch in arrived),
            passed_over=sum(batch.passed_over for _, batch in arrived),
            horizon=self._released_horizon(limit),
            unreadable=[line for _, batch in arrived for line in batch.unreadable],
            notes=[note for _, batch in arrived for note in batch.notes],
        )

    def held(self) -> Iterator[tuple[str, Batch]]:
        """Adding these to an empty backlog gives this one."""
        for name, lane in self._lanes.items():
            yield name, Batch(*lane.columns)
        if self._horizon is not None:
            yield "", Batch([], [], [], [], horizon=self._horizon)
        yield from self._arrived

    def _hold(self, name: str, batch: Batch) -> None:
        if batch.horizon is not None:
            self._horizon = batch.horizon if self._horizon is None else max(self._horizon, batch.horizon)
        if batch.events:
            lane = self._lanes.setdefault(name, _Lane())
            times = (BEGINNING if time is None else time for time in batch.times)
            lane.ranks[-1:] = accumulate([*lane.ranks[-1:], *times], max)
            for column, values in zip(
                lane.columns, (batch.events, batch.times, batch.sources, batch.lines), strict=True
            ):
                column.extend(values)

    def _released_horizon(self, limit: Micros | None) -> Micros | None:
        horizon = self._horizon
        if horizon is None or limit is None or horizon <= limit:
            self._horizon = None
            return horizon
        return None if limit == BEGINNING else limit
