"""Follows a query's attempts one by one, beside the runner that gives its reports.

A runner forgets an attempt the moment it fails. This remembers the failures that got furthest, and
the recent events, the unseen ones too. It keeps a bounded number of each, whatever the input's length.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from itertools import islice
from math import inf
from typing import Any

from spa.automata.attempt_sets import AttemptSet
from spa.automata.automaton import Automaton
from spa.automata.elements import is_gap, types_of
from spa.automata.running import END, NO_LOOKBACK, Lookback, look_ahead, settle
from spa.automata.states import Attempt, State
from spa.automata.values import MISSING
from spa.engine.general.lookback import Lookbacks
from spa.engine.keys import Key, KeyTable
from spa.engine.outbox import Outbox
from spa.engine.retiring import retires
from spa.engine.runner import Runner, Subscription
from spa.engine.settings import Settings
from spa.events import NEVER, Micros, Record, clock_of
from spa.language import Query
from spa.tools.explain.attempt_traces import HIDDEN, KEYLESS, Ending, Seen, TakenEvents, Thread
from spa.tools.explain.mismatches import Examiner
from spa.tools.symbolic.lengths import Lengths

MOST_RECENT = 100_000
MOST_THREADS = 32
"""For each key."""
OLDEST_KEPT = 8
MOST_PASSED = 5
MOST_FALSE_STARTS = 200
MOST_ENDINGS = 1000
Listener = Callable[[str, Key, Seen | None, Any], None]
"""Is told what happened, to which key, on which event, and to which Thread or Ending."""


class _KeyThreads:
    __slots__ = ("due", "overdue", "threads")

    def __init__(self) -> None:
        self.threads: list[Thread] = []
        self.overdue: list[Ending] = []
        """Attempts that ran out of time, and wait to learn how late their event is."""
        self.due = NEVER


class Replay(Runner):
    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        self.subscription = Subscription((), None, True)
        self.examiner = Examiner(query)
        self.wants: Callable[[Key], bool] = lambda key: True
        self.listener: Listener | None = None
        self.on_forgetting: Callable[[], None] = lambda: None
        """Called before recent events are dropped."""
        self.is_resting = False
        """Whether only the recent events are still of use."""
        self.most_recent = MOST_RECENT
        self.recent: deque[Seen] = deque()
        self.has_forgotten = False
        self.seen_names: Counter[str] = Counter()
        self.named: Counter[str] = Counter()
        """Events by type, for the names that the query has as types or as variables."""
        self.greatest_lag: Micros = 0
        self.keys: dict[Key, None] = {}
        self.start = Thread(self._starts(None, NO_LOOKBACK), None, inf)
        self.false_starts: list[Seen] = []
        self.furthest: Ending | None = None
        self.endings: dict[Key, Ending] = {}
        """For a check: each key's first."""
        self.clock: Micros | None = None
        self.moment: Micros | None = None
        """The deadline that is passing; None at the end of the input."""
        self._window = query.within
        self._is_check = query.verb == "check"
        self._sees = None if query.over is None else automaton.event_test(query.over)
        self._lookbacks = Lookbacks.if_needed(self)
        self._table: KeyTable[_KeyThreads] = KeyTable(settings.max_keys, lambda key, slot: None)
        self._lengths = Lengths(query.grammar, query.pattern)
        self._needs: dict[State, float] = {}
        self._awaits: dict[tuple[State, str], bool] = {}

    @property
    def due(self) -> Micros:
        return self._table.due

    def _starts(self, now: Micros | None, lookback: Lookback) -> list[Attempt]:
        attempts = settle([self.automaton.start], now, lookback)
        return [each for each in attempts if self.query.verb == "check" or not each[0].final]

    def feed_records(self, records: Iterable[Record]) -> None:
        named = self.query.needs.types
        counted = named.union(var.name for var in self.query.variables)
        for record in records:
            _, event, time, _, _ = record
            if time is not None:
                self.advance(clock_of(time))
            key = self.key_of(event, time)
            hidden = (
                HIDDEN if self._sees and not self._sees(event, time) else KEYLESS if key is MISSING else ""
            )
            is_wanted = key is MISSING or self.wants(key)
            self.seen_names[hidden or ("seen" if is_wanted else "unwanted")] += 1
            if hidden and (event["type"] in named or not named):
                self.seen_names[f"named: {hidden}"] += 1
            if event["type"] in counted:
                self.named[event["type"]] += 1
            if is_wanted and not hidden and time is not None and self.clock and time < self.clock:
                self.seen_names["late"] += 1
                self.greatest_lag = max(self.greatest_lag, self.clock - time)
            if not is_wanted and len(self.keys) < MOST_ENDINGS:
                self.keys[key] = None
            lookbacks = self._lookbacks if is_wanted and not hidden else None
            lookback = lookbacks.of(key) if lookbacks else NO_LOOKBACK
            seen = Seen(
                record,
                key,
                hidden,
                lookback.position,
                dict(lookback.priors) if lookbacks else lookback.priors,
            )
            self._remember(seen)
            if hidden and is_wanted:
                self._tell(hidden, key, seen, None)
            elif is_wanted and not self.is_resting:
                self._take(seen)
            if lookbacks:
                lookbacks.count(lookback)
                lookbacks.note(key, record)

    def _remember(self, seen: Seen) -> None:
        if len(self.recent) > 2 * self.most_recent:
            self.on_forgetting()
            self.recent, self.has_forgotten = deque(islice(self.recent, self.most_recent + 1, None)), True
        self.recent.append(seen)

    def _tell(self, what: str, key: Key, seen: Seen | None, subject: Any) -> None:
        if self.listener:
            self.listener(what, key, seen, subject)

    def _take(self, seen: Seen) -> None:
        key, time = seen.key, seen.record[2]
        self._tell("seen", key, seen, None)
        slot = self._table.slots.get(key) or _KeyThreads()
        for ending in slot.overdue:
            self._watch(ending, seen)
        slot.overdue = [each for each in slot.overdue if each.culprit is None and self._may_lead(each)]
        threads = slot.threads
        if not self._is_check or key not in self._table.slots:
            start = Thread(self._starts(time, seen.lookback()), None, inf) if self._lookbacks else self.start
            threads = [*threads, start]
        following = [after for thread in threads for after in self._step(thread, seen)]
        if following != slot.threads or not following:
            self._store(key, slot, self._unfinished(key, following, seen))

    def _step(self, thread: Thread, seen: Seen) -> list[Thread]:
        _, event, time, _, _ = seen.record
        attempts, kind, result = thread.attempts, event["type"], []
        if all(state.steps[kind].idle and not state.looks_ahead for state, _, _ in attempts) and attempts:
            self._note_passed(thread, seen)
            return [thread]
        now = thread.trail.seen.record[2] if thread.trail else time
        ahead = [
            a
            for each in attempts
            if each[0].peeks
            for a in look_ahead(each, event, time, now, seen.lookback())
        ]
        if thread.trail and not self._is_check and (done := [each for each in ahead if each[0].final]):
            result.append(Thread(done, thread.trail, 0))
        lookback = seen.lookback(counted=True)
        arrivals = [
            each
            for state, values, _ in (*attempts, *ahead)
            for each in state.steps[kind].run(values, event, time, lookback, self._is_check, True)
        ]
        kept, taken = (
            _plain(settle([each for each in arrivals if each[2] is took], time, lookback))
            for took in (False, True)
        )
        if not taken:
            self._note_passed(thread, seen)
        if thread.trail and not taken and not result and kept == attempts:
            return [thread]
        if kept and thread.trail:
            result.append(Thread(kept, thread.trail, self._need(kept), thread.passed))
        if taken:
            result.append(
                Thread(taken, TakenEvents(seen, thread.trail, [*attempts, *ahead]), self._need(taken))
            )
            self._tell("took", seen.key, seen, result[-1])
        if not result and (thread.trail or self._is_check):
            stuck = Thread([*attempts, *ahead], thread.trail, thread.need, thread.passed)
            self._end(Ending("unexpected", seen.key, stuck, seen))
        return result

    def _note_passed(self, thread: Thread, seen: Seen) -> None:
        if self._is_awaited(thread, seen.record[1]["type"]):
            self._tell("passed", seen.key, seen, thread)
            self.seen_names["false starts"] += thread.trail is None
            passed, most = (
                (thread.passed, MOST_PASSED) if thread.trail else (self.false_starts, MOST_FALSE_STARTS)
            )
            if len(passed) < most:
                passed.append(seen)

    def _is_awaited(self, thread: Thread, kind: str) -> bool:
        for state, _, _ in thread.attempts:
            if (state, kind) not in self._awaits:
                if len(self._awaits) > MOST_RECENT:
                    self._awaits.clear()
                types = [types_of(o.test, self.query.grammar) for o in state.offers if not is_gap(o.test)]
                self._awaits[state, kind] = any((kind in each.names) != each.all_but for each in types)
            if self._awaits[state, kind]:
                return True
        return False

    def _need(self, attempts: list[Attempt]) -> float:
        if self._is_check:
            return 0
        for state, values, _ in attempts:
            if state not in self._needs or any(type(each) is not str for each in values):
                self._needs[state] = self._lengths.of_term(state.term[1], values)
        return min(self._needs[state] for state, _, _ in attempts)

    def _unfinished(self, key: Key, threads: list[Thread], seen: Seen | None) -> list[Thread]:
        """The threads that those which are complete leave standing."""
        if self._is_check:
            return threads
        matches = [(t, s.bindings(values)) for t in threads for s, values, _ in t.attempts if s.final]
        if not matches:
            return threads
        self.seen_names["complete"] += 1
        self._tell("complete", key, seen, min((t for t, _ in matches), key=lambda t: t.first))
        left = []
        for thread in threads:
            attempts = [
                each
                for each in thread.attempts
                if not each[0].final
                and (
                    self.query.overlapping
                    or not any(retires(b, each[0].bindings(each[1])) for _, b in matches)
                )
            ]
            left += [Thread(attempts, thread.trail, thread.need, thread.passed)] if attempts else []
        return left

    def _store(self, key: Key, slot: _KeyThreads, threads: list[Thread]) -> None:
        if len(threads) > 1:
            threads = self._distinct(key, threads)
        slot.threads = threads
        if not (threads or slot.overdue or self._is_check):
            self._table.slots.pop(key, None)
            return
        if key not in self._table.slots:
            self._table.add(key, slot)
        due = min((self._due_of(thread) for thread in threads), default=NEVER)
        if due < slot.due:
            self._table.schedule(key, slot, due)

    def _distinct(self, key: Key, threads: list[Thread]) -> list[Thread]:
        """Of threads that stand at the same place, keep the one with the best chance."""
        is_windowed = self._window is not None
        threads.sort(key=lambda thread: -thread.first if is_windowed else thread.first)
        owned: set[Attempt] = set()
        kept = []
        for thread in threads:
            if not owned.issuperset(thread.attempts):
                owned.update(thread.attempts)
                kept.append(thread)
            elif thread.passed:
                self._consider(Ending("unfinished", key, thread))
        if len(kept) <= MOST_THREADS:
            return kept
        # Some of the oldest stay, or on a busy key none would last until its deadline.
        kept.sort(key=lambda thread: (thread.need, thread.first))
        others = sorted(
            kept[OLDEST_KEPT:], key=lambda thread: (thread.need, not thread.passed, -thread.first)
        )
        return [*kept[:OLDEST_KEPT], *others[: MOST_THREADS - OLDEST_KEPT]]

    def _closes(self, thread: Thread) -> Micros:
        return (
            NEVER
            if self._window is None or not thread.trail
            else clock_of(thread.trail.events[0].record.time) + self._window
        )

    def _due_of(self, thread: Thread) -> Micros:
        deadlines = [state.deadline(values) for state, values, _ in thread.attempts if state.deadline]
        return min([*deadlines, self._closes(thread)])

    def advance(self, time: Micros) -> None:
        self.clock = time if self.clock is None else max(time, self.clock)
        while found := self._table.pop_due(time):
            now, key, slot = found
            self.moment = now
            threads = [after for thread in slot.threads for after in self._wait(key, slot, thread, now)]
            self._store(key, slot, self._unfinished(key, threads, None))

    def _wait(self, key: Key, slot: _KeyThreads, thread: Thread, now: Micros) -> list[Thread]:
        if self._due_of(thread) > now:
            return [thread]
        lookback = self._lookbacks.of(key) if self._lookbacks else NO_LOOKBACK
        attempt_sets = [AttemptSet(frozenset(thread.attempts))]
        attempt_sets += [attempt_set for _, attempt_set in attempt_sets[0].through(now + 1, lookback)]
        left = list(attempt_sets[-1].attempts)
        if self._closes(thread) <= now:
            left = [each for each in left if each[0].final]
        if left:
            after = Thread(left, thread.trail, self._need(left), thread.passed)
            if any(state.timers for state, _, _ in thread.attempts) and not attempt_sets[-1].accepts:
                self._tell("waited", key, None, after)
            return [after]
        ending = Ending("deadline", key, thread, due=now)
        self._end(ending)
        if self._may_lead(ending):
            slot.overdue = [*slot.overdue[:OLDEST_KEPT], *slot.overdue[OLDEST_KEPT:][-MOST_PASSED:], ending]
        return []

    def _may_fit(self, ending: Ending, seen: Seen) -> bool:
        """By the compiled steps, as if the event had come just in time. The examiner is far slower."""
        event, attempts = seen.record[1], ending.thread.attempts
        if not self._is_awaited(ending.thread, event["type"]):
            return False
        if (
            self._lookbacks
            or "time" in self.query.needs.fields
            or any(each[0].looks_ahead for each in attempts)
        ):
            return True
        arrivals = [
            each
            for state, values, _ in attempts
            for each in state.steps[event["type"]].run(values, event, ending.due, NO_LOOKBACK, False, True)
            if each[2]
        ]
        return bool(arrivals and settle(arrivals, ending.due, NO_LOOKBACK))

    def _watch(self, ending: Ending, seen: Seen) -> None:
        if self._may_fit(ending, seen) and self.examiner.fits(ending.thread, seen):
            ending.culprit = seen
            self._tell("late", seen.key, seen, ending)
            self._consider(ending)

    def _may_lead(self, ending: Ending) -> bool:
        return self._is_check or self.furthest is None or ending.thread.need <= self.furthest.thread.need

    def _end(self, ending: Ending) -> None:
        self.seen_names[f"ended: {ending.reason}"] += 1
        self._tell("ended", ending.key, ending.culprit, ending)
        self._consider(ending)

    def _consider(self, ending: Ending) -> None:
        if self._is_check:
            if len(self.endings) < MOST_ENDINGS:
                self.endings.setdefault(ending.key, ending)
        elif self.furthest is None or ending.rank < self.furthest.rank:
            self.furthest = ending

    def open_endings(self) -> Iterable[Ending]:
        """What would be said of each live thread if the input ended now."""
        slots = self._table.slots.items()
        return (Ending("unfinished", key, thread) for key, slot in slots for thread in slot.threads)

    def ending_of(self, key: Key) -> Ending:
        """Of a check's key that failed."""
        slot = self._table.slots.get(key)
        thread = slot.threads[0] if slot and slot.threads else self.start
        return self.endings.get(key) or Ending("unfinished", key, thread)

    def expire_all(self) -> None:
        clock = self.clock
        for _ in range(MOST_ENDINGS):
            if self._table.agenda:
                self.advance(max(self._table.agenda)[0] + 1)
        self.clock = clock

    def finish(self, doubtful: bool, stopped: bool) -> None:
        self.moment = None
        for ending in () if self.is_resting else list(self.open_endings()):
            attempt_set, now = AttemptSet(frozenset(ending.thread.attempts)), self.clock
            lookback = self._lookbacks.of(ending.key) if self._lookbacks else NO_LOOKBACK
            if attempt_set.before(END, now, now, lookback).accepts:
                self.seen_names["complete"] += 1
                self._tell("complete", ending.key, None, ending.thread)
            else:
                self._end(ending)

    def live_keys(self) -> int:
        return 0


def _plain(attempts: list[Attempt]) -> list[Attempt]:
    return list(dict.fromkeys((state, values, None) for state, values, _ in attempts))
