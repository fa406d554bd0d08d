"""Runs: what an attempt remembers of the events that it took.

A run is `(earliest time, latest time, *records)`, with the first and the last ten records at most.
Under a window an attempt may stand for many starts, since the earliest can expire. Its run is then
a Bundle, which joins and extends in constant time, and is evaluated only for a report.
"""

from collections.abc import Callable, Hashable
from typing import Any

from spa.events import Micros
from spa.monitor.outbox import FOREVER
from spa.monitor.records import Record, whole

Run = Any
EMPTY: Run = ()
KEPT_AT_EACH_END = 10
LONGEST = 2 + 2 * KEPT_AT_EACH_END


class Bundle:
    """The runs of `first` and `second`; or, without a second, those of `first` extended by `record`."""

    __slots__ = ("best", "first", "latest", "newest", "oldest", "origin", "record", "second", "weight")

    def __init__(self, first: Run, second: Run, record: Record | None = None) -> None:
        self.first = first
        self.second = second
        self.record = record
        self.best: Run = None
        self.oldest, self.newest, self.weight = _measure(first)
        self.latest: Micros = first.latest if type(first) is Bundle else first[1]
        if second is None:
            self.origin, self.weight = origin(first), 1
            if record and record[2] > self.latest:
                self.latest = record[2]
        else:
            oldest, newest, weight = _measure(second)
            self.oldest, self.newest = min(oldest, self.oldest), max(newest, self.newest)
            self.weight += weight
            self.latest = max(self.latest, second.latest if type(second) is Bundle else second[1])
            self.origin = origin(first) if origin(first) == origin(second) else object()


def _measure(run: Run) -> tuple[Micros, Micros, int]:
    return (run.oldest, run.newest, run.weight) if type(run) is Bundle else (run[0], run[0], 1)


def origin(run: Run) -> Hashable:
    """Equal for runs that have the same starts."""
    return run.origin if type(run) is Bundle else run[2][0] if run else None


def rank(run: Run) -> tuple[Any, ...]:
    """Sorts plain runs by their starts, then by their events."""
    return (run[0], *[record[0] for record in run[2:]], FOREVER)


def earlier(one: Run, other: Run) -> Run:
    if one is other:
        return one
    if one[2][0] != other[2][0]:
        return one if (one[0], one[2][0]) < (other[0], other[2][0]) else other
    return one if rank(one) <= rank(other) else other


class Runs:
    """How one query's runs are extended and merged."""

    def __init__(self, window: Micros | None, keeps_events: bool, any_start_will_do: bool) -> None:
        self.window = window
        self._keeps_events = keeps_events
        self._any_start_will_do = any_start_will_do
        self.extend: Callable[[Run, Record], Run] = self._extend if window is None else self._extend_in_window
        """Gives None if the event lies outside the run's window."""
        self.merge: Callable[[Run, Run], Run] = earlier if window is None else self._merge_in_window

    def _extend(self, run: Run, record: Record) -> Run:
        if not self._keeps_events:
            return 0, record[2], run[2] if run else record[:1]
        if len(run) >= LONGEST:
            return (0, record[2], *run[2 : 2 + KEPT_AT_EACH_END], *run[3 + KEPT_AT_EACH_END :], record)
        return (0, record[2], *run[2:], record)

    def _extend_in_window(self, run: Run, record: Record) -> Run:
        time = record[2]
        if not run:
            return time, time, record if self._keeps_events else record[:1]
        if type(run) is Bundle:
            return Bundle(run, None, record if self._keeps_events else (record[0], {}, time, "", 0))
        earliest, latest = run[0], run[1]
        if time >= latest:
            latest = time
        elif time < earliest:
            earliest = time
        if latest - earliest > self.window:
            return None
        if not self._keeps_events:
            return earliest, latest, run[2]
        if len(run) >= LONGEST:
            return (earliest, latest, *run[2 : 2 + KEPT_AT_EACH_END], *run[3 + KEPT_AT_EACH_END :], record)
        return (earliest, latest, *run[2:], record)

    def _merge_in_window(self, one: Run, other: Run) -> Run:
        if one is other:
            return one
        if type(one) is tuple and type(other) is tuple:
            if one[2][0] == other[2][0]:
                return earlier(one, other)
            if self._any_start_will_do and (one[2][0] < other[2][0]) == (one[0] <= other[0]):
                return other if one[2][0] < other[2][0] else one
        else:
            if type(one) is tuple:
                one, other = other, one
            if self._any_start_will_do and type(other) is tuple and other[0] >= one.newest:
                return other
            if type(other) is Bundle and other.weight > one.weight:
                one, other = other, one
        # As in a binary counter, equal weights combine, so that a long queue of starts stays shallow.
        while (
            type(one) is Bundle and one.second is not None and _measure(one.second)[2] <= _measure(other)[2]
        ):
            one, other = one.first, Bundle(one.second, other)
        return Bundle(one, other)

    def due(self, run: Run) -> Micros:
        """When the run leaves the window or, for a bundle, when it is worth pruning."""
        window = self.window
        if window is None:
            return FOREVER
        due: Micros = (run[0] if type(run) is tuple else min(run.newest, run.oldest + window)) + window
        return due

    def best(self, run: Run, now: Micros | None) -> Run:
        """The earliest plain run that is still in the window, or None. A bundle is pruned on the way."""
        if self.window is None or now is None:
            return run
        if type(run) is tuple:
            return run if run[0] >= now - self.window else None
        # A late event does not bring back the starts that the bundle's own events have left behind.
        cutoff = max(max(now, run.latest) - self.window, 1 - FOREVER)
        waiting = [run]
        while waiting:
            bundle = waiting[-1]
            parts = [part for part in (bundle.first, bundle.second) if part is not None]
            if not _is_stale(bundle, cutoff):
                waiting.pop()
            elif stale := [part for part in parts if _is_stale(part, cutoff)]:
                waiting += stale
            else:
                is_too_old = bundle.record and bundle.record[2] < cutoff
                live = [] if is_too_old else [part for part in parts if _measure(part)[1] >= cutoff]
                self._evaluate(waiting.pop(), live)
        return run.best if run.newest >= cutoff else None

    def _evaluate(self, bundle: Bundle, live: list[Run]) -> None:
        live = [_unwrapped(part) for part in live]
        runs = [part.best if type(part) is Bundle else part for part in live]
        best = earlier(*runs) if len(runs) == 2 else runs[0] if runs else None
        if best and bundle.record:
            best = self._extend_in_window(best, bundle.record)
        bundle.first, bundle.second = [*live, None, None][:2] if best else (None, None)
        bundle.best = best
        bundle.oldest, bundle.newest = (best[0], bundle.newest) if best else (-FOREVER, -FOREVER)


def _is_stale(run: Run, cutoff: Micros) -> bool:
    return type(run) is Bundle and run.newest >= cutoff and (run.best is None or run.best[0] < cutoff)


def _unwrapped(run: Run) -> Run:
    is_wrapper = type(run) is Bundle and run.second is None and run.record is None
    return run.first if is_wrapper else run


class RunPacker:
    """Runs as JSON data. Records and bundles are shared, so each stands once in a table."""

    def __init__(self) -> None:
        self.records: list[Any] = []
        self.bundles: list[Any] = []
        self._places: dict[int, tuple[int, Any]] = {}

    def record(self, record: Any) -> int:
        if id(record) not in self._places:
            self._places[id(record)] = len(self.records), record
            self.records.append(whole(record) if len(record) > 1 else record)
        return self._places[id(record)][0]

    def run(self, run: Run) -> Any:
        if type(run) is not Bundle:
            return run and [run[0], run[1], *map(self.record, run[2:])]
        waiting = [run]
        while waiting:
            bundle = waiting[-1]
            parts = bundle.first, bundle.second
            if id(bundle) in self._places:
                waiting.pop()
            elif new := [part for part in parts if type(part) is Bundle and id(part) not in self._places]:
                waiting += new
            else:
                self.bundles.append([*map(self.run, parts), bundle.record and self.record(bundle.record)])
                self._places[id(bundle)] = len(self.bundles) - 1, bundle
        return self._places[id(run)][0]

    def table(self) -> dict[str, Any]:
        return {"records": self.records, "bundles": self.bundles}


class RunUnpacker:
    def __init__(self, table: dict[str, Any]) -> None:
        self.records = [tuple(record) for record in table["records"]]
        self._bundles: list[Run] = []
        for first, second, record in table["bundles"]:
            expired = (-FOREVER, -FOREVER, (-1,))
            made = Bundle(
                self.run(first) or expired, self.run(second), None if record is None else self.records[record]
            )
            self._bundles.append(made)

    def run(self, data: Any) -> Run:
        if type(data) is int:
            return self._bundles[data]
        return data and (data[0], data[1], *[self.records[index] for index in data[2:]])
