"""The stream's clock. Puts events in order within the lateness, and says at which clock each is taken.

The clock is the latest moment so far, less the lateness, and never goes back. With a lateness of 2:

    arrives    a@5   b@4   c@9   d@3   e@8
    taken                  b a   d            d is late. It is taken at once, and its clock is 7
    clock      3     3     7     7     7      c and e are held until the clock reaches them, or the input ends
"""

from bisect import bisect_right
from itertools import islice
from typing import Any

from spa.deferred import NamedTuple
from spa.errors import InputError
from spa.events import NEVER, EventBatch, Micros
from spa.events.batch import parsed
from spa.events.ranks import rows_behind, running_max

MOST_UNDATED = 10_000
"""How many events may come before the first time, where a query needs times."""


class Stretch(NamedTuple):
    """Events to feed together, and the time to which the clock then moves."""

    batch: EventBatch
    clocks: list[Micros] | None
    """None if no query needs times."""
    until: Micros | None
    late: frozenset[int] = frozenset()
    """The rows that are."""


class Straggler(NamedTuple):
    """A source's first late event, and the most by which any of its events was behind."""

    line: int
    time: Micros
    behind: Micros
    most_behind: Micros


class HeldPart(NamedTuple):
    batch: EventBatch
    start: int = 0
    """Where what is left of it begins."""

    @property
    def left(self) -> int:
        return self.batch.size - self.start


class Held:
    """The events that wait for the clock. Their moments are the clocks at which they will be taken.

    They lie in a few sorted parts, each at most half as long as the one before, so none is moved often.
    """

    def __init__(self) -> None:
        self._parts: list[HeldPart] = []

    def add(self, batch: EventBatch) -> None:
        while self._parts and self._parts[-1].left < 2 * batch.size:
            last, start = self._parts.pop()
            batch = EventBatch.joined([last.take(slice(start, None)), batch])
        self._parts.append(HeldPart(batch.in_order()))

    def until(self, time: Micros, keep: bool = False) -> EventBatch:
        parts, left = [], []
        for batch, start in self._parts:
            if (end := bisect_right(batch.moments, time, start)) > start:
                parts.append(batch.take(slice(start, end)))
            if end < batch.size:
                left.append(
                    HeldPart(batch.take(slice(end, None))) if 2 * end > batch.size else HeldPart(batch, end)
                )
        self._parts = self._parts if keep else left
        return EventBatch.joined(parts).in_order()


class Ordering:
    def __init__(self, lateness: Micros, timed_query: str | None) -> None:
        self.lateness = lateness
        self.timed_query = timed_query
        """A query that needs times, if there is one."""
        self.latest: Micros | None = None
        self.newest: Micros | None = None
        """What events are late beside. It is `latest`, but for the time that has passed in silence since."""
        self.held = Held()
        self.undated = EventBatch.empty()
        self.late = 0
        self.stragglers: dict[str, Straggler] = {}

    def admit(self, batch: EventBatch) -> Stretch:
        if self.timed_query and (self.undated.size or not batch.is_rising()):
            batch = self._dated(batch)
        if not batch.size:
            return Stretch(batch, None, None)
        moments = batch.moments
        if not self.lateness and batch.is_rising() and (self.latest is None or moments[0] >= self.latest):
            self.latest = self.newest = moments[-1]
            return Stretch(batch, moments if self.timed_query else None, self.latest)
        clocks, late = self._clocks(batch)
        if not self.lateness or self.latest is None:
            return Stretch(batch, clocks if self.timed_query else None, self.latest, frozenset(late))
        waiting = batch.take(slice(None))
        waiting.moments, late_rows = clocks, {id(waiting.rows[row]) for row in late}
        self.held.add(waiting)
        stretch = self._release(self.latest - self.lateness)
        rows = enumerate(stretch.batch.rows) if late else ()
        return stretch._replace(late=frozenset(place for place, row in rows if id(row) in late_rows))

    def _clocks(self, batch: EventBatch) -> tuple[list[Micros], list[int]]:
        """And the rows that are late. One that moves nothing is taken as if it were the latest."""
        moments, lateness = batch.moments, self.lateness
        first = -NEVER if self.newest is None else self.newest
        newest = running_max(moments, first)
        clocks, late = newest, rows_behind(moments, newest, lateness)
        if lateness:
            clocks = (
                [newest[row] if each is None else each for row, each in enumerate(moments)]
                if None in moments
                else moments[:]
            )
        for row in late:
            self._note_late(batch, row, newest[row] - moments[row])
            clocks[row] = newest[row] - lateness
        if self.latest is not None and self.latest > first:
            clocks = [max(each, self.latest - lateness) for each in clocks]
        if newest[-1] > -NEVER:
            self.newest = newest[-1]
            self.latest = self.newest if self.latest is None else max(self.latest, self.newest)
        return clocks, late

    def _note_late(self, batch: EventBatch, row: int, behind: Micros) -> None:
        self.late += 1
        known = self.stragglers.get(source := batch.sources[row])
        if known is None:
            self.stragglers[source] = Straggler(batch.lines[row], batch.times[row], behind, behind)
        elif behind > known.most_behind:
            self.stragglers[source] = known._replace(most_behind=behind)

    def _dated(self, batch: EventBatch) -> EventBatch:
        """An event without a time takes the latest before it or, at the very start, the first after it."""
        if self.latest is not None and None not in batch.times:
            return batch
        batch, self.undated = EventBatch.joined([self.undated, batch]).take(slice(None)), EventBatch.empty()
        time = self.latest
        if time is None:
            time = next((each for each in batch.moments if each is not None), None)
            if time is None:
                self.undated = batch
                if batch.size > MOST_UNDATED:
                    self.refuse_undated()
                return EventBatch.empty()
            batch.moments = [time, *batch.moments[1:]]
        moments: list[Any] = list(batch.moments)
        for row, own in enumerate(batch.times):
            if own is None:
                batch.times[row] = time
            elif moments[row] is not None:
                time = max(time, own)
        batch.moments = moments
        return batch

    def refuse_undated(self) -> None:
        if self.undated.size:
            event = parsed(self.undated.rows[0])
            fields = ", ".join(ascii(name)[1:-1][:40] for name in islice(event, 12) if name != "type")
            hint = f" (there are: {fields})" if fields else ""
            cure = f"name the field that holds them with --time-field{hint}"
            cure += ", or their spelling with --time-format"
            if "message" in event and (len(event) == 2 or event["type"] == "line"):
                cure = "give --time-format if lines begin with one, or --time-field for a line rule's capture"
            raise InputError(
                f"{self.undated.sources[0]}: the query `{self.timed_query}` needs times, "
                f"and the events have none; {cure}"
            )

    def advance(self, time: Micros, is_idle: bool = False) -> Stretch:
        """Time that `is_idle` has only passed in silence, and makes no event late."""
        self.latest = time if self.latest is None else max(self.latest, time)
        if not is_idle:
            self.newest = time if self.newest is None else max(self.newest, time)
        return self._release(self.latest - self.lateness)

    def drain(self) -> Stretch:
        self.refuse_undated()
        return self._release(self.latest) if self.latest is not None else Stretch(self.undated, None, None)

    def _release(self, until: Micros) -> Stretch:
        batch = self.held.until(until)
        return Stretch(batch, batch.moments if self.timed_query else None, until)
