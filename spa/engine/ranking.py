"""Extends and merges a query's runs, and finds the one that a match reports: the first-ranked."""

from typing import Any

from spa.engine.run_sets import (
    Logged,
    Repeated,
    RunSet,
    balanced_union,
    extension,
    is_punctual,
    living,
    logged_union,
    oldest_start,
    origin,
)
from spa.engine.runs import Run, Trail, bare_run, events_of, linked, trail
from spa.events import NEVER, Micros

MOST_COUNTED_STARTS = 64
"""A count keeps no more starts that were on the clock. The latest serves all but very late events."""
LAST_OF_ALL = 1 << 128
"""Beyond every position: on Spark a position has a time in it."""


class Runs:
    """How one query's runs are extended, merged and ranked."""

    def __init__(self, window: Micros | None, keeps_events: bool, any_start_will_do: bool) -> None:
        self.is_windowed = window is not None
        self.window = window or 0
        self.keeps_events = keeps_events
        self.tracks_origins = False
        self.any_start_will_do = any_start_will_do

    def due(self, run: Run) -> Micros:
        """The last moment at which some run of it is alive."""
        return run.started + self.window if self.is_windowed else NEVER

    def extend(self, run: Run, suffix: Run) -> Run | None:
        """The run followed by a plain one, or None if their times cannot share a window."""
        earliest, latest = min(run.earliest, suffix.earliest), max(run.latest, suffix.latest)
        if self.is_windowed and latest - earliest > self.window:
            return None
        if isinstance(run, RunSet):
            return extension(run, suffix)
        if self.keeps_events:
            return linked(run, suffix, earliest, latest)
        return bare_run(run.started, earliest, latest, run.position) if self.is_windowed else run

    def joined(self, events: list[Any]) -> Run:
        """The plain run of these events, each given as a run of its own."""
        first = events[0]
        earliest, latest = first.earliest, first.latest
        if self.is_windowed:
            for each in events:
                earliest, latest = min(earliest, each.earliest), max(latest, each.latest)
        if not self.keeps_events:
            return bare_run(first.started, earliest, latest, first.position)
        return trail(first.started, earliest, latest, tuple(events))

    def rank(self, run: Run) -> tuple[int, ...]:
        """Sorts plain runs by their starts, then by their events."""
        positions = [each.position for each in events_of(run)] or [run.position]
        return (run.started if self.is_windowed else 0, *positions, LAST_OF_ALL)

    def earlier(self, one: Run, other: Run) -> Run:
        if self.is_windowed and one.started != other.started:
            return one if one.started < other.started else other
        if one.position != other.position:
            return one if one.position < other.position else other
        if type(one) is Trail and type(other) is Trail:
            left, right = one, other
            if left.head is not None and left.head is right.head and left.length == right.length:
                return one if self.earlier(left.tail, right.tail) is left.tail else other
        ours, theirs = events_of(one), events_of(other)
        for index in range(1, min(len(ours), len(theirs))):
            own, their = ours[index], theirs[index]
            if own is not their and own.position != their.position:
                return one if own.position < their.position else other
        return one if len(ours) >= len(theirs) else other

    def merge(self, one: Run, other: Run) -> Run:
        """For two attempts that have reached the same state with the same values."""
        if one is other:
            return one
        if not self.is_windowed:
            return self.earlier(one, other)
        if not isinstance(one, RunSet) and not isinstance(other, RunSet):
            if self._covers(other, one):
                return other
            if self._covers(one, other):
                return one
        if other.started < one.started:
            one, other = other, one
        several = one if isinstance(one, RunSet) else None
        merges = 0 if several is None else several.merges
        if (
            self.any_start_will_do
            and merges > MOST_COUNTED_STARTS
            and is_punctual(one)
            and is_punctual(other)
        ):
            return other
        is_lasting = several is None or several.suffix is None
        several = logged_union(one, other) if is_lasting else balanced_union(one, other)
        several.merges = merges + 1
        if self.tracks_origins:
            several.origin = origin(one) if origin(one) == origin(other) else object()
        return several

    def _covers(self, one: Run, other: Run) -> bool:
        """Whether `other` can match nothing that `one` cannot, and would never be preferred to it."""
        if one.started < other.started or one.earliest < other.earliest or one.latest > other.latest:
            return False
        return self.any_start_will_do or self.earlier(one, other) is one

    def best(self, run: Run, clock: Micros) -> Run | None:
        """The first-ranked plain run that is alive and fits the window. A count may be given a set."""
        if self.is_windowed and run.started + self.window < clock:
            return None
        if not isinstance(run, RunSet) or (self.any_start_will_do and is_punctual(run)):
            return run
        return _BackwardSearch(self, clock - self.window).best(run)

    def pruned(self, run: Run, clock: Micros) -> Run:
        """Frees the runs that are dead by then. One at least must be alive."""
        cutoff = clock - self.window
        run = living(run, cutoff)
        waiting = [run]
        while waiting:
            part = waiting.pop()
            if not isinstance(part, RunSet):
                continue
            several = part
            if several.oldest >= cutoff:
                continue
            several.oldest, several.best, several.low = cutoff, None, NEVER
            if type(part) is Logged:
                logged = part
                logged.first = None
                logged.log.prune(cutoff, waiting)
                continue
            if several.second is not None and min(several.first.started, several.second.started) < cutoff:
                several.first, several.second = living(several, cutoff), None
            several.first = living(several.first, cutoff)
            waiting.append(several.first)
            if several.second is not None:
                several.second = living(several.second, cutoff)
                waiting.append(several.second)
        return run


_UNKNOWN = Run()
_ON_NOTHING, _ON_BOUNDS, _ON_WHAT_FOLLOWS = range(3)


class _BackwardSearch:
    """Goes back from a set's last events to its first. Each narrows the times that earlier ones may have.

    A graph may be very deep, so there is no recursion: a node is tried again once its parts are known.
    """

    def __init__(self, runs: Runs, cutoff: Micros) -> None:
        self.runs = runs
        self.cutoff = cutoff
        self.waiting: list[tuple[Any, ...]] = []
        self.found: dict[tuple[Any, ...], tuple[Run | None, int]] = {}
        self.depends = _ON_NOTHING
        """What the result in hand depends on, which decides how widely its node can reuse it."""

    def best(self, run: Run) -> Run | None:
        result = self._known(run, -NEVER, NEVER, None)
        while self.waiting:
            task = self.waiting[len(self.waiting) - 1]
            node, low, high, following = task
            self.depends = _ON_NOTHING
            result = self._evaluate(node, low, high, following)
            if result is not _UNKNOWN:
                self.waiting.pop()
                if self.depends != _ON_NOTHING or self.found:  # Until then, the nodes' own notes will do.
                    self.found[task] = result, self.depends
                if self.depends == _ON_NOTHING:
                    node.best, node.low, node.high = result, -NEVER, NEVER
                elif self.depends == _ON_BOUNDS:
                    node.best, node.low, node.high = result, low, high
        return result

    def _known(self, run: Run, low: Micros, high: Micros, following: Run | None) -> Run | None:
        if run.started < self.cutoff:
            return None
        if run.earliest < low or run.latest > high:
            self.depends = max(self.depends, _ON_BOUNDS)
            return None
        if not isinstance(run, RunSet):
            return run
        node = run
        best = node.best
        fits = best is None or (best.started >= self.cutoff and best.earliest >= low and best.latest <= high)
        if fits and node.low <= low and node.high >= high:
            if node.low != -NEVER:
                self.depends = max(self.depends, _ON_BOUNDS)
            return best
        task = (node, low, high, following)
        if not self.found or task not in self.found:
            self.waiting.append(task)
            return _UNKNOWN
        best, depends = self.found[task]
        self.depends = max(self.depends, depends)
        return best

    def _evaluate(self, node: RunSet, low: Micros, high: Micros, following: Run | None) -> Run | None:
        suffix, window = node.suffix, self.runs.window
        if type(node) is Logged:
            logged = node
            logged.expanded()
        if isinstance(node, Repeated):
            return self._repeated(node, low, high, following)
        if suffix is not None:
            if suffix.earliest < low or suffix.latest > high:
                self.depends = max(self.depends, _ON_BOUNDS)
                return None
            low, high = max(low, suffix.latest - window), min(high, suffix.earliest + window)
            one = self._known(node.first, low, high, suffix)
            return one if one is None or one is _UNKNOWN else self.runs.extend(one, suffix)
        one = self._known(node.first, low, high, following)
        if (
            node.second is None
            or one is _UNKNOWN
            or (one is not None and one.started < oldest_start(node.second))
        ):
            return one
        other = self._known(node.second, low, high, following)
        if one is None or other is _UNKNOWN:
            return other
        return one if other is None else self.runs.earlier(one, other)

    def _repeated(self, node: Repeated, low: Micros, high: Micros, following: Run | None) -> Run | None:
        """Mostly the rounds are the next ones. For one that lies outside the window, a later stands in."""
        runs, rounds, first = self.runs, node.rounds.events, node.index - node.rounds.dropped
        entry = self._known(node.first, low, high, rounds[first])
        if entry is None or entry is _UNKNOWN:
            return entry
        run = runs.extend(entry, runs.joined(rounds[first : first + node.count]))
        if run is not None and run.earliest >= low and run.latest <= high:
            return run
        self.depends = _ON_WHAT_FOLLOWS
        assert following is not None
        end = (following.started, following.position)
        usable = [each for each in rounds[first:] if low <= each.earliest <= high]
        usable = [each for each in usable if (each.started, each.position) < end]
        best = None
        # Each window that could hold a match ends at the time of one of its events.
        for top in {entry.latest, *[each.earliest for each in usable]} if len(usable) >= node.count else ():
            bottom = max(low, top - runs.window)
            taken = [each for each in usable if bottom <= each.earliest <= top][: node.count]
            run = self._known(node.first, bottom, top, rounds[first]) if len(taken) == node.count else None
            if run is _UNKNOWN:
                return run
            if run is not None and (run := runs.extend(run, runs.joined(taken))) is not None:
                best = run if best is None else runs.earlier(best, run)
        return best
