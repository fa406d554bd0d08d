"""Under a window an attempt stands for many starts, since the earliest can expire. Its run is then a RunSet.

That is a graph which unions and extends in constant time, and is searched only for a report. A node never
changes its meaning, but for losing what is dead.

With `[a] -> [b] -> [c] within 1m` and the trace a1 a2 b3 b4, the attempt that waits for c holds

    union(extend(union(a1, a2), b3), extend(union(a1, a2), b4))

and c5 finds a1 b3 c5 in it, or a2 b3 c5 if the clock has passed a1's deadline by then.
"""

from typing import Any

from spa.engine.runs import Run, bare_run
from spa.events import NEVER, Micros


class RunSet(Run):
    """The runs of `first` and `second`, or those of `first` followed by `suffix`.

    `started` and `position` are the newest run's. No run has a later `earliest`, nor an earlier `latest`.
    """

    __slots__ = (
        "best",
        "first",
        "high",
        "is_punctual",
        "low",
        "merges",
        "oldest",
        "origin",
        "second",
        "suffix",
        "weight",
    )
    first: Any
    second: Run | None
    suffix: Run | None
    oldest: Micros
    """No run started before this."""
    origin: Any
    """Equal for sets that have the same starts."""
    is_punctual: bool
    weight: int
    merges: int
    best: Run | None
    """The first-ranked run whose times lie from `low` to `high`, as last searched for."""
    low: Micros
    high: Micros


class Rounds:
    """The events that a counter has taken, but for the first `dropped`."""

    __slots__ = ("dropped", "events", "is_punctual")

    def __init__(self) -> None:
        self.events: list[Run] = []
        self.dropped = 0
        self.is_punctual = True


class Repeated(RunSet):
    """The runs of `first`, followed by any `count` of a counter's rounds from `index` on."""

    __slots__ = ("count", "index", "rounds")
    rounds: Rounds
    index: int
    count: int


class UnionLog:
    """The runs that have reached one attempt, each started no earlier than the one before.

    Most attempts die unreported, so the unions of these are built only when they are searched.
    """

    __slots__ = ("built", "dropped", "entries")

    def __init__(self, first: Run) -> None:
        self.entries: list[Any] = [first, None, 0]
        """Three places for each: a run; or a suffix, with the log and the count of the runs before it."""
        self.dropped = 0
        self.built: list[Run] = []
        """For as many entries as have been needed, the union of all up to each."""

    def size(self) -> int:
        return self.dropped + len(self.entries) // 3

    def started(self, count: int) -> Micros:
        """Of the newest among so many."""
        if count <= self.dropped:
            return -NEVER
        at = 3 * (count - self.dropped - 1)
        run, source = self.entries[at], self.entries[at + 1]
        return run.started if source is None else source.started(self.entries[at + 2])  # type: ignore[no-any-return]

    def union_of(self, count: int) -> Run:
        while self.dropped + len(self.built) < count:
            at = 3 * len(self.built)
            run, source = self.entries[at], self.entries[at + 1]
            if source is not None:
                run = extension(source.union_of(self.entries[at + 2]), run)
            self.built.append(balanced_union(self.built[len(self.built) - 1], run) if self.built else run)
        return self.built[count - self.dropped - 1] if count > self.dropped else _EXPIRED

    def prune(self, cutoff: Micros, waiting: list[Run]) -> None:
        """Adds to `waiting` what may hold more that is dead."""
        count = self.dropped
        while count < self.size() and self.started(count + 1) < cutoff:
            count += 1
        del self.entries[: 3 * (count - self.dropped)], self.built[: count - self.dropped]
        self.dropped = count
        waiting += self.built[len(self.built) - 1 :] if self.built else ()
        sources = set()
        for at in range(0, len(self.entries), 3):
            source = self.entries[at + 1]
            if source is None:
                waiting.append(self.entries[at])
            elif source not in sources and source.started(source.dropped + 1) < cutoff:
                sources.add(source)
                source.prune(cutoff, waiting)


class Logged(RunSet):
    """The union of a log's first `count` runs. Its `first` is None until `expanded` is called."""

    __slots__ = ("count", "log")
    log: UnionLog
    count: int

    def expanded(self) -> None:
        if self.first is None:
            self.first = self.log.union_of(self.count)


_EXPIRED = bare_run(-NEVER, -NEVER, -NEVER, -1)


def origin(run: Any) -> Any:
    """Equal for runs that have the same starts."""
    if isinstance(run, RunSet):
        several = run
        return several if several.origin is None else several.origin
    return None if run is None else run.position


def is_punctual(run: Run) -> bool:
    """Whether a further event on the clock fits its window for as long as it is alive."""
    if isinstance(run, RunSet):
        several = run
        return several.is_punctual
    return run.earliest == run.started


def _wrap(made: RunSet, first: Run) -> RunSet:
    """Makes it stand for the runs of `first`."""
    made.started, made.earliest, made.latest = first.started, first.earliest, first.latest
    made.first, made.second, made.suffix, made.best = first, None, None, None
    made.position, made.low, made.high, made.weight = first.position, NEVER, NEVER, 1
    if isinstance(first, RunSet):
        several = first
        made.oldest, made.origin, made.merges = several.oldest, several.origin, several.merges
        made.is_punctual = several.is_punctual
    else:
        made.oldest, made.origin, made.merges = first.started, first.position, 0
        made.is_punctual = first.earliest == first.started
    return made


def extension(first: Run, suffix: Run) -> RunSet:
    made = _wrap(RunSet.__new__(RunSet), first)
    made.suffix, made.is_punctual = (
        suffix,
        made.is_punctual and suffix.earliest == suffix.latest == suffix.started,
    )
    made.earliest, made.latest = min(first.earliest, suffix.earliest), max(first.latest, suffix.latest)
    return made


def repeated(first: Run, rounds: Rounds, index: int, count: int) -> Repeated:
    made = Repeated.__new__(Repeated)
    _wrap(made, first)
    made.rounds, made.index, made.count = rounds, index, count
    made.is_punctual = made.is_punctual and rounds.is_punctual
    return made


def union(first: Run, second: Run) -> RunSet:
    made = _wrap(RunSet.__new__(RunSet), first)
    made.second, made.weight = second, _weight(first) + _weight(second)
    return _widen(made, first, second)


def _widen(made: RunSet, first: Run, second: Run) -> RunSet:
    """Makes what stands for the runs of `first` stand for those of `second` too."""
    made.earliest, made.latest = max(first.earliest, second.earliest), min(first.latest, second.latest)
    if second.started >= first.started:
        made.started, made.position = second.started, second.position
    made.oldest, made.merges = min(made.oldest, oldest_start(second)), made.merges + 1
    made.is_punctual = made.is_punctual and is_punctual(second)
    made.origin = None
    return made


def balanced_union(one: Run, other: Run) -> RunSet:
    """As in a binary counter, equal weights combine, so that a long queue of starts stays shallow."""
    if _weight(other) > _weight(one):
        one, other = other, one
    while type(one) is RunSet:
        several = one
        if several.second is None or _weight(several.second) > _weight(other):
            break
        one, other = several.first, union(several.second, other)
    return union(one, other)


def logged_union(one: Run, other: Run) -> RunSet:
    made = Logged.__new__(Logged)
    _widen(_wrap(made, one), one, other)
    made.first, earlier = None, one if type(one) is Logged else None
    log = made.log = (
        earlier.log if earlier is not None and earlier.count == earlier.log.size() else UnionLog(one)
    )
    several: Any = other if type(other) is RunSet else None
    earlier = several.first if several is not None and type(several.first) is Logged else None
    if earlier is not None and several.suffix is not None and earlier.log is not log:
        log.entries.append(several.suffix)
        log.entries.append(earlier.log)
        log.entries.append(earlier.count)
    else:
        log.entries.append(other)
        log.entries.append(None)
        log.entries.append(0)
    made.count = log.size()
    return made


def _weight(run: Run) -> int:
    if isinstance(run, RunSet):
        several = run
        return several.weight
    return 1


def oldest_start(run: Run) -> Micros:
    if isinstance(run, RunSet):
        several = run
        return several.oldest
    return run.started


def living(run: Run, cutoff: Micros) -> Run:
    """The run without the unions on top of it that have only one side left."""
    while type(run) is RunSet:
        several = run
        if several.suffix is not None:
            break
        if several.second is None or several.second.started < cutoff:
            run = several.first
        elif several.first.started < cutoff:
            run = several.second
        else:
            break
    return run
