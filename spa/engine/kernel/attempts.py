"""Where the kernel keeps its attempts: by key, and by deadline.

An attempt is a state, the values of its registers, and a run. Between two events:

- No two attempts of a key have the same state and values. Such attempts are merged, with both their runs.
- A key's attempts are a chain or, past a dozen, an AttemptPool. A key without attempts holds nothing.
- Every attempt with a deadline stands in the agenda, due then or earlier.
"""

from typing import Any

from spa.automata.values import MISSING
from spa.engine.agenda import Agenda
from spa.engine.kernel.counter import Counter
from spa.engine.kernel.pool import AttemptPool
from spa.engine.kernel.program import Attempt
from spa.engine.ranking import Runs
from spa.events import NEVER, Micros

MOST_CHAINED = 12


class AttemptStore:
    # Plain Python is slow to reach the attributes and methods of an object that has over 30 in a dict.
    __slots__ = (
        "agenda",
        "arrivals",
        "clock",
        "has_failed",
        "has_timers",
        "is_check",
        "keys",
        "max_attempts",
        "max_keys",
        "most_chained",
        "runner",
        "runs",
        "table",
    )

    def __init__(self, runner: Any, table: Any, runs: Runs) -> None:
        self.runner, self.table, self.runs = runner, table, runs
        self.keys: dict[Any, Any] = {}
        self.agenda = Agenda()
        self.arrivals: Any = None
        """A chain of the attempts that wait to be stored."""
        self.clock: Micros = -NEVER
        self.is_check: bool = table.is_check
        self.has_timers: bool = table.has_timers
        self.max_keys: int = runner.settings.max_keys
        self.max_attempts: int = runner.settings.max_attempts
        self.most_chained = min(MOST_CHAINED, self.max_attempts)
        self.has_failed = False

    def is_current(self, held: Any) -> bool:
        """Whether what a key held a few events ago is what it holds now."""
        if type(held) is Attempt:
            attempt = held
            return attempt.is_first
        pool = held
        return pool.size > 0 and not self.has_failed

    def settled(self, attempt: Attempt) -> bool:
        """Brings its run up to date. False if it has none then, since its events cannot share a window."""
        if attempt.shifted is not None:
            attempt.run = self.runs.extend(attempt.run, attempt.shifted)
            if attempt.run is not None and attempt.shifted_too is not None:
                attempt.run = self.runs.extend(attempt.run, attempt.shifted_too)
            attempt.shifted = attempt.shifted_too = None
        return attempt.run is not None

    def end(self, attempt: Attempt, pool: AttemptPool | None) -> None:
        if pool is not None:
            pool.remove(attempt)
        attempt.node = attempt.run = attempt.shifted = attempt.shifted_too = attempt.next = None
        attempt.key, attempt.values = MISSING, ()

    def store(self, key: Any, before: Any, held: Any) -> None:
        """Places the arrivals among the attempts that stayed. `before` is what the key held."""
        while self.arrivals is not None:
            attempt = self.arrivals
            self.arrivals = attempt.next
            held = self.place(key, held, attempt)
        if type(before) is Attempt and held is not before:
            attempt = before
            attempt.is_first = False
        if type(held) is AttemptPool:
            pool = held
            if pool.size > self.max_attempts:
                self.runner.drop_attempts(key, pool)
            if not pool.size:
                held = None
        if held is None:
            if before is not None:
                self.keys.pop(key, None)
        elif held is not before:
            if before is None and len(self.keys) >= self.max_keys and not self.is_check:
                self.runner.drop_keys()
            self.keys[key] = held
            if type(held) is Attempt:
                attempt = held
                attempt.is_first = True

    def place(self, key: Any, held: Any, attempt: Attempt) -> Any:
        node, attempt.key, attempt.next = attempt.node, key, None
        if type(held) is not AttemptPool:
            known, length = held, 0
            while known is not None and (known.node is not node or known.values != attempt.values):
                known, length = known.next, length + 1
            if known is not None:
                self.settled(known)
                self.merge(known, attempt)
                return held
            if length < self.most_chained:
                attempt = self.scheduled(attempt)
                if held is None or attempt.is_first:
                    attempt.next = held
                    return attempt
                known = held  # The first stays so, which spares the table of keys a write.
                attempt.next, known.next = known.next, attempt
                return held
            chained, held = self.attempts_of(held), AttemptPool(len(self.table.nodes), self.runs)
            for known in chained:
                known.next = None
                self.place_in_pool(held, known)
        self.place_in_pool(held, attempt)
        return held

    def place_in_pool(self, pool: AttemptPool, attempt: Attempt) -> None:
        if attempt.due != NEVER:
            attempt = self.scheduled(attempt)
        group = pool.group(attempt.node)
        known = group.add(attempt)
        if known is None:
            pool.size += 1
            self.scheduled(attempt)
            return
        if group.recent:
            group.catch_up(known)
            group.renew(known)
        self.merge(known, attempt)

    def merge(self, known: Attempt, attempt: Attempt) -> None:
        if type(known.run) is Counter:
            counter, run = known.run, attempt.run
            counter.enter(run.entries[0][1] if type(run) is Counter else run, self.runs)
        elif attempt.run is not None:
            known.run = attempt.run if known.run is None else self.runs.merge(known.run, attempt.run)
            if known.run is attempt.run:  # Equal values may be spelled otherwise, as 1 and 1.0 are.
                known.values = attempt.values
        self.end(attempt, None)

    def scheduled(self, attempt: Attempt) -> Attempt:
        """Readies an attempt to wait. Gives it, or a copy if it stands in the agenda for too late a time."""
        if attempt.node.rounds and type(attempt.run) is not Counter:
            counter = Counter()
            counter.enter(attempt.run, self.runs)
            attempt.run = counter
        due = self.deadline(attempt)
        if due >= attempt.due:
            return attempt
        if attempt.due != NEVER:
            copy = Attempt.__new__(Attempt)
            copy.node, copy.values, copy.run = attempt.node, attempt.values, attempt.run
            copy.key, copy.is_first, copy.shifted, copy.shifted_too = attempt.key, False, None, None
            self.end(attempt, None)
            attempt = copy
        self.agenda.add(attempt, due)
        return attempt

    def deadline(self, attempt: Attempt) -> Micros:
        run, due = attempt.run, NEVER
        if self.runs.is_windowed:
            due = self.clock if run is None else run.started + self.runs.window
        return min(due, self.timer(attempt)) if attempt.node.has_deadline or due > NEVER else due

    def timer(self, attempt: Attempt) -> Micros:
        node = attempt.node
        if not node.has_deadline:
            return NEVER
        if node.since >= 0 and type(attempt.values[node.since]) is int:
            since: Micros = attempt.values[node.since]
            return min(since + node.duration, NEVER)
        return min(node.state.deadline(attempt.values), NEVER)

    def expire(self, attempt: Attempt, now: Micros) -> None:
        """Ends the attempt if its window has closed. Otherwise it waits for its true deadline."""
        due = self.deadline(attempt)
        if due <= now:
            self.remove(attempt)
            return
        # Attempts share their runs, and another's timer may yet complete one that ends at this very moment.
        clock = now if self.has_timers else now + 1
        if type(attempt.run) is Counter:
            counter = attempt.run
            counter.prune(clock, self.runs)
        elif self.runs.is_windowed:
            attempt.run = self.runs.pruned(attempt.run, clock)
        if due < NEVER:
            self.agenda.add(attempt, due)

    def remove(self, attempt: Attempt) -> None:
        key = attempt.key
        before = self.keys[key]
        self.store(key, before, self.without(before, attempt))

    def without(self, held: Any, attempt: Attempt) -> Any:
        """Ends one attempt, and gives the key's others."""
        if type(held) is AttemptPool:
            self.end(attempt, held)
            return held
        if held is attempt:
            held = attempt.next
        else:
            earlier = held
            while earlier.next is not attempt:
                earlier = earlier.next
            earlier.next = attempt.next
        self.end(attempt, None)
        return held

    def attempts_of(self, held: Any) -> list[Attempt]:
        if type(held) is AttemptPool:
            pool = held
            return pool.all_attempts()
        attempts = []
        while held is not None:
            self.settled(held)
            attempts.append(held)
            held = held.next
        return attempts

    def drop(self, key: Any) -> None:
        held = self.forget(key)
        for attempt in self.attempts_of(held):
            self.end(attempt, held if type(held) is AttemptPool else None)

    def forget(self, key: Any) -> Any:
        held = self.keys.pop(key, None)
        if type(held) is Attempt:
            attempt = held
            attempt.is_first = False
        return held

    def is_held(self, attempt: Attempt) -> bool:
        held = self.keys.get(attempt.key)
        if type(held) is AttemptPool:
            pool = held
            return pool.group(attempt.node).holds(attempt)
        return attempt in self.attempts_of(held)
