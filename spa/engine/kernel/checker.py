"""Joins the kernel to a check's verdicts."""

from collections.abc import Iterable

from spa.automata.attempt_sets import AttemptSet, attempt_set_of
from spa.automata.states import Attempt as Member
from spa.engine.checker import Checker
from spa.engine.columns import Columns
from spa.engine.kernel.checking import CheckKernel
from spa.engine.kernel.pool import AttemptPool
from spa.engine.kernel.runners import OnKernel
from spa.engine.kernel.table import Table
from spa.engine.keys import Key
from spa.engine.outbox import Outbox
from spa.engine.outcomes.outcome import Outcome
from spa.engine.ranking import Runs
from spa.engine.runs import KeptEvent
from spa.engine.settings import Settings
from spa.errors import RuleError
from spa.events import Micros, Record
from spa.language import Query


class KernelChecker(OnKernel, Checker):
    kernel: CheckKernel

    def __init__(self, table: Table, query: Query, index: int, settings: Settings, outbox: Outbox) -> None:
        super().__init__(query, table.automaton, index, settings, outbox)
        self.attach(CheckKernel(self, table, Runs(None, False, False), Outcome(self)), table)

    def feed(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        self.kernel.feed(batch, rows, masks)

    def advance(self, time: Micros) -> None:
        self.kernel.advance(time)

    def unexpected(self, key: Key, ended: list[Member] | None, record: Record) -> None:
        """`ended` is None for a key that was at the start."""
        self._stop(key)
        self.found_unexpected(
            key, self.start if ended is None else attempt_set_of(ended), record, ended is None
        )

    def overdue(self, key: Key, ended: list[Member], now: Micros) -> None:
        self.found_overdue(key, attempt_set_of(ended), self.last_of(key), now)
        self._stop(key)

    def _stop(self, key: Key) -> None:
        if key not in self.kernel.last:
            self.drop_keys()
        self.kernel.last[key] = None

    def drop_keys(self) -> None:
        for key in self.oldest(self.kernel.last):
            self.kernel.drop(key)
            del self.kernel.last[key]
            self.origins.pop(key, None)
            self.has_forgotten = True
            self.evicted_key(key, self.record_in_hand())

    def drop_attempts(self, key: Key, pool: AttemptPool) -> None:
        for attempt in pool.all_attempts():
            self.kernel.end(attempt, pool)
        self._stop(key)
        self.found_too_many(key, self.record_in_hand())

    def give_up(self, error: RuleError | RecursionError, key: Key, record: Record | None) -> None:
        self._stop(key)
        self.fault(error, key, record)

    def keys(self) -> Iterable[Key]:
        return self.kernel.last

    def attempts_of(self, key: Key) -> AttemptSet | None:
        attempts = self.kernel.attempts_of(self.kernel.keys.get(key))
        return attempt_set_of((each.node.state, each.values, None) for each in attempts) if attempts else None

    def last_of(self, key: Key) -> KeptEvent | None:
        return self.kernel.last[key]  # type: ignore[no-any-return]

    def restore(self, key: Key, attempt_set: AttemptSet | None, last: KeptEvent | None) -> None:
        self.kernel.last[key] = last
        for state, values, _ in attempt_set.attempts if attempt_set else ():
            self.kernel.add(key, self.node_of(state), values, None)

    def live_keys(self) -> int:
        return len(self.kernel.last)
