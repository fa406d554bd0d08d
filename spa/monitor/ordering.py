"""Puts events in order within the lateness, and cuts the stream where its time falls."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, compress, count, islice
from operator import gt, itemgetter
from typing import Any, NamedTuple

from spa.errors import InputError
from spa.events import Batch, Event, Micros

MOST_UNDATED = 10_000
"""How many events may come before the first time, where a query needs times."""
Row = tuple[Event, Any, str, int]


class Stretch(NamedTuple):
    """Events to feed together, as columns, and the time to which the clock then moves."""

    events: Sequence[Event]
    times: Sequence[Any]
    sources: Sequence[str]
    lines: Sequence[int]
    until: Micros | None
    texts: Sequence[str] | None = None


class Ordering:
    def __init__(self, lateness: Micros, timed_query: str | None) -> None:
        self.lateness = lateness
        self.timed_query = timed_query
        """A query that needs times, if there is one."""
        self.latest: Micros | None = None
        self.held: list[Row] = []
        self.undated: list[Row] = []
        self.late: list[Event] = []
        """The late events, for the caller to count and clear."""

    def admit(self, batch: Batch) -> Iterator[Stretch]:
        columns: Any = batch.events, batch.times, batch.sources, batch.lines
        if not batch.events:
            return
        try:
            is_rising = not self.undated and batch.times[0] is not None and _is_rising(batch.times)
        except TypeError:
            is_rising = False
        if not is_rising and (self.undated or None in batch.times):
            if self.timed_query is None:
                yield from self._partly_dated(columns)
                return
            columns = self._dated(list(zip(*columns, strict=True)))
        if not columns:
            return
        times = columns[1]
        if is_rising and not self.lateness and (self.latest is None or times[0] >= self.latest):
            self.latest = times[-1]
            yield Stretch(columns[0], times, columns[2], columns[3], times[-1], batch.texts)
        else:
            yield from self._reordered(columns) if self.lateness else self._as_they_come(columns)

    def _partly_dated(self, columns: Any) -> Iterator[Stretch]:
        """No query needs times, so events without one pass as they are."""
        if not self.lateness or (self.latest is None and not any(columns[1])):
            dated = [index for index, time in enumerate(columns[1]) if time is not None]
            self._find_late([columns[0][index] for index in dated], [columns[1][index] for index in dated])
            yield Stretch(columns[0], columns[1], columns[2], columns[3], None)
            return
        for row in zip(*columns, strict=True):
            single = [[each] for each in row]
            yield from [_stretch([row], None)] if row[1] is None else self._reordered(single)

    def _dated(self, rows: list[Row]) -> Any:
        """An event without a time takes the one before it or, at the very start, the first after it."""
        rows, self.undated = self.undated + rows, []
        time = (
            self.latest
            if self.latest is not None
            else next((row[1] for row in rows if row[1] is not None), None)
        )
        if time is None:
            self.undated = rows
            if len(rows) > MOST_UNDATED:
                self.refuse_undated()
            return None
        dated = [
            (event, time := time if own is None else own, source, line) for event, own, source, line in rows
        ]
        return list(zip(*dated, strict=True))

    def refuse_undated(self) -> None:
        if self.undated:
            event, _, source, _ = self.undated[0]
            fields = ", ".join(ascii(name)[1:-1][:40] for name in islice(event, 12) if name != "type")
            hint = f" (there are: {fields})" if fields else ""
            cure = f"name the field that holds them with --time-field{hint}"
            if "message" in event and (len(event) == 2 or event["type"] == "line"):
                cure = "give --time-format if lines begin with one, or --time-field for a line rule's capture"
            raise InputError(
                f"{source}: the query `{self.timed_query}` needs times, and the events have none; {cure}"
            )

    def _find_late(self, events: Sequence[Event], times: Sequence[Micros]) -> tuple[list[int], list[Micros]]:
        """The places of the late events, and the latest time before each event."""
        if not times:
            return [], []
        before = list(accumulate(times, max, initial=times[0] if self.latest is None else self.latest))
        self.latest = before.pop()
        late = [
            index
            for index in compress(count(), map(gt, before, times))
            if before[index] - times[index] > self.lateness
        ]
        self.late += [events[index] for index in late]
        return late, before

    def _as_they_come(self, columns: Any) -> Iterator[Stretch]:
        events, times, sources, lines = columns
        self._find_late(events, times)
        falls = compress(count(1), map(gt, times, islice(times, 1, None))) if self.timed_query else ()
        start = 0
        for end in (*falls, len(times)):
            part = slice(start, start := end)
            yield Stretch(events[part], times[part], sources[part], lines[part], times[end - 1])

    def _reordered(self, columns: Any) -> Iterator[Stretch]:
        rows = list(zip(*columns, strict=True))
        reached = self.latest
        late, before = self._find_late(columns[0], columns[1])
        start = 0
        for index in (*late, len(rows)):
            latest = before[index] if index < len(rows) else self.latest
            if start < index:
                self.held += rows[start:index]
                yield self._release(latest, has_moved=latest != reached)
            if index < len(rows):
                yield _stretch([rows[index]], rows[index][1])
            start, reached = index + 1, latest

    def _release(self, latest: Any, has_moved: bool = True) -> Stretch:
        self.held.sort(key=itemgetter(1))
        watermark = latest - self.lateness
        ready = bisect_right(self.held, watermark, key=itemgetter(1))
        rows = self.held[:ready]
        del self.held[:ready]
        return _stretch(rows, watermark if has_moved or rows else None)

    def advance(self, time: Micros) -> Stretch:
        self.latest = time if self.latest is None else max(self.latest, time)
        return self._release(time)

    def drain(self) -> Stretch:
        self.refuse_undated()
        return (
            self._release(self.latest + self.lateness)
            if self.lateness and self.latest is not None
            else _stretch([], None)
        )


def _is_rising(times: Any) -> bool:
    # Sorting what is already sorted is the quickest comparison that Python has.
    return sorted(times) == (times if type(times) is list else list(times))


def _stretch(rows: list[Row], until: Micros | None) -> Stretch:
    events, times, sources, lines = zip(*rows, strict=True) if rows else ((), (), (), ())
    return Stretch(events, times, sources, lines, until)
